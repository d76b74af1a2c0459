//! Transforms with their plans and scratch space kept, and small helpers on complex samples.

use std::f64::consts::TAU;

use rustfft::{FftDirection, FftPlanner};

use crate::Sample;
use crate::kernels::{LANES, total, vectorised};
use crate::nco::Nco;

/// Unscaled transforms of any length, in place. Only the first use of a length allocates.
pub(super) struct Fourier {
    planner: FftPlanner<f32>,
    plans: Vec<std::sync::Arc<dyn rustfft::Fft<f32>>>,
    scratch: Vec<Sample>,
}

impl Fourier {
    pub(super) fn new() -> Self {
        Self { planner: FftPlanner::new(), plans: Vec::new(), scratch: Vec::new() }
    }

    pub(super) fn forward(&mut self, samples: &mut [Sample]) {
        self.transform(samples, FftDirection::Forward);
    }

    pub(super) fn inverse(&mut self, samples: &mut [Sample]) {
        self.transform(samples, FftDirection::Inverse);
    }

    fn transform(&mut self, samples: &mut [Sample], direction: FftDirection) {
        let known =
            self.plans.iter().position(|p| p.len() == samples.len() && p.fft_direction() == direction);
        let index = known.unwrap_or_else(|| {
            let plan = self.planner.plan_fft(samples.len(), direction);
            self.scratch.resize(self.scratch.len().max(plan.get_inplace_scratch_len()), Sample::ZERO);
            self.plans.push(plan);
            self.plans.len() - 1
        });
        self.plans[index].process_with_scratch(samples, &mut self.scratch);
    }
}

/// `exp(j 2 pi cycles)`.
pub(super) fn turn(cycles: f64) -> Sample {
    Sample::cis((TAU * (cycles - cycles.round())) as f32)
}

/// Multiplies `samples` by `exp(j 2 pi frequency n)`, with `n` counted from `first`.
pub(super) fn shift(samples: &mut [Sample], frequency: f64, first: usize) {
    let mut nco = Nco::new();
    nco.set(frequency, 0.0);
    nco.skip(first as u64);
    nco.mix(samples);
}

vectorised! {
    /// The mean of `samples`, which are not empty.
    pub(super) fn mean(samples: &[Sample]) -> Sample {
        let (rows, rest) = bytemuck::cast_slice::<_, f32>(samples).as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for row in rows {
            (0..LANES).for_each(|lane| sums[lane] += row[lane]);
        }
        let parts = bytemuck::cast_slice::<_, Sample>(&sums).iter().chain(bytemuck::cast_slice(rest));
        parts.sum::<Sample>() / samples.len() as f32
    }

    /// The sum of `a conj(b)`, for slices of one length that is a multiple of 16.
    pub(super) fn dot(a: &[Sample], b: &[Sample]) -> Sample {
        let (mut re, mut im) = ([0.0; LANES], [0.0; LANES]);
        for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
            for lane in 0..LANES {
                re[lane] += a[lane].re * b[lane].re + a[lane].im * b[lane].im;
                im[lane] += a[lane].im * b[lane].re - a[lane].re * b[lane].im;
            }
        }
        Sample::new(total(re) as f32, total(im) as f32)
    }

    /// The sum of `|samples|^2`, for a length that is a multiple of 8.
    pub(super) fn energy(samples: &[Sample]) -> f32 {
        let mut sums = [0.0; LANES];
        for row in bytemuck::cast_slice::<_, f32>(samples).as_chunks::<LANES>().0 {
            (0..LANES).for_each(|lane| sums[lane] += row[lane] * row[lane]);
        }
        total(sums) as f32
    }
}

/// The index and value of the largest of `values`; `(0, 0.0)` if none is above zero.
pub(super) fn largest(values: impl Iterator<Item = f32>) -> (usize, f32) {
    values.enumerate().fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best })
}

/// Sample `index` of a raised-cosine rise from 0 to 1 over `length` samples.
pub(super) fn rise(index: usize, length: usize) -> f32 {
    (TAU / 4.0 * (index as f64 + 0.5) / length as f64).sin().powi(2) as f32
}
