//! Stored numbers to samples and back.
//!
//! An integer `v`, with its top bit flipped if it is unsigned, stands for `(v + bias) / full_scale`. The loops
//! are plain enough for the compiler to vectorise. The instruction set is chosen at run time.

use cfosync_calibration::vectorised;

use super::format::{Format, Number};
use super::metadata::Container;
use crate::Sample;

/// A format, with the zero and full scale that its container gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Encoding {
    pub format: Format,
    pub bias: f32,
    full_scale: f32,
}

impl Encoding {
    pub fn new(format: Format, container: Container) -> Self {
        // Raw unsigned samples centre on the middle of their range (127.5); WAV and SigMF on a whole number.
        let centred = container == Container::Raw && matches!(format.number, Number::U8 | Number::U16);
        let bits = match (container, format.number) {
            (Container::Sdriq, Number::I32) => 24,
            _ => 4 * format.sample_bytes() as i32,
        };
        Self { format, bias: if centred { 0.5 } else { 0.0 }, full_scale: 2f32.powi(bits - 1) }
    }

    /// Fills `samples` from as many stored ones. `bytes` is scratch space afterwards.
    pub fn decode(self, bytes: &mut [u8], samples: &mut [Sample]) {
        self.swap_if_big_endian(bytes);
        decode_little_endian(self, bytes, bytemuck::cast_slice_mut(samples));
    }

    /// Fills `bytes` with `samples`, and counts the values of I or Q that had to be held at full scale.
    pub fn encode(self, samples: &[Sample], bytes: &mut [u8]) -> u64 {
        let clipped = encode_little_endian(self, bytemuck::cast_slice(samples), bytes);
        self.swap_if_big_endian(bytes);
        clipped.into()
    }

    fn swap_if_big_endian(self, bytes: &mut [u8]) {
        if self.format.big_endian {
            reverse_numbers(bytes, self.format.sample_bytes() / 2);
        }
    }

    #[inline(always)]
    fn read_integers<const N: usize>(self, bytes: &[u8], values: &mut [f32], read: impl Fn([u8; N]) -> i32) {
        let gain = self.full_scale.recip();
        read_each(bytes, values, |stored| (read(stored) as f32 + self.bias) * gain);
    }

    #[inline(always)]
    fn write_integers<const N: usize>(
        self,
        values: &[f32],
        bytes: &mut [u8],
        write: impl Fn(i32) -> [u8; N],
    ) -> u32 {
        let (lowest, highest) = (-self.full_scale, self.full_scale.next_down().floor());
        let mut clipped = 0;
        for (stored, value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
            let level = (value * self.full_scale - self.bias).round_ties_even();
            let held = level.max(lowest).min(highest);
            clipped += u32::from(held != level);
            // SAFETY: `max` and `min` leave no NaN, and their bounds lie within the range of `i32`.
            *stored = write(unsafe { held.to_int_unchecked() });
        }
        clipped
    }
}

impl Format {
    /// Replaces `samples` with those that lie whole in the raw `bytes`, which are scratch space afterwards.
    pub fn decode(self, bytes: &mut [u8], samples: &mut Vec<Sample>) {
        samples.resize(bytes.len() / self.sample_bytes(), Sample::ZERO);
        Encoding::new(self, Container::Raw)
            .decode(&mut bytes[..samples.len() * self.sample_bytes()], samples);
    }

    /// Replaces `bytes` with the raw form of `samples`.
    pub fn encode(self, samples: &[Sample], bytes: &mut Vec<u8>) {
        bytes.resize(samples.len() * self.sample_bytes(), 0);
        Encoding::new(self, Container::Raw).encode(samples, bytes);
    }
}

#[inline(always)]
fn read_each<const N: usize>(bytes: &[u8], values: &mut [f32], read: impl Fn([u8; N]) -> f32) {
    for (value, &stored) in values.iter_mut().zip(bytes.as_chunks().0) {
        *value = read(stored);
    }
}

#[inline(always)]
fn write_floats<const N: usize>(values: &[f32], bytes: &mut [u8], write: impl Fn(f32) -> [u8; N]) -> u32 {
    for (stored, &value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
        *stored = write(value);
    }
    0
}

vectorised! {
    fn decode_little_endian(encoding: Encoding, bytes: &[u8], values: &mut [f32]) {
        match encoding.format.number {
            Number::U8 => encoding.read_integers(bytes, values, |[b]| i32::from(b) - 0x80),
            Number::I8 => encoding.read_integers(bytes, values, |b| i8::from_le_bytes(b).into()),
            Number::U16 => encoding.read_integers(bytes, values, |b| i32::from(u16::from_le_bytes(b)) - 0x8000),
            Number::I16 => encoding.read_integers(bytes, values, |b| i16::from_le_bytes(b).into()),
            Number::I24 => encoding.read_integers(bytes, values, |[a, b, c]| i32::from_le_bytes([0, a, b, c]) >> 8),
            Number::U32 => encoding.read_integers(bytes, values, |b| i32::from_le_bytes(b) ^ i32::MIN),
            Number::I32 => encoding.read_integers(bytes, values, i32::from_le_bytes),
            Number::F32 => read_each(bytes, values, f32::from_le_bytes),
            Number::F64 => read_each(bytes, values, |b| f64::from_le_bytes(b) as f32),
        }
    }
}

vectorised! {
    fn encode_little_endian(encoding: Encoding, values: &[f32], bytes: &mut [u8]) -> u32 {
        match encoding.format.number {
            Number::U8 => encoding.write_integers(values, bytes, |v| [(v + 0x80) as u8]),
            Number::I8 => encoding.write_integers(values, bytes, |v| [v as u8]),
            Number::U16 => encoding.write_integers(values, bytes, |v| ((v + 0x8000) as u16).to_le_bytes()),
            Number::I16 => encoding.write_integers(values, bytes, |v| (v as i16).to_le_bytes()),
            Number::I24 => encoding.write_integers(values, bytes, |v| [v as u8, (v >> 8) as u8, (v >> 16) as u8]),
            Number::U32 => encoding.write_integers(values, bytes, |v| (v ^ i32::MIN).to_le_bytes()),
            Number::I32 => encoding.write_integers(values, bytes, i32::to_le_bytes),
            Number::F32 => write_floats(values, bytes, f32::to_le_bytes),
            Number::F64 => write_floats(values, bytes, |v| f64::from(v).to_le_bytes()),
        }
    }
}

vectorised! {
    fn reverse_numbers(bytes: &mut [u8], width: usize) {
        match width {
            2 => bytes.as_chunks_mut().0.iter_mut().for_each(|b| *b = u16::from_be_bytes(*b).to_le_bytes()),
            4 => bytes.as_chunks_mut().0.iter_mut().for_each(|b| *b = u32::from_be_bytes(*b).to_le_bytes()),
            8 => bytes.as_chunks_mut().0.iter_mut().for_each(|b| *b = u64::from_be_bytes(*b).to_le_bytes()),
            _ => bytes.chunks_exact_mut(width).for_each(<[u8]>::reverse),
        }
    }
}

vectorised! {
    fn all_finite(values: &[f32]) -> bool {
        let largest = values.iter().fold(0, |largest, value| value.abs().to_bits().max(largest));
        largest < f32::INFINITY.to_bits()
    }
}

/// Where the first NaN or infinity is.
pub(super) fn first_non_finite(samples: &[Sample]) -> Option<usize> {
    if all_finite(bytemuck::cast_slice(samples)) {
        return None;
    }
    samples.iter().position(|sample| !sample.is_finite())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::super::format;
    use super::*;

    /// The value of one stored number of a raw file, worked out digit by digit.
    fn obvious_value(format: Format, stored: &[u8]) -> f64 {
        let mut digits = stored.to_vec();
        if !format.big_endian {
            digits.reverse();
        }
        let bits = digits.iter().fold(0u64, |sum, &digit| sum << 8 | u64::from(digit));
        let (whole, half_range) = (bits as f64, 2f64.powi(8 * stored.len() as i32 - 1));
        match format.number {
            Number::F32 => f32::from_bits(bits as u32).into(),
            Number::F64 => f64::from_bits(bits),
            Number::U8 | Number::U16 | Number::U32 => (whole - (half_range - 0.5)) / half_range,
            _ if whole < half_range => whole / half_range,
            _ => whole / half_range - 2.0,
        }
    }

    #[test]
    fn the_kernels_agree_with_the_obvious_version_at_awkward_lengths() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for (format, length) in format::all().flat_map(|format| [0, 1, 7, 33, 1001].map(|n| (format, n))) {
            let encoding = Encoding::new(format, Container::Raw);
            let values: Vec<f32> = (0..2 * length).map(|_| rng.random_range(-0.99..0.99)).collect();
            let mut bytes = vec![0xa5; length * format.sample_bytes()];
            assert_eq!(encoding.encode(bytemuck::cast_slice(&values), &mut bytes), 0);
            let stored: Vec<f64> =
                bytes.chunks(format.sample_bytes() / 2).map(|number| obvious_value(format, number)).collect();
            let mut decoded = vec![f32::NAN; 2 * length];
            encoding.decode(&mut bytes, bytemuck::cast_slice_mut(&mut decoded));
            let half_step = 0.5 / f64::from(encoding.full_scale);
            for ((&value, stored), decoded) in values.iter().zip(stored).zip(decoded) {
                assert!(
                    (stored - f64::from(value)).abs() <= half_step + 1e-7,
                    "{format}: {value} as {stored}"
                );
                assert!((stored - f64::from(decoded)).abs() < 1e-7, "{format}: {stored} as {decoded}");
            }
        }
    }

    #[test]
    fn integers_saturate_and_are_counted() {
        for format in format::all().filter(|format| !format.is_float()) {
            let mut bytes = vec![0; 2 * format.sample_bytes()];
            let samples = [Sample::new(1.4, -1e30), Sample::new(0.5, -0.5)];
            assert_eq!(Encoding::new(format, Container::Raw).encode(&samples, &mut bytes), 2, "{format}");
            let mut stored = bytes.chunks(format.sample_bytes() / 2).map(|n| obvious_value(format, n));
            assert!(stored.next().unwrap() > 0.99 && stored.next().unwrap() < -0.99, "{format}");
        }
    }

    #[test]
    fn the_first_bad_sample_is_found() {
        let mut samples = vec![Sample::new(f32::MAX, f32::MIN); 100];
        assert_eq!(first_non_finite(&samples), None);
        samples[99].im = f32::NEG_INFINITY;
        assert_eq!(first_non_finite(&samples), Some(99));
        samples[40].re = -f32::NAN;
        assert_eq!(first_non_finite(&samples), Some(40));
    }
}
