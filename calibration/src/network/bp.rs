//! The paper's Gaussian belief propagation.
//!
//! Node `i` sends neighbour `j` the message of their common factor (the paper's Remark 3): the likelihood of
//! their links, times the prior and all messages but `j`'s (`var2fCov`, `v2fm`), with `w_i` integrated out
//! (`messagecov`, `f2vm`). The belief is the product of the prior and all messages (`beliefP`, `beliefu`).
//!
//! The code leaves the print in three places. Gaussians are in information form, because covariances are
//! infinite at the start, zero at the reference and singular when a link covers only some antennas. The
//! belief includes the prior. The matrices `A` are built from each link's own list of antenna pairs.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::model::{Belief, Invalid, Link, Prior, Shape, require};
use crate::limits::MAX_ANTENNAS;

/// Exchanges with all neighbours between two looks at how far the belief has moved.
const EXCHANGES_A_LOOK: u32 = 4;
/// The remaining movement, in sigmas, under which a belief counts as settled.
const SETTLED_SIGMAS: f64 = 0.02;

/// One node's messages of one round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Broadcast {
    sequence: u32,
    /// In order of recipient.
    parts: Vec<Part>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Part {
    to: u32,
    /// A bit for each of the recipient's oscillators that this message joins to the reference.
    reached: u32,
    precision: Vec<f64>,
    information: Vec<f64>,
}

impl Broadcast {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        require(self.parts.is_sorted_by(|a, b| a.to < b.to), Invalid::Shape)?;
        self.parts.iter().try_for_each(|part| {
            let size = part.information.len();
            require((1..=2 * MAX_ANTENNAS).contains(&size), Invalid::Shape)?;
            require(part.precision.len() == size * size, Invalid::Shape)?;
            let in_range = part.precision.iter().chain(&part.information).all(|value| value.abs() < 1e150);
            require(in_range, Invalid::OutOfRange)?;
            let precision = DMatrix::from_column_slice(size, size, &part.precision);
            let sound = precision == precision.transpose() && is_semidefinite(&precision);
            require(sound, Invalid::NotPositiveDefinite)
        })
    }
}

fn is_semidefinite(matrix: &DMatrix<f64>) -> bool {
    let mut widened = matrix.clone();
    (0..matrix.nrows()).for_each(|i| widened[(i, i)] = matrix[(i, i)] * (1.0 + 1e-9) + f64::MIN_POSITIVE);
    widened.cholesky().is_some()
}

/// A Gaussian in information form: the precision, and the precision times the mean.
#[derive(Clone, Debug)]
struct Gaussian {
    precision: DMatrix<f64>,
    information: DVector<f64>,
}

impl Gaussian {
    fn flat(size: usize) -> Self {
        Self { precision: DMatrix::zeros(size, size), information: DVector::zeros(size) }
    }

    fn multiply(&mut self, other: &Self) {
        self.precision += &other.precision;
        self.information += &other.information;
    }
}

/// The inverse of `precision`, in which unknowns that nothing mentions stand apart with variance 1.
fn invert(mut precision: DMatrix<f64>) -> Option<DMatrix<f64>> {
    for i in 0..precision.nrows() {
        if precision[(i, i)] == 0.0 {
            precision[(i, i)] = 1.0;
        }
    }
    precision.cholesky().map(|factor| factor.inverse())
}

/// The links with one neighbour as `values = own w_i + far w_j + n`, scaled so that `n` is white.
#[derive(Clone, Debug)]
struct Factor {
    own: DMatrix<f64>,
    far: DMatrix<f64>,
    values: DVector<f64>,
    far_reached: u32,
}

impl Factor {
    /// Takes the pairs whose own oscillator is in `reached`: the others know nothing of the reference yet.
    fn new(id: u32, shape: Shape, links: &[Link], reached: u32) -> Self {
        let components = shape.components;
        let far_ends = links.iter().flat_map(|link| link.pairs_from(id)).map(|(_, far)| far + 1);
        let (near, far) = (shape.len(), far_ends.max().unwrap_or(1) * components);
        let mut rows: Vec<f64> = Vec::new();
        let mut far_reached = 0;
        for link in links {
            let sign = if link.tx() == id { 1.0 } else { -1.0 };
            let mut model = DMatrix::zeros(link.values().len(), near + far + 1);
            let mut kept = Vec::new();
            for (pair, (own, other)) in
                link.pairs_from(id).enumerate().filter(|(_, p)| reached >> p.0 & 1 == 1)
            {
                far_reached |= 1 << other;
                for component in 0..components {
                    let row = pair * components + component;
                    model[(row, own * components + component)] = sign;
                    model[(row, near + other * components + component)] = -sign;
                    model[(row, near + far)] = link.values()[row];
                    kept.push(row);
                }
            }
            if let Some(noise) = link.covariance().select_rows(&kept).select_columns(&kept).cholesky() {
                let mut white = model.select_rows(&kept);
                noise.l_dirty().solve_lower_triangular_mut(&mut white);
                rows.extend(white.transpose().iter());
            }
        }
        let all = DMatrix::from_row_slice(rows.len() / (near + far + 1), near + far + 1, &rows);
        let (own, values) = (all.columns(0, near).into(), all.column(near + far).into());
        Self { own, far: all.columns(near, far).into(), values, far_reached }
    }

    /// The message to the far end, given all else that is known of this end; `None` is the reference's zero.
    ///
    /// This is the Schur complement written as a sum of squares, which a strong link cannot cancel to noise.
    fn message(&self, others: Option<&Gaussian>) -> Option<Gaussian> {
        let Some(others) = others else {
            let (precision, information) = (self.far.tr_mul(&self.far), self.far.tr_mul(&self.values));
            return Some(Gaussian { precision, information });
        };
        let gain = invert(self.own.tr_mul(&self.own) + &others.precision)? * self.own.tr_mul(&self.far);
        let left = &self.far - &self.own * &gain;
        Some(Gaussian {
            precision: left.tr_mul(&left) + gain.tr_mul(&(&others.precision * &gain)),
            information: left.tr_mul(&self.values) - gain.tr_mul(&others.information),
        })
    }

    fn part(&self, to: u32, others: Option<&Gaussian>) -> Option<Part> {
        let Gaussian { mut precision, information } = self.message(others)?;
        if !(precision.sum() + information.sum()).is_finite() {
            return None;
        }
        precision.fill_upper_triangle_with_lower_triangle();
        if !is_semidefinite(&precision) {
            // A singular message can round to a slightly negative one, which the recipient would refuse.
            let mut eigen = precision.symmetric_eigen();
            eigen.eigenvalues.apply(|value| *value = value.max(0.0));
            precision = eigen.recompose();
            precision.fill_upper_triangle_with_lower_triangle();
        }
        let (precision, information) = (precision.data.into(), information.data.into());
        Some(Part { to, reached: self.far_reached, precision, information })
    }
}

#[derive(Clone, Debug)]
struct Edge {
    links: Vec<Link>,
    factor: Option<Factor>,
    heard: Gaussian,
    reached: u32,
    sequence: u32,
    fresh: bool,
}

/// One node of the paper's algorithm.
#[derive(Clone, Debug)]
pub(super) struct Bp {
    id: u32,
    shape: Shape,
    is_reference: bool,
    prior: Gaussian,
    edges: BTreeMap<u32, Edge>,
    /// The oscillators for which the edges' factors were built.
    factored_for: u32,
    sequence: u32,
    progress: Progress,
}

/// Evidence of settling: the belief's movements shrink geometrically, and little is left of their sum.
#[derive(Clone, Debug, Default)]
struct Progress {
    exchanges: u32,
    last: Option<Belief>,
    movement: Option<f64>,
    settled: bool,
}

impl Progress {
    fn look(&mut self, belief: Option<Belief>) {
        let movement = belief.as_ref().zip(self.last.as_ref()).map(|(now, last)| now.distance(last));
        self.settled = movement.zip(self.movement).is_some_and(|(now, before)| {
            now < 1e-9 || (before.is_finite() && now < SETTLED_SIGMAS * (1.0 - now / before))
        });
        (self.last, self.movement) = (belief, movement);
    }
}

impl Bp {
    pub(super) fn new(id: u32, shape: Shape, is_reference: bool) -> Self {
        let (prior, edges, progress) = (Gaussian::flat(shape.len()), BTreeMap::new(), Progress::default());
        Self { id, shape, is_reference, prior, edges, factored_for: 0, sequence: 0, progress }
    }

    pub(super) fn set_prior(&mut self, prior: &Prior) {
        let precision = prior.0.weight(|_| true);
        self.prior = Gaussian { information: &precision * prior.0.values(), precision };
    }

    pub(super) fn add_link(&mut self, neighbour: u32, link: Link) {
        let edge = self.edges.entry(neighbour).or_insert_with(|| Edge {
            links: Vec::new(),
            factor: None,
            heard: Gaussian::flat(self.shape.len()),
            reached: 0,
            sequence: 0,
            fresh: false,
        });
        edge.links.push(link);
        edge.factor = None;
        self.progress = Progress::default();
    }

    pub(super) fn remove_link(&mut self, neighbour: u32) {
        if self.edges.remove(&neighbour).is_some() {
            self.progress = Progress::default();
        }
    }

    pub(super) fn handle_message(&mut self, from: u32, broadcast: &Broadcast) -> Result<(), Invalid> {
        let Some(edge) = self.edges.get_mut(&from).filter(|edge| broadcast.sequence > edge.sequence) else {
            return Ok(());
        };
        if let Ok(at) = broadcast.parts.binary_search_by_key(&self.id, |part| part.to) {
            let part = &broadcast.parts[at];
            let size = part.information.len();
            let fits = size <= self.shape.len()
                && size.is_multiple_of(self.shape.components)
                && part.reached >> (size / self.shape.components) == 0;
            require(fits, Invalid::Shape)?;
            edge.heard.precision.fill(0.0);
            edge.heard.information.fill(0.0);
            edge.heard.precision.view_mut((0, 0), (size, size)).copy_from_slice(&part.precision);
            edge.heard.information.rows_mut(0, size).copy_from_slice(&part.information);
            (edge.reached, edge.fresh) = (part.reached, true);
        }
        edge.sequence = broadcast.sequence;
        Ok(())
    }

    pub(super) fn step(&mut self) -> Arc<Broadcast> {
        self.watch_progress();
        let reached = self.reached();
        if std::mem::replace(&mut self.factored_for, reached) != reached {
            self.edges.values_mut().for_each(|edge| edge.factor = None);
        }
        // Products from either side leave one message out with no subtraction, which would lose a weak one.
        let mut after = vec![Gaussian::flat(self.shape.len())];
        for edge in self.edges.values().skip(1).rev() {
            let mut product = edge.heard.clone();
            product.multiply(&after[after.len() - 1]);
            after.push(product);
        }
        let mut before = self.prior.clone();
        let mut parts = Vec::with_capacity(self.edges.len());
        for ((&to, edge), mut others) in self.edges.iter_mut().zip(after.into_iter().rev()) {
            others.multiply(&before);
            before.multiply(&edge.heard);
            let factor =
                edge.factor.get_or_insert_with(|| Factor::new(self.id, self.shape, &edge.links, reached));
            if factor.far_reached != 0 {
                parts.extend(factor.part(to, (!self.is_reference).then_some(&others)));
            }
        }
        self.sequence = self.sequence.saturating_add(1);
        Arc::new(Broadcast { sequence: self.sequence, parts })
    }

    pub(super) fn belief(&self) -> Option<Belief> {
        if self.is_reference {
            return Some(Belief::of_reference(self.shape));
        }
        let mut product = self.prior.clone();
        self.edges.values().for_each(|edge| product.multiply(&edge.heard));
        let covariance = invert(product.precision)?;
        let reached = self.reached();
        let known = (0..self.shape.oscillators).map(|oscillator| reached >> oscillator & 1 == 1).collect();
        Belief { mean: &covariance * product.information, covariance, known, doubtful: false }.checked()
    }

    pub(super) fn settled(&self) -> bool {
        self.progress.settled
    }

    fn reached(&self) -> u32 {
        if self.is_reference { u32::MAX } else { self.edges.values().fold(0, |all, edge| all | edge.reached) }
    }

    fn watch_progress(&mut self) {
        if self.edges.values().all(|edge| edge.fresh) {
            self.edges.values_mut().for_each(|edge| edge.fresh = false);
            self.progress.exchanges = (self.progress.exchanges + 1) % EXCHANGES_A_LOOK;
            if self.progress.exchanges == 0 {
                self.progress.look(self.belief());
            }
        }
    }
}
