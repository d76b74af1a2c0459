//! The channel and the noise on each carrier, from a stretch of known samples.
//!
//! Welch's method: with overlapping windowed transforms `X` of what was sent and `Y` of what came, the gain is
//! `sum(Y conj(X)) / sum(|X|^2)`, pooled with both neighbouring bins, and the noise is what that leaves of `Y`.
//! Weighting by this noise is what lets the header through spurs and narrow interferers.

use super::fourier::{Fourier, rise};
use super::layout::{CARRIERS, PERIOD, bin, carriers};
use crate::Sample;

/// Not a divisor of the period, so that windows see the preamble at several phases.
const HOP: usize = 96;
/// No carrier counts as cleaner than this against the mean signal: clipping by the sender sets that limit.
const NOISE_FLOOR: f32 = 0.003;

/// A value for each carrier, in the order of [`carriers`].
pub(super) type PerCarrier<T> = [T; CARRIERS];

#[derive(Clone)]
pub(super) struct Response {
    pub(super) gain: PerCarrier<Sample>,
    /// Noise power, to a scale that is the same for all responses of one length.
    pub(super) noise: PerCarrier<f32>,
}

impl Response {
    /// `received` lines up with `sent` to within a few samples, and has no frequency offset.
    pub(super) fn measure(fourier: &mut Fourier, sent: &[Sample], received: &[Sample]) -> Self {
        let hann: [f32; PERIOD] = std::array::from_fn(|n| rise(n, PERIOD / 2));
        let mut spectrum = |samples: &[Sample]| {
            let mut windowed: [Sample; PERIOD] = std::array::from_fn(|n| samples[n] * hann[n]);
            fourier.forward(&mut windowed);
            windowed
        };
        let mut cross = [Sample::ZERO; PERIOD];
        let (mut sent_power, mut received_power) = ([0.0; PERIOD], [0.0; PERIOD]);
        for (x, y) in sent.windows(PERIOD).zip(received.windows(PERIOD)).step_by(HOP) {
            let (x, y) = (spectrum(x), spectrum(y));
            for k in 0..PERIOD {
                cross[k] += y[k] * x[k].conj();
                sent_power[k] += x[k].norm_sqr();
                received_power[k] += y[k].norm_sqr();
            }
        }

        let mut response = Self { gain: [Sample::ZERO; CARRIERS], noise: [0.0; CARRIERS] };
        let mut signal = 0.0;
        for (index, carrier) in carriers().enumerate() {
            let k = bin(carrier);
            let pooled = [k - 1, k, k + 1];
            let gain = pooled.iter().map(|&k| cross[k]).sum::<Sample>()
                / pooled.iter().map(|&k| sent_power[k]).sum::<f32>();
            let explained = gain.norm_sqr() * sent_power[k];
            response.gain[index] = gain;
            response.noise[index] = received_power[k] - 2.0 * (gain.conj() * cross[k]).re + explained;
            signal += explained / CARRIERS as f32;
        }
        response.noise =
            response.noise.map(|noise| noise.max(0.0) + NOISE_FLOOR * signal + f32::MIN_POSITIVE);
        response
    }

    /// Turns the gains as if the signal came `delay` samples later and `phase` cycles further round.
    pub(super) fn turned(mut self, delay: f64, phase: f64) -> Self {
        let turns = super::ofdm::phase_ramp(delay, phase);
        self.gain.iter_mut().zip(turns).for_each(|(gain, turn)| *gain *= turn);
        self
    }
}
