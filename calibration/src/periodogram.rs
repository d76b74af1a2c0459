//! The correlation of a signal with a template at every offset in a range: the spectrum of their product.
//!
//! Where the range is narrow, runs of the product are summed first, which shortens the transform.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Sample;
use crate::kernels::planar::{View, partial_dots};

/// Grid points in one cycle over the template's length.
const OVERSAMPLING: usize = 4;

#[derive(Clone)]
pub(crate) struct Periodogram {
    samples: usize,
    fft: Arc<dyn Fft<f32>>,
    /// Products summed into each input of the transform.
    run: usize,
    /// The range covers the points `-half..=half`.
    half: isize,
    scratch: Vec<Sample>,
}

impl Periodogram {
    /// Plans for templates of `samples`, and offsets up to `radius` cycles a sample either way.
    pub fn new(samples: usize, radius: f64) -> Self {
        let (run, size, half) = layout(samples, radius);
        let fft = FftPlanner::new().plan_fft_forward(size);
        Self { samples, scratch: vec![Sample::ZERO; fft.get_inplace_scratch_len()], fft, run, half }
    }

    /// Changes the range, planning again only if the transform's length changes.
    pub fn set_radius(&mut self, radius: f64) {
        match layout(self.samples, radius) {
            (run, size, half) if size == self.fft.len() => (self.run, self.half) = (run, half),
            _ => *self = Self::new(self.samples, radius),
        }
    }

    /// Replaces `spectrum`; read it with [`at`].
    pub fn transform(&mut self, template: View, signal: View, spectrum: &mut Vec<Sample>) {
        spectrum.clear();
        spectrum.resize(self.fft.len(), Sample::ZERO);
        partial_dots(template, signal, self.run, spectrum);
        self.fft.process_with_scratch(spectrum, &mut self.scratch);
    }

    pub fn points(&self) -> RangeInclusive<isize> {
        -self.half..=self.half
    }

    pub fn frequency(&self, point: f64) -> f64 {
        point / (self.fft.len() * self.run) as f64
    }

    /// The point within the range where `power` is greatest, and that power.
    pub fn peak(&self, power: impl Fn(isize) -> f32) -> (isize, f32) {
        let points = self.points().map(|point| (point, power(point)));
        points.fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best })
    }
}

/// The run, the transform's length and the last point.
fn layout(samples: usize, radius: f64) -> (usize, usize, isize) {
    // A run of an eighth of a cycle loses 0.2 dB at the edge of the range.
    let run = ((0.125 / radius) as usize).min(samples / 16);
    let run = if run < 8 { 1 } else { 1 << run.ilog2() };
    let size = (OVERSAMPLING * samples.div_ceil(run)).next_power_of_two();
    (run, size, ((radius * (size * run) as f64).ceil() as isize).min(size as isize / 2))
}

/// A point of a spectrum whose length is a power of two; negative points wrap.
pub(crate) fn at(spectrum: &[Sample], point: isize) -> Sample {
    spectrum[point as usize & (spectrum.len() - 1)]
}
