//! The search that runs on every sample, at the cost of one short transform a block whatever the offset.
//!
//! The stream is cut into blocks of one preamble period. Each block's spectrum is reduced to its phases and
//! correlated with the block before. Keeping only phases gives a spur or a narrow interferer no more say than
//! any other bin, and makes the result independent of gain. Over a preamble this correlation is
//! `+c exp(j 2 pi f PERIOD)` for ten blocks and then its negative for ten, so the difference of the two sums
//! peaks at the preamble's end, while anything steady cancels. The peak's angle is the offset `f`, up to a
//! whole number of carriers.

use std::f64::consts::TAU;

use super::fourier::{Fourier, dot, mean, rise};
use super::history::History;
use super::layout::{HALF_PERIODS, PERIOD};
use crate::Sample;
use crate::kernels::vectorised;

/// Noise passes this threshold in one block of `exp(THRESHOLD)`, and then only costs an acquisition.
const THRESHOLD: f32 = 10.0;
/// A peak stands once nothing higher has come for this many blocks. By then the header has arrived too.
const HOLD_BLOCKS: u64 = 16;
/// The window's rise and fall, which keep a strong signal from leaking into every bin.
const TAPER: usize = 32;
/// The background follows the correlation's scatter over about this many blocks.
const BACKGROUND_BLOCKS: f32 = 64.0;
/// No block raises the background by more than this many times its share, or a burst would mask the next.
const BACKGROUND_STEP: f32 = 6.0;

/// What may be a preamble.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    /// The stream's sample at which it ends, give or take two periods.
    pub(super) end: u64,
    height: f32,
}

/// The search on one channel.
struct ChannelSearch {
    phases: [Vec<Sample>; 2],
    /// The correlations of the last blocks, oldest first.
    correlations: [Sample; 2 * HALF_PERIODS],
    /// The variance of one correlation.
    background: f32,
    contrast: Sample,
    contrast_at_peak: Sample,
}

impl ChannelSearch {
    fn new() -> Self {
        Self {
            phases: [vec![Sample::ZERO; PERIOD], vec![Sample::ZERO; PERIOD]],
            correlations: [Sample::ZERO; 2 * HALF_PERIODS],
            background: PERIOD as f32,
            contrast: Sample::ZERO,
            contrast_at_peak: Sample::ZERO,
        }
    }

    /// Takes in the block in `phases[0]`, and returns whether the contrast stands out.
    fn step(&mut self, fourier: &mut Fourier, window: &[f32; PERIOD]) -> bool {
        let [current, previous] = &mut self.phases;
        let dc = mean(current);
        taper(current, dc, window);
        fourier.forward(current);
        keep_phases(current);
        let correlation = dot(current, previous);
        self.phases.swap(0, 1);

        let scatter = (correlation - self.correlations[2 * HALF_PERIODS - 1]).norm_sqr() / 2.0;
        self.background +=
            (scatter.min(BACKGROUND_STEP * self.background) - self.background) / BACKGROUND_BLOCKS;
        self.background = self.background.max(PERIOD as f32);
        self.correlations.copy_within(1.., 0);
        self.correlations[2 * HALF_PERIODS - 1] = correlation;

        let (first, second) = self.correlations.split_at(HALF_PERIODS);
        self.contrast = first.iter().sum::<Sample>() - second.iter().sum::<Sample>();
        self.contrast.norm_sqr() > THRESHOLD * self.background * self.correlations.len() as f32
    }
}

vectorised! {
    fn taper(samples: &mut [Sample], dc: Sample, window: &[f32]) {
        samples.iter_mut().zip(window).for_each(|(sample, weight)| *sample = (*sample - dc) * weight);
    }

    fn keep_phases(spectrum: &mut [Sample]) {
        spectrum.iter_mut().for_each(|bin| *bin *= 1.0 / (bin.norm_sqr() + f32::MIN_POSITIVE).sqrt());
    }
}

/// The search on all channels, which need not share an oscillator.
pub(super) struct Search {
    window: [f32; PERIOD],
    channels: Vec<ChannelSearch>,
    last_height: f32,
    peak: Option<Candidate>,
}

impl Search {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            window: std::array::from_fn(|n| n.min(PERIOD - 1 - n))
                .map(|n| if n < TAPER { rise(n, TAPER) } else { 1.0 }),
            channels: (0..channels).map(|_| ChannelSearch::new()).collect(),
            last_height: 0.0,
            peak: None,
        }
    }

    /// Takes in the block that ends at sample `end`, and returns a peak that has stood long enough.
    pub(super) fn step(
        &mut self,
        fourier: &mut Fourier,
        histories: &[History],
        end: u64,
    ) -> Option<Candidate> {
        let mut height: f32 = 0.0;
        for (channel, history) in self.channels.iter_mut().zip(histories) {
            history.read(end as i64 - PERIOD as i64, &mut channel.phases[0]);
            if channel.step(fourier, &self.window) {
                height = height.max(channel.contrast.norm_sqr());
            }
        }
        // A new peak must rise, or the falling flank of the last one would count.
        if height > self.peak.map_or(self.last_height, |peak| peak.height) {
            self.peak = Some(Candidate { end, height });
            self.channels.iter_mut().for_each(|channel| channel.contrast_at_peak = channel.contrast);
        }
        self.last_height = height;
        self.peak.take_if(|peak| end - peak.end >= HOLD_BLOCKS * PERIOD as u64)
    }

    /// The peak that is still being held, when the stream breaks off.
    pub(super) fn flush(&mut self) -> Option<Candidate> {
        self.peak.take()
    }

    /// The last peak's offset on `channel` in cycles a sample, up to a whole number of carriers.
    pub(super) fn fractional_offset(&self, channel: usize) -> f64 {
        f64::from(self.channels[channel].contrast_at_peak.arg()) / TAU / PERIOD as f64
    }
}
