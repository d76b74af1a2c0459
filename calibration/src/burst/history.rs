//! The most recent samples of one channel, in a ring.

use crate::Sample;
use crate::kernels::vectorised;

/// Anything larger is a fault in the stream, and would overflow the products taken later.
const LARGEST_VALUE: f32 = 1e9;

pub(super) struct History {
    ring: Vec<Sample>,
    /// The stream's samples `first..end` have been pushed since the last gap.
    first: u64,
    end: u64,
}

impl History {
    pub(super) fn new(capacity: usize) -> Self {
        Self { ring: vec![Sample::ZERO; capacity], first: 0, end: 0 }
    }

    /// Appends `samples`, with zero in place of any value that is not a plausible number.
    pub(super) fn push(&mut self, mut samples: &[Sample]) {
        while !samples.is_empty() {
            let at = self.index(self.end);
            let (now, later) = samples.split_at(samples.len().min(self.ring.len() - at));
            copy_plausible(bytemuck::cast_slice(now), bytemuck::cast_slice_mut(&mut self.ring[at..]));
            self.end += now.len() as u64;
            samples = later;
        }
    }

    /// Drops everything pushed so far. The numbering carries on.
    pub(super) fn forget(&mut self) {
        self.first = self.end;
    }

    /// Fills `out` with the stream from sample `start`. What is not held reads as zero.
    pub(super) fn read(&self, start: i64, out: &mut [Sample]) {
        let oldest = self.first.max(self.end.saturating_sub(self.ring.len() as u64));
        let [from, to] = [oldest, self.end].map(|at| (at as i64 - start).clamp(0, out.len() as i64) as usize);
        out[..from].fill(Sample::ZERO);
        out[to..].fill(Sample::ZERO);
        let at = self.index((start + from as i64) as u64);
        let (before_wrap, after_wrap) = out[from..to].split_at_mut((to - from).min(self.ring.len() - at));
        before_wrap.copy_from_slice(&self.ring[at..at + before_wrap.len()]);
        after_wrap.copy_from_slice(&self.ring[..after_wrap.len()]);
    }

    fn index(&self, sample: u64) -> usize {
        (sample % self.ring.len() as u64) as usize
    }
}

vectorised! {
    fn copy_plausible(values: &[f32], out: &mut [f32]) {
        for (out, &value) in out.iter_mut().zip(values) {
            *out = if value.abs() < LARGEST_VALUE { value } else { 0.0 };
        }
    }
}
