//! The first, cheap stage of the search: where might a burst start?
//!
//! The gate may lose a few decibels and may pass noise, as later stages judge what it passes. Its cost follows
//! the weakest burst that is wanted:
//!
//! - Strong bursts: `y[n + d] conj(y[n])` is correlated with the same product of the training. An offset only
//!   turns that product by a constant angle, so one filter covers every offset.
//! - Weaker ones: a bank of filters for the shortest piece of the training that holds enough energy. The number
//!   of filters is in proportion to the piece's length.
//! - The weakest: the bank for the whole training.

use super::bank::Bank;
use super::shape::{Shape, energy, position_of_max, spectrum};
use crate::Sample;
use crate::kernels::aligned::Aligned;
use crate::kernels::interleaved::multiply_conjugate;

/// The strength that the weakest wanted burst should have in the gate. Passing the threshold 999 times in 1,000 takes
/// about 30; the rest allows for a peak between filters, between samples, or spread over paths.
const WANTED_STRENGTH: f64 = 200.0;
/// Noise passes once in this many lengths of the training, for each filter: judging it then costs a few per cent.
const RARITY: f64 = 100.0;
/// A product whose correlation has a side peak above this share of the main one cannot tell the time.
const MAX_SIDE_PEAK: f32 = 0.4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Input {
    /// The samples, for a piece that starts this far into the training.
    Piece(usize),
    /// The samples times their conjugates this much earlier.
    Differential(usize),
}

#[derive(Clone)]
pub(super) struct Gate {
    input: Input,
    bank: Bank,
    block: Aligned,
}

impl Gate {
    /// Plans for one of `antennas` waveforms that are sent together.
    pub fn new(
        waveform: &[Sample],
        shape: Shape,
        antennas: usize,
        max_cfo: f64,
        min_snr: Option<f64>,
    ) -> Self {
        let samples = waveform.len() as f64;
        let rarity = RARITY * samples * shape.bandwidth;
        // The share of the power in its band that the weakest burst has; the other antennas may be as strong.
        let share = min_snr.map_or(0.0, |snr| 1.0 / (antennas as f64 + shape.bandwidth / snr));
        let piece = (WANTED_STRENGTH / (share * shape.bandwidth)).ceil().min(samples) as usize;
        let strong = samples * shape.bandwidth * share * share >= WANTED_STRENGTH;
        let one_filter_anyway = 4.0 * max_cfo * piece as f64 <= 1.0;
        let differential = (strong && !one_filter_anyway).then(|| differential(waveform, shape)).flatten();
        let (input, bank) = match differential {
            Some((delay, product)) => (Input::Differential(delay), Bank::new(&product, 0.0, rarity)),
            None => {
                let (start, len) = strongest_piece(waveform, shape, piece);
                (Input::Piece(start), Bank::new(&waveform[start..start + len], max_cfo, rarity))
            }
        };
        Self { input, block: Aligned::zeros(bank.block()), bank }
    }

    /// The starts that one block covers.
    pub fn hop(&self) -> usize {
        self.bank.hop()
    }

    /// The step between the starts that the gate tries.
    pub fn resolution(&self) -> usize {
        self.bank.decimation()
    }

    /// Calls `found` with each likely start below `starts`, and its strength.
    pub fn search(&mut self, samples: &[Sample], starts: usize, mut found: impl FnMut(usize, f32)) {
        for first in (0..starts).step_by(self.hop()) {
            let (Input::Piece(skip) | Input::Differential(skip)) = self.input;
            let later = &samples[samples.len().min(first + skip)..];
            let (filled, rest) = self.block.split_at_mut(later.len().min(self.bank.block()));
            match self.input {
                Input::Piece(_) => filled.copy_from_slice(&later[..filled.len()]),
                Input::Differential(_) => multiply_conjugate(later, &samples[first..], filled),
            }
            rest.fill(Sample::ZERO);
            self.bank.search(&mut self.block, |lag, strength| {
                if first + lag < starts {
                    found(first + lag, strength);
                }
            });
        }
    }
}

/// The start and length of a piece at least `len` long that has the most energy and tells the time.
fn strongest_piece(waveform: &[Sample], shape: Shape, mut len: usize) -> (usize, usize) {
    let mut energy = vec![0.0];
    energy.extend(waveform.iter().scan(0.0, |sum, z| {
        *sum += f64::from(z.norm_sqr());
        Some(*sum)
    }));
    while len < waveform.len() {
        let start = position_of_max(energy.iter().zip(&energy[len..]).map(|(before, after)| after - before));
        if tells_time(&waveform[start..start + len], shape) {
            return (start, len);
        }
        len *= 2;
    }
    (0, waveform.len())
}

/// A delay and the waveform's product at it, if there is one that tells the time. A chirp's product is a tone.
fn differential(waveform: &[Sample], shape: Shape) -> Option<(usize, Vec<Sample>)> {
    // Beyond the waveform's own correlation, and beyond short echoes, the product is noise-like.
    let delay = ((2.0 / shape.bandwidth) as usize + 5).min(waveform.len() / 4);
    let mut product: Vec<Sample> =
        waveform[delay..].iter().zip(waveform).map(|(a, b)| a * b.conj()).collect();
    // Without its mean, the product ignores the constant that any carrier or coloured noise leaves.
    let mean = product.iter().sum::<Sample>() / product.len() as f32;
    product.iter_mut().for_each(|z| *z -= mean);
    let noise_like = energy(&product) > 0.5 * energy(waveform).powi(2) / waveform.len() as f64;
    (noise_like && tells_time(&product, shape)).then_some((delay, product))
}

/// Whether `template` has one correlation peak, about as narrow as that of a waveform of `shape`.
fn tells_time(template: &[Sample], shape: Shape) -> bool {
    let size = (2 * template.len()).next_power_of_two();
    let power: Vec<Sample> = spectrum(template, size).iter().map(|bin| bin.norm_sqr().into()).collect();
    let correlation = spectrum(&power, size);
    let main_lobe = (2.0 / shape.bandwidth).ceil() as usize;
    correlation[..template.len()]
        .iter()
        .skip(main_lobe)
        .all(|side| side.norm() < MAX_SIDE_PEAK * correlation[0].re)
}
