//! Kernels on samples as radios and transforms store them.

use num_complex::Complex64;

use super::{LANES, total};
use crate::Sample;

/// The low bits of a power that [`keep_peaks`] gives over to a label, leaving it accurate to 1%.
pub(crate) const LABEL_MASK: u32 = 0xffff;

vectorised! {
    /// `out[n]` becomes `a[n] b[n]`.
    pub(crate) fn multiply(a: &[Sample], b: &[Sample], out: &mut [Sample]) {
        for (out, (a, b)) in out.iter_mut().zip(a.iter().zip(b)) {
            *out = a * b;
        }
    }

    /// `out[n]` becomes `a[n] conj(b[n])`.
    pub(crate) fn multiply_conjugate(a: &[Sample], b: &[Sample], out: &mut [Sample]) {
        for (out, (a, b)) in out.iter_mut().zip(a.iter().zip(b)) {
            *out = a * b.conj();
        }
    }

    /// `out[n]` becomes `samples[n] weights[n]`.
    pub(crate) fn weigh(samples: &[Sample], weights: &[f32], out: &mut [Sample]) {
        for (out, (sample, weight)) in out.iter_mut().zip(samples.iter().zip(weights)) {
            *out = sample * weight;
        }
    }

    /// `out[n]` gains `samples[n] weights[n]`.
    pub(crate) fn add_weighed(samples: &[Sample], weights: &[f32], out: &mut [Sample]) {
        for (out, (sample, weight)) in out.iter_mut().zip(samples.iter().zip(weights)) {
            *out += sample * weight;
        }
    }

    /// `out[n]` becomes `(samples[n] - mean) scale`.
    pub(crate) fn standardise(samples: &[Sample], mean: Sample, scale: f32, out: &mut [Sample]) {
        for (out, sample) in out.iter_mut().zip(samples) {
            *out = (sample - mean) * scale;
        }
    }

    /// `out[n]` becomes the power of `samples[n]`.
    pub(crate) fn powers(samples: &[Sample], out: &mut [f32]) {
        for (out, sample) in out.iter_mut().zip(samples) {
            *out = sample.norm_sqr();
        }
    }

    /// Keeps in `peaks[n]` the greatest power that `samples[n]` has had, as the bits of an `f32` with the `label`
    /// of that call in place of the lowest. Positive floats sort as their bits do.
    pub(crate) fn keep_peaks(samples: &[Sample], label: u32, peaks: &mut [u32]) {
        for (peak, sample) in peaks.iter_mut().zip(samples) {
            *peak = (*peak).max(sample.norm_sqr().to_bits() & !LABEL_MASK | label);
        }
    }

    /// The sum of the samples, and the greatest magnitude of any real or imaginary part.
    pub(crate) fn sum_and_extent(samples: &[Sample]) -> (Complex64, f32) {
        let (mut sum, mut extents) = (Complex64::ZERO, [0; LANES]);
        for run in samples.chunks(1024) {
            let (whole, rest) = bytemuck::cast_slice::<_, f32>(run).as_chunks::<LANES>();
            let mut last = [0.0; LANES];
            last[..rest.len()].copy_from_slice(rest);
            let mut sums = last;
            let mut run_extents = last.map(|part| part.abs().to_bits());
            for parts in whole {
                for i in 0..LANES {
                    sums[i] += parts[i];
                    run_extents[i] = run_extents[i].max(parts[i].abs().to_bits());
                }
            }
            for pair in sums.as_chunks::<2>().0 {
                sum += Complex64::new(pair[0].into(), pair[1].into());
            }
            extents = std::array::from_fn(|i| extents[i].max(run_extents[i]));
        }
        (sum, f32::from_bits(extents.into_iter().fold(0, u32::max)))
    }

    /// The sum of `a[n] b[n]`.
    pub(crate) fn real_dot(a: &[f32], b: &[f32]) -> f32 {
        let len = a.len().min(b.len());
        let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks::<LANES>(), b[..len].as_chunks::<LANES>());
        let mut sums = [0.0; LANES];
        for (a, b) in a.iter().zip(b) {
            for i in 0..LANES {
                sums[i] += a[i] * b[i];
            }
        }
        total(sums) as f32 + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, rng, wide};

    #[test]
    fn every_kernel_matches_its_formula_at_awkward_lengths() {
        let mut rng = rng(4);
        for len in [0, 1, 7, 16, 33, 1025, 3000] {
            let (a, b) = (noise(&mut rng, len, 1.0), noise(&mut rng, len, 1.0));
            let weights: Vec<f32> = b.iter().map(|b| b.re).collect();
            let check = |kernel: &dyn Fn(&mut [Sample]), formula: &dyn Fn(usize) -> Sample| {
                let mut out = vec![Sample::I; len];
                kernel(&mut out);
                assert_eq!(out, (0..len).map(formula).collect::<Vec<_>>());
            };
            check(&|out| multiply(&a, &b, out), &|n| a[n] * b[n]);
            check(&|out| multiply_conjugate(&a, &b, out), &|n| a[n] * b[n].conj());
            check(&|out| weigh(&a, &weights, out), &|n| a[n] * weights[n]);
            check(&|out| add_weighed(&a, &weights, out), &|n| Sample::I + a[n] * weights[n]);
            check(&|out| standardise(&a, Sample::ONE, 0.5, out), &|n| (a[n] - 1.0) * 0.5);

            let (mut power, mut peaks) = (vec![9.0; len], vec![0; len]);
            powers(&a, &mut power);
            keep_peaks(&a, 1, &mut peaks);
            keep_peaks(&b, 2, &mut peaks);
            for n in 0..len {
                let both = [a[n].norm_sqr(), b[n].norm_sqr()];
                assert_eq!(power[n], both[0]);
                assert!(both[(peaks[n] & LABEL_MASK) as usize - 1] > 0.99 * both[0].max(both[1]));
                assert!((f32::from_bits(peaks[n]) / both[0].max(both[1]) - 1.0).abs() < 0.01);
            }

            let (sum, extent) = sum_and_extent(&a);
            assert!((sum - a.iter().map(|&a| wide(a)).sum::<Complex64>()).norm() < 1e-4);
            assert_eq!(extent, a.iter().map(|a| a.re.abs().max(a.im.abs())).fold(0.0, f32::max));
            let plain: f32 = power.iter().zip(&weights).map(|(a, b)| a * b).sum();
            assert!((real_dot(&power, &weights) - plain).abs() < 1e-3);
        }
    }
}
