//! An offset that moves: its value and drift at one instant, and how fast that knowledge decays.

use nalgebra::{Matrix2, Vector2};

/// The random walks that drive an offset away from its straight line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Wander {
    /// Variance that the offset gains each second, in ppb²/s.
    pub offset: f64,
    /// Variance that the drift gains each second, in (ppb/s)²/s.
    pub drift: f64,
}

impl Wander {
    /// The covariance that offset and drift gain over `dt` seconds, forwards or backwards.
    pub(super) fn over(self, dt: f64) -> Matrix2<f64> {
        let span = dt.abs();
        let cross = self.drift * span * dt / 2.0;
        Matrix2::new(self.offset * span + self.drift * span.powi(3) / 3.0, cross, cross, self.drift * span)
    }

    /// The larger of each walk.
    pub fn max(self, other: Self) -> Self {
        Self { offset: self.offset.max(other.offset), drift: self.drift.max(other.drift) }
    }
}

/// A Gaussian belief about an offset (ppb) and its drift (ppb/s).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Trend {
    /// The instant that the belief is about, in seconds on the holder's clock.
    pub time: f64,
    /// Offset and drift.
    pub mean: Vector2<f64>,
    /// Their covariance.
    pub covariance: Matrix2<f64>,
    /// How the covariance grows away from `time`.
    pub wander: Wander,
}

impl Trend {
    /// An offset and drift that are true by definition.
    pub fn exact(time: f64, offset: f64, drift: f64) -> Self {
        Self { time, mean: Vector2::new(offset, drift), ..Self::default() }
    }

    /// The offset.
    pub fn offset(&self) -> f64 {
        self.mean.x
    }

    /// The drift.
    pub fn drift(&self) -> f64 {
        self.mean.y
    }

    /// The variance of the offset.
    pub fn variance(&self) -> f64 {
        self.covariance.m11
    }

    /// The belief carried along its drift to another instant.
    pub fn at(&self, time: f64) -> Self {
        let dt = time - self.time;
        let step = Matrix2::new(1.0, dt, 0.0, 1.0);
        let covariance = step * self.covariance * step.transpose() + self.wander.over(dt);
        Self { time, mean: step * self.mean, covariance, wander: self.wander }
    }

    /// The same belief with `variance` more doubt about the offset.
    pub fn widened(mut self, variance: f64) -> Self {
        self.covariance.m11 += variance;
        self
    }

    /// `self - other` at `self`'s instant, for independent errors.
    ///
    /// Along a path the inner oscillators cancel, so the wander is the larger one and not the sum.
    pub fn minus(&self, other: &Self) -> Self {
        let other = other.at(self.time);
        Self {
            time: self.time,
            mean: self.mean - other.mean,
            covariance: self.covariance + other.covariance,
            wander: self.wander.max(other.wander),
        }
    }

    /// Whether two beliefs about one offset are within `sigmas` of each other.
    pub fn agrees_with(&self, other: &Self, sigmas: f64) -> bool {
        let difference = self.minus(other);
        difference.offset().powi(2) <= sigmas * sigmas * difference.variance()
    }

    /// Merges two beliefs about one offset that may rest on the same measurements.
    ///
    /// The covariance is the weighted mean of the two, which holds whatever their correlation, so
    /// merging never invents precision.
    pub fn blend(&self, other: &Self) -> Self {
        let other = other.at(self.time);
        // Squared weights lean on the better belief, which keeps the bound close to its variance.
        let (mine, theirs) = (other.variance().powi(2), self.variance().powi(2));
        let share = if mine + theirs > 0.0 { mine / (mine + theirs) } else { 1.0 };
        Self {
            time: self.time,
            mean: self.mean * share + other.mean * (1.0 - share),
            covariance: self.covariance * share + other.covariance * (1.0 - share),
            wander: self.wander.max(other.wander),
        }
    }
}
