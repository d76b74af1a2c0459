//! Noticing that neighbours' bursts clip the receiver. Our own, leaking in, may do so harmlessly.

use std::collections::VecDeque;
use std::ops::Range;

use cfosync_hw::Sample;

/// Only one sample in this many is looked at.
const STRIDE: usize = 61;
/// Just under an 8-bit converter's largest value.
const FULL_SCALE: f32 = 0.98;
/// The clipped samples that are remembered, and how many of them in one burst are an overload.
const REMEMBERED: usize = 256;
const TOO_MANY: usize = 8;

#[derive(Default)]
pub(super) struct Overload {
    clipped: VecDeque<u64>,
}

impl Overload {
    /// Takes a block whose first sample has the number `first`.
    pub fn push(&mut self, first: u64, channels: &[Vec<Sample>]) {
        for (at, sample) in channels.iter().flat_map(|channel| channel.iter().enumerate().step_by(STRIDE)) {
            if sample.re.abs().max(sample.im.abs()) >= FULL_SCALE {
                if self.clipped.len() == REMEMBERED {
                    self.clipped.pop_front();
                }
                self.clipped.push_back(first + at as u64);
            }
        }
    }

    pub fn struck(&self, burst: Range<u64>) -> bool {
        self.clipped.iter().filter(|sample| burst.contains(sample)).count() >= TOO_MANY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_clipping_within_the_burst_counts() {
        let mut block = vec![Sample::new(0.9, -0.9); 30_000];
        block[2_000..4_000].fill(Sample::new(0.1, -1.0));
        let mut overload = Overload::default();
        overload.push(100_000, &[block]);
        assert!(overload.struck(101_000..110_000) && !overload.struck(105_000..130_000));
    }
}
