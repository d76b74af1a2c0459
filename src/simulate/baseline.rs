//! D-FLL-style consensus, after the distributed frequency-locked loops of Varanese, Spagnolini and Bar-Ness.
//!
//! In each round every node sends a pilot tone at its present frequency, hears all its neighbours' tones added
//! together, and steps towards what a frequency detector says of the sum. The paper gives neither detector nor
//! gain, so these are assumed, each in the baseline's favour:
//!
//! - Nodes hear while they send, and pilots line up. Channels are reciprocal; phases are new in each round.
//! - The detector is `Im(y[n+1] conj(y[n]))` under Kay's parabolic window, which reaches the bound for one strong
//!   tone, over the true power of the node's channels.
//! - The gain is tuned for each SNR.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::RngExt;

use super::trial::{World, noise, phasor};
use super::{Point, Rng};

/// The gains that are tried.
pub(super) const GAINS: [f64; 9] = [1.2, 1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05];

/// The mean squared deviation of the nodes from their average, after each round from round 0.
pub(super) fn run(world: &World, point: Point, gain: f64, rounds: usize, rng: &mut Rng) -> Vec<f64> {
    let mut offsets: Vec<f64> = world.offsets.iter().map(|antennas| antennas[0]).collect();
    let mut heard = vec![Vec::new(); offsets.len()];
    for (&(a, b), channel) in world.topology.edges.iter().zip(&world.channels) {
        heard[a as usize].push((b as usize, channel[0][0]));
        heard[b as usize].push((a as usize, channel[0][0]));
    }
    let length = point.training;
    let window: Vec<f64> = (1..length)
        .map(|n| (6 * n * (length - n)) as f64 / (length * (length * length - 1)) as f64)
        .collect();
    let (noise_power, mut tones, mut sum) =
        (point.noise(), vec![Complex64::ZERO; offsets.len() * length], vec![Complex64::ZERO; length]);
    let mut turns = vec![Complex64::ZERO; offsets.len()];

    let mut deviations = vec![deviation(&offsets)];
    for _ in 0..rounds {
        for ((tone, turn), &offset) in tones.chunks_mut(length).zip(&mut turns).zip(&offsets) {
            *turn = phasor(offset);
            tone[0] = phasor(rng.random());
            (1..length).for_each(|n| tone[n] = tone[n - 1] * *turn);
        }
        for ((offset, heard), turn) in offsets.iter_mut().zip(&heard).zip(&turns) {
            sum.fill_with(|| noise(noise_power, rng));
            for &(from, channel) in heard {
                sum.iter_mut().zip(&tones[from * length..]).for_each(|(sum, tone)| *sum += channel * tone);
            }
            let lagged: Complex64 =
                sum.windows(2).zip(&window).map(|(pair, weight)| weight * pair[1] * pair[0].conj()).sum();
            let power: f64 = heard.iter().map(|(_, channel)| channel.norm_sqr()).sum();
            // Mixing with the node's own oscillator turns the lag product back by one of its samples. Counting the
            // noise in the power keeps a node in a deep fade from being thrown about.
            *offset += gain * (lagged * turn.conj()).im / (TAU * (power + noise_power));
        }
        deviations.push(deviation(&offsets));
    }
    deviations
}

fn deviation(offsets: &[f64]) -> f64 {
    let mean = offsets.iter().sum::<f64>() / offsets.len() as f64;
    offsets.iter().map(|offset| (offset - mean).powi(2)).sum::<f64>() / offsets.len() as f64
}
