//! Kernels on signals stored as separate real and imaginary parts, which need no shuffles.

use std::ops::Range;

use num_complex::Complex64;

use super::phasor::{fixed_point, phasor, rounded};
use super::{LANES, total};
use crate::Sample;

/// Samples summed in single precision before the sum moves to double.
const RUN: usize = 2048;

/// A complex signal, real parts apart from imaginary.
#[derive(Clone, Debug, Default)]
pub(crate) struct Planar {
    pub re: Vec<f32>,
    pub im: Vec<f32>,
}

/// A borrowed part of a [`Planar`].
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub re: &'a [f32],
    pub im: &'a [f32],
}

impl Planar {
    pub fn from_samples(samples: &[Sample]) -> Self {
        let mut planar = Self::default();
        planar.load(samples);
        planar
    }

    pub fn len(&self) -> usize {
        self.re.len()
    }

    pub fn resize(&mut self, len: usize) {
        self.re.resize(len, 0.0);
        self.im.resize(len, 0.0);
    }

    /// Becomes `len` zeros.
    pub fn reset(&mut self, len: usize) {
        self.resize(0);
        self.resize(len);
    }

    pub fn load(&mut self, samples: &[Sample]) {
        self.resize(samples.len());
        split(samples, &mut self.re, &mut self.im);
    }

    pub fn copy_from(&mut self, source: View) {
        self.resize(source.re.len());
        self.re.copy_from_slice(source.re);
        self.im.copy_from_slice(source.im);
    }

    /// Becomes `source[n] exp(j 2 pi frequency n)`.
    pub fn rotate_from(&mut self, source: View, frequency: f64) {
        self.resize(source.re.len());
        rotate(source.re, source.im, fixed_point(frequency), &mut self.re, &mut self.im);
    }

    /// Adds `gain source[n]`.
    pub fn add_scaled(&mut self, source: View, gain: Complex64) {
        let gain = Sample::new(gain.re as f32, gain.im as f32);
        add_scaled(source.re, source.im, gain, &mut self.re, &mut self.im);
    }

    /// Adds `(first + step n) source[n]`.
    pub fn add_ramped(&mut self, source: View, first: f32, step: f32) {
        add_ramped(source.re, first, step, &mut self.re);
        add_ramped(source.im, first, step, &mut self.im);
    }

    pub fn all(&self) -> View<'_> {
        View { re: &self.re, im: &self.im }
    }

    pub fn part(&self, range: Range<usize>) -> View<'_> {
        self.all().part(range)
    }
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn part(self, range: Range<usize>) -> View<'a> {
        View { re: &self.re[range.clone()], im: &self.im[range] }
    }

    #[inline(always)]
    pub fn samples(self) -> impl Iterator<Item = Sample> + 'a {
        self.re.iter().zip(self.im).map(|(&re, &im)| Sample::new(re, im))
    }

    pub fn energy(self) -> f64 {
        dot(self, self).re
    }
}

#[inline(always)]
fn short_dot(a: View, b: View) -> Complex64 {
    let (mut re, mut im) = ([0.0; LANES], [0.0; LANES]);
    let [ar, ai, br, bi] = [a.re, a.im, b.re, b.im].map(|part| part.as_chunks::<LANES>().0);
    for ((ar, ai), (br, bi)) in ar.iter().zip(ai).zip(br.iter().zip(bi)) {
        for i in 0..LANES {
            re[i] += ar[i] * br[i] + ai[i] * bi[i];
            im[i] += ar[i] * bi[i] - ai[i] * br[i];
        }
    }
    let rest = ar.len() * LANES..a.re.len();
    let tail: Sample =
        a.part(rest.clone()).samples().zip(b.part(rest).samples()).map(|(a, b)| a.conj() * b).sum();
    Complex64::new(total(re) + f64::from(tail.re), total(im) + f64::from(tail.im))
}

vectorised! {
    /// The sum of `conj(a[n]) b[n]`.
    pub(crate) fn dot(a: View, b: View) -> Complex64 {
        let len = a.re.len().min(b.re.len());
        let mut sum = Complex64::ZERO;
        for start in (0..len).step_by(RUN) {
            let run = start..len.min(start + RUN);
            sum += short_dot(a.part(run.clone()), b.part(run));
        }
        sum
    }

    /// `sums[i]` becomes the sum of `conj(a[n]) b[n]` over the `i`th run of `run` samples.
    pub(crate) fn partial_dots(a: View, b: View, run: usize, sums: &mut [Sample]) {
        let len = a.re.len().min(b.re.len());
        if run == 1 {
            for (sum, (a, b)) in sums.iter_mut().zip(a.samples().zip(b.samples())) {
                *sum = a.conj() * b;
            }
            return;
        }
        for (sum, start) in sums.iter_mut().zip((0..len).step_by(run)) {
            let run = start..len.min(start + run);
            let wide = short_dot(a.part(run.clone()), b.part(run));
            *sum = Sample::new(wide.re as f32, wide.im as f32);
        }
    }

    /// `out[n]` becomes `signal[n] taper[n] scale`.
    pub(crate) fn tapered(signal: View, taper: &[f32], scale: f32, out: &mut [Sample]) {
        for (out, (sample, taper)) in out.iter_mut().zip(signal.samples().zip(taper)) {
            *out = sample * (taper * scale);
        }
    }

    fn split(samples: &[Sample], re: &mut [f32], im: &mut [f32]) {
        for (sample, (re, im)) in samples.iter().zip(re.iter_mut().zip(im)) {
            (*re, *im) = (sample.re, sample.im);
        }
    }

    fn rotate(from_re: &[f32], from_im: &[f32], frequency: u128, re: &mut [f32], im: &mut [f32]) {
        const TILE: usize = 512;
        let step = rounded(frequency);
        let tiles = from_re.chunks(TILE).zip(from_im.chunks(TILE)).zip(re.chunks_mut(TILE).zip(im.chunks_mut(TILE)));
        for (tile, ((from_re, from_im), (re, im))) in tiles.enumerate() {
            let mut phase = rounded(frequency.wrapping_mul((tile * TILE) as u128));
            for (from, (re, im)) in (View { re: from_re, im: from_im }).samples().zip(re.iter_mut().zip(im)) {
                let turned = from * phasor(phase);
                (*re, *im) = (turned.re, turned.im);
                phase = phase.wrapping_add(step);
            }
        }
    }

    fn add_scaled(from_re: &[f32], from_im: &[f32], gain: Sample, re: &mut [f32], im: &mut [f32]) {
        for (from, (re, im)) in (View { re: from_re, im: from_im }).samples().zip(re.iter_mut().zip(im)) {
            let scaled = from * gain;
            *re += scaled.re;
            *im += scaled.im;
        }
    }

    fn add_ramped(from: &[f32], first: f32, step: f32, to: &mut [f32]) {
        for (n, (from, to)) in from.iter().zip(to).enumerate() {
            *to += (first + step * n as i32 as f32) * from;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, rng, wide};

    const LENGTHS: [usize; 7] = [0, 1, 15, 16, 137, 2049, 5000];

    #[test]
    fn dot_products_match_plain_sums() {
        let mut rng = rng(1);
        for len in LENGTHS {
            let (a, b) = (noise(&mut rng, len, 1.0), noise(&mut rng, len, 1.0));
            let products: Vec<Complex64> =
                a.iter().zip(&b).map(|(&a, &b)| wide(a).conj() * wide(b)).collect();
            let (a, b) = (Planar::from_samples(&a), Planar::from_samples(&b));
            assert!((dot(a.all(), b.all()) - products.iter().sum::<Complex64>()).norm() < 1e-4);
            for run in [1, 5, 32] {
                let mut sums = vec![Sample::ONE; len.div_ceil(run)];
                partial_dots(a.all(), b.all(), run, &mut sums);
                for (&sum, products) in sums.iter().zip(products.chunks(run)) {
                    assert!((wide(sum) - products.iter().sum::<Complex64>()).norm() < 1e-5);
                }
            }
        }
    }

    #[test]
    fn rotating_scaling_and_ramping_match_their_formulas() {
        let mut rng = rng(2);
        let gain = Complex64::new(0.3, -0.8);
        for len in LENGTHS {
            let samples = noise(&mut rng, len, 1.0);
            let source = Planar::from_samples(&samples);
            let mut result = Planar::from_samples(&[Sample::ONE; 40]);
            result.rotate_from(source.all(), -0.1234);
            result.add_scaled(source.all(), gain);
            result.add_ramped(source.all(), -0.5, 1e-4);
            assert_eq!(result.len(), len);
            for (n, (got, &from)) in result.all().samples().zip(&samples).enumerate() {
                let factor =
                    Complex64::cis(-std::f64::consts::TAU * 0.1234 * n as f64) + gain - 0.5 + 1e-4 * n as f64;
                assert!((wide(got) - wide(from) * factor).norm() < 1e-5);
            }
        }
    }
}
