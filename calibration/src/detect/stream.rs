//! The samples that are waiting to be scanned, and how they are cut into frames.
//!
//! Positions count from the first sample after the last gap, and are negative before it.

use super::peak::Peak;
use super::train::Member;
use crate::Sample;
use crate::measurement::Measurement;

/// Lengths, in samples, that follow from the training.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    /// The training's length.
    pub samples: usize,
    /// The starts that one frame covers.
    pub hop: usize,
    /// What a frame needs before its first start, and after the end of a burst at its last.
    pub margin: usize,
    /// Peaks closer than this are one burst.
    pub separation: usize,
    /// How much of a burst may be missing.
    pub slack: usize,
    /// How far noise moves the start of a weak burst.
    pub jitter: usize,
}

/// A peak, not yet compared with those of the neighbouring frames.
#[derive(Clone, Debug)]
pub(super) struct Detection {
    pub member: Member,
    pub peak: Peak,
    /// The receive channel on which it was found.
    pub channel: usize,
    pub rank: f64,
    /// Whether all of the training is there. A part is not reported, but stands in the way of its side lobes.
    pub whole: bool,
    /// Filled in once it is known to be a burst, if any antenna is heard. Its start counts from the last gap.
    pub measurement: Option<Measurement>,
}

/// The samples that a [`Scanner`](super::Scanner) reads.
pub struct Stream {
    channels: Vec<Vec<Sample>>,
    /// The position of the first sample held.
    first: i64,
}

impl Stream {
    pub(super) fn new(channels: usize) -> Self {
        Self { channels: vec![Vec::new(); channels], first: 0 }
    }

    pub(super) fn channels(&self) -> usize {
        self.channels.len()
    }

    /// The position after the last sample.
    pub(super) fn end(&self) -> i64 {
        self.first + self.channels[0].len() as i64
    }

    pub(super) fn append(&mut self, channels: &[&[Sample]], range: std::ops::Range<usize>) {
        for (held, new) in self.channels.iter_mut().zip(channels) {
            held.extend_from_slice(&new[range.clone()]);
        }
    }

    pub(super) fn forget_before(&mut self, position: i64) {
        let count = (position.min(self.end()) - self.first).max(0);
        self.channels.iter_mut().for_each(|held| drop(held.drain(..count as usize)));
        self.first += count;
    }

    pub(super) fn restart(&mut self) {
        self.channels.iter_mut().for_each(Vec::clear);
        self.first = 0;
    }

    /// Of the `len` samples from `first`: how many lie before the stream, and those that it holds.
    pub(super) fn part(&self, channel: usize, first: i64, len: usize) -> (usize, &[Sample]) {
        let index = |position: i64| (position.clamp(self.first, self.end()) - self.first) as usize;
        let before = (self.first - first).clamp(0, len as i64) as usize;
        (before, &self.channels[channel][index(first)..index(first + len as i64)])
    }
}
