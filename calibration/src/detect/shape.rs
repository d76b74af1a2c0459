//! Where a waveform's energy lies in time and frequency. Every part of the detector sizes itself from this.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rustfft::FftPlanner;

use crate::Sample;

#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    /// The share of the band that a flat spectrum of the same concentration would fill.
    pub bandwidth: f64,
    /// The standard deviation of the energy's frequency, in cycles a sample.
    pub frequency_spread: f64,
    /// The standard deviation of the energy's time, in samples.
    pub time_spread: f64,
}

impl Shape {
    pub fn of(waveform: &[Sample]) -> Self {
        let size = (2 * waveform.len()).next_power_of_two();
        let power: Vec<f64> = spectrum(waveform, size).iter().map(|bin| bin.norm_sqr().into()).collect();
        let energy: f64 = power.iter().sum();
        // A noise-like spectrum scatters from bin to bin; smoothing keeps that from passing for concentration.
        let smooth = smoothed(&power, 4 * size / waveform.len());
        let bandwidth = energy * energy / (size as f64 * smooth.iter().map(|p| p * p).sum::<f64>());

        let turn = |bin: usize| Complex64::cis(TAU * bin as f64 / size as f64);
        let centre: Complex64 = power.iter().enumerate().map(|(bin, p)| turn(bin) * p).sum();
        let from_centre =
            |bin: usize| (bin as f64 / size as f64 - centre.arg() / TAU + 0.5).rem_euclid(1.0) - 0.5;
        let frequency_spread = spread(power.iter().enumerate().map(|(bin, &p)| (from_centre(bin), p)));
        let time_spread = spread(waveform.iter().enumerate().map(|(n, z)| (n as f64, z.norm_sqr().into())));
        Self { bandwidth, frequency_spread, time_spread }
    }

    /// How many peaks a sample the normalised correlation power of noise has above `level`, over `exp(-level)`,
    /// in a search of `max_cfo` either way: Rice's count along time, plus the Euler characteristic of the plane.
    pub fn peak_density(&self, max_cfo: f64, level: f64) -> f64 {
        let (along_time, along_offset) =
            (TAU * self.frequency_spread, TAU * self.time_spread * 2.0 * max_cfo);
        along_time * ((level / PI).sqrt() + along_offset * (2.0 * level - 1.0) / TAU)
    }
}

/// The standard deviation of weighted values.
fn spread(weighted: impl Iterator<Item = (f64, f64)>) -> f64 {
    let [total, first, second] =
        weighted.fold([0.0; 3], |[a, b, c], (x, w)| [a + w, b + w * x, c + w * x * x]);
    (second / total - (first / total).powi(2)).max(0.0).sqrt()
}

pub(super) fn energy(samples: &[Sample]) -> f64 {
    samples.iter().map(|&z| f64::from(z.re).powi(2) + f64::from(z.im).powi(2)).sum()
}

/// The transform of `waveform`, padded to `size`.
pub(super) fn spectrum(waveform: &[Sample], size: usize) -> Vec<Sample> {
    let mut bins = waveform.to_vec();
    bins.resize(size, Sample::ZERO);
    FftPlanner::new().plan_fft_forward(size).process(&mut bins);
    bins
}

/// The mean of each value and `reach` neighbours on either side, round the circle.
pub(super) fn smoothed(values: &[f64], reach: usize) -> Vec<f64> {
    let len = values.len();
    let reach = reach.min((len - 1) / 2);
    let mut sum: f64 = values[len - reach..].iter().chain(&values[..=reach]).sum();
    (0..len)
        .map(|i| {
            let mean = sum.max(0.0) / (2 * reach + 1) as f64;
            sum += values[(i + reach + 1) % len] - values[(i + len - reach) % len];
            mean
        })
        .collect()
}

/// The index of the first greatest value.
pub(super) fn position_of_max(values: impl IntoIterator<Item = f64>) -> usize {
    values
        .into_iter()
        .enumerate()
        .fold((0, f64::MIN), |best, next| if next.1 > best.1 { next } else { best })
        .0
}
