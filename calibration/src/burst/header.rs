//! What a burst says about itself, in 16 bytes.

use super::BurstError;
use super::coding::symbols_for;
use super::layout::{GUARD, RAMP, SYMBOL, TRAINING_START};
use super::sequence::mix;
use crate::limits::MAX_ANTENNAS;

/// The most bytes that one burst carries.
pub const MAX_PAYLOAD_BYTES: usize = 1200;

pub(super) const HEADER_BYTES: usize = 16;
const VERSION: u128 = 1;
/// The fields' widths in bits, most significant first: version, sender, instance, counter, tuning, LO shift,
/// antennas less one, the training's code, payload bytes.
const WIDTHS: [u32; 9] = [4, 32, 16, 16, 8, 32, 4, 4, 12];

/// The number that stands for a node's name on the air: FNV-1a of its UTF-8 bytes, mixed and cut to 32 bits.
pub fn sender_id(name: &str) -> u32 {
    let fnv = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    (mix(name.bytes().fold(0xcbf2_9ce4_8422_2325, fnv)) >> 32) as u32
}

/// The length of a training: a power of two from 1,024 to 65,536 samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TrainingLength {
    code: u8,
}

impl TrainingLength {
    const SHORTEST: usize = 1024;
    const LAST_CODE: u8 = 6;

    /// Exactly `samples`.
    pub fn new(samples: usize) -> Result<Self, BurstError> {
        let nearest = Self::nearest(samples as f64);
        if nearest.samples() == samples { Ok(nearest) } else { Err(BurstError::TrainingLength(samples)) }
    }

    /// The possible length that is nearest in ratio to `samples`.
    pub fn nearest(samples: f64) -> Self {
        Self { code: ((samples / Self::SHORTEST as f64).log2().round() as u8).min(Self::LAST_CODE) }
    }

    /// The number of samples.
    pub fn samples(self) -> usize {
        Self::SHORTEST << self.code
    }
}

/// The header of a burst. It is checked against damage, but not authenticated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The [`sender_id`] of the node's name. It selects the training.
    pub sender: u32,
    /// Random for each run of a node, to tell its own bursts from those of a namesake.
    pub instance: u16,
    /// Counts the sender's bursts.
    pub counter: u16,
    /// Counts the sender's LO retunes.
    pub tuning: u8,
    /// How far from the carrier the sender has asked its LO to be.
    pub lo_shift_hz: i32,
    /// Transmit antennas.
    pub antennas: usize,
    /// The length of each antenna's training.
    pub training: TrainingLength,
    /// The length of the payload; 0 for none.
    pub payload_bytes: usize,
}

/// Why bytes that passed their check are no header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum HeaderFault {
    OtherVersion,
    Impossible,
}

impl Header {
    /// A header with no payload and no LO shift, and with all counters at 0.
    pub fn new(sender: u32, antennas: usize, training: TrainingLength) -> Self {
        Self {
            sender,
            instance: 0,
            counter: 0,
            tuning: 0,
            lo_shift_hz: 0,
            antennas,
            training,
            payload_bytes: 0,
        }
    }

    /// The length of the whole burst.
    pub fn burst_samples(&self) -> usize {
        match self.payload_bytes {
            0 => self.training_end(),
            bytes => self.payload_start() + symbols_for(bytes) * SYMBOL + RAMP,
        }
    }

    /// Samples from the burst's start to the middle of its training.
    pub fn training_centre(&self) -> usize {
        TRAINING_START + self.training.samples() / 2
    }

    pub(super) fn training_end(&self) -> usize {
        TRAINING_START + self.training.samples()
    }

    pub(super) fn payload_start(&self) -> usize {
        self.training_end() + GUARD
    }

    pub(super) fn check(&self) -> Result<(), BurstError> {
        if !(1..=MAX_ANTENNAS).contains(&self.antennas) {
            return Err(BurstError::Antennas(self.antennas));
        }
        if self.payload_bytes > MAX_PAYLOAD_BYTES {
            return Err(BurstError::PayloadTooLong(self.payload_bytes));
        }
        Ok(())
    }

    /// The bytes of a header that passed [`Self::check`].
    pub(super) fn encode(&self) -> [u8; HEADER_BYTES] {
        let fields = [
            VERSION,
            self.sender.into(),
            self.instance.into(),
            self.counter.into(),
            self.tuning.into(),
            self.lo_shift_hz.cast_unsigned().into(),
            self.antennas as u128 - 1,
            self.training.code.into(),
            self.payload_bytes as u128,
        ];
        fields.iter().zip(WIDTHS).fold(0, |bits, (field, width)| bits << width | field).to_be_bytes()
    }

    pub(super) fn decode(bytes: [u8; HEADER_BYTES]) -> Result<Self, HeaderFault> {
        let mut bits = u128::from_be_bytes(bytes);
        let [version, sender, instance, counter, tuning, lo_shift, antennas, code, payload] =
            WIDTHS.map(|width| {
                let field = bits >> (u128::BITS - width);
                bits <<= width;
                field
            });
        if version != VERSION {
            return Err(HeaderFault::OtherVersion);
        }
        let header = Self {
            sender: sender as u32,
            instance: instance as u16,
            counter: counter as u16,
            tuning: tuning as u8,
            lo_shift_hz: (lo_shift as u32).cast_signed(),
            antennas: antennas as usize + 1,
            training: TrainingLength { code: code as u8 },
            payload_bytes: payload as usize,
        };
        let possible = header.training.code <= TrainingLength::LAST_CODE && header.check().is_ok();
        if possible { Ok(header) } else { Err(HeaderFault::Impossible) }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn whatever_decodes_encodes_to_the_same_bytes_and_a_bounded_burst() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut decoded = 0;
        for _ in 0..50_000 {
            let bytes: [u8; HEADER_BYTES] = rng.random();
            match Header::decode(bytes) {
                Ok(header) => {
                    assert_eq!(header.encode(), bytes);
                    assert!(header.burst_samples() < 100_000);
                    decoded += 1;
                }
                Err(fault) => assert_eq!(fault == HeaderFault::OtherVersion, bytes[0] >> 4 != 1),
            }
        }
        assert!(decoded > 200, "{decoded}");
    }

    #[test]
    fn only_powers_of_two_in_range_are_training_lengths() {
        for samples in [0, 512, 1025, 3000, 1 << 17, usize::MAX] {
            assert_eq!(TrainingLength::new(samples), Err(BurstError::TrainingLength(samples)));
        }
        let nearest = [f64::NAN, 0.0, 16_000.0, 1e12].map(|n| TrainingLength::nearest(n).samples());
        assert_eq!(nearest, [1024, 1024, 16_384, 65_536]);
    }
}
