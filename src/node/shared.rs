//! What a node's threads share. Every lock here is held for an instant only.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::notices::Notices;
use super::streams::RollCall;
use crate::lock;
use crate::protocol::Correction;
use crate::status::{Counters, Status};

/// How long a thread waits for anything before it looks at whether to stop.
pub(super) const GLANCE: Duration = Duration::from_millis(50);

pub(super) struct Shared {
    started: Instant,
    stopping: AtomicBool,
    /// Why the node stopped by itself.
    pub failure: Mutex<Option<anyhow::Error>>,
    pub correction: Mutex<Correction>,
    pub status: Mutex<Status>,
    /// The offset in ppb when the node was last locked, until it has been saved.
    pub unsaved_ppb: Mutex<Option<f64>>,
    pub spectrum_db: Mutex<Vec<f32>>,
    /// What the threads count outside the protocol.
    pub counters: Mutex<Counters>,
    pub notices: Mutex<Notices>,
    pub roll_call: Mutex<RollCall>,
    /// Seconds that the radio's sample clock has gained on the node's clock.
    pub radio_ahead_s: Mutex<f64>,
    has_locked: AtomicBool,
}

impl Shared {
    pub fn new(correction: Correction, status: Status) -> Self {
        Self {
            started: Instant::now(),
            stopping: AtomicBool::new(false),
            failure: Mutex::default(),
            correction: Mutex::new(correction),
            status: Mutex::new(status),
            unsaved_ppb: Mutex::default(),
            spectrum_db: Mutex::default(),
            counters: Mutex::default(),
            notices: Mutex::default(),
            roll_call: Mutex::default(),
            radio_ahead_s: Mutex::default(),
            has_locked: AtomicBool::new(false),
        }
    }

    /// The node's clock: seconds since it started.
    pub fn now(&self) -> f64 {
        self.seconds(Instant::now())
    }

    pub fn seconds(&self, instant: Instant) -> f64 {
        instant.saturating_duration_since(self.started).as_secs_f64()
    }

    pub fn instant(&self, seconds: f64) -> Instant {
        self.started + Duration::try_from_secs_f64(seconds).unwrap_or_default()
    }

    /// Whether the node has been locked at some time, so that its correction is worth applying.
    pub fn has_locked(&self) -> bool {
        self.has_locked.load(Ordering::Relaxed)
    }

    pub fn note_lock(&self) {
        self.has_locked.store(true, Ordering::Relaxed);
    }

    /// The network's carrier at `time`, and its change each second, for samples that meet this LO shift. The
    /// protocol's own shift is ahead of theirs while a retune is under way.
    pub fn baseband_hz(&self, time: f64, lo_shift_hz: f64) -> (f64, f64) {
        let mut correction = *lock(&self.correction);
        correction.lo_shift_hz = lo_shift_hz;
        correction.baseband_hz(time, 0.0)
    }

    /// Shows `text` among the status's warnings for a while.
    pub fn notice(&self, text: &str) {
        lock(&self.notices).post(self.now(), text);
    }

    pub fn is_running(&self) -> bool {
        !self.stopping.load(Ordering::Relaxed)
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// Stops the node. The first cause is the one that is reported.
    pub fn fail(&self, cause: anyhow::Error) {
        lock(&self.failure).get_or_insert(cause);
        self.stop();
    }

    /// Sleeps for `seconds`, or until the node stops.
    pub fn pause(&self, seconds: f64) {
        let until = self.instant(self.now() + seconds);
        while self.is_running() && Instant::now() < until {
            std::thread::sleep(GLANCE.min(until.saturating_duration_since(Instant::now())));
        }
    }
}
