//! What the solvers are given, and what they answer.
//!
//! Vectors run through components first: entry `i * components + c` is component `c` of oscillator or pair `i`.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use crate::limits::{MAX_ANTENNAS, MAX_NODES};

/// The largest value or sigma, and the inverse of the smallest sigma. Their squares fit 32-bit floats.
const LARGEST: f64 = 1e15;

/// Why a link, message or network was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    /// Sizes or indices that do not fit each other.
    #[error("the numbers of nodes, oscillators, components and values do not fit together")]
    Shape,
    /// NaN, infinity or a size that no measurement has.
    #[error("a value is not a number within ±1e15, or a sigma is not between 1e-15 and 1e15")]
    OutOfRange,
    /// A covariance or precision with a negative direction.
    #[error("a covariance is not symmetric and positive definite")]
    NotPositiveDefinite,
    /// A message of another solver, or an agent for the central one.
    #[error("all nodes must run the same distributed solver, `fast` or `bp`")]
    Solver,
    /// Rounding would decide the answer.
    #[error("the links' sigmas differ by too many decades for 64-bit arithmetic: raise the smallest")]
    IllConditioned,
    /// The factor would not fit the stated limit.
    #[error("the network is too densely meshed for the central solver: use `fast`")]
    TooDense,
}

/// The unknowns of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// From 1 to [`MAX_ANTENNAS`].
    pub oscillators: usize,
    /// 1 for an offset; 2 for an offset and its drift.
    pub components: usize,
}

impl Shape {
    pub(super) fn len(self) -> usize {
        self.oscillators * self.components
    }

    pub(super) fn validate(self) -> Result<(), Invalid> {
        let fits = (1..=MAX_ANTENNAS).contains(&self.oscillators) && (1..=2).contains(&self.components);
        require(fits, Invalid::Shape)
    }
}

pub(super) fn require(condition: bool, otherwise: Invalid) -> Result<(), Invalid> {
    if condition { Ok(()) } else { Err(otherwise) }
}

/// One measurement between two nodes: transmitter minus receiver, for some pairs of their oscillators.
/// Clones share their data.
#[derive(Clone, Debug, PartialEq)]
pub struct Link(Arc<Differences>);

#[derive(Debug, PartialEq)]
struct Differences {
    tx: u32,
    rx: u32,
    pairs: Vec<(usize, usize)>,
    values: DVector<f64>,
    covariance: DMatrix<f64>,
    root: DMatrix<f64>,
}

impl Link {
    /// `pairs` are (oscillator of `tx`, oscillator of `rx`), and may repeat. `values` has one or two
    /// components for each pair.
    pub fn new(
        tx: u32,
        rx: u32,
        pairs: Vec<(usize, usize)>,
        values: Vec<f64>,
        covariance: DMatrix<f64>,
    ) -> Result<Self, Invalid> {
        let size = values.len();
        let fits = tx != rx
            && size > 0
            && (size == pairs.len() || size == 2 * pairs.len())
            && covariance.shape() == (size, size)
            && pairs.iter().all(|&(from, to)| from.max(to) < MAX_ANTENNAS);
        require(fits, Invalid::Shape)?;
        let finite = values.iter().all(|value| value.abs() <= LARGEST) && covariance.sum().is_finite();
        require(finite, Invalid::OutOfRange)?;
        let symmetric = (0..size).all(|i| {
            let scale = |j: usize| (covariance[(i, i)] * covariance[(j, j)]).sqrt();
            (0..i).all(|j| (covariance[(i, j)] - covariance[(j, i)]).abs() <= 1e-6 * scale(j))
        });
        let covariance = (&covariance + covariance.transpose()) / 2.0;
        let root =
            covariance.clone().cholesky().filter(|_| symmetric).ok_or(Invalid::NotPositiveDefinite)?.unpack();
        let in_range = (0..size).all(|i| (1.0 / LARGEST..=LARGEST).contains(&covariance[(i, i)].sqrt()));
        require(in_range, Invalid::OutOfRange)?;
        Ok(Self(Arc::new(Differences { tx, rx, pairs, values: values.into(), covariance, root })))
    }

    /// One offset between two (node, oscillator) ends.
    pub fn scalar(tx: (u32, usize), rx: (u32, usize), value: f64, sigma: f64) -> Result<Self, Invalid> {
        require((1.0 / LARGEST..=LARGEST).contains(&sigma), Invalid::OutOfRange)?;
        Self::new(tx.0, rx.0, vec![(tx.1, rx.1)], vec![value], DMatrix::from_element(1, 1, sigma * sigma))
    }

    /// The node whose oscillators count positive.
    pub fn tx(&self) -> u32 {
        self.0.tx
    }

    /// The node whose oscillators count negative.
    pub fn rx(&self) -> u32 {
        self.0.rx
    }

    pub(super) fn pairs(&self) -> &[(usize, usize)] {
        &self.0.pairs
    }

    pub(super) fn values(&self) -> &DVector<f64> {
        &self.0.values
    }

    pub(super) fn covariance(&self) -> &DMatrix<f64> {
        &self.0.covariance
    }

    /// The lower Cholesky factor of the covariance.
    pub(super) fn root(&self) -> &DMatrix<f64> {
        &self.0.root
    }

    pub(super) fn components(&self) -> usize {
        self.0.values.len() / self.0.pairs.len()
    }

    /// The pairs as (oscillator of `node`, oscillator of the far end).
    pub(super) fn pairs_from(&self, node: u32) -> impl Iterator<Item = (usize, usize)> {
        let sends = self.tx() == node;
        self.pairs().iter().map(move |&(tx, rx)| if sends { (tx, rx) } else { (rx, tx) })
    }

    /// The inverse covariance of the pairs that `keep` selects, with zeros for the others.
    pub(super) fn weight(&self, keep: impl Fn(usize) -> bool) -> DMatrix<f64> {
        let (size, components) = (self.values().len(), self.components());
        let kept = |i: usize, j: usize| keep(i / components) && keep(j / components);
        let padded = DMatrix::from_fn(size, size, |i, j| match kept(i, j) {
            true => self.covariance()[(i, j)],
            false => f64::from(i == j),
        });
        let inverse = padded.cholesky().map(|factor| factor.inverse());
        DMatrix::from_fn(size, size, |i, j| {
            inverse.as_ref().filter(|_| kept(i, j)).map_or(0.0, |w| w[(i, j)])
        })
    }
}

/// What is known of one node's oscillators beforehand. It refines a node that has a path to the reference,
/// and does not replace that path.
#[derive(Clone, Debug)]
pub struct Prior(
    /// A prior is a measurement against the network's zero, so the solvers treat it as a link.
    pub(super) Link,
);

impl Prior {
    /// A Gaussian over all unknowns of `node`.
    pub fn new(node: u32, shape: Shape, mean: Vec<f64>, covariance: DMatrix<f64>) -> Result<Self, Invalid> {
        shape.validate()?;
        require(mean.len() == shape.len(), Invalid::Shape)?;
        let pairs = (0..shape.oscillators).map(|oscillator| (oscillator, 0)).collect();
        Link::new(node, !node, pairs, mean, covariance).map(Self)
    }

    pub(super) fn fits(&self, shape: Shape) -> bool {
        self.0.pairs().len() == shape.oscillators && self.0.components() == shape.components
    }
}

/// A whole network. Nodes are numbered from 0.
#[derive(Clone, Debug)]
pub struct Network {
    /// How many oscillators each node has.
    pub oscillators: Vec<usize>,
    /// 1 for offsets; 2 for offsets and drifts.
    pub components: usize,
    /// The node whose oscillators are 0.
    pub reference: u32,
    /// Independent measurements. They may be one-way or repeated.
    pub links: Vec<Link>,
    /// At most one for each node.
    pub priors: Vec<Prior>,
}

impl Network {
    /// A network with no links yet.
    pub fn new(oscillators: Vec<usize>, components: usize, reference: u32) -> Self {
        Self { oscillators, components, reference, links: Vec::new(), priors: Vec::new() }
    }

    pub(super) fn shape(&self, node: usize) -> Shape {
        Shape { oscillators: self.oscillators[node], components: self.components }
    }

    /// Whether every oscillator has a path to the reference.
    pub fn is_connected(&self) -> bool {
        self.validate().is_ok() && super::central::reaches_all(self)
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let nodes = self.oscillators.len();
        require(nodes <= MAX_NODES && (self.reference as usize) < nodes, Invalid::Shape)?;
        (0..nodes).try_for_each(|node| self.shape(node).validate())?;
        let has =
            |node: u32, oscillator| self.oscillators.get(node as usize).is_some_and(|&n| oscillator < n);
        let links_fit = self.links.iter().all(|link| {
            link.components() == self.components
                && link.pairs().iter().all(|&(tx, rx)| has(link.tx(), tx) && has(link.rx(), rx))
        });
        let mut has_prior = vec![false; nodes];
        let priors_fit = self.priors.iter().all(|prior| {
            let node = prior.0.tx() as usize;
            node < nodes && prior.fits(self.shape(node)) && !std::mem::replace(&mut has_prior[node], true)
        });
        require(links_fit && priors_fit, Invalid::Shape)
    }
}

/// What a node believes about its own oscillators.
#[derive(Clone, Debug, PartialEq)]
pub struct Belief {
    /// The estimates. Meaningless where `known` is false.
    pub mean: DVector<f64>,
    /// Their covariance.
    pub covariance: DMatrix<f64>,
    /// Whether each oscillator has a path to the reference.
    pub known: Vec<bool>,
    /// Links disagree and no majority says which is wrong. The covariance is widened to cover either case.
    pub doubtful: bool,
}

impl Belief {
    pub(super) fn of_reference(shape: Shape) -> Self {
        Self {
            mean: DVector::zeros(shape.len()),
            covariance: DMatrix::zeros(shape.len(), shape.len()),
            known: vec![true; shape.oscillators],
            doubtful: false,
        }
    }

    /// The value and sigma of one component, if the oscillator has a path to the reference.
    pub fn estimate(&self, oscillator: usize, component: usize) -> Option<(f64, f64)> {
        let components = self.mean.len() / self.known.len();
        let at = oscillator * components + component;
        (component < components && *self.known.get(oscillator)?)
            .then(|| (self.mean[at], self.covariance[(at, at)].sqrt()))
    }

    /// `self`, if it says anything and all of it is finite.
    pub(super) fn checked(self) -> Option<Self> {
        let finite = (self.mean.sum() + self.covariance.sum()).is_finite();
        (finite && self.known.contains(&true)).then_some(self)
    }

    /// The largest difference between the two means, in sigmas of `self`, beyond what rounding explains.
    pub(super) fn distance(&self, other: &Self) -> f64 {
        if self.known != other.known {
            return f64::INFINITY;
        }
        (0..self.mean.len())
            .filter(|&i| self.covariance[(i, i)] > 0.0)
            .map(|i| {
                let gap = (self.mean[i] - other.mean[i]).abs() - 1e-13 * self.mean[i].abs();
                gap / self.covariance[(i, i)].sqrt()
            })
            .fold(0.0, f64::max)
    }
}
