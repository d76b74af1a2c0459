//! Telling whose burst it was, when users bring their own trainings.
//!
//! Each sender's training is searched for on its own, so a strong burst also answers to any training that is
//! partly like its own: one with the same preamble, or the same sequence shifted. Such an echo would be a link
//! that does not exist. It is known by its score, which is no more than the stronger match's score times the
//! likeness of the two trainings at the time and frequency between the matches. Bursts that really collided have
//! unlike trainings, and both stay.

use std::f64::consts::TAU;

use cfosync_calibration::Sample;
use cfosync_calibration::measurement::Measurement;
use cfosync_calibration::training::Training;
use num_complex::Complex64;

/// A match is an echo up to this many times the score that the stronger one explains.
const MARGIN: f64 = 2.0;
/// Each match's start may be on another path, by up to this many samples.
const PATH_SPREAD: i64 = 3;

/// A match of one node's training in a recording.
pub(super) struct Match<'a> {
    pub sender: usize,
    pub training: &'a Training,
    pub measurement: Measurement,
}

/// The matches that no stronger match of another sender explains.
pub(super) fn without_echoes<'a>(matches: &'a mut [Match<'a>]) -> impl Iterator<Item = &'a Match<'a>> {
    matches.sort_by_key(|each| each.measurement.start_sample);
    let matches = &*matches;
    let longest = matches.iter().map(|each| each.training.samples() as u64).max().unwrap_or(0);
    matches.iter().filter(move |weak| {
        let before = |sample: u64| matches.partition_point(|each| each.measurement.start_sample < sample);
        let start = weak.measurement.start_sample;
        !matches[before(start.saturating_sub(longest))..before(start + longest)].iter().any(|strong| {
            let (own, other) = (weak.measurement.score, strong.measurement.score);
            strong.sender != weak.sender && other > own && own < MARGIN * other * likeness(weak, strong)
        })
    })
}

/// The highest normalised correlation between two matches' waveforms, as they lie in the recording.
fn likeness(a: &Match, b: &Match) -> f64 {
    let lag = b.measurement.start_sample as i64 - a.measurement.start_sample as i64;
    let mut highest: f64 = 0.0;
    for (of_a, of_b) in a.measurement.channels.iter().zip(&b.measurement.channels) {
        for i in (0..of_a.cfo.len()).filter(|&i| of_a.heard[i]) {
            for j in (0..of_b.cfo.len()).filter(|&j| of_b.heard[j]) {
                let (x, y) = (&a.training.waveforms()[i], &b.training.waveforms()[j]);
                let at = |lag| correlation(x, y, lag, of_a.cfo[i] - of_b.cfo[j]);
                highest = (lag - PATH_SPREAD..=lag + PATH_SPREAD).map(at).fold(highest, f64::max);
            }
        }
    }
    highest
}

/// The normalised correlation of `x`, turned by `cfo`, with `y` starting `lag` samples later.
fn correlation(x: &[Sample], y: &[Sample], lag: i64, cfo: f64) -> f64 {
    let energy = |samples: &[Sample]| samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>();
    let pairs = x.iter().skip(lag.max(0) as usize).zip(y.iter().skip((-lag).max(0) as usize));
    let step = Complex64::cis(-TAU * cfo);
    let sum = pairs.map(|(x, y)| x * y.conj()).fold(Complex64::ZERO, |sum, product| {
        sum * step + Complex64::new(product.re.into(), product.im.into())
    });
    sum.norm() / (energy(x) * energy(y)).sqrt()
}
