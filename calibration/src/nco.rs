//! A numerically controlled oscillator with a frequency ramp.
//!
//! Sample `n` after a `set` is multiplied by `exp(j 2 pi (phase + f n + ramp n^2 / 2))`. Phase, frequency and
//! ramp are 128-bit fractions of a turn, so that sum is exact for any `n`; each phasor is computed from it
//! afresh. The output therefore depends neither on how long the oscillator has run nor on the block sizes.

use crate::Sample;
use crate::kernels::phasor::{fixed_point, phasor, rounded};
use crate::kernels::vectorised;

/// Samples over which 32-bit phases are accurate enough.
const TILE: usize = 256;

/// A phase-continuous oscillator. To remove an offset, set its negative.
#[derive(Clone, Debug)]
pub struct Nco {
    phase: u128,
    frequency: u128,
    half_ramp: u128,
    /// Samples since the last `set`.
    elapsed: u128,
    /// `ramp i^2 / 2` for each sample of a tile.
    bend: [u32; TILE],
}

impl Default for Nco {
    fn default() -> Self {
        Self::new()
    }
}

impl Nco {
    /// An oscillator at rest, at phase 0.
    pub fn new() -> Self {
        Self { phase: 0, frequency: 0, half_ramp: 0, elapsed: 0, bend: [0; TILE] }
    }

    /// Changes the frequency, and its growth with each sample, from the next sample on. The phase runs on.
    pub fn set(&mut self, cycles_per_sample: f64, ramp_per_sample: f64) {
        self.phase = self.phase_at(self.elapsed);
        self.elapsed = 0;
        self.frequency = fixed_point(cycles_per_sample);
        let half_ramp = fixed_point(ramp_per_sample / 2.0);
        if half_ramp != self.half_ramp {
            self.half_ramp = half_ramp;
            self.bend = std::array::from_fn(|i| rounded(half_ramp.wrapping_mul((i * i) as u128)));
        }
    }

    /// Multiplies the next samples by the oscillator.
    pub fn mix(&mut self, mut samples: &mut [Sample]) {
        while !samples.is_empty() {
            let into_tile = (self.elapsed % TILE as u128) as usize;
            let tile_start = self.elapsed - into_tile as u128;
            let step = rounded(self.frequency.wrapping_add(self.half_ramp.wrapping_mul(2 * tile_start)));
            let phase = rounded(self.phase_at(tile_start)).wrapping_add(step.wrapping_mul(into_tile as u32));
            let (now, later) = samples.split_at_mut(samples.len().min(TILE - into_tile));
            mix_tile(now, phase, step, &self.bend[into_tile..]);
            self.elapsed += now.len() as u128;
            samples = later;
        }
    }

    /// Runs on through samples that were lost or need no mixing.
    pub fn skip(&mut self, samples: u64) {
        self.elapsed += u128::from(samples);
    }

    fn phase_at(&self, n: u128) -> u128 {
        self.phase.wrapping_add(self.frequency.wrapping_add(self.half_ramp.wrapping_mul(n)).wrapping_mul(n))
    }
}

vectorised! {
    fn mix_tile(samples: &mut [Sample], first: u32, step: u32, bend: &[u32]) {
        let mut phase = first;
        for (sample, &bend) in samples.iter_mut().zip(bend) {
            *sample *= phasor(phase.wrapping_add(bend));
            phase = phase.wrapping_add(step);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;

    use super::*;
    use crate::testing::wide;

    fn assert_follows(nco: &mut Nco, len: usize, turns: impl Fn(f64) -> f64) {
        let mut samples = vec![Sample::ONE; len];
        nco.mix(&mut samples);
        for (n, &sample) in samples.iter().enumerate() {
            assert!(
                (wide(sample) - Complex64::cis(TAU * turns(n as f64).fract())).norm() < 2e-6,
                "sample {n}"
            );
        }
    }

    #[test]
    fn the_phase_is_exact_after_a_billion_samples() {
        let mut nco = Nco::new();
        nco.set(-0.012_345_678_9, 3e-13);
        nco.skip(1_000_000_000);
        assert_follows(&mut nco, 1000, |n| -0.012_345_678_9 * (n + 1e9) + 1.5e-13 * (n + 1e9).powi(2));
    }

    #[test]
    fn a_new_frequency_starts_from_the_old_phase() {
        let mut nco = Nco::new();
        nco.set(0.3, -1e-4);
        assert_follows(&mut nco, 777, |n| 0.3 * n - 0.5e-4 * n * n);
        nco.set(-0.01, 0.0);
        assert_follows(&mut nco, 600, |n| 0.3 * 777.0 - 0.5e-4 * 777.0 * 777.0 - 0.01 * n);
    }

    #[test]
    fn block_sizes_change_no_bit() {
        let mixed = |block: usize| {
            let (mut nco, mut samples) = (Nco::new(), vec![Sample::new(0.6, -0.2); 3000]);
            nco.set(0.071, 1e-9);
            samples.chunks_mut(block).for_each(|block| nco.mix(block));
            samples
        };
        for block in [1, 7, 256, 1001] {
            assert_eq!(mixed(block), mixed(3000));
        }
    }
}
