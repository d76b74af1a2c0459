//! The header's and the payload's modulation: QPSK on 128 carriers, with a cyclic prefix.
//!
//! The demodulator is given the channel at one instant and the stretch of the sender's clock. From there it
//! follows phase and delay by its own decisions, since oscillators wander over a long payload.

use std::f64::consts::TAU;

use super::coding::SYMBOL_BITS;
use super::fourier::{Fourier, turn};
use super::layout::{CARRIERS, LAST_CARRIER, PERIOD, PREFIX, RAMP, SYMBOL, bin, carriers};
use super::response::{PerCarrier, Response};
use super::waveform::{Crest, fade, synthesise};
use crate::Sample;

const CREST: Crest = Crest { rms: 0.45, rounds: 2 };
/// The transform starts this far before a symbol's body, which leaves room for paths before the strongest.
const EARLY: usize = 6;
/// The share of each symbol's measured phase and delay error that is corrected.
const TRACKING_GAIN: f64 = 0.4;

/// Adds symbols that carry `bits` to the start of `out`. Each overlaps the next by [`RAMP`] samples.
pub(super) fn modulate(fourier: &mut Fourier, bits: &[f32], out: &mut [Sample]) {
    for (index, bits) in bits.chunks(SYMBOL_BITS).enumerate() {
        let mut body = [Sample::ZERO; PERIOD];
        for (carrier, &[re, im]) in carriers().zip(bits.as_chunks().0) {
            body[bin(carrier)] = Sample::new(re, im);
        }
        synthesise(fourier, &mut body, &CREST);
        let mut symbol: [Sample; SYMBOL + RAMP] =
            std::array::from_fn(|n| body[(n + PERIOD - PREFIX) % PERIOD]);
        fade(&mut symbol);
        out[index * SYMBOL..].iter_mut().zip(symbol).for_each(|(out, sample)| *out += sample);
    }
}

/// What a delay in samples and a phase in cycles do to each carrier.
pub(super) fn phase_ramp(delay: f64, phase: f64) -> PerCarrier<Sample> {
    let step = turn(-delay / PERIOD as f64);
    let mut value = turn(phase + delay * f64::from(LAST_CARRIER) / PERIOD as f64);
    let mut reached = -LAST_CARRIER;
    let mut ramp = [Sample::ZERO; CARRIERS];
    for (out, carrier) in ramp.iter_mut().zip(carriers()) {
        (reached..carrier).for_each(|_| value *= step);
        (*out, reached) = (value, carrier);
    }
    ramp
}

/// Where symbols lie in a buffer of received samples.
pub(super) struct Timing {
    /// The index at which the response was measured.
    pub(super) anchor: usize,
    /// The sender's samples from there to the start of the first symbol.
    pub(super) distance: usize,
    /// The sender's sample rate over ours, less 1.
    pub(super) stretch: f64,
}

/// Adds to `soft` the log-likelihood ratios of the symbols in `samples`, which have no frequency offset.
pub(super) fn demodulate(
    fourier: &mut Fourier,
    samples: &[Sample],
    response: &Response,
    timing: &Timing,
    soft: &mut [f32],
) {
    let matched: PerCarrier<Sample> = std::array::from_fn(|k| response.gain[k].conj() / response.noise[k]);
    let (mut delay, mut phase) = (0.0, 0.0);
    for (index, soft) in soft.chunks_mut(SYMBOL_BITS).enumerate() {
        let sent_middle = (timing.distance + index * SYMBOL + PREFIX + PERIOD / 2) as f64;
        let body = timing.anchor as f64 + sent_middle / (1.0 + timing.stretch) - (PERIOD / 2) as f64 + delay;
        let first = (body as usize).saturating_sub(EARLY);
        let Some(&(mut spectrum)) = samples.get(first..).and_then(|rest| rest.first_chunk::<PERIOD>()) else {
            return;
        };
        fourier.forward(&mut spectrum);

        let undo = phase_ramp(first as f64 - body, -phase);
        let mut errors = Errors::default();
        for ((k, carrier), soft) in carriers().enumerate().zip(soft.as_chunks_mut::<2>().0) {
            let value = spectrum[bin(carrier)] * undo[k] * matched[k];
            soft[0] += value.re;
            soft[1] += value.im;
            errors.add(carrier, value);
        }
        let (delay_error, phase_error) = errors.delay_and_phase();
        delay += TRACKING_GAIN * delay_error;
        phase += TRACKING_GAIN * phase_error;
    }
}

/// How one symbol's carriers lie against the nearest QPSK points: sums for a line through their angles.
#[derive(Default)]
struct Errors {
    along: f32,
    across: f32,
    along_by_carrier_squared: f32,
    across_by_carrier: f32,
}

impl Errors {
    fn add(&mut self, carrier: i32, value: Sample) {
        let error = value * Sample::new(value.re.signum(), -value.im.signum());
        let carrier = carrier as f32;
        self.along += error.re;
        self.across += error.im;
        self.along_by_carrier_squared += error.re * carrier * carrier;
        self.across_by_carrier += error.im * carrier;
    }

    /// In samples and cycles.
    fn delay_and_phase(&self) -> (f64, f64) {
        let cycles = |across: f32, along: f32| f64::from(across.atan2(along)) / TAU;
        let slope = cycles(self.across_by_carrier, self.along_by_carrier_squared);
        (-slope * PERIOD as f64, cycles(self.across, self.along))
    }
}
