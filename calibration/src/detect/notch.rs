//! Takes steady carriers, spurs and the hump round DC out of a frame.
//!
//! The geometric mean of spectra from all over the frame shows what is always there and hardly notices bursts.
//! Bins far above their neighbourhood's median are then weighted by that median over their own power, which is
//! what the matched filter for such noise does. A training that is sent without a pause is always there too, so
//! peaks no sharper than its own are left, and so is a comb of many lines.
//! The filter has zero phase, so it moves no burst in time.

use std::f32::consts::PI;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Sample;
use crate::kernels::interleaved::{add_weighed, weigh};
use crate::kernels::vectorised;

/// Spectra in the mean, which then scatters by 1.4 dB.
const SPECTRA: usize = 16;
/// A bin this far above the median is a line; its skirts reach down to `SKIRT`.
const LINE: f32 = 8.0;
const SKIRT: f32 = 2.0;
/// More lines than this are a comb, and the next one's power counts as the floor.
const MAX_LINES: usize = 8;
/// The median is taken at this many places in the band, over as many bins.
const PLACES: usize = 32;

#[derive(Clone)]
pub(super) struct Notch {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    window: Vec<f32>,
    /// The bins either way that a median spans.
    reach: usize,
    /// The least excess of a line.
    line: f32,
    /// Each bin's power over its floor.
    excess: Vec<f32>,
    /// The sum of each bin's logarithms, as float bits.
    logarithms: Vec<u32>,
    /// What each bin adds to the output, scaled for the transforms and the overlap: 0 or negative.
    change: Vec<f32>,
    segment: Vec<Sample>,
    bins: Vec<Sample>,
    scratch: Vec<Sample>,
}

impl Notch {
    /// Plans for waveforms that fill `bandwidth`.
    pub fn new(waveforms: &[Vec<Sample>], bandwidth: f64) -> Self {
        let size = ((128.0 / bandwidth) as usize).next_power_of_two().clamp(512, 4096);
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let mut notch = Self {
            forward,
            inverse,
            window: (0..size).map(|n| (PI * n as f32 / size as f32).sin().powi(2)).collect(),
            reach: ((bandwidth.min(0.5) * size as f64 / 2.0) as usize).max(PLACES / 2),
            line: LINE,
            excess: vec![0.0; size],
            logarithms: vec![0; size],
            change: vec![0.0; size],
            segment: vec![Sample::ZERO; size],
            bins: vec![Sample::ZERO; size],
            scratch: vec![Sample::ZERO; scratch],
        };
        for waveform in waveforms {
            let period = waveform.len().max(size);
            let sent = (0..period.max(SPECTRA * size))
                .map(|n| waveform.get(n % period).copied().unwrap_or_default());
            notch.measure_excess(&sent.collect::<Vec<Sample>>());
            let powers = || notch.logarithms.iter().map(|&bits| f32::from_bits(bits));
            let mean = powers().sum::<f32>() / size as f32;
            let in_band = powers().zip(&notch.excess).filter(|&(power, _)| power >= mean);
            notch.line = in_band.fold(notch.line, |line, (_, own)| line.max(1.5 * own));
        }
        notch
    }

    /// The samples either way on which an output depends.
    pub fn margin(&self) -> usize {
        self.window.len()
    }

    /// If `samples[real]` hold lines, replaces `cleaned` with all the samples less those, and returns true.
    pub fn clean(
        &mut self,
        samples: &[Sample],
        real: std::ops::Range<usize>,
        cleaned: &mut Vec<Sample>,
    ) -> bool {
        let size = self.margin();
        if real.len() < 4 * size || !self.find_lines(&samples[real]) {
            return false;
        }
        cleaned.clear();
        cleaned.extend_from_slice(samples);
        for start in (0..=samples.len() - size).step_by(size / 4) {
            self.transform(&samples[start..]);
            weigh(&self.segment, &self.change, &mut self.bins);
            self.inverse.process_with_scratch(&mut self.bins, &mut self.scratch);
            add_weighed(&self.bins, &self.window, &mut cleaned[start..]);
        }
        true
    }

    fn transform(&mut self, samples: &[Sample]) {
        weigh(samples, &self.window, &mut self.segment);
        self.forward.process_with_scratch(&mut self.segment, &mut self.scratch);
    }

    fn measure_excess(&mut self, samples: &[Sample]) {
        let size = self.margin();
        self.logarithms.fill(0);
        for spectrum in 0..SPECTRA {
            self.transform(&samples[spectrum * (samples.len() - size) / (SPECTRA - 1)..]);
            add_logarithms(&self.segment, &mut self.logarithms);
        }
        let medians: [f32; PLACES] = std::array::from_fn(|place| {
            let first = (2 * place + 1) * size / (2 * PLACES) + size - self.reach;
            let mut near: [u32; PLACES] =
                std::array::from_fn(|i| self.logarithms[(first + 2 * self.reach * i / PLACES) & (size - 1)]);
            f32::from_bits(*near.select_nth_unstable(PLACES / 2).1)
        });
        // The greatest of three medians keeps the shoulder of a steep band edge from passing for a line.
        let floors: [f32; PLACES] = std::array::from_fn(|place| {
            [1, PLACES - 1]
                .iter()
                .fold(medians[place], |floor, step| floor.max(medians[(place + step) % PLACES]))
        });
        let floor = |bin: usize| floors[bin * PLACES / size].max(f32::MIN_POSITIVE);
        let power = |bin: usize| f32::from_bits(self.logarithms[bin & (size - 1)]);

        let is_top = |bin: usize| {
            [1, 2].iter().all(|step| power(bin) > power(bin + step).max(power(bin + size - step)))
        };
        let mut strongest = [0.0; MAX_LINES + 1];
        for line in (0..size).filter(|&bin| power(bin) > LINE / 2.0 * floor(bin) && is_top(bin)) {
            strongest[0] = power(line).max(strongest[0]);
            strongest.sort_unstable_by(f32::total_cmp);
        }
        for (bin, excess) in self.excess.iter_mut().enumerate() {
            *excess = power(bin) / floor(bin).max(strongest[0]);
        }
    }

    fn find_lines(&mut self, samples: &[Sample]) -> bool {
        self.measure_excess(samples);
        let (size, excess) = (self.margin(), |bin: usize| self.excess[bin]);
        self.change.fill(0.0);
        let mut any = false;
        for line in (0..size).filter(|&bin| excess(bin) > self.line) {
            any = true;
            for direction in [1, size - 1] {
                let bins = (0..size).map(|i| (line + i * direction) % size);
                for (i, bin) in bins.enumerate().take_while(|&(_, bin)| excess(bin) > SKIRT) {
                    if i > 0 && self.change[bin] != 0.0 {
                        break;
                    }
                    // Squared Hann windows a quarter apart sum to 3/2.
                    self.change[bin] = (1.0 / excess(bin) - 1.0) / (1.5 * size as f32);
                }
            }
        }
        any
    }
}

vectorised! {
    /// A float's bits are its logarithm to within 0.3 dB, so the mean of the bits is the geometric mean.
    fn add_logarithms(bins: &[Sample], sums: &mut [u32]) {
        for (sum, bin) in sums.iter_mut().zip(bins) {
            *sum += bin.norm_sqr().to_bits() / SPECTRA as u32;
        }
    }
}
