//! The pseudo-random numbers behind every waveform: SplitMix64, written out so that no dependency can change
//! what is on the air.

use crate::Sample;

/// What a sequence is for. Each use has a seed of its own.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Preamble,
    Scrambling,
    Interleaving,
    Training { sender: u32, antenna: usize },
}

pub(super) struct Sequence(u64);

impl Sequence {
    pub(super) fn new(purpose: Purpose) -> Self {
        Self(mix(match purpose {
            Purpose::Preamble => 1 << 56,
            Purpose::Scrambling => 2 << 56,
            Purpose::Interleaving => 3 << 56,
            Purpose::Training { sender, antenna } => 4 << 56 | (antenna as u64) << 32 | u64::from(sender),
        }))
    }

    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        mix(self.0)
    }

    pub(super) fn bit(&mut self) -> bool {
        self.next() >> 63 == 1
    }

    /// A number in `0..bound`, for a bound under 2^32.
    pub(super) fn below(&mut self, bound: usize) -> usize {
        (((self.next() >> 32) * bound as u64) >> 32) as usize
    }

    /// One of `±1 ± j`.
    pub(super) fn qpsk(&mut self) -> Sample {
        Sample::new(sign(self.bit()), sign(self.bit()))
    }
}

/// How a bit is sent: 0 as +1, and 1 as -1.
pub(super) fn sign(bit: bool) -> f32 {
    1.0 - 2.0 * f32::from(u8::from(bit))
}

pub(super) fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}
