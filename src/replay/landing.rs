//! Where retuned LOs really landed.
//!
//! A synthesiser asked for a shift `s` misses it by some `e(s)`, the same each time. Every link of that node then
//! steps by the change in `e`. Those steps, and the prior that `e` is within one tuning step, make a small linear
//! Gaussian problem. Its solution takes the links back to the oscillators as they ran before any retune.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};

/// A node's place in the network, and its LO shift in hertz.
pub(super) type Tuning = (usize, i64);

/// The tunings of a link's two ends. Its offset is the second's minus the first's.
pub(super) type Ends = [Tuning; 2];

/// A link's jump at a retune, in ppb.
pub(super) struct Step {
    pub before: Ends,
    pub after: Ends,
    pub size: f64,
    pub variance: f64,
}

/// The errors in ppb. A tuning that is not among the unknowns has none.
pub(super) struct Landings {
    places: BTreeMap<Tuning, usize>,
    errors: DVector<f64>,
    covariance: DMatrix<f64>,
}

impl Landings {
    /// `priors` has the variance of each unknown error. `None` if the problem is singular.
    pub fn solve(priors: &BTreeMap<Tuning, f64>, steps: &[Step]) -> Option<Self> {
        let mut landings = Self {
            places: priors.keys().copied().zip(0..).collect(),
            errors: DVector::zeros(priors.len()),
            covariance: DMatrix::zeros(0, 0),
        };
        let weights = DVector::from_iterator(priors.len(), priors.values().map(|variance| variance.recip()));
        let mut information = DMatrix::from_diagonal(&weights);
        let mut pull = DVector::zeros(priors.len());
        for step in steps {
            let row = landings.row(step.after) - landings.row(step.before);
            information.ger(step.variance.recip(), &row, &row, 1.0);
            pull.axpy(step.size / step.variance, &row, 1.0);
        }
        landings.covariance = information.cholesky()?.inverse();
        landings.errors = &landings.covariance * pull;
        Some(landings)
    }

    /// What the landings add to a link.
    pub fn error(&self, ends: Ends) -> f64 {
        self.row(ends).dot(&self.errors)
    }

    /// The variance of [`Self::error`].
    pub fn variance(&self, ends: Ends) -> f64 {
        let row = self.row(ends);
        row.dot(&(&self.covariance * &row))
    }

    fn row(&self, ends: Ends) -> DVector<f64> {
        let mut row = DVector::zeros(self.places.len());
        for (end, sign) in ends.iter().zip([-1.0, 1.0]) {
            self.places.get(end).into_iter().for_each(|&place| row[place] += sign);
        }
        row
    }
}
