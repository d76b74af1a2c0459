//! The user's signal, made ready for the air a piece at a time: safe, scaled and corrected.
//!
//! The NCO's phase follows the radio's sample count, through bursts and silences too. So on the air the signal
//! rides on one unbroken carrier, the network's.

use std::sync::Arc;

use cfosync_calibration::burst::Header;
use cfosync_calibration::nco::Nco;
use cfosync_hw::{RadioInfo, Sample};

use super::{Outbox, Turns, lose_tx};
use crate::lock;
use crate::node::shared::Shared;
use crate::node::transmit::lead_s;
use crate::status::State;

/// Seconds in one piece, which is also how exactly a burst can be placed.
const PIECE: f64 = 0.01;
/// Seconds of samples to gather beyond those that go straight into the radio, so that a live source can be late.
const HEAD_START: f64 = 0.05;
/// The power above which a sample is reported. Rounding takes a full-scale signal a little over 1.
const OVER_RANGE: f32 = 1.001;

/// What to send next.
pub(in crate::node) enum Next<'a> {
    Signal(&'a [Vec<Sample>]),
    /// Nothing for now; send this if the radio would run dry.
    Silence(&'a [Vec<Sample>]),
    /// Nothing, and the transmission should end.
    Off,
}

pub(in crate::node) struct Inflow {
    outbox: Arc<Outbox>,
    turns: Turns,
    rate_hz: f64,
    /// What a magnitude of 1 becomes.
    full_scale: f32,
    /// Seconds of samples that are gathered, or waited for, before the signal starts or resumes.
    gather_s: f64,
    gathering_since: Option<f64>,
    nco: Nco,
    /// The sample that the NCO has reached.
    position: u64,
    /// The sample at which the signal goes on if only bursts have come between.
    resumes_at: u64,
    /// When the last piece ended, during a transmission.
    last_signal: Option<f64>,
    /// Frames that may still be in the radio, and the most that can be.
    in_flight: usize,
    most_in_flight: usize,
    frames: Vec<Sample>,
    piece: Vec<Vec<Sample>>,
    silence: Vec<Vec<Sample>>,
}

impl Inflow {
    pub(super) fn new(radio: &RadioInfo, outbox: Arc<Outbox>, turns: Turns) -> Self {
        let silence = vec![vec![Sample::ZERO; (PIECE * radio.rate_hz) as usize]; radio.tx_channels];
        Self {
            outbox,
            turns,
            rate_hz: radio.rate_hz,
            full_scale: radio.max_amplitude.unwrap_or(1.0),
            gather_s: lead_s(radio, true) - radio.tx_lead_s + HEAD_START,
            gathering_since: None,
            nco: Nco::new(),
            position: 0,
            resumes_at: 0,
            last_signal: None,
            in_flight: 0,
            most_in_flight: (lead_s(radio, true) * radio.rate_hz) as usize,
            frames: Vec::new(),
            piece: silence.clone(),
            silence,
        }
    }

    /// Notes that one of the node's own transmissions, of `samples`, goes out at `on_air`.
    pub fn yield_to_burst(&mut self, header: &Header, on_air: f64, samples: usize) {
        self.resumes_at += samples as u64;
        self.turns.send_burst(header, on_air, samples as f64 / self.rate_hz);
    }

    /// Notes that no transmission is under way at `time`, because the radio `failed` or for a better reason.
    pub fn note_closed(&mut self, shared: &Shared, time: f64, failed: bool) {
        if self.last_signal.take().is_some() {
            self.turns.close(time);
            let in_flight = std::mem::take(&mut self.in_flight);
            if failed {
                lose_tx(
                    shared,
                    in_flight,
                    "--tx-from: the samples that were in the radio when it failed are lost",
                );
            }
        }
    }

    /// What to send as sample `position`, which reaches the air at `on_air` from an LO shifted by `lo_shift_hz`.
    pub fn next(&mut self, shared: &Shared, on_air: f64, position: u64, lo_shift_hz: f64) -> Next<'_> {
        let locked = lock(&shared.status).state == State::Locked;
        let allowed = shared.has_locked() && self.turns.allows(on_air, locked, &mut lock(&shared.roll_call));
        if !(allowed && self.is_ready(shared.now(), position)) {
            return match self.last_signal {
                Some(time) if on_air - time < self.turns.longest_silence(allowed) => {
                    Next::Silence(&self.silence)
                }
                _ => Next::Off,
            };
        }
        self.outbox.take(self.silence[0].len(), &mut self.frames);
        self.make_safe(shared);
        let (width, rate_hz) = (self.outbox.width, self.rate_hz);
        let count = self.frames.len() / width;
        let (hz, hz_per_s) = shared.baseband_hz(on_air, lo_shift_hz);
        self.nco.skip(position.saturating_sub(self.position));
        self.nco.set(hz / rate_hz, hz_per_s / (rate_hz * rate_hz));
        for (antenna, channel) in self.piece.iter_mut().enumerate() {
            channel.clear();
            if antenna < width {
                channel.extend(self.frames.chunks_exact(width).map(|frame| frame[antenna] * self.full_scale));
                self.nco.clone().mix(channel);
            }
            channel.resize(count, Sample::ZERO);
        }
        self.nco.skip(count as u64);
        self.position = position + count as u64;
        self.resumes_at = self.position;
        self.in_flight = self.most_in_flight.min(self.in_flight + count);
        self.last_signal = Some(on_air + count as f64 / rate_hz);
        self.turns.send_signal(on_air, count as f64 / rate_hz);
        Next::Signal(&self.piece)
    }

    /// A signal that is flowing takes whatever there is. One that starts would soon run dry if it did.
    fn is_ready(&mut self, now: f64, position: u64) -> bool {
        let queued_s = self.outbox.frames() as f64 / self.rate_hz;
        let flowing = self.last_signal.is_some() && position == self.resumes_at;
        let ready = queued_s > 0.0
            && (flowing || queued_s.max(now - *self.gathering_since.get_or_insert(now)) >= self.gather_s);
        if ready {
            self.gathering_since = None;
        }
        ready
    }

    /// Silences what is not a number, and holds the rest to full scale with its phase kept.
    fn make_safe(&mut self, shared: &Shared) {
        let (mut silenced, mut limited) = (0_usize, false);
        for sample in &mut self.frames {
            let power = sample.norm_sqr();
            if !power.is_finite() {
                *sample = Sample::ZERO;
                silenced += 1;
            } else if power > 1.0 {
                *sample /= power.sqrt();
                limited |= power > OVER_RANGE;
            }
        }
        if silenced > 0 {
            let why =
                "--tx-from: NaN or infinite samples are sent as silence; check the source and --tx-format";
            lose_tx(shared, silenced.div_ceil(self.outbox.width), why);
        }
        if limited {
            shared.notice("--tx-from: samples above a magnitude of 1 are clipped; scale the signal down");
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;
    use std::time::Duration;

    use num_complex::Complex64;

    use super::*;
    use crate::protocol::Correction;
    use crate::status::Status;

    const RATE_HZ: f64 = 1e5;

    /// With a correction of nothing, an LO shift of `-f` makes the NCO run at `f`.
    fn bench(samples: &[Sample]) -> (Shared, Inflow) {
        let radio =
            RadioInfo { rate_hz: RATE_HZ, tx_channels: 2, max_amplitude: Some(0.5), ..RadioInfo::default() };
        let outbox = Arc::new(Outbox::new(RATE_HZ, 1));
        assert!(outbox.offer(samples, Duration::ZERO).is_empty());
        let shared = Shared::new(Correction::default(), Status { state: State::Locked, ..Status::default() });
        (shared, Inflow::new(&radio, outbox, Turns::new(&radio, false, None)))
    }

    #[test]
    fn the_signal_waits_for_the_lock_and_rides_one_carrier_through_bursts_and_corrections() {
        let signal: Vec<Sample> = (0..50_000).map(|n| Sample::from(0.1 + n as f32 * 1e-5)).collect();
        let (shared, mut inflow) = bench(&signal);
        assert!(matches!(inflow.next(&shared, 0.0, 0, 0.0), Next::Off));
        shared.note_lock();

        let (mut position, mut turns, mut expected) = (0, 0.0, signal.iter());
        for step in 0..20 {
            let hz = 12_345.6 + f64::from(step);
            let Next::Signal(piece) = inflow.next(&shared, position as f64 / RATE_HZ, position, -hz) else {
                panic!("the signal stopped");
            };
            for (n, (sent, given)) in piece[0].iter().zip(&mut expected).enumerate() {
                let exact =
                    Complex64::cis(TAU * (turns + hz * n as f64 / RATE_HZ)) * f64::from(given.re) / 2.0;
                assert!((Complex64::new(sent.re.into(), sent.im.into()) - exact).norm() < 1e-6);
            }
            assert!(piece[1].len() == 1000 && piece[1].iter().all(|&sample| sample == Sample::ZERO));
            let elapsed = 1000 + if step % 3 == 0 { 777 } else { 0 };
            (position, turns) = (position + elapsed, turns + hz * elapsed as f64 / RATE_HZ);
        }
    }

    #[test]
    fn bad_samples_never_reach_the_radio_and_are_reported() {
        let mut signal = vec![Sample::new(0.0, 1.0); 20_000];
        signal[..3].copy_from_slice(&[
            f32::NAN.into(),
            Sample::new(0.0, f32::INFINITY),
            Sample::new(-30.0, 40.0),
        ]);
        let (shared, mut inflow) = bench(&signal);
        shared.note_lock();
        let Next::Signal(piece) = inflow.next(&shared, 0.0, 0, 0.0) else { panic!("no signal") };
        let safe = [Sample::ZERO, Sample::ZERO, Sample::new(-0.3, 0.4), Sample::new(0.0, 0.5)];
        assert!(piece[0].iter().zip(safe).all(|(sent, safe)| (sent - safe).norm() < 1e-6));
        assert_eq!(lock(&shared.counters).tx_samples_lost, 2);
        assert_eq!(lock(&shared.notices).current(0.0).count(), 2);
    }
}
