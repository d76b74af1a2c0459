//! The second stage: the exact time and offset of the correlation peak near a start that the gate passed.
//!
//! Rival peaks can differ by a few per cent: a Zadoff-Chu sequence at another time and offset, or a gapped
//! training one fringe away. So each is measured at its own top, between samples and between grid points.

use super::shape::energy;
use crate::Sample;
use crate::kernels::planar::{Planar, View, dot};
use crate::periodogram::{Periodogram, at};
use crate::resample::{Order, Resampler};

/// The least gain of one half of a burst over the other's. Noise takes one burst in 2,000 at the threshold below it.
const WEAKER_HALF: f64 = 1.0 / 3.0;

/// The top of a correlation peak.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peak {
    /// The start, in the frame: whole samples and the rest.
    pub start: usize,
    pub fraction: f64,
    pub cfo: f64,
    /// The normalised correlation, from 0 to 1.
    pub correlation: f64,
}

#[derive(Clone)]
pub(super) struct PeakFinder {
    waveform: Planar,
    /// The sample that halves the waveform's energy.
    middle: usize,
    resampler: Resampler,
    periodogram: Periodogram,
    /// The first step of the climb in time.
    stride: usize,
    spectrum: Vec<Sample>,
    received: Planar,
    delayed: Planar,
    template: Planar,
}

impl PeakFinder {
    /// Plans for offsets up to `radius` either way, and starts that are known to within `resolution`.
    pub fn new(waveform: &[Sample], radius: f64, resolution: usize) -> Self {
        let mut left = energy(waveform) / 2.0;
        let before_middle = waveform.iter().take_while(|z| {
            left -= f64::from(z.norm_sqr());
            left >= 0.0
        });
        Self {
            middle: before_middle.count(),
            waveform: Planar::from_samples(waveform),
            resampler: Resampler::new(waveform),
            periodogram: Periodogram::new(waveform.len(), radius),
            stride: resolution.div_ceil(2),
            spectrum: Vec::new(),
            received: Planar::default(),
            delayed: Planar::default(),
            template: Planar::default(),
        }
    }

    /// The samples either side of a burst that [`Self::climb`] reads.
    pub fn margin(&self) -> usize {
        4 * self.stride + 4
    }

    pub fn climb(&mut self, frame: &[Sample], start: usize) -> Peak {
        let (samples, margin) = (self.waveform.len(), self.margin());
        self.received.load(&frame[start - margin..start + samples + margin]);
        let mut cfo = self.best_offset(margin);
        self.template.rotate_from(self.waveform.all(), cfo);
        let height = |lag: usize| dot(self.template.all(), self.received.part(lag..lag + samples)).norm();

        let (mut lag, mut top, mut stride) = (margin, height(margin), self.stride);
        let sides = loop {
            let sides = [height(lag - stride), height(lag + stride)];
            let (next, next_top) =
                if sides[0] > sides[1] { (lag - stride, sides[0]) } else { (lag + stride, sides[1]) };
            if next_top > top && next.abs_diff(margin) + stride <= margin {
                (lag, top) = (next, next_top);
            } else if stride > 1 {
                stride /= 2;
            } else {
                break sides;
            }
        };
        if lag != margin {
            cfo = self.best_offset(lag);
        }
        let mut peak = Peak {
            start: start + lag - margin,
            fraction: vertex(sides[0], top, sides[1]).0,
            cfo,
            correlation: 0.0,
        };
        let (template, received) = self.aligned(frame, &peak);
        peak.correlation =
            (dot(template, received).norm() / (template.energy() * received.energy()).sqrt()).max(0.0);
        peak
    }

    /// The waveform as it would arrive at `peak`, and the samples that did.
    pub fn aligned(&mut self, frame: &[Sample], peak: &Peak) -> (View<'_>, View<'_>) {
        self.resampler.sample(Order::Value, 0.0, peak.fraction, &mut self.delayed);
        self.template.rotate_from(self.delayed.all(), peak.cfo);
        self.received.load(&frame[peak.start..][..self.waveform.len()]);
        (self.template.all(), self.received.all())
    }

    /// Whether both halves of the waveform match at the peak last [`aligned`](Self::aligned). Another message that shares
    /// one field with the training can be significant, but is no burst.
    pub fn matches_throughout(&self) -> bool {
        let [first, second] = [0..self.middle, self.middle..self.waveform.len()].map(|half| {
            let template = self.template.part(half.clone());
            dot(template, self.received.part(half)).norm() / template.energy()
        });
        first.min(second) >= WEAKER_HALF * first.max(second)
    }

    fn best_offset(&mut self, lag: usize) -> f64 {
        let received = self.received.part(lag..lag + self.waveform.len());
        self.periodogram.transform(self.waveform.all(), received, &mut self.spectrum);
        let power = |point| at(&self.spectrum, point).norm_sqr();
        let height = |point| f64::from(power(point)).sqrt();
        let least = 0.8 * self.periodogram.peak(power).1;
        let tops = self.periodogram.points().filter(|&point| power(point) >= least).map(|point| {
            let (shift, top) = vertex(height(point - 1), height(point), height(point + 1));
            (point as f64 + shift, top)
        });
        self.periodogram.frequency(tops.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |top| top.0))
    }
}

/// The position, within half a step, and height of the top of the parabola through three equally spaced heights.
fn vertex(before: f64, middle: f64, after: f64) -> (f64, f64) {
    let (slope, bend) = ((after - before) / 2.0, 2.0 * middle - before - after);
    let shift = if bend > 0.0 { (slope / bend).clamp(-0.5, 0.5) } else { 0.0 };
    (shift, middle + shift * (slope - bend * shift / 2.0))
}
