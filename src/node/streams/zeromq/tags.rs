//! The header that GNU Radio's sinks put before the samples when Pass Tags is on. The tags are passed over.
//!
//! ```text
//! 0x5ff0 | version 1 | offset: u64 | tags: u64 | each tag: offset: u64, then key, value and source as PMTs
//! ```
//!
//! Those numbers are little-endian, and the lengths inside a serialised PMT big-endian.

const MAGIC: [u8; 3] = [0xf0, 0x5f, 1];
/// Samples that start like a header are told from one by the number of tags that they would imply.
const MOST_TAGS: u64 = 1 << 20;
/// Bytes in an element of each kind of uniform vector, from `u8` to `c64`.
const ELEMENT_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];

/// The samples in `message`; `None` if it has a header that cannot be read.
pub(super) fn without_header(message: &[u8]) -> Option<&[u8]> {
    let header = message.strip_prefix(&MAGIC).and_then(|rest| rest.get(8..)?.split_first_chunk());
    let header = header.map(|(tags, rest)| (u64::from_le_bytes(*tags), rest));
    let Some((tags, mut rest)) = header.filter(|&(tags, _)| tags <= MOST_TAGS) else { return Some(message) };
    for _ in 0..tags {
        rest = after_values(rest.get(8..)?, 3)?;
    }
    Some(rest)
}

/// What follows `count` serialised PMTs. Containers add their members to the count, so nothing recurses.
fn after_values(mut bytes: &[u8], mut count: usize) -> Option<&[u8]> {
    while count > 0 {
        let (&kind, rest) = bytes.split_first()?;
        let number = |at: usize, width: usize| {
            Some(rest.get(at..at + width)?.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
        };
        let (length, members) = match kind {
            // True, false and nil.
            0x00 | 0x01 | 0x06 => (0, 0),
            // A symbol.
            0x02 => (2 + number(0, 2)?, 0),
            // Numbers of 32 bits, of 64, and complex.
            0x03 => (4, 0),
            0x04 | 0x0b | 0x0d => (8, 0),
            0x05 => (16, 0),
            // A pair or a dictionary's link; a vector or a tuple.
            0x07 | 0x09 => (0, 2),
            0x08 | 0x0c => (4, number(0, 4)?),
            // A uniform vector: its kind, its length, and padding after a byte that counts it.
            0x0a => {
                let elements = number(1, 4)?.checked_mul(*ELEMENT_BYTES.get(number(0, 1)?)?)?;
                (elements.checked_add(6 + number(5, 1)?)?, 0)
            }
            _ => return None,
        };
        (bytes, count) = (rest.get(length..)?, (count - 1).checked_add(members)?);
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// As GNU Radio 3.10 serialises a symbol, numbers, a dictionary, a tuple and two uniform vectors.
    const VALUES: [&[u8]; 7] = [
        b"\x02\0\x02ab",
        b"\x0d\0\0\x01\0\0\0\0\0",
        b"\x05\0\0\0\0\0\0\0\0\x3f\xf0\0\0\0\0\0\0",
        b"\x09\x07\x02\0\x01a\x03\0\0\0\x01\x06",
        b"\x0c\0\0\0\x01\0",
        b"\x0a\x02\0\0\0\x01\x01\0\0\x01",
        b"\x0a\x0a\0\0\0\x01\x01\0\x3f\x80\0\0\0\0\0\0",
    ];

    #[test]
    fn tags_are_passed_over_and_a_cut_header_is_never_taken_for_samples() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for tags in (0..500_u64).map(|trial| trial % 5) {
            let mut message = [&MAGIC[..], &rng.random::<[u8; 8]>(), &tags.to_le_bytes()].concat();
            for _ in 0..tags {
                message.extend(rng.random::<[u8; 8]>());
                (0..3).for_each(|_| message.extend(VALUES[rng.random_range(0..VALUES.len())]));
            }
            (19..message.len()).for_each(|cut| assert_eq!(without_header(&message[..cut]), None));
            let samples: [u8; 24] = rng.random();
            message.extend(samples);
            assert_eq!(without_header(&message), Some(&samples[..]));

            let place = rng.random_range(0..message.len());
            message[place] = rng.random();
            assert!(without_header(&message).is_none_or(|rest| message.ends_with(rest)));
        }
    }

    #[test]
    fn samples_that_start_like_a_header_stay_samples() {
        let mut message = [0.25_f32; 8].map(f32::to_le_bytes).concat();
        message[..3].copy_from_slice(&MAGIC);
        assert_eq!(without_header(&message), Some(&message[..]));
    }
}
