//! A bank of matched filters, one for each offset on a grid, by overlap-save.
//!
//! One forward transform serves all filters, since an offset only shifts the spectrum. Each inverse transform
//! covers just the template's band, which decimates the output. For every lag the bank keeps the best filter's
//! power, and compares it with the power that the samples under the template would give by chance: their energy
//! in its band, weighted by its envelope.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use super::shape::{Shape, position_of_max, smoothed, spectrum};
use crate::Sample;
use crate::kernels::aligned::Aligned;
use crate::kernels::interleaved::{LABEL_MASK, add_weighed, keep_peaks, multiply, powers, real_dot};
use crate::kernels::{LANES, total, vectorised};

/// The least share of the template's energy that decimation keeps.
const KEPT_ENERGY: f64 = 0.9;
/// Up to this many filters the grid of offsets is made twice as fine, which costs little.
const FEW_FILTERS: f64 = 12.0;

#[derive(Clone)]
pub(super) struct Bank {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// The template's length.
    samples: usize,
    /// The template's conjugated spectrum, from `first_bin` on.
    filter: Arc<Aligned>,
    first_bin: usize,
    /// Filters lie `step` bins apart, `side` of them on either side of zero.
    step: usize,
    side: usize,
    /// The amplitude response that picks out the searched band; none if that is the whole band.
    band: Option<Arc<[f32]>>,
    /// The template's energy for each decimated sample.
    envelope: Arc<[f32]>,
    /// The least of that which falls on each later tile, from any lag in a tile: most tiles need no closer look.
    tile_envelope: Arc<[f32]>,
    tile: usize,
    threshold: f32,

    spectrum: Aligned,
    product: Aligned,
    output: Aligned,
    scratch: Aligned,
    peaks: Vec<u32>,
    power: Vec<f32>,
    tile_power: Vec<f32>,
    tile_peaks: Vec<u32>,
}

impl Bank {
    /// Plans a search for `template` up to `max_cfo` either way, in which noise passes once in `rarity` cells.
    pub fn new(template: &[Sample], max_cfo: f64, rarity: f64) -> Self {
        let (samples, shape) = (template.len(), Shape::of(template));
        let size = block_size(samples);
        let bins = spectrum(template, size);
        let power: Vec<f64> = bins.iter().map(|bin| bin.norm_sqr().into()).collect();
        let (first_bin, kept) = narrowest_band(&power, samples);
        let decimation = size / kept;
        let mut filter = Aligned::zeros(kept);
        for (i, gain) in filter.iter_mut().enumerate() {
            *gain = bins[(first_bin + i) % size].conj() / size as f32;
        }

        let duration = (12f64.sqrt() * shape.time_spread).max(1.0);
        let spacing = if 2.0 * max_cfo * duration <= FEW_FILTERS { 0.5 } else { 1.0 };
        let step = ((spacing * size as f64 / duration + 0.1) as usize).clamp(1, size / 2);
        let side = ((max_cfo * size as f64 / step as f64 - 0.5).ceil() as usize).min(LABEL_MASK as usize / 2);

        let searched = smoothed(&power, ((max_cfo + shape.bandwidth / 16.0) * size as f64) as usize);
        let mean = searched.iter().sum::<f64>() / size as f64;
        let flat = decimation == 1 && shape.bandwidth > 0.8;
        let band =
            (!flat).then(|| searched.iter().map(|p| ((p / mean).sqrt() / size as f64) as f32).collect());

        let envelope: Arc<[f32]> =
            template.chunks(decimation).map(|run| run.iter().map(Sample::norm_sqr).sum()).collect();
        let tile = (envelope.len() / 32).next_power_of_two().clamp(LANES, kept / 16);
        let tile_means: Vec<f32> =
            envelope.chunks_exact(tile).map(|run| run.iter().sum::<f32>() / tile as f32).collect();
        let mut tile_envelope: Vec<f32> = tile_means.windows(2).map(|pair| pair[0].min(pair[1])).collect();
        tile_envelope.resize(tile_envelope.len().next_multiple_of(LANES), 0.0);
        // A template of few independent samples cannot stand far above a background that includes itself.
        let freedom = samples as f64 * shape.bandwidth;
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(kept));
        let scratch = forward.get_outofplace_scratch_len().max(inverse.get_outofplace_scratch_len());
        Self {
            samples,
            filter: Arc::new(filter),
            first_bin,
            step,
            side,
            band,
            tile_envelope: tile_envelope.into(),
            envelope,
            tile,
            threshold: (freedom * (1.0 - rarity.powf(-1.0 / freedom))) as f32,
            spectrum: Aligned::zeros(size),
            product: Aligned::zeros(kept),
            output: Aligned::zeros(kept),
            scratch: Aligned::zeros(scratch),
            peaks: vec![0; kept],
            power: vec![0.0; kept],
            tile_power: vec![0.0; kept / tile],
            tile_peaks: vec![0; kept / tile],
            forward,
            inverse,
        }
    }

    /// The samples in one block.
    pub fn block(&self) -> usize {
        self.forward.len()
    }

    /// The lags that one block covers.
    pub fn hop(&self) -> usize {
        let tile = self.tile * self.decimation();
        (self.block() - self.samples) / tile * tile
    }

    pub fn decimation(&self) -> usize {
        self.forward.len() / self.inverse.len()
    }

    /// Calls `found` with the lag and strength of each peak in `block`, which is overwritten.
    pub fn search(&mut self, block: &mut [Sample], mut found: impl FnMut(usize, f32)) {
        if self.band.is_none() {
            powers(block, &mut self.power);
        }
        self.forward.process_outofplace_with_scratch(block, &mut self.spectrum, &mut self.scratch);
        self.measure_band();
        self.run_filters();

        summarise(&self.power, &self.peaks, self.tile, &mut self.tile_power, &mut self.tile_peaks);
        // In digital silence the transforms' rounding is all there is to correlate.
        let floor = 1e-11 * self.tile_power.iter().sum::<f32>() * self.decimation() as f32;
        for tile in 0..self.hop() / self.decimation() / self.tile {
            let least =
                self.threshold * (0.9 * real_dot(&self.tile_envelope, &self.tile_power[tile + 1..]) + floor);
            if f32::from_bits(self.tile_peaks[tile]) <= least {
                continue;
            }
            for lag in tile * self.tile..(tile + 1) * self.tile {
                let peak = self.peaks[lag];
                // A neighbour at another offset is another peak, as all along a chirp's ridge.
                let beaten_by = |other: u32| other > peak && (other ^ peak) & LABEL_MASK == 0;
                let power = f32::from_bits(peak & !LABEL_MASK);
                if power <= least
                    || beaten_by(self.peaks[lag.saturating_sub(1)])
                    || beaten_by(self.peaks[lag + 1])
                {
                    continue;
                }
                let strength = power / (real_dot(&self.envelope, &self.power[lag..]) + floor);
                if strength > self.threshold {
                    found(lag * self.decimation(), strength);
                }
            }
        }
    }

    /// Fills `power` from the searched band alone. Folding the spectrum decimates the result.
    fn measure_band(&mut self) {
        let Some(band) = &self.band else { return };
        let kept = self.product.len();
        self.product.fill(Sample::ZERO);
        for (bins, band) in self.spectrum.chunks(kept).zip(band.chunks(kept)) {
            add_weighed(bins, band, &mut self.product);
        }
        self.inverse.process_outofplace_with_scratch(&mut self.product, &mut self.output, &mut self.scratch);
        powers(&self.output, &mut self.power);
    }

    fn run_filters(&mut self) {
        let (size, lags) = (self.block(), self.hop() / self.decimation() + 1);
        self.peaks.fill(0);
        for filter in 0..=2 * self.side {
            let first = (self.first_bin + filter * self.step + size - self.side * self.step % size) % size;
            let unwrapped = self.filter.len().min(size - first);
            multiply(&self.spectrum[first..], &self.filter, &mut self.product);
            multiply(&self.spectrum, &self.filter[unwrapped..], &mut self.product[unwrapped..]);
            self.inverse.process_outofplace_with_scratch(
                &mut self.product,
                &mut self.output,
                &mut self.scratch,
            );
            keep_peaks(&self.output[..lags], filter as u32, &mut self.peaks);
        }
    }
}

/// A longer block wastes less on overlap, for as long as its buffers stay in the cache.
fn block_size(samples: usize) -> usize {
    let (cached, large) = (1 << 14, 1 << 18);
    (16 * samples).min(cached).max((4 * samples).min(large)).max(2 * samples).next_power_of_two().max(1024)
}

/// The first bin and the length, a power of two, of the narrowest band that holds the template with room to spare:
/// the room is what keeps a peak from falling between decimated lags.
fn narrowest_band(power: &[f64], samples: usize) -> (usize, usize) {
    let (size, energy) = (power.len(), power.iter().sum::<f64>());
    let mut band = (0, size);
    // The decimated template keeps enough samples to have an envelope.
    while band.1 > 256 && samples * band.1 / size >= 4 * LANES {
        let (kept, reach) = (band.1 / 2, band.1 / 6);
        let means = smoothed(power, reach);
        let centre = position_of_max(means.iter().copied());
        if means[centre] * ((2 * reach + 1) as f64) < KEPT_ENERGY * energy {
            break;
        }
        band = ((centre + size - kept / 2) % size, kept);
    }
    band
}

vectorised! {
    /// For each tile, a multiple of `LANES` long, the sum of `power` and the greatest of `peaks`.
    fn summarise(power: &[f32], peaks: &[u32], tile: usize, sums: &mut [f32], greatest: &mut [u32]) {
        for (sum, power) in sums.iter_mut().zip(power.chunks_exact(tile)) {
            let mut lanes = [0.0; LANES];
            for run in power.as_chunks::<LANES>().0 {
                for i in 0..LANES {
                    lanes[i] += run[i];
                }
            }
            *sum = total(lanes) as f32;
        }
        for (greatest, peaks) in greatest.iter_mut().zip(peaks.chunks_exact(tile)) {
            *greatest = peaks.iter().copied().fold(0, u32::max);
        }
    }
}
