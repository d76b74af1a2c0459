//! What a receiver adds to a signal: noise, a DC spike, clipping and quantisation.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::channel::power;
use crate::Sample;

/// A receiver's imperfections.
#[derive(Clone, Copy, Debug)]
pub struct FrontEnd {
    /// The power of white Gaussian noise, in dB of full scale. Links' SNRs are relative to it.
    pub noise_db: f64,
    /// A constant added to every sample.
    pub dc: Sample,
    /// The converter's bits, from 2 to 16; it clips at full scale. `None` leaves the samples as they are.
    pub bits: Option<u32>,
}

impl Default for FrontEnd {
    fn default() -> Self {
        Self { noise_db: -40.0, dc: Sample::ZERO, bits: None }
    }
}

impl FrontEnd {
    pub(super) fn apply(&self, samples: &mut [Sample], rng: &mut Xoshiro256PlusPlus) {
        let sigma = (power(self.noise_db) / 2.0).sqrt() as f32;
        for sample in samples.iter_mut() {
            *sample += Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * sigma + self.dc;
        }
        if let Some(bits) = self.bits {
            // Adding this pushes the fraction out of an f32: a rounding that vectorises on every processor.
            const ROUND: f32 = 1.5 * (1 << 23) as f32;
            let levels = (1 << (bits.clamp(2, 16) - 1)) as f32;
            for value in bytemuck::cast_slice_mut::<_, f32>(samples) {
                *value = ((*value * levels).clamp(-levels, levels - 1.0) + ROUND - ROUND) / levels;
            }
        }
    }
}
