//! The preamble and the trainings: random QPSK on every bin of the band, with the peaks taken out.

use super::TrainingLength;
use super::fourier::{Fourier, rise, turn};
use super::layout::{HALF_PREAMBLE, PEAK, PERIOD, PREAMBLE, RAMP, in_band};
use super::sequence::{Purpose, Sequence};
use crate::Sample;

/// How a waveform's peaks are brought under [`PEAK`].
pub(super) struct Crest {
    pub(super) rms: f32,
    /// Rounds of clipping and filtering.
    pub(super) rounds: usize,
}

/// The RMS amplitude of a training.
pub const RMS: f32 = 0.5;
/// Its square.
pub const MEAN_POWER: f64 = (RMS * RMS) as f64;

const NOISE_CREST: Crest = Crest { rms: RMS, rounds: 6 };
/// Rounds clip a little under the peak, because filtering makes peaks grow back.
const CLIP: f32 = 0.66;

/// Turns a spectrum into one period of its waveform, within the band and under [`PEAK`].
pub(super) fn synthesise(fourier: &mut Fourier, samples: &mut [Sample], crest: &Crest) {
    fourier.inverse(samples);
    set_rms(samples, crest.rms);
    for _ in 0..crest.rounds {
        // Filtering undoes half of any clipping, since the band is half the spectrum: so clip twice over.
        samples.iter_mut().for_each(|sample| *sample *= 2.0 * clipping(*sample, CLIP) - 1.0);
        fourier.forward(samples);
        let points = samples.len();
        for (index, value) in samples.iter_mut().enumerate() {
            if !in_band(index, points) {
                *value = Sample::ZERO;
            }
        }
        fourier.inverse(samples);
        set_rms(samples, crest.rms);
    }
    // The margin covers rounding in whatever is done to the samples next.
    samples.iter_mut().for_each(|sample| *sample *= clipping(*sample, PEAK * 0.9999));
}

/// The gain that brings `sample` down to `limit`, or 1.
fn clipping(sample: Sample, limit: f32) -> f32 {
    limit / sample.norm_sqr().sqrt().max(limit)
}

fn set_rms(samples: &mut [Sample], rms: f32) {
    let power = samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64;
    let gain = rms / power.sqrt() as f32;
    samples.iter_mut().for_each(|sample| *sample *= gain);
}

fn noise(fourier: &mut Fourier, purpose: Purpose, points: usize) -> Vec<Sample> {
    let mut sequence = Sequence::new(purpose);
    let mut samples: Vec<Sample> = (0..points)
        .map(|index| if in_band(index, points) { sequence.qpsk() } else { Sample::ZERO })
        .collect();
    synthesise(fourier, &mut samples, &NOISE_CREST);
    samples
}

/// Fades the first and the last [`RAMP`] samples.
pub(super) fn fade(samples: &mut [Sample]) {
    for index in 0..RAMP {
        samples[index] *= rise(index, RAMP);
        samples[samples.len() - 1 - index] *= rise(index, RAMP);
    }
}

/// One period repeated, and moved up by half a carrier in the second half. From one period to the next the
/// first half therefore keeps its sign and the second changes it, which no steady tone does.
pub(super) fn preamble(fourier: &mut Fourier) -> Vec<Sample> {
    let period = noise(fourier, Purpose::Preamble, PERIOD);
    let half_carrier = |n: usize| turn(n.saturating_sub(HALF_PREAMBLE) as f64 / (2 * PERIOD) as f64);
    let mut samples: Vec<Sample> = (0..PREAMBLE).map(|n| period[n % PERIOD] * half_carrier(n)).collect();
    fade(&mut samples);
    samples
}

/// The training of each of a sender's antennas.
pub(super) fn trainings(
    fourier: &mut Fourier,
    sender: u32,
    antennas: usize,
    length: TrainingLength,
) -> Vec<Vec<Sample>> {
    (0..antennas)
        .map(|antenna| {
            let mut samples = noise(fourier, Purpose::Training { sender, antenna }, length.samples());
            fade(&mut samples);
            samples
        })
        .collect()
}
