//! Signals with known impairments, made the slow and obvious way, for this crate's tests.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustfft::FftPlanner;

use crate::Sample;

pub type Rng = Xoshiro256PlusPlus;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub fn wide(sample: Sample) -> Complex64 {
    Complex64::new(sample.re.into(), sample.im.into())
}

/// White Gaussian noise.
pub fn noise(rng: &mut Rng, len: usize, power: f64) -> Vec<Sample> {
    let scale = (power / 2.0).sqrt() as f32;
    (0..len).map(|_| Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * scale).collect()
}

/// One random QPSK symbol a sample.
pub fn qpsk(rng: &mut Rng, len: usize) -> Vec<Sample> {
    (0..len).map(|_| Sample::I.powu(rng.random_range(0..4))).collect()
}

/// Gaussian noise of power 1 between two frequencies.
pub fn band_noise(rng: &mut Rng, len: usize, low: f64, high: f64) -> Vec<Sample> {
    let mut samples = noise(rng, len, 1.0 / (len as f64 * (high - low)));
    for (bin, sample) in samples.iter_mut().enumerate() {
        if (bin as f64 / len as f64 - low).rem_euclid(1.0) >= high - low {
            *sample = Sample::ZERO;
        }
    }
    FftPlanner::new().plan_fft_inverse(len).process(&mut samples);
    samples
}

/// Adds `gain z(n (1 + stretch) - delay) exp(j 2 pi cfo n)` to `air`, by sinc interpolation.
/// The sinc is exact for up to 1,024 samples. Longer waveforms get a tapered one, and must not fill the band.
pub fn add_path(air: &mut [Sample], z: &[Sample], gain: Complex64, cfo: f64, delay: f64, stretch: f64) {
    let (width, tapering) = if z.len() <= 1024 { (1024, 0) } else { (32, 3) };
    for (n, sample) in air.iter_mut().enumerate() {
        let at = n as f64 * (1.0 + stretch) - delay;
        let nearest = at.round() as i64;
        let reach = if at.fract() == 0.0 { 0 } else { width };
        let value: Complex64 = ((nearest - reach).max(0)..=(nearest + reach).min(z.len() as i64 - 1))
            .map(|m| {
                let x = at - m as f64;
                let taper = (1.0 - (x / (width + 1) as f64).powi(2)).powi(tapering);
                wide(z[m as usize]) * if x == 0.0 { 1.0 } else { taper * (PI * x).sin() / (PI * x) }
            })
            .sum();
        let value = value * gain * Complex64::cis(TAU * cfo * n as f64);
        *sample += Sample::new(value.re as f32, value.im as f32);
    }
}

pub fn rms(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
}
