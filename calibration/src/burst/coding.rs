//! Bytes to the bits of OFDM symbols and back.
//!
//! The bytes and their CRC-32C go through the usual convolutional code of rate 1/2 and constraint length 7,
//! which six zeros end. The coded bits are repeated to fill the symbols, shuffled so that a fade or a spur
//! hits scattered bits, and scrambled so that no message makes a peaky symbol.

use crc::{CRC_32_ISCSI, Crc};

use super::layout::CARRIERS;
use super::sequence::{Purpose, Sequence, sign};
use crate::kernels::vectorised;

/// Bits in one OFDM symbol.
pub(super) const SYMBOL_BITS: usize = 2 * CARRIERS;

static CHECK: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);
const CHECK_BYTES: usize = 4;
/// The generators 133 and 171 (octal), mirrored because the newest bit is the register's lowest.
const GENERATORS: [usize; 2] = [0o155, 0o117];
const MEMORY: usize = 6;
const STATES: usize = 1 << MEMORY;
const PAIRS: usize = STATES / 2;
/// Soft bits are scaled to this mean magnitude and cut at [`SOFT_LIMIT`], so that metrics fit 16 bits.
const SOFT_MEAN: f32 = 64.0;
const SOFT_LIMIT: f32 = 400.0;
const UNREACHED: i16 = -12_000;

fn coded_bits(bytes: usize) -> usize {
    2 * (8 * (bytes + CHECK_BYTES) + MEMORY)
}

/// The fewest symbols that hold `bytes`.
pub(super) fn symbols_for(bytes: usize) -> usize {
    coded_bits(bytes).div_ceil(SYMBOL_BITS)
}

fn outputs(register: usize) -> [bool; 2] {
    GENERATORS.map(|generator| (register & generator).count_ones() % 2 == 1)
}

/// Fills `order` with the coded bit that each of `slots` carries.
fn interleave(order: &mut Vec<u16>, slots: usize, coded: usize) {
    order.clear();
    order.extend((0..coded as u16).cycle().take(slots));
    let mut sequence = Sequence::new(Purpose::Interleaving);
    for last in (1..slots).rev() {
        order.swap(last, sequence.below(last + 1));
    }
}

/// The values, +1 or -1, that carry `bytes` in `symbols` symbols.
pub(super) fn encode(bytes: &[u8], symbols: usize) -> Vec<f32> {
    let check = CHECK.checksum(bytes).to_be_bytes();
    let bits = bytes.iter().chain(&check).flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1));
    let mut register = 0;
    let coded: Vec<bool> = (bits.chain([0; MEMORY]))
        .flat_map(|bit| {
            register = (register % STATES) << 1 | usize::from(bit);
            outputs(register)
        })
        .collect();
    let mut order = Vec::new();
    interleave(&mut order, symbols * SYMBOL_BITS, coded.len());
    let mut scrambling = Sequence::new(Purpose::Scrambling);
    order.iter().map(|&index| sign(coded[usize::from(index)] ^ scrambling.bit())).collect()
}

/// A soft-decision Viterbi decoder that keeps its buffers.
#[derive(Default)]
pub(super) struct Decoder {
    order: Vec<u16>,
    coded: Vec<f32>,
    /// For each step, input bit and pair of old states: whether the survivor came from the upper one.
    decisions: Vec<[[bool; PAIRS]; 2]>,
    bytes: Vec<u8>,
}

impl Decoder {
    /// The `length` bytes in `soft`, which holds a log-likelihood ratio, to any scale, for each value that
    /// [`encode`] made. `None` if they fail their check.
    pub(super) fn decode(&mut self, soft: &[f32], length: usize) -> Option<&[u8]> {
        self.coded.clear();
        self.coded.resize(coded_bits(length), 0.0);
        interleave(&mut self.order, soft.len(), self.coded.len());
        let mut scrambling = Sequence::new(Purpose::Scrambling);
        for (&index, value) in self.order.iter().zip(soft) {
            self.coded[usize::from(index)] += value * sign(scrambling.bit());
        }
        let scale = SOFT_MEAN * self.coded.len() as f32 / self.coded.iter().map(|v| v.abs()).sum::<f32>();
        self.decisions.resize(self.coded.len() / 2, [[false; PAIRS]; 2]);
        run_trellis(&self.coded, scale, &mut self.decisions);
        self.trace_back(length + CHECK_BYTES);
        let (bytes, check) = self.bytes.split_at(length);
        (CHECK.checksum(bytes).to_be_bytes() == check).then_some(bytes)
    }

    fn trace_back(&mut self, length: usize) {
        self.bytes.clear();
        self.bytes.resize(length, 0);
        let mut state = 0;
        for (step, decisions) in self.decisions.iter().enumerate().rev() {
            if let Some(byte) = self.bytes.get_mut(step / 8) {
                *byte |= ((state & 1) as u8) << (7 - step % 8);
            }
            state = state >> 1 | usize::from(decisions[state & 1][state >> 1]) << (MEMORY - 1);
        }
    }
}

vectorised! {
    /// Old states `s` and `s + 32` lead to `2s` and `2s + 1`. Both generators tap the register's two ends, so
    /// the four branches share one metric but for its sign.
    fn run_trellis(coded: &[f32], scale: f32, decisions: &mut [[[bool; PAIRS]; 2]]) {
        let signs: [[i16; PAIRS]; 2] =
            [0, 1].map(|output| std::array::from_fn(|state| sign(outputs(state << 1)[output]) as i16));
        let quantised = |value: f32| (value * scale).clamp(-SOFT_LIMIT, SOFT_LIMIT) as i16;
        let mut metrics = [UNREACHED; STATES];
        metrics[0] = 0;
        for (pair, decisions) in coded.as_chunks::<2>().0.iter().zip(decisions) {
            let (first, second) = (quantised(pair[0]), quantised(pair[1]));
            let (mut even, mut odd) = ([0; PAIRS], [0; PAIRS]);
            for state in 0..PAIRS {
                let branch = signs[0][state] * first + signs[1][state] * second;
                let (lower, upper) = (metrics[state] - metrics[0], metrics[state + PAIRS] - metrics[0]);
                even[state] = (lower + branch).max(upper - branch);
                odd[state] = (lower - branch).max(upper + branch);
                decisions[0][state] = upper - branch > lower + branch;
                decisions[1][state] = upper + branch > lower - branch;
            }
            for (state, next) in metrics.as_chunks_mut::<2>().0.iter_mut().enumerate() {
                *next = [even[state], odd[state]];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn any_length_survives_noise_that_flips_one_bit_in_forty() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
        let mut decoder = Decoder::default();
        for length in (1..=40).chain([299, 1200]) {
            let bytes: Vec<u8> = (0..length).map(|_| rng.random()).collect();
            let mut soft = encode(&bytes, symbols_for(length));
            soft.iter_mut().for_each(|value| *value += 0.5 * rng.sample::<f32, _>(StandardNormal));
            assert_eq!(decoder.decode(&soft, length), Some(&bytes[..]), "{length} bytes");
        }
    }

    #[test]
    fn noise_silence_and_infinities_never_pass_the_check() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
        let mut decoder = Decoder::default();
        for _ in 0..300 {
            let length = rng.random_range(1..100);
            let scale = [0.0, 1e-30, 1.0, 1e38, f32::INFINITY, f32::NAN][rng.random_range(0..6)];
            let slots = symbols_for(length) * SYMBOL_BITS;
            let soft: Vec<f32> = (0..slots).map(|_| scale * rng.sample::<f32, _>(StandardNormal)).collect();
            assert_eq!(decoder.decode(&soft, length), None);
        }
    }
}
