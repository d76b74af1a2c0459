//! Finds plain carrier in what a radio radiates, and measures its frequency.
//!
//! Blocks whose samples all turn by one angle are turned back by the first block's angle and summed. A tone is a
//! run of such sums of steady size whose phases lie on a line; the line's slope refines the angle.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::Sample;

const BLOCK: usize = 256;
const SHORTEST_S: f64 = 0.008;
/// A longer tone is reported in parts.
const LONGEST_S: f64 = 1.0;
/// How far one block's sum may be from where the run so far puts it, as a fraction of its size.
const STEADINESS: f64 = 0.05;

/// A stretch of plain carrier, by the radio's own clock and carrier.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    pub middle_s: f64,
    pub duration_s: f64,
    /// The nominal carrier plus the tone's place in the samples.
    pub nominal_hz: f64,
}

#[derive(Debug)]
struct Run {
    start_s: f64,
    /// Radians a sample.
    angle: f64,
    last: Complex64,
    /// Each block's unwrapped phase.
    phases: Vec<f64>,
}

#[derive(Debug, Default)]
pub(super) struct ToneMeter {
    lo_hz: f64,
    rate_hz: f64,
    block: Vec<Sample>,
    run: Option<Run>,
    pub found: Vec<Stretch>,
}

impl ToneMeter {
    /// Takes the samples that follow those pushed before, the first of them radiated at `start_s`.
    pub fn push(&mut self, samples: &[Sample], start_s: f64, lo_hz: f64, rate_hz: f64) {
        if (lo_hz, rate_hz) != (self.lo_hz, self.rate_hz) {
            self.interrupt();
            (self.lo_hz, self.rate_hz) = (lo_hz, rate_hz);
        }
        let mut taken = 0;
        while taken < samples.len() {
            let count = (BLOCK - self.block.len()).min(samples.len() - taken);
            self.block.extend(&samples[taken..][..count]);
            taken += count;
            if self.block.len() == BLOCK {
                self.take_block(start_s + (taken as f64 - BLOCK as f64) / rate_hz);
                self.block.clear();
            }
        }
    }

    /// Notes a break in the samples.
    pub fn interrupt(&mut self) {
        self.block.clear();
        self.end_run();
    }

    fn take_block(&mut self, start_s: f64) {
        let power: f32 = self.block.iter().map(Sample::norm_sqr).sum();
        let turn: Sample = self.block.windows(2).map(|pair| pair[1] * pair[0].conj()).sum();
        if turn.norm() <= 0.99 * power {
            return self.end_run();
        }
        if let Some(run) = &mut self.run {
            let blocks = run.phases.len();
            let sum = turned_back(&self.block, run.angle, blocks * BLOCK);
            let mean_step = (run.phases[blocks - 1] - run.phases[0]) / (blocks - 1).max(1) as f64;
            let steady = (sum / run.last - Complex64::cis(mean_step)).norm() < STEADINESS;
            if steady && start_s - run.start_s < LONGEST_S {
                run.phases.push(run.phases[blocks - 1] + (sum / run.last).arg());
                run.last = sum;
                return;
            }
        }
        self.end_run();
        let angle = turn.arg().into();
        let sum = turned_back(&self.block, angle, 0);
        self.run = Some(Run { start_s, angle, last: sum, phases: vec![sum.arg()] });
    }

    fn end_run(&mut self) {
        let Some(run) = self.run.take() else { return };
        let duration_s = (run.phases.len() * BLOCK) as f64 / self.rate_hz;
        // The blocks at either end may hold a part of a ramp.
        let [_, inner @ .., _] = run.phases.as_slice() else { return };
        if duration_s < SHORTEST_S || inner.len() < 2 {
            return;
        }
        let from_middle = |index: usize| index as f64 - (inner.len() - 1) as f64 / 2.0;
        let moment: f64 = inner.iter().enumerate().map(|(index, phase)| from_middle(index) * phase).sum();
        let slope = moment / (0..inner.len()).map(|index| from_middle(index).powi(2)).sum::<f64>();
        self.found.push(Stretch {
            middle_s: run.start_s + duration_s / 2.0,
            duration_s,
            nominal_hz: self.lo_hz + (run.angle + slope / BLOCK as f64) / TAU * self.rate_hz,
        });
    }
}

/// The sum of `block`, which starts at sample `first`, with a turn of `angle` a sample taken out.
fn turned_back(block: &[Sample], angle: f64, first: usize) -> Complex64 {
    let (step, start) = (Complex64::cis(-angle), Complex64::cis(-angle * first as f64));
    let wide = |sample: &Sample| Complex64::new(sample.re.into(), sample.im.into());
    start * block.iter().rev().fold(Complex64::ZERO, |sum, sample| sum * step + wide(sample))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn only_the_tone_between_noise_and_silence_is_measured() {
        let mut rng = rand_xoshiro::SplitMix64::seed_from_u64(1);
        for hz in [0.0, 0.37, -123_456.789, 700_000.1] {
            let noise = (0..30_001).map(|_| Sample::cis(rng.random::<f32>() * 7.0));
            let tone =
                (0..40_000).map(|n| Sample::cis((TAU * (hz * f64::from(n) / 2e6).fract()) as f32) * 0.3);
            let samples: Vec<Sample> = noise.chain(tone).chain([Sample::ZERO; 30_000]).collect();
            let mut meter = ToneMeter::default();
            for (index, piece) in samples.chunks(1000).enumerate() {
                meter.push(piece, index as f64 * 5e-4, 915e6, 2e6);
            }
            let [found] = meter.found[..] else { panic!("{:?}", meter.found) };
            assert!((found.nominal_hz - 915e6 - hz).abs() < 1e-4, "{found:?}");
            assert!(
                (found.middle_s - 0.025).abs() < 3e-4 && (found.duration_s - 0.02).abs() < 5e-4,
                "{found:?}"
            );
        }
    }
}
