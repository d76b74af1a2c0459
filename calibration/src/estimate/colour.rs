//! How much of the noise falls where it harms an estimate.
//!
//! An offset's error is the noise's product with the slope `g` (see `model`), so its variance follows the noise
//! density at the times and frequencies that `g` occupies, not the mean noise power. Spectrograms of `g` and of
//! the residual give that density. A spur outside the training's band then costs nothing, and an interferer inside
//! it, or a receiver's narrow filter, costs what it should.

use std::f32::consts::PI;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Sample;
use crate::kernels::planar::{View, tapered};
use crate::kernels::{LANES, total, vectorised};

const MAX_SEGMENT: usize = 256;
/// Up to this length segments overlap by half, since every sample counts.
const SHORT_TRAINING: usize = 4096;

#[derive(Clone)]
pub(super) struct Colour {
    fft: Arc<dyn Fft<f32>>,
    taper: Vec<f32>,
    /// A segment of the slope, then one of the residual.
    segments: Vec<Sample>,
    scratch: Vec<Sample>,
}

impl Colour {
    pub fn new(samples: usize) -> Self {
        let size = (samples / 4).next_power_of_two().clamp(LANES, MAX_SEGMENT);
        let fft = FftPlanner::new().plan_fft_forward(size);
        let taper = (0..size).map(|n| 2f32.sqrt() * (PI * (n as f32 + 0.5) / size as f32).sin()).collect();
        let scratch = vec![Sample::ZERO; fft.get_inplace_scratch_len()];
        Self { fft, taper, segments: vec![Sample::ZERO; 2 * size], scratch }
    }

    /// The noise density that `slope` sees, over the mean `power` of the residual: 1 for white, steady noise.
    /// The fit of `taps` taps has taken that many cells' worth of noise out of the residual.
    pub fn ratio(&mut self, slope: View, residual: View, power: f64, taps: usize) -> f64 {
        let (size, len) = (self.taper.len(), slope.re.len());
        if len < 2 * size {
            return 1.0;
        }
        let count = (len - size).div_ceil(if len <= SHORT_TRAINING { size / 2 } else { size }) + 1;
        let scale = (1.0 / (power * size as f64).sqrt()) as f32;
        let [mut weight, mut square, mut weighted] = [0.0; 3];
        for segment in 0..count {
            let start = segment * (len - size) / (count - 1);
            let (first, second) = self.segments.split_at_mut(size);
            tapered(slope.part(start..start + size), &self.taper, scale, first);
            tapered(residual.part(start..start + size), &self.taper, scale, second);
            self.fft.process_with_scratch(&mut self.segments, &mut self.scratch);
            let sums = moments(&self.segments[..size], &self.segments[size..]);
            weight += sums[0];
            square += sums[1];
            weighted += sums[2];
        }
        // In white noise the ratio scatters about 1 with this variance. Only what stands out of that is believed.
        let scatter = 2.0 * square / (weight * weight);
        let fitted_share = (taps as f64 * scatter / 2.0).min(0.75);
        let log_ratio = (weighted / weight / (1.0 - fitted_share)).ln();
        let believed = (1.0 - 2.0 * scatter / (log_ratio * log_ratio)).max(0.0);
        Some((log_ratio * believed).exp()).filter(|ratio| ratio.is_normal()).unwrap_or(1.0)
    }
}

vectorised! {
    /// With `w` and `p` the powers of the two spectra, the sums of `w`, `w^2` and `w p`.
    fn moments(slope: &[Sample], residual: &[Sample]) -> [f64; 3] {
        let mut sums = [[0.0; LANES]; 3];
        for (slope, residual) in slope.as_chunks::<LANES>().0.iter().zip(residual.as_chunks::<LANES>().0) {
            for i in 0..LANES {
                let weight = slope[i].norm_sqr();
                sums[0][i] += weight;
                sums[1][i] += weight * weight;
                sums[2][i] += weight * residual[i].norm_sqr();
            }
        }
        [total(sums[0]), total(sums[1]), total(sums[2])]
    }
}
