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

use std::f32::consts::PI;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Sample;
use crate::kernels::interleaved::{multiply_conjugate, powers, real_dot, sum_and_extent};
use crate::kernels::planar::{View, tapered};

/// Segments overlap by half, so two cells count as one.
const REDUNDANCY: f64 = 2.0;

#[derive(Clone)]
pub(super) struct Evidence {
    fft: Arc<dyn Fft<f32>>,
    /// A sine window: its overlapping squares sum to 1, so the terms sum to the correlation exactly.
    taper: Vec<f32>,
    cells: [Vec<Sample>; 2],
    terms: Vec<Sample>,
    powers: Vec<f32>,
    scratch: Vec<Sample>,
}

impl Evidence {
    /// Plans cells that divide a training's length and its `bandwidth` into about equally many parts.
    pub fn new(samples: usize, bandwidth: f64) -> Self {
        let size = ((samples as f64 / bandwidth).sqrt() as usize).next_power_of_two().max(4);
        let fft = FftPlanner::new().plan_fft_forward(size);
        let cells = (samples.div_ceil(size / 2) + 1) * size;
        Self {
            taper: (0..size).map(|n| (PI * (n as f32 + 0.5) / size as f32).sin()).collect(),
            cells: [vec![Sample::ZERO; cells], vec![Sample::ZERO; cells]],
            terms: vec![Sample::ZERO; cells],
            powers: vec![0.0; cells],
            scratch: vec![Sample::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }

    /// Whether the evidence that `received` holds `template` passes `threshold`.
    pub fn passes(&mut self, template: View, received: View, threshold: f64) -> bool {
        self.split(template, received);
        let length = sum_and_extent(&self.terms).0.norm();
        powers(&self.terms, &mut self.powers);
        let variance = self.powers.chunks(1024).map(|run| f64::from(run.iter().sum::<f32>())).sum::<f64>();
        let needed = REDUNDANCY * threshold;
        // `x^2 / 4 - x^4 / 64 <= ln I0(x) <= x^2 / 4` settles most cases without the Bessel functions.
        let gaussian = length * length / variance;
        let mut k = 2.0 * length / variance;
        let correction = k.powi(4) * f64::from(real_dot(&self.powers, &self.powers)) / 64.0;
        if gaussian > needed
            || !gaussian.is_normal()
            || (correction < 0.1 * gaussian && 1.3 * gaussian < needed)
        {
            return gaussian > needed;
        }
        let mut last = 0.0;
        for _ in 0..12 {
            let (mut evidence, mut slope, mut bend) = (k * length, length, 0.0);
            for magnitude in self.powers.iter().map(|&power| f64::from(power.sqrt())) {
                let [value, first, second] = log_bessel(k * magnitude);
                evidence -= value;
                slope -= first * magnitude;
                bend += second * magnitude * magnitude;
            }
            last = evidence;
            if slope * slope / bend < 1e-3 * needed {
                break;
            }
            k += slope / bend;
        }
        last > needed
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

/// `ln I0(x)` and its two derivatives, from Amos's approximation `I1 / I0 = x / (1/2 + sqrt(x^2 + 9/4))`.
fn log_bessel(x: f64) -> [f64; 3] {
    let root = (x * x + 2.25).sqrt();
    let below = 0.5 + root;
    [root - 1.5 - 0.5 * (below / 2.0).ln(), x / below, (0.5 + 2.25 / root) / (below * below)]
}
