//! How steady an offset is: its course over time, and its Allan deviation.
//!
//! With `y` the offset over the carrier and `Y` its means over `tau`, the Allan variance is half the mean square
//! of the difference of adjacent `Y`. Every overlapping pair counts, but none that spans a break in the lock.

use serde::Serialize;

use super::measured_offset_hz;
use crate::plot::{Axis, Chart, Series};
use crate::status::Status;

/// The most points that a plot gets.
const PLOTTED_POINTS: usize = 4000;
/// The fewest disjoint intervals that an averaging time needs.
const MIN_INTERVALS: usize = 4;

/// The Allan deviation at one averaging time.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct AllanPoint {
    pub tau_s: f64,
    pub deviation: f64,
}

#[derive(Clone, Copy)]
struct Point {
    time_s: f64,
    offset_hz: f64,
    after_break: bool,
}

/// One node's locked offsets, in the order they were reported.
#[derive(Default)]
pub(crate) struct Trace {
    points: Vec<Point>,
    /// The last status, locked or not.
    pub latest: Option<Status>,
    /// The last status that holds a measurement.
    pub latest_locked: Option<Status>,
    /// How long the node had run before its last restart.
    earlier_s: f64,
}

impl Trace {
    pub fn push(&mut self, status: Status) {
        let mut after_break = true;
        if let Some(previous) = &self.latest {
            if status == *previous {
                return;
            }
            let restarted = status.time_s < previous.time_s;
            self.earlier_s += if restarted { previous.time_s } else { 0.0 };
            after_break =
                restarted || measured_offset_hz(previous).is_none() || status.reference != previous.reference;
        }
        if let Some(offset_hz) = measured_offset_hz(&status) {
            // Offsets in hertz on another carrier are not comparable.
            if self.latest_locked.as_ref().is_some_and(|earlier| earlier.carrier_hz != status.carrier_hz) {
                self.points.clear();
            }
            self.points.push(Point { time_s: self.earlier_s + status.time_s, offset_hz, after_break });
            self.latest_locked = Some(status.clone());
        }
        self.latest = Some(status);
    }

    /// From the first measurement to the last.
    pub fn span_s(&self) -> f64 {
        self.points.first().zip(self.points.last()).map_or(0.0, |(first, last)| last.time_s - first.time_s)
    }

    /// The lowest and highest offset.
    pub fn range_hz(&self) -> [f64; 2] {
        let offsets = || self.points.iter().map(|point| point.offset_hz);
        [offsets().fold(f64::INFINITY, f64::min), offsets().fold(f64::NEG_INFINITY, f64::max)]
    }

    /// The Allan deviation at averaging times that double, as far as the run supports them.
    pub fn allan_deviation(&self, carrier_hz: f64) -> Vec<AllanPoint> {
        let Some(step_s) = self.usual_step_s() else { return Vec::new() };
        let unbroken =
            |a: &Point, b: &Point| !b.after_break && (b.time_s - a.time_s - step_s).abs() < step_s / 2.0;
        let running_sums: Vec<Vec<f64>> = self.points.chunk_by(unbroken).map(running_sum).collect();
        let at = |steps: usize| {
            let intervals: usize =
                running_sums.iter().map(|sums| (sums.len() - 1) / steps).filter(|&n| n > 1).sum();
            let pairs = running_sums.iter().flat_map(|sums| sums.windows(2 * steps + 1));
            let differences =
                pairs.map(|sums| (sums[2 * steps] - 2.0 * sums[steps] + sums[0]) / steps as f64);
            let (count, squares) =
                differences.fold((0.0, 0.0), |(count, squares), d| (count + 1.0, squares + d * d));
            let deviation = (squares / (2.0 * count)).sqrt() / carrier_hz;
            (intervals >= MIN_INTERVALS).then_some(AllanPoint { tau_s: steps as f64 * step_s, deviation })
        };
        (0..).map_while(|octave| at(1 << octave)).collect()
    }

    /// The plot of the error against time.
    pub fn offset_chart(&self, name: &str, carrier_hz: f64) -> Chart {
        let last_ppm = self.points.last().map_or(0.0, |point| 1e6 * point.offset_hz / carrier_hz);
        let points = self.points.iter().step_by(self.points.len().div_ceil(PLOTTED_POINTS).max(1));
        let changes = points.map(|point| (point.time_s, 1e9 * point.offset_hz / carrier_hz - 1e3 * last_ppm));
        Chart::new(
            format!("Offset of {name}"),
            Axis::linear("time (s)"),
            Axis::linear(format!("ppb from the final {last_ppm:+.4} ppm")),
            vec![Series::points("while locked", changes.collect())],
        )
    }

    fn usual_step_s(&self) -> Option<f64> {
        let mut steps: Vec<f64> =
            self.points.windows(2).map(|pair| pair[1].time_s - pair[0].time_s).collect();
        steps.sort_by(f64::total_cmp);
        steps.get(steps.len() / 2).copied().filter(|&step| step > 0.0)
    }
}

impl AllanPoint {
    /// The plot of `points`, if any lies above zero.
    pub fn chart(name: &str, points: &[Self]) -> Option<Chart> {
        let points: Vec<_> =
            points.iter().filter(|p| p.deviation > 0.0).map(|p| (p.tau_s, p.deviation)).collect();
        (!points.is_empty()).then(|| {
            Chart::new(
                format!("Stability of {name} against the reference"),
                Axis::log("averaging time (s)"),
                Axis::log("Allan deviation"),
                vec![Series::line("overlapping estimate", points)],
            )
        })
    }
}

/// The sums of the first 0, 1, 2, ... offsets, less the first offset so that they stay small.
fn running_sum(points: &[Point]) -> Vec<f64> {
    let mut sums = vec![0.0];
    for point in points {
        sums.push(sums[sums.len() - 1] + point.offset_hz - points[0].offset_hz);
    }
    sums
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::status::State;

    fn trace(points: impl Iterator<Item = (u32, f64)>) -> Trace {
        let mut trace = Trace::default();
        for (second, offset_hz) in points {
            let (time_s, offset_hz) = (second.into(), vec![Some(offset_hz)]);
            trace.push(Status { time_s, offset_hz, state: State::Locked, ..Status::default() });
        }
        trace
    }

    #[test]
    fn white_frequency_noise_falls_with_the_root_of_tau() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let noisy = trace((0..20_000).map(|second| (second, 5e4 + rng.sample::<f64, _>(StandardNormal))));
        for point in &noisy.allan_deviation(1e9)[..6] {
            assert!((point.deviation * point.tau_s.sqrt() / 1e-9 - 1.0).abs() < 0.1, "{point:?}");
        }
    }

    #[test]
    fn a_drift_gives_its_textbook_value_whatever_happens_in_breaks() {
        let stretches = [(0..100, 0.0), (130..230, 500.0), (5..105, -70.0)];
        let drifting = stretches
            .into_iter()
            .flat_map(|(times, step)| times.map(move |s| (s, step + 0.5 * f64::from(s))));
        let points = trace(drifting).allan_deviation(1e9);
        assert_eq!(Vec::from_iter(points.iter().map(|point| point.tau_s)), [1.0, 2.0, 4.0, 8.0, 16.0, 32.0]);
        for point in points {
            assert!((point.deviation / (0.5e-9 * point.tau_s / 2f64.sqrt()) - 1.0).abs() < 1e-9, "{point:?}");
        }
        assert!(trace([(0, 1.0), (1, 2.0)].into_iter()).allan_deviation(1e9).is_empty());
    }
}
