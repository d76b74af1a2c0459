//! Reads a transmission between its samples, over several paths, and turns it by the carriers' difference.
//!
//! The interpolator is a windowed sinc of [`TAPS`] taps, flat to 0.42 of the rate. All paths fold into one complex
//! filter. Two sample clocks differ so little that one filter serves a run of outputs: it is made for the run's
//! middle, so the error (under -60 dB) has no mean and biases no estimate.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use num_complex::Complex64;

use super::channel::Path;
use crate::Sample;

const TAPS: usize = 32;
/// Samples by which a transmission rings before its start and after its end.
pub(super) const REACH: usize = TAPS / 2;
const PHASES: usize = 512;
/// The samples by which the two clocks may slip within one run.
const SLIP: f64 = 0.002;
/// Outputs computed together, in vector registers.
const LANES: usize = 8;

/// Row `p` weighs the samples `-REACH + 1 ..= REACH` for a position `p / PHASES` past sample 0.
static SINC: LazyLock<Vec<[f32; TAPS]>> = LazyLock::new(|| {
    let weight = |x: f64| {
        let sinc = if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
        // The exponential of a semicircle, a close match to Kaiser's window.
        sinc * (8.0 * ((1.0 - (x / REACH as f64).powi(2)).max(0.0).sqrt() - 1.0)).exp()
    };
    let offset = |phase: usize, tap: usize| tap as f64 - (REACH - 1) as f64 - phase as f64 / PHASES as f64;
    (0..=PHASES).map(|phase| std::array::from_fn(|tap| weight(offset(phase, tap)) as f32)).collect()
});

/// Where one received sample falls in a transmission.
#[derive(Clone, Copy, Debug)]
pub(super) struct Alignment {
    /// The transmitted sample that arrives on the direct path.
    pub position: f64,
    /// The transmitter's carrier phase minus the receiver's.
    pub cycles: f64,
}

/// Scratch space, reused between calls.
#[derive(Debug, Default)]
pub(super) struct Resampler {
    filter: Vec<Sample>,
    padded: Vec<Sample>,
}

impl Resampler {
    /// Adds `sent`, as heard over `paths`, to `out`. The alignments are those of `out[0]` and `out[out.len()]`.
    pub fn add(
        &mut self,
        sent: &[Sample],
        sent_rate_hz: f64,
        paths: &[Path],
        (first, last): (Alignment, Alignment),
        out: &mut [Sample],
    ) {
        let step = (last.position - first.position) / out.len() as f64;
        let turn = Complex64::cis(TAU * (last.cycles - first.cycles) / out.len() as f64);
        let mut phasor = Complex64::cis(TAU * first.cycles.fract());
        let steady = (SLIP / (step - 1.0).abs()).clamp(1.0, 256.0) as usize;
        let run = if steady < LANES { steady } else { steady / LANES * LANES };
        for (index, outputs) in out.chunks_mut(run).enumerate() {
            let middle = (outputs.len() - 1) as f64 / 2.0;
            let position = first.position + ((index * run) as f64 + middle) * step - middle;
            let from = self.design(position, sent_rate_hz, paths);
            let length = self.filter.len() + outputs.len().next_multiple_of(LANES);
            let input = window(sent, from, length, &mut self.padded);
            for (group, outputs) in outputs.chunks_mut(LANES).enumerate() {
                for (output, value) in outputs.iter_mut().zip(convolve(&self.filter, &input[group * LANES..]))
                {
                    *output += value * Sample::new(phasor.re as f32, phasor.im as f32);
                    phasor *= turn;
                }
            }
        }
    }

    /// Makes the filter for `position`, and returns the transmitted sample that its first tap weighs.
    fn design(&mut self, position: f64, rate_hz: f64, paths: &[Path]) -> i64 {
        let spread = paths.iter().map(|path| path.delay_s * rate_hz).fold(0.0, f64::max);
        let earliest = (position - spread).floor();
        self.filter.clear();
        self.filter.resize(TAPS + (position.floor() - earliest) as usize, Sample::ZERO);
        for path in paths {
            let at = position - path.delay_s * rate_hz;
            let phase = (at - at.floor()) * PHASES as f64;
            let row = (phase as usize).min(PHASES - 1);
            let blend = (phase - row as f64) as f32;
            let taps = &mut self.filter[(at.floor() - earliest) as usize..];
            for (tap, (below, above)) in taps.iter_mut().zip(SINC[row].iter().zip(&SINC[row + 1])) {
                *tap += path.gain * (below + (above - below) * blend);
            }
        }
        earliest as i64 - (REACH as i64 - 1)
    }
}

/// `length` samples of `sent` starting at `from`, with zeros beyond its ends.
fn window<'a>(sent: &'a [Sample], from: i64, length: usize, padded: &'a mut Vec<Sample>) -> &'a [Sample] {
    if let Some(inside) = usize::try_from(from).ok().and_then(|from| sent.get(from..from + length)) {
        return inside;
    }
    let sample = |index: i64| usize::try_from(index).ok().and_then(|index| sent.get(index)).copied();
    padded.clear();
    padded.extend((from..from + length as i64).map(|index| sample(index).unwrap_or_default()));
    padded
}

fn convolve(filter: &[Sample], input: &[Sample]) -> [Sample; LANES] {
    let (mut by_real, mut by_imaginary) = ([Sample::ZERO; LANES], [Sample::ZERO; LANES]);
    for (tap, samples) in filter.iter().zip(input.windows(LANES)) {
        for lane in 0..LANES {
            by_real[lane] += samples[lane] * tap.re;
            by_imaginary[lane] += samples[lane] * tap.im;
        }
    }
    std::array::from_fn(|lane| by_real[lane] + Sample::new(-by_imaginary[lane].im, by_imaginary[lane].re))
}
