//! Networks with known offsets.

use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::network::{Agent, Belief, Link, Network, Options, Prior, Solution, Solver, Topology, solve};

pub(super) type Rng = Xoshiro256PlusPlus;

pub(super) fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

/// A random geometric network with a mean degree of 10 to 14, or the paper's if it has 14 nodes or fewer.
pub(super) fn geometric(nodes: usize, rng: &mut Rng) -> Topology {
    let range = match nodes {
        ..=14 => 38.0 * (14.0 / nodes as f64).sqrt(),
        _ => Topology::range_for_degree(nodes, rng.random_range(10.0..14.0)),
    };
    Topology::random(nodes, range, rng).unwrap()
}

/// Two random groups of `nodes` each. The first `bridges` edges join them.
pub(super) fn two_clusters(nodes: usize, bridges: u32, rng: &mut Rng) -> Topology {
    let shift = nodes as u32;
    let mut edges: Vec<(u32, u32)> = (1..=bridges).map(|node| (node, shift + node)).collect();
    edges.extend(geometric(nodes, rng).edges);
    edges.extend(geometric(nodes, rng).edges.iter().map(|(a, b)| (a + shift, b + shift)));
    Topology::from_edges(2 * nodes, edges)
}

/// The sigma of a link under Rayleigh fading.
pub(super) fn rayleigh(_edge: usize, rng: &mut Rng) -> f64 {
    rng.sample::<f64, _>(Exp1).sqrt().recip()
}

/// Node 0 is the reference. Link `i` is on edge `i`.
#[derive(Debug)]
pub(super) struct Scene {
    pub network: Network,
    pub truth: Vec<Vec<f64>>,
}

impl Scene {
    /// One oscillator a node, and offsets only.
    pub(super) fn scalar(topology: &Topology, rng: &mut Rng, sigma: impl Fn(usize, &mut Rng) -> f64) -> Self {
        Self::new(topology, 1, 1, 1.0, rng, sigma)
    }

    /// Up to `antennas` oscillators a node. A link has a random direction, correlated noise, and each pair of
    /// oscillators with probability `cover`.
    pub(super) fn new(
        topology: &Topology,
        antennas: usize,
        components: usize,
        cover: f64,
        rng: &mut Rng,
        sigma: impl Fn(usize, &mut Rng) -> f64,
    ) -> Self {
        let oscillators: Vec<usize> =
            topology.positions.iter().map(|_| rng.random_range(1..=antennas)).collect();
        let mut truth: Vec<Vec<f64>> = oscillators
            .iter()
            .map(|n| (0..n * components).map(|_| rng.random_range(-1e5..1e5)).collect())
            .collect();
        truth[0].fill(0.0);
        let mut network = Network::new(oscillators.clone(), components, 0);
        for (edge, &(a, b)) in topology.edges.iter().enumerate() {
            let (tx, rx) = if rng.random() { (a as usize, b as usize) } else { (b as usize, a as usize) };
            let all = (0..oscillators[rx]).flat_map(|k| (0..oscillators[tx]).map(move |q| (q, k)));
            let mut pairs: Vec<(usize, usize)> = all.filter(|_| rng.random::<f64>() < cover).collect();
            if pairs.is_empty() {
                pairs.push((0, 0));
            }
            let size = pairs.len() * components;
            let sigmas: Vec<f64> = pairs.iter().map(|_| sigma(edge, rng)).collect();
            let root = DMatrix::from_fn(size, size, |i, j| {
                let shape = if i > j { rng.random_range(-0.6..0.6) } else { f64::from(i == j) };
                shape * sigmas[i / components] * [1.0, 0.03][i % components]
            });
            let noise = &root * DVector::from_fn(size, |_, _| rng.sample::<f64, _>(StandardNormal));
            let value = |i: usize| {
                let ((q, k), c) = (pairs[i / components], i % components);
                truth[tx][q * components + c] - truth[rx][k * components + c] + noise[i]
            };
            let values = (0..size).map(value).collect();
            network
                .links
                .push(Link::new(tx as u32, rx as u32, pairs, values, &root * root.transpose()).unwrap());
        }
        Self { network, truth }
    }

    /// Gives about half the nodes a prior about as good as a link.
    pub(super) fn add_priors(&mut self, rng: &mut Rng) {
        for (node, truth) in self.truth.iter().enumerate() {
            if rng.random() {
                let shape = self.network.shape(node);
                let sigma = |i: usize| [1.0, 0.03][i % shape.components];
                let mean = truth
                    .iter()
                    .enumerate()
                    .map(|(i, truth)| truth + sigma(i) * rng.sample::<f64, _>(StandardNormal));
                let covariance = DMatrix::from_fn(shape.len(), shape.len(), |i, j| {
                    sigma(i) * sigma(j) * if i == j { 1.0 } else { 0.2 }
                });
                self.network.priors.push(Prior::new(node as u32, shape, mean.collect(), covariance).unwrap());
            }
        }
    }

    /// Moves the offset of one pair of a link by `sigmas`, and gives the link's (tx, rx).
    pub(super) fn spoil(&mut self, index: usize, pair: usize, sigmas: f64) -> (u32, u32) {
        let link = &mut self.network.links[index];
        let (mut values, row) = (link.values().as_slice().to_vec(), pair * link.components());
        values[row] += sigmas * link.covariance()[(row, row)].sqrt();
        *link = Link::new(link.tx(), link.rx(), link.pairs().to_vec(), values, link.covariance().clone())
            .unwrap();
        (link.tx(), link.rx())
    }

    pub(super) fn solve(&self, solver: Solver) -> Solution {
        solve(&self.network, &Options { solver, ..Options::default() }).unwrap()
    }

    /// The summed squared error of `beliefs`.
    pub(super) fn squared_error(&self, beliefs: &[Option<Belief>]) -> f64 {
        let error = |(belief, truth): (&Option<Belief>, &Vec<f64>)| {
            belief.as_ref().map_or(f64::INFINITY, |belief| {
                (&belief.mean - DVector::from_column_slice(truth)).norm_squared()
            })
        };
        beliefs.iter().zip(&self.truth).map(error).sum()
    }

    /// The largest error of any belief, in its own stated sigmas.
    pub(super) fn worst_error(&self, beliefs: &[Option<Belief>]) -> f64 {
        let error = |(belief, truth): (&Option<Belief>, &Vec<f64>)| {
            let belief = belief.as_ref()?;
            Some(belief.distance(&Belief { mean: DVector::from_column_slice(truth), ..belief.clone() }))
        };
        beliefs.iter().zip(&self.truth).filter_map(error).fold(0.0, f64::max)
    }
}

/// The sum of the variances: for the central solver, the bound on the summed squared error.
pub(super) fn total_variance(beliefs: &[Option<Belief>]) -> f64 {
    beliefs.iter().flatten().map(|belief| belief.covariance.trace()).sum()
}

/// The largest difference between means, in sigmas of `exact`; infinite if they know different oscillators.
pub(super) fn distance(exact: &[Option<Belief>], other: &[Option<Belief>]) -> f64 {
    let distance = |pair: (&Option<Belief>, &Option<Belief>)| match pair {
        (Some(exact), Some(other)) => exact.distance(other),
        (None, None) => 0.0,
        _ => f64::INFINITY,
    };
    exact.iter().zip(other).map(distance).fold(0.0, f64::max)
}

/// The share of stated sigmas that are 0.7 to 1.5 times the exact ones.
pub(super) fn honest_share(exact: &[Option<Belief>], other: &[Option<Belief>]) -> f64 {
    let ratios: Vec<f64> = (exact.iter().flatten().zip(other.iter().flatten()))
        .flat_map(|(exact, other)| {
            (0..exact.mean.len()).map(|i| (exact.covariance[(i, i)], other.covariance[(i, i)]))
        })
        .filter(|(exact, _)| *exact > 0.0)
        .map(|(exact, stated)| (stated / exact).sqrt())
        .collect();
    ratios.iter().filter(|ratio| (0.7..=1.5).contains(*ratio)).count() as f64 / ratios.len() as f64
}

pub(super) fn beliefs(agents: &[Agent]) -> Vec<Option<Belief>> {
    agents.iter().map(Agent::belief).collect()
}

/// The median and the largest of `values`, for a person.
pub(super) fn spread<T: PartialOrd + std::fmt::Display>(mut values: Vec<T>) -> String {
    values.sort_by(|a, b| a.partial_cmp(b).unwrap());
    format!("median {}, most {}", values[values.len() / 2], values[values.len() - 1])
}
