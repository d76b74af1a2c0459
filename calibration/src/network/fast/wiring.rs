//! A node's measurements, and its rows of the normal equations.
//!
//! Think of each measurement as a spring between two oscillators. The force on a node is
//! `bias - stiffness * own + couplings * neighbours'`, and the answer is where every force is zero.

use nalgebra::DMatrix;

use super::columns::{Block, Columns, hash};
use super::vote::Record;
use super::{PerNeighbour, PerOscillator};
use crate::network::model::Link;

/// All links with one neighbour.
#[derive(Clone, Debug)]
pub(super) struct Edge {
    pub(super) terms: Vec<Term>,
    /// How many of those it sent, and how many we did.
    pub(super) links_each_way: [u64; 2],
}

impl Edge {
    pub(super) fn new() -> Self {
        Self { terms: Vec::with_capacity(1), links_each_way: [0; 2] }
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = &Row> {
        self.terms.iter().flat_map(|term| &term.rows)
    }

    pub(super) fn rows_mut(&mut self) -> impl Iterator<Item = &mut Row> {
        self.terms.iter_mut().flat_map(|term| &mut term.rows)
    }
}

/// One link, as one of its ends sees it.
#[derive(Clone, Debug)]
pub(super) struct Term {
    pub(super) link: Link,
    /// 1 if this end is the link's `tx`, else -1.
    pub(super) sign: f64,
    /// Names the link's probe noise. It is the same at both ends.
    key: u64,
    pub(super) rows: Vec<Row>,
    /// The inverse covariance of the rows in use, as blocks row by row.
    weights: Vec<Block>,
}

/// The measurement of one pair of oscillators.
#[derive(Clone, Debug)]
pub(super) struct Row {
    /// The same at both ends, and no other row's.
    pub(super) key: u64,
    pub(super) own: usize,
    pub(super) far: usize,
    pub(super) variance: [f64; 2],
    pub(super) role: Role,
    pub(super) record: Record,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// An end has no route, or is about to find a much better one.
    Waiting,
    Used,
    /// Suspect, and no route needs it.
    LeftOut,
}

impl Term {
    /// `ends` are the (own, far) oscillators of each of the link's pairs.
    pub(super) fn new(link: Link, sign: f64, key: u64, ends: impl Iterator<Item = (usize, usize)>) -> Self {
        let row = |(pair, (own, far)): (usize, (usize, usize))| {
            let covariance = block(link.covariance(), link.components(), pair, pair);
            let (key, variance) = (hash(&[!key, pair as u64]), [covariance.m11, covariance.m22]);
            Row { key, own, far, variance, role: Role::Waiting, record: Record::default() }
        };
        Self { rows: ends.enumerate().map(row).collect(), link, sign, key, weights: Vec::new() }
    }

    /// Gives each row the role that `role_of` finds, and says whether any changed.
    pub(super) fn assign(&mut self, mut role_of: impl FnMut(&Row) -> Role) -> bool {
        let mut changed = false;
        for row in &mut self.rows {
            let role = role_of(row);
            changed |= std::mem::replace(&mut row.role, role) != role;
        }
        if changed {
            let weight = self.link.weight(|pair| self.rows[pair].role == Role::Used);
            let pairs = self.rows.len();
            self.weights = (0..pairs * pairs)
                .map(|at| block(&weight, self.link.components(), at / pairs, at % pairs))
                .collect();
        }
        changed
    }

    pub(super) fn covariance(&self, pair: usize) -> Block {
        block(self.link.covariance(), self.link.components(), pair, pair)
    }

    /// A pair's value, `tx - rx`, with its probe noise.
    pub(super) fn measured(&self, pair: usize) -> Columns {
        let components = self.link.components();
        let mut measured = Columns::zero(components);
        for component in 0..components {
            let row = pair * components + component;
            measured.set_estimate(component, self.link.values()[row]);
            for source in (0..=row).filter(|&source| self.link.root()[(row, source)] != 0.0) {
                measured.add_noise(component, self.link.root()[(row, source)], self.key, source);
            }
        }
        measured
    }

    /// What is left of a pair's value between two estimates. Both ends get exactly the same.
    pub(super) fn residual(&self, pair: usize, own: &Columns, far: &Columns) -> Columns {
        let mut residual = self.measured(pair);
        residual.add(-self.sign, &own.minus(far));
        residual
    }

    /// Adds the forces that a residual of `pair` puts on this node's oscillators.
    pub(super) fn pull(&self, pair: usize, residual: &Columns, forces: &mut [Columns]) {
        for (row, weight) in self.weights_of(pair) {
            forces[row.own].add_product(&(weight * self.sign), residual);
        }
    }

    /// The rows whose force depends on `pair`, with their weights.
    fn weights_of(&self, pair: usize) -> impl Iterator<Item = (&Row, &Block)> {
        let weights = self.weights.iter().skip(pair).step_by(self.rows.len());
        self.rows.iter().zip(weights).filter(|(_, weight)| **weight != Block::zeros())
    }
}

fn block(matrix: &DMatrix<f64>, components: usize, row: usize, column: usize) -> Block {
    let entry = |i: usize, j: usize| matrix[(row * components + i, column * components + j)];
    Block::from_fn(|i, j| if i.max(j) < components { entry(i, j) } else { 0.0 })
}

/// The normal equations of one node, for the rows in use.
#[derive(Clone, Debug)]
pub(super) struct System {
    bias: PerOscillator<Columns>,
    /// Between the node's own oscillators, row by row.
    stiffness: PerOscillator<Block>,
    /// The inverse of that.
    compliance: PerOscillator<Block>,
    couplings: PerNeighbour<Coupling>,
}

#[derive(Clone, Debug)]
struct Coupling {
    /// `None` for the prior, whose far end is the network's zero.
    edge: Option<u32>,
    own: u8,
    far: u8,
    weight: Block,
}

impl System {
    pub(super) fn new(oscillators: usize, components: usize, edges: &[Edge], prior: Option<&Term>) -> Self {
        let mut bias = PerOscillator::from_elem(Columns::zero(components), oscillators);
        let mut stiffness = PerOscillator::from_elem(Block::zeros(), oscillators * oscillators);
        let mut couplings = PerNeighbour::<Coupling>::with_capacity(edges.len());
        let links = edges
            .iter()
            .enumerate()
            .flat_map(|(at, edge)| edge.terms.iter().map(move |term| (Some(at as u32), term)));
        for (edge, term) in links.chain(prior.map(|term| (None, term))) {
            for (pair, source) in term.rows.iter().enumerate().filter(|(_, row)| row.role == Role::Used) {
                term.pull(pair, &term.measured(pair), &mut bias);
                for (row, weight) in term.weights_of(pair) {
                    stiffness[row.own * oscillators + source.own] += weight;
                    let (own, far) = (row.own as u8, source.far as u8);
                    let mut of_edge = couplings.iter_mut().rev().take_while(|coupling| coupling.edge == edge);
                    match of_edge.find(|coupling| (coupling.own, coupling.far) == (own, far)) {
                        Some(coupling) => coupling.weight += weight,
                        None => couplings.push(Coupling { edge, own, far, weight: *weight }),
                    }
                }
            }
        }
        let size = oscillators * components;
        let entry = |i: usize, j: usize| {
            let value =
                stiffness[i / components * oscillators + j / components][(i % components, j % components)];
            if i == j && value == 0.0 { 1.0 } else { value }
        };
        // If rounding makes this singular the node holds still, and the waves, which do not need it, move it.
        let inverse = DMatrix::from_fn(size, size, entry)
            .cholesky()
            .map_or(DMatrix::zeros(size, size), |c| c.inverse());
        let compliance =
            (0..stiffness.len()).map(|at| block(&inverse, components, at / oscillators, at % oscillators));
        Self { bias, compliance: compliance.collect(), stiffness, couplings }
    }

    pub(super) fn stiffness(&self, oscillator: usize, other: usize) -> &Block {
        &self.stiffness[oscillator * self.bias.len() + other]
    }

    pub(super) fn compliance(&self, oscillator: usize, other: usize) -> &Block {
        &self.compliance[oscillator * self.bias.len() + other]
    }

    /// The forces, `bias + couplings * far - stiffness * own`; `None` if a value is missing.
    /// `far` is asked for an edge, or `None` for the prior, and an oscillator.
    pub(super) fn forces<'a>(
        &self,
        own: impl Fn(usize) -> &'a Columns,
        far: impl Fn(Option<usize>, usize) -> Option<&'a Columns>,
    ) -> Option<PerOscillator<Columns>> {
        let mut forces = self.bias.clone();
        for coupling in &self.couplings {
            let far = far(coupling.edge.map(|edge| edge as usize), coupling.far.into())?;
            forces[usize::from(coupling.own)].add_product(&coupling.weight, far);
        }
        for (oscillator, force) in forces.iter_mut().enumerate() {
            for other in 0..self.bias.len() {
                force.add_product(&-self.stiffness(oscillator, other), own(other));
            }
        }
        Some(forces)
    }
}
