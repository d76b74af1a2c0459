//! The exact weighted least-squares fit, and the network's bound `(A' R^-1 A)^-1` (the paper's `cfoCRB`).
//!
//! The normal matrix is ordered by approximate minimum degree and factored by sparse Cholesky. Takahashi's
//! recurrence then gives the entries of the inverse that lie in the factor's pattern, which include each node's
//! own block, for about the cost of the factorisation.

use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::factorization::CscCholesky;
use nalgebra_sparse::{CooMatrix, CscMatrix};

use super::model::{Belief, Invalid, Link, Network, require};
use crate::limits::MAX_FACTOR_ENTRIES;

/// Each solve works on what the last left over, which recovers the digits that strong links cancel.
const MAX_REFINEMENTS: usize = 30;

/// Every node's belief; `None` for a node with no path to the reference.
pub(super) fn solve(network: &Network) -> Result<Vec<Option<Belief>>, Invalid> {
    let mut unknowns = Unknowns::new(network);
    if unknowns.count > 0 {
        unknowns.renumber(&fill_reducing_order(&normal_matrix(network, &unknowns))?);
    }
    let factor =
        CscCholesky::factor(&normal_matrix(network, &unknowns)).map_err(|_| Invalid::IllConditioned)?;
    let inverse = selected_inverse(factor.l());
    let covariance = |i: usize, j: usize| {
        let column = factor.l().col(i.min(j));
        let at = column.row_indices().binary_search(&i.max(j));
        at.map_or(0.0, |at| inverse[factor.l().col_offsets()[i.min(j)] + at])
    };

    let mut mean = DVector::zeros(unknowns.count);
    let converged = (0..MAX_REFINEMENTS).any(|_| {
        let correction = factor.solve(&gradient(network, &unknowns, &mean));
        mean += correction.column(0);
        let rounding = 1e-14 * mean.amax();
        (0..unknowns.count).all(|i| correction[i].abs() <= 1e-7 * covariance(i, i).sqrt() + rounding)
    });
    require(converged, Invalid::IllConditioned)?;

    let belief = |node: usize| {
        let shape = network.shape(node);
        if node == network.reference as usize {
            return Some(Belief::of_reference(shape));
        }
        let at = |i: usize| unknowns.index(node as u32, i / shape.components, i % shape.components);
        Belief {
            mean: DVector::from_fn(shape.len(), |i, _| at(i).map_or(0.0, |i| mean[i])),
            covariance: DMatrix::from_fn(shape.len(), shape.len(), |i, j| {
                at(i).zip(at(j)).map_or(0.0, |(i, j)| covariance(i, j))
            }),
            known: (0..shape.oscillators)
                .map(|oscillator| at(oscillator * shape.components).is_some())
                .collect(),
            doubtful: false,
        }
        .checked()
    };
    Ok((0..network.oscillators.len()).map(belief).collect())
}

pub(super) fn reaches_all(network: &Network) -> bool {
    let unknowns = Unknowns::new(network);
    unknowns.count + network.shape(network.reference as usize).len() == unknowns.index.len()
}

/// The numbering of the components of the oscillators that have a path to the reference, bar its own.
struct Unknowns {
    components: usize,
    /// Where each node's oscillators start among all.
    first: Vec<usize>,
    index: Vec<Option<usize>>,
    count: usize,
}

impl Unknowns {
    fn new(network: &Network) -> Self {
        let mut first = vec![0];
        network.oscillators.iter().for_each(|count| first.push(first[first.len() - 1] + count));
        let mut adjacent = vec![Vec::new(); first[first.len() - 1]];
        for link in &network.links {
            for &(tx, rx) in link.pairs() {
                let (tx, rx) = (first[link.tx() as usize] + tx, first[link.rx() as usize] + rx);
                adjacent[tx].push(rx);
                adjacent[rx].push(tx);
            }
        }
        let components = network.components;
        let reference = first[network.reference as usize]..first[network.reference as usize + 1];
        let (mut index, mut count) = (vec![None; adjacent.len() * components], 0);
        let mut open: Vec<usize> = reference.clone().collect();
        while let Some(oscillator) = open.pop() {
            for &next in &adjacent[oscillator] {
                if index[next * components].is_none() && !reference.contains(&next) {
                    (0..components).for_each(|c| index[next * components + c] = Some(count + c));
                    count += components;
                    open.push(next);
                }
            }
        }
        Self { components, first, index, count }
    }

    fn renumber(&mut self, new_index: &[usize]) {
        self.index.iter_mut().flatten().for_each(|index| *index = new_index[*index]);
    }

    fn index(&self, node: u32, oscillator: usize, component: usize) -> Option<usize> {
        self.index[(self.first[node as usize] + oscillator) * self.components + component]
    }
}

/// One link or prior in terms of the unknowns.
struct Equations<'a> {
    values: &'a DVector<f64>,
    weight: DMatrix<f64>,
    /// For each value, the unknown that counts positive and the one that counts negative.
    ends: Vec<[Option<usize>; 2]>,
}

const SIGNS: [f64; 2] = [1.0, -1.0];

fn equations<'a>(network: &'a Network, unknowns: &'a Unknowns) -> impl Iterator<Item = Equations<'a>> {
    let components = network.components;
    let build = move |link: &'a Link, rx: u32| {
        let ends: Vec<[Option<usize>; 2]> = (0..link.values().len())
            .map(|row| {
                let (pair, component) = (link.pairs()[row / components], row % components);
                [unknowns.index(link.tx(), pair.0, component), unknowns.index(rx, pair.1, component)]
            })
            .collect();
        let weight = link.weight(|pair| ends[pair * components] != [None, None]);
        Equations { values: link.values(), weight, ends }
    };
    let priors = network.priors.iter().map(move |prior| build(&prior.0, network.reference));
    network.links.iter().map(move |link| build(link, link.rx())).chain(priors)
}

/// `A' R^-1 A`, with each node's whole block in its pattern.
fn normal_matrix(network: &Network, unknowns: &Unknowns) -> CscMatrix<f64> {
    let mut entries = CooMatrix::new(unknowns.count, unknowns.count);
    for node in unknowns.first.windows(2) {
        let own = &unknowns.index[node[0] * network.components..node[1] * network.components];
        for &i in own.iter().flatten() {
            own.iter().flatten().for_each(|&j| entries.push(i, j, 0.0));
        }
    }
    for Equations { weight, ends, .. } in equations(network, unknowns) {
        let terms = || {
            let signed = ends.iter().enumerate().flat_map(|(row, ends)| ends.iter().zip(SIGNS).zip([row; 2]));
            signed.filter_map(|((&unknown, sign), row)| Some((row, unknown?, sign)))
        };
        for (row, i, sign) in terms() {
            for (column, j, other_sign) in terms().filter(|term| weight[(row, term.0)] != 0.0) {
                entries.push(i, j, sign * other_sign * weight[(row, column)]);
            }
        }
    }
    CscMatrix::from(&entries)
}

/// `A' R^-1 (r - A mean)`.
fn gradient(network: &Network, unknowns: &Unknowns, mean: &DVector<f64>) -> DVector<f64> {
    let mut gradient = DVector::zeros(unknowns.count);
    for Equations { values, weight, ends } in equations(network, unknowns) {
        let residual = DVector::from_fn(values.len(), |row, _| {
            let [tx, rx] = ends[row].map(|unknown| unknown.map_or(0.0, |i| mean[i]));
            values[row] - (tx - rx)
        });
        for (pull, ends) in (weight * residual).iter().zip(ends) {
            for (unknown, sign) in ends.into_iter().zip(SIGNS) {
                if let Some(i) = unknown {
                    gradient[i] += sign * pull;
                }
            }
        }
    }
    gradient
}

/// The new number of each unknown.
fn fill_reducing_order(matrix: &CscMatrix<f64>) -> Result<Vec<usize>, Invalid> {
    let (_, new_index, info) =
        amd::order(matrix.ncols(), matrix.col_offsets(), matrix.row_indices(), &amd::Control::default())
            .map_err(|_| Invalid::Shape)?;
    require(info.lnz <= MAX_FACTOR_ENTRIES, Invalid::TooDense)?;
    Ok(new_index)
}

/// The entries of `(L L')^-1` in the pattern of `L`, in the order of its values.
fn selected_inverse(factor: &CscMatrix<f64>) -> Vec<f64> {
    let (starts, rows, values) = factor.csc_data();
    let mut inverse = vec![0.0; values.len()];
    // Column `j` of `L` over its diagonal, scattered; and the inverse times that.
    let mut column = vec![0.0; factor.ncols()];
    let mut product = vec![0.0; factor.ncols()];
    for j in (0..factor.ncols()).rev() {
        let (diagonal, below) = (values[starts[j]], starts[j] + 1..starts[j + 1]);
        for at in below.clone() {
            (column[rows[at]], product[rows[at]]) = (values[at] / diagonal, 0.0);
        }
        let last_row = rows[starts[j + 1] - 1];
        for &k in &rows[below.clone()] {
            let mut sum = inverse[starts[k]] * column[k];
            let rest = starts[k] + 1..starts[k + 1];
            for (&i, entry) in
                rows[rest.clone()].iter().zip(&inverse[rest]).take_while(|(i, _)| **i <= last_row)
            {
                sum += entry * column[i];
                product[i] += entry * column[k];
            }
            product[k] += sum;
        }
        inverse[starts[j]] = 1.0 / (diagonal * diagonal);
        for at in below {
            inverse[at] = -product[rows[at]];
            inverse[starts[j]] += product[rows[at]] * std::mem::take(&mut column[rows[at]]);
        }
    }
    inverse
}
