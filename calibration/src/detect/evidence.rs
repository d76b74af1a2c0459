//! The third stage: how unlikely is a correlation, given the samples' own background?
//!
//! Real noise is neither white, steady nor Gaussian, so no one noise power describes it. Cut into cells of time
//! and frequency, the correlation is a sum of terms `x_i = conj(template_i) received_i`. If the training is absent,
//! their phases are random whatever their magnitudes. Given those magnitudes, Chernoff's bound on the chance of
//! a sum as long as the one seen is `exp(-evidence)`, with
//!
//! ```text
//! evidence = max over k of  k |sum x_i| - sum ln I0(k |x_i|)
//! ```
//!
//! For many small terms that is the usual `|correlation|^2 / variance`. A carrier, a click or the edge of another
//! burst makes few large terms, which earn little however strong they are.
//!
//! Cells are not independent where training and interference share a comb of frequencies finer than a cell, as the
//! pilots of two OFDM symbols do. So the correlation must also stand out of its variance at all other lags, which
//! the residual's spectrum at full resolution gives.

use std::f32::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use super::shape::{Shape, energy};
use crate::Sample;
use crate::kernels::interleaved::{multiply_conjugate, powers, real_dot, sum_and_extent};
use crate::kernels::planar::{Planar, View, dot, tapered};

/// Segments overlap by half, so two cells count as one.
const REDUNDANCY: f64 = 2.0;
const MAX_STEPS: usize = 12;
/// The variance from one spectrum is itself uncertain, and is not allowed to cost a true burst its margin.
const LENIENCE: f64 = 1.3;

/// With `n` independent samples the evidence of noise runs about this over `n` too high: found by simulation, for
/// `n` from 12 up.
const SMALL_SAMPLE_EXCESS: f64 = 30.0;

/// The evidence that noise passes `false_alarms` times a sample, in a search of `max_cfo` either way.
pub(super) fn threshold(shape: Shape, samples: usize, max_cfo: f64, false_alarms: f64) -> f64 {
    let samples = samples as f64;
    // The density of peaks grows so slowly with the level that two rounds settle it.
    let next =
        |level| (shape.peak_density(max_cfo + 0.5 / samples, level).max(1.0 / samples) / false_alarms).ln();
    next(next(-false_alarms.ln()).max(1.0)) + SMALL_SAMPLE_EXCESS / (samples * shape.bandwidth)
}

#[derive(Clone)]
pub(super) struct Evidence {
    fft: Arc<dyn Fft<f32>>,
    whole_fft: Arc<dyn Fft<f32>>,
    /// 1 where the training sounds, 0 in its gaps.
    sounding: Vec<f32>,
    residual: Planar,
    /// A sine window: its overlapping squares sum to 1, so the terms sum to the correlation exactly.
    taper: Vec<f32>,
    cells: [Vec<Sample>; 2],
    terms: Vec<Sample>,
    powers: Vec<f32>,
    scratch: Vec<Sample>,
}

impl Evidence {
    /// Plans cells that divide a waveform's length and its `bandwidth` into about equally many parts.
    pub fn new(waveform: &[Sample], bandwidth: f64) -> Self {
        let samples = waveform.len();
        let size = ((samples as f64 / bandwidth).sqrt() as usize).next_power_of_two().max(4);
        let mut planner = FftPlanner::new();
        let (fft, whole_fft) =
            (planner.plan_fft_forward(size), planner.plan_fft_forward(samples.next_power_of_two()));
        let cells = (samples.div_ceil(size / 2) + 1) * size;
        let quiet = 1e-3 * energy(waveform) / samples as f64;
        let sounds = |run: &[Sample]| f32::from(energy(run) > quiet * run.len() as f64);
        Self {
            sounding: waveform.chunks(size / 2).flat_map(|run| vec![sounds(run); run.len()]).collect(),
            residual: Planar::default(),
            taper: (0..size).map(|n| (PI * (n as f32 + 0.5) / size as f32).sin()).collect(),
            cells: [vec![Sample::ZERO; cells], vec![Sample::ZERO; cells]],
            terms: vec![Sample::ZERO; cells],
            powers: vec![0.0; cells],
            scratch: vec![
                Sample::ZERO;
                fft.get_inplace_scratch_len().max(whole_fft.get_inplace_scratch_len())
            ],
            fft,
            whole_fft,
        }
    }

    /// The evidence that `received` holds `template`. Outside `of_interest` it is only known to lie on that side.
    pub fn weigh(&mut self, template: View, received: View, of_interest: Range<f64>) -> f64 {
        let across_lags = LENIENCE * self.across_lags(template, received);
        if across_lags > of_interest.start {
            self.across_cells(template, received, of_interest.end).min(across_lags)
        } else {
            0.0
        }
    }

    fn across_lags(&mut self, template: View, received: View) -> f64 {
        let (size, template_energy) = (self.whole_fft.len(), template.energy());
        let correlation = dot(template, received);
        self.residual.copy_from(received);
        self.residual.add_scaled(template, -correlation / template_energy);
        let scale = 1.0 / received.energy().sqrt();
        for (signal, scale, cells) in [(template, 1.0, 0), (self.residual.all(), scale, 1)] {
            let bins = &mut self.cells[cells][..size];
            bins[self.sounding.len()..].fill(Sample::ZERO);
            tapered(signal, &self.sounding, scale as f32, bins);
            self.whole_fft.process_with_scratch(bins, &mut self.scratch);
        }
        multiply_conjugate(&self.cells[1][..size], &self.cells[0], &mut self.terms);
        let terms = bytemuck::cast_slice(&self.terms[..size]);
        let lags = f64::from(real_dot(&self.sounding, &self.sounding)) * size as f64;
        correlation.norm_sqr() * scale * scale * lags / f64::from(real_dot(terms, terms))
    }

    fn across_cells(&mut self, template: View, received: View, enough: f64) -> f64 {
        self.split(template, received);
        let length = sum_and_extent(&self.terms).0.norm();
        powers(&self.terms, &mut self.powers);
        let variance: f64 = self.powers.chunks(1024).map(|run| f64::from(run.iter().sum::<f32>())).sum();
        // Since `ln I0(x) <= x^2 / 4`, the Gaussian value is a lower bound, and its `k` a start from below.
        let (mut evidence, mut k) = (length * length / variance, 2.0 * length / variance);
        for _ in 0..MAX_STEPS {
            if evidence > REDUNDANCY * enough || !evidence.is_normal() {
                break;
            }
            let [sum, first, second] = sum_log_bessel(&self.powers, k as f32);
            let slope = length - first / k;
            evidence = k * length - sum;
            let step = slope * k * k / second;
            if slope * step < 0.05 {
                break;
            }
            k += step;
        }
        (evidence / REDUNDANCY).max(0.0)
    }

    fn split(&mut self, template: View, received: View) {
        let (size, len) = (self.taper.len(), template.re.len());
        for (signal, cells) in [template, received].into_iter().zip(&mut self.cells) {
            let scale = (1.0 / signal.energy().sqrt()) as f32;
            cells.fill(Sample::ZERO);
            // Segment `i` is centred on sample `i size / 2`.
            for (i, segment) in cells.chunks_exact_mut(size).enumerate() {
                let skip = if i == 0 { size / 2 } else { 0 };
                let part = signal.part((i * size / 2 + skip - size / 2).min(len)..len);
                tapered(part, &self.taper[skip..], scale, &mut segment[skip..]);
            }
            self.fft.process_with_scratch(cells, &mut self.scratch);
        }
        multiply_conjugate(&self.cells[1], &self.cells[0], &mut self.terms);
    }
}

/// With `x = k sqrt(power)` and `f = ln I0`, the sums of `f(x)`, `x f'(x)` and `x^2 f''(x)`. They follow from Amos's
/// approximation `f'(x) = x / (1/2 + sqrt(x^2 + 9/4))`.
fn sum_log_bessel(powers: &[f32], k: f32) -> [f64; 3] {
    let mut sums = [0.0; 3];
    // Runs are short enough for a product to stand in for their logarithms.
    for run in powers.chunks(16) {
        let mut product = 1.0;
        for power in run {
            let square = f64::from(k * k * power);
            let root = (square + 2.25).sqrt();
            let below = 0.5 + root;
            product *= below / 2.0;
            sums[0] += root - 1.5;
            sums[1] += square / below;
            sums[2] += square * (0.5 + 2.25 / root) / (below * below);
        }
        sums[0] -= 0.5 * product.ln();
    }
    sums
}
