//! From estimates to the correction that is applied: lock, holdover, slewing and LO steps.
//!
//! `held` is the best knowledge of this oscillator against the network's carrier, in ppb. After a retune it
//! includes the error with which the LO landed, but not the shift that was asked for: that is what the
//! neighbours measure, and what the NCO must remove.

use cfosync_calibration::track::{Trend, Wander};

use super::Settings;
use super::message::NodeKey;

/// A gap to a new reference's carrier is closed in about this many seconds, within the rates allowed.
const SLEW_SECONDS: f64 = 8.0;
const SLOWEST_SLEW: f64 = 5.0;
/// Seconds before a slew starts, so that the news outruns the movement.
const SLEW_DELAY: f64 = 1.0;
/// A gap under this many ppb is no step.
const NEGLIGIBLE_GAP: f64 = 2.0;
/// A stand-in keeps the drift that it had at first, and lets it fade over this many seconds.
const STAND_IN_DRIFT_LIFE: f64 = 1000.0;
/// Once locked, the LO is retuned only when the NCO has this many ppb to make up.
const RETUNE_THRESHOLD: f64 = 2000.0;
/// Doubt about an offset from an earlier run, in ppb: the crystal's temperature has changed.
const SAVED_SIGMA: f64 = 1000.0;

/// What to apply to the samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Correction {
    time: f64,
    offset_ppb: f64,
    drift_ppb: f64,
    carrier_hz: f64,
    pub lo_shift_hz: f64,
}

impl Correction {
    /// The baseband frequency at `time`, and its change each second, of a signal `above_hz` over the
    /// network's carrier. Both are by this radio's clock. Sending mixes by it; receiving by its negative.
    pub fn baseband_hz(&self, time: f64, above_hz: f64) -> (f64, f64) {
        let lo_hz = self.carrier_hz + self.lo_shift_hz;
        let wanted_hz = self.carrier_hz + above_hz;
        let scale = (-1e-9 * (self.offset_ppb + self.drift_ppb * (time - self.time))).exp();
        (wanted_hz * scale - lo_hz, -1e-9 * self.drift_ppb * wanted_hz * scale)
    }
}

/// The part of a gap to a new carrier that is still to be closed.
#[derive(Clone, Copy, Debug)]
struct Slew {
    start: f64,
    gap: f64,
    rate: f64,
}

impl Slew {
    /// The remaining gap and its change each second.
    fn at(&self, now: f64) -> (f64, f64) {
        let left = (self.gap.abs() - self.rate * (now - self.start).max(0.0)).max(0.0);
        let moving = now >= self.start && left > 0.0;
        (left.copysign(self.gap), if moving { -self.rate.copysign(self.gap) } else { 0.0 })
    }
}

#[derive(Debug, Default)]
pub(super) struct Steering {
    held: Option<Trend>,
    /// The reference whose carrier `held` is measured against.
    frame: Option<NodeKey>,
    slew: Option<Slew>,
    /// Whether the carrier has been right before, so that it must not jump.
    pub committed: bool,
    pub lo_shift_hz: f64,
    pub tuning: u8,
    /// The error with which the LO landed, and its variance.
    lo_error: (f64, f64),
    /// The offset just before a retune whose landing has not been measured yet.
    landing: Option<Trend>,
}

impl Steering {
    pub fn new(saved_ppb: Option<f64>) -> Self {
        let held = saved_ppb.map(|ppb| Trend::exact(0.0, ppb, 0.0).widened(SAVED_SIGMA.powi(2)));
        Self { held, ..Self::default() }
    }

    /// What we believed until now, if it was ever good and is against `reference`'s carrier.
    pub fn trusted(&self, reference: NodeKey) -> Option<&Trend> {
        self.held.as_ref().filter(|_| self.committed && self.frame == Some(reference))
    }

    /// Whether the correction is still on its way to the estimate.
    pub fn is_settling(&self, now: f64) -> bool {
        self.landing.is_some() || self.slew.is_some_and(|slew| slew.at(now).0 != 0.0)
    }

    /// Follows an estimate that is not yet good enough for a lock, unless there has been a better one.
    pub fn guess(&mut self, trend: Trend) {
        if !self.committed && self.landing.is_none() {
            self.held = Some(trend);
        }
    }

    /// Follows an estimate that is good enough for a lock. Returns the LO shift to tune to, if it is time.
    pub fn follow(&mut self, settings: &Settings, reference: NodeKey, fix: Trend) -> Option<f64> {
        let now = fix.time;
        let same_frame = self.frame == Some(reference);
        if let Some(before) = self.landing.take() {
            let step = before.minus(&fix);
            let (size, doubt) =
                if same_frame { (-step.offset(), step.variance()) } else { (0.0, settings.lo_doubt()) };
            self.lo_error = (self.lo_error.0 + size, self.lo_error.1 + doubt);
        }
        if let Some(applied) = self.applied(now).filter(|_| self.committed && !same_frame) {
            let gap = applied.offset() - fix.offset();
            let rate = (gap.abs() / SLEW_SECONDS).max(SLOWEST_SLEW).min(settings.max_slew_ppb_per_s);
            let matters = gap.abs() > NEGLIGIBLE_GAP.max(3.0 * fix.variance().sqrt());
            self.slew = matters.then_some(Slew { start: now + SLEW_DELAY, gap, rate });
        }
        (self.held, self.frame) = (Some(fix), Some(reference));

        let shift = self.wanted_lo_shift(settings, now);
        if let Some(shift) = shift {
            (self.lo_shift_hz, self.tuning) = (shift, self.tuning.wrapping_add(1));
            (self.landing, self.held) = (Some(fix), Some(fix.widened(settings.lo_doubt())));
        } else {
            self.committed = true;
        }
        shift
    }

    fn wanted_lo_shift(&self, settings: &Settings, now: f64) -> Option<f64> {
        let step_hz = settings.lo_step_hz?;
        let left_hz = self.correction(settings, now).baseband_hz(now, 0.0).0;
        let first = !self.committed && self.tuning == 0;
        let threshold_hz =
            if first { step_hz } else { (RETUNE_THRESHOLD * 1e-9 * settings.carrier_hz).max(4.0 * step_hz) };
        (left_hz.abs() > threshold_hz.max(1.0) && !self.is_settling(now))
            .then(|| (self.lo_shift_hz + left_hz).round())
    }

    /// Acts as the reference, and returns our offset from the carrier that we set: 0 for a new network, and
    /// for a stand-in what it was applying. `wander` is given once a neighbour follows; until then a
    /// stand-in is only holding over.
    pub fn lead(&mut self, now: f64, own: NodeKey, designated: bool, wander: Option<Wander>) -> Trend {
        let applied = self.applied(now).filter(|_| self.committed);
        let mut carrier = applied.map_or(Trend::exact(now, 0.0, 0.0), |trend| Trend {
            time: now,
            mean: trend.mean - nalgebra::Vector2::new(0.0, self.slew.map_or(0.0, |slew| slew.at(now).1)),
            ..trend
        });
        (self.frame, self.slew) = (Some(own), None);
        if let Some(wander) = wander {
            let elapsed = self.held.map_or(0.0, |held| now - held.time);
            let drift = carrier.drift() * (-elapsed / STAND_IN_DRIFT_LIFE).exp();
            carrier = Trend::exact(now, carrier.offset(), drift);
            carrier.wander = if designated { Wander::default() } else { wander };
            (self.committed, self.landing) = (true, None);
        }
        if self.committed || designated {
            self.held = Some(carrier);
        }
        Trend::exact(now, carrier.offset(), carrier.drift())
    }

    /// The offset that is being corrected. What remains of a slew counts as doubt.
    fn applied(&self, now: f64) -> Option<Trend> {
        let mut trend = self.held?.at(now);
        let (gap, rate) = self.slew.map_or((0.0, 0.0), |slew| slew.at(now));
        trend.mean += nalgebra::Vector2::new(gap, rate);
        Some(trend.widened(gap * gap))
    }

    /// The offset of the oscillator as it ran before any retune.
    pub fn free_running(&self, now: f64) -> Option<Trend> {
        let mut trend = self.applied(now)?.widened(self.lo_error.1);
        trend.mean.x -= self.lo_error.0;
        Some(trend)
    }

    pub fn correction(&self, settings: &Settings, now: f64) -> Correction {
        let applied = self.applied(now).unwrap_or_default();
        Correction {
            time: now,
            offset_ppb: applied.offset(),
            drift_ppb: applied.drift(),
            carrier_hz: settings.carrier_hz,
            lo_shift_hz: self.lo_shift_hz,
        }
    }
}
