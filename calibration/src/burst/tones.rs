//! Taking steady tones out of a stretch of samples: the DC spike, a sender's bare LO, spurs.
//!
//! A burst spreads its power over many bins, so a bin that holds much of the total is a tone. Its frequency is
//! interpolated from three bins (Jacobsen's estimator), and the best-fitting sinusoid is subtracted.

use super::fourier::{Fourier, energy, largest, mean, shift};
use crate::Sample;

const MOST_TONES: usize = 6;

/// Subtracts the mean of `samples`, then each tone whose bin holds over `share` of the power that is left.
pub(super) fn remove(fourier: &mut Fourier, spectrum: &mut Vec<Sample>, samples: &mut [Sample], share: f32) {
    remove_mean(samples);
    // The longest quick transform that fits.
    let power_of_two = 1 << samples.len().ilog2();
    let points = if power_of_two / 2 * 3 <= samples.len() { power_of_two / 2 * 3 } else { power_of_two };
    for _ in 0..MOST_TONES {
        spectrum.clear();
        spectrum.extend_from_slice(&samples[..points]);
        let total = energy(spectrum) * points as f32;
        fourier.forward(spectrum);
        if !spectrum.iter().fold(false, |found, value| found | (value.norm_sqr() > share * total)) {
            return;
        }
        let (peak, _) = largest(spectrum.iter().map(Sample::norm_sqr));
        let [below, at, above] = [points - 1, 0, 1].map(|step| spectrum[(peak + step) % points]);
        let fraction = (below - above).fdiv(2.0 * at - below - above).re;
        let frequency = (peak as f64 + f64::from(fraction.clamp(-0.5, 0.5))) / points as f64;
        if !frequency.is_finite() {
            return;
        }
        shift(samples, -frequency, 0);
        remove_mean(samples);
        shift(samples, frequency, 0);
    }
}

pub(super) fn remove_mean(samples: &mut [Sample]) {
    let mean = mean(samples);
    samples.iter_mut().for_each(|sample| *sample -= mean);
}
