//! A crystal's error, as a function of true time.
//!
//! The fractional frequency error is `y(t) = offset + drift t + w(t) + steps`, where `w` is a random walk.
//! A clock driven by the crystal reads `t + x(t)`, with `x` the integral of `y` from 0.
//!
//! The walk keeps no history. The pair `(w, ∫w)` is drawn at 1, 2, 4, ... seconds, then at midpoints given both
//! ends of their interval, each draw seeded by its own time. So any moment can be asked for, in any order, in
//! constant memory. Below [`FINEST_S`] a cubic joins the points.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::SplitMix64;

const PPM: f64 = 1e-6;
const FINEST_S: f64 = 1.0 / 16.0;

/// A free-running crystal. The default is a perfect one.
#[derive(Clone, Debug, Default)]
pub struct Oscillator {
    offset: f64,
    drift_per_s: f64,
    wander_per_root_s: f64,
    seed: u64,
    /// When, and by what fraction, the frequency jumps.
    steps: Vec<(f64, f64)>,
}

/// The unit random walk and its integral at one moment.
#[derive(Clone, Copy, Default)]
struct Walk {
    time_s: f64,
    value: f64,
    integral: f64,
}

impl Oscillator {
    /// A crystal that runs fast by a constant `ppm`.
    pub fn new(ppm: f64) -> Self {
        Self { offset: ppm * PPM, ..Self::default() }
    }

    /// Adds a steady drift.
    pub fn with_drift(self, ppm_per_s: f64) -> Self {
        Self { drift_per_s: ppm_per_s * PPM, ..self }
    }

    /// Adds a random walk of frequency, whose standard deviation after `t` seconds is `ppm_per_root_s √t`.
    pub fn with_wander(self, ppm_per_root_s: f64, seed: u64) -> Self {
        Self {
            wander_per_root_s: ppm_per_root_s * PPM,
            seed: SplitMix64::seed_from_u64(seed).random(),
            ..self
        }
    }

    /// Adds a jump of frequency at `time_s`. The phase stays continuous.
    pub fn with_step(mut self, time_s: f64, ppm: f64) -> Self {
        self.steps.push((time_s, ppm * PPM));
        self
    }

    /// The fraction by which the crystal runs fast: a nominal frequency `f` comes out as `f (1 + error)`.
    pub fn error(&self, time_s: f64) -> f64 {
        let stepped: f64 = self.steps.iter().filter(|(at, _)| *at <= time_s).map(|(_, size)| size).sum();
        self.offset + self.drift_per_s * time_s + self.wander_per_root_s * self.walk(time_s).value + stepped
    }

    /// What the crystal's clock reads at a true time. Both start at 0.
    pub fn clock_s(&self, time_s: f64) -> f64 {
        time_s + self.lead_s(time_s)
    }

    /// The true time at which the crystal's clock reads `clock_s`.
    pub fn time_s(&self, clock_s: f64) -> f64 {
        // Each pass multiplies the mistake by the crystal's error, which is far below 1.
        let mut time_s = clock_s / (1.0 + self.offset);
        for _ in 0..8 {
            let before = time_s;
            time_s = clock_s - self.lead_s(before);
            if (time_s - before).abs() < 1e-11 {
                break;
            }
        }
        time_s
    }

    /// How far the clock is ahead of true time. Carrier phases are built on this, since it keeps its precision.
    pub(super) fn lead_s(&self, time_s: f64) -> f64 {
        let stepped: f64 = self.steps.iter().map(|(at, size)| (time_s - at).max(0.0) * size).sum();
        (self.offset + 0.5 * self.drift_per_s * time_s) * time_s
            + self.wander_per_root_s * self.walk(time_s).integral
            + stepped
    }

    fn walk(&self, time_s: f64) -> Walk {
        if self.wander_per_root_s == 0.0 || !(0.0..1e12).contains(&time_s) {
            return Walk::default();
        }
        let mut left = Walk::default();
        let mut right = self.onward(left, 1.0);
        while right.time_s < time_s {
            (left, right) = (right, self.onward(right, right.time_s));
        }
        while right.time_s - left.time_s > FINEST_S {
            let middle = self.midpoint(left, right);
            *(if time_s < middle.time_s { &mut right } else { &mut left }) = middle;
        }
        cubic(left, right, time_s)
    }

    fn onward(&self, from: Walk, span_s: f64) -> Walk {
        let time_s = from.time_s + span_s;
        let (a, b) = self.draws(time_s);
        let change = a * span_s.sqrt();
        let mean_value = from.value + change / 2.0 + b * (span_s / 12.0).sqrt();
        Walk { time_s, value: from.value + change, integral: from.integral + span_s * mean_value }
    }

    fn midpoint(&self, left: Walk, right: Walk) -> Walk {
        let span_s = right.time_s - left.time_s;
        let mut middle = cubic(left, right, left.time_s + span_s / 2.0);
        let (a, b) = self.draws(middle.time_s);
        middle.value += a * (span_s / 16.0).sqrt();
        middle.integral += b * span_s * (span_s / 192.0).sqrt();
        middle
    }

    fn draws(&self, time_s: f64) -> (f64, f64) {
        let mut rng = SplitMix64::seed_from_u64(self.seed ^ time_s.to_bits());
        (rng.sample(StandardNormal), rng.sample(StandardNormal))
    }
}

/// The walk's expected state between two known ones: Hermite's cubic for the integral, and its slope.
fn cubic(left: Walk, right: Walk, time_s: f64) -> Walk {
    let span_s = right.time_s - left.time_s;
    let u = (time_s - left.time_s) / span_s;
    let mean = (right.integral - left.integral) / span_s;
    let (b, c) = (3.0 * mean - 2.0 * left.value - right.value, left.value + right.value - 2.0 * mean);
    Walk {
        time_s,
        value: left.value + u * (2.0 * b + 3.0 * c * u),
        integral: left.integral + span_s * u * (left.value + u * (b + c * u)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clock_is_the_integral_of_the_frequency() {
        let crystal = Oscillator::new(-58.0).with_drift(1e-3).with_wander(1e-2, 7).with_step(40.0, 2.0);
        for time_s in [0.3, 1.0, 39.0, 41.0, 86_400.7] {
            let slope = (crystal.lead_s(time_s + 1e-3) - crystal.lead_s(time_s - 1e-3)) / 2e-3;
            assert!((slope - crystal.error(time_s)).abs() < 1e-10, "at {time_s}");
            assert!((crystal.time_s(crystal.clock_s(time_s)) - time_s).abs() < 1e-10, "at {time_s}");
        }
        let stepped = Oscillator::new(1.0).with_step(5.0, 2.0);
        assert!((stepped.error(6.0) - stepped.error(4.0) - 2e-6).abs() < 1e-15);
    }

    #[test]
    fn wander_grows_as_the_root_of_the_interval() {
        for (from_s, span_s) in [(0.0, 1.0), (3.3, 1.0), (1000.1, 7.0), (50.0, 3000.0)] {
            let change = |seed| {
                let crystal = Oscillator::default().with_wander(1.0, seed);
                (crystal.error(from_s + span_s) - crystal.error(from_s)) / PPM
            };
            let variance = (0..4000).map(|seed| change(seed).powi(2)).sum::<f64>() / 4000.0;
            assert!((variance / span_s - 1.0).abs() < 0.1, "{variance} over {span_s} s");
        }
    }
}
