//! One trial: training sent over every link, estimated from its samples, and the network solved.
//!
//! The model is the paper's. Each link is measured in one direction, all transmit antennas at once, through a flat
//! channel in white noise. The true offsets and channels make the samples and the bound, and judge the result;
//! the estimator and the solver never see them.

use std::f64::consts::TAU;

use anyhow::Result;
use cfosync_calibration::Sample;
use cfosync_calibration::estimate::{Channel, Estimator, Fit, Guess, Settings, bound};
use cfosync_calibration::network::{Belief, Link, Network, Options, Solver, Topology, solve, solve_watched};
use cfosync_calibration::training::Training;
use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::scenario::{Fading, Scenario};
use super::{Point, Rng};

/// The truth of one trial.
pub(super) struct World {
    pub topology: Topology,
    /// Cycles a sample, by node and antenna.
    pub offsets: Vec<Vec<f64>>,
    /// By edge, receive antenna and transmit antenna. An edge's first node transmits.
    pub channels: Vec<Vec<Vec<Complex64>>>,
}

/// Squared errors, summed over a node's antennas: first the mean over all nodes but the reference, then each
/// watched node's own.
pub(super) type Errors = Vec<f64>;

/// What one trial gave.
pub(super) struct Trial {
    /// After each round, from round 0, until the solver stopped. A node that has heard nothing believes 0.
    pub by_round: Vec<Errors>,
    /// Of the central fit to the same estimates.
    pub central: Errors,
    pub bound: Errors,
}

/// Complex Gaussian noise of the given power.
pub(super) fn noise(power: f64, rng: &mut Rng) -> Complex64 {
    Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (power / 2.0).sqrt()
}

pub(super) fn phasor(cycles: f64) -> Complex64 {
    Complex64::cis(TAU * cycles)
}

impl World {
    pub(super) fn draw(scenario: &Scenario, topology: Topology, rng: &mut Rng) -> Self {
        let antennas = scenario.antennas;
        let mut offsets = vec![vec![0.0; antennas]; scenario.nodes];
        offsets[1..]
            .iter_mut()
            .flatten()
            .for_each(|offset| *offset = scenario.max_offset * rng.random_range(-1.0..1.0));
        let direct: f64 = match scenario.channel {
            Fading::Rayleigh => 0.0,
            Fading::Rice => 0.8,
            Fading::Awgn => 1.0,
        };
        let mut channels = vec![vec![vec![Complex64::ZERO; antennas]; antennas]; topology.edges.len()];
        for gain in channels.iter_mut().flatten().flatten() {
            *gain = direct.sqrt() * phasor(rng.random()) + noise(1.0 - direct, rng);
        }
        Self { topology, offsets, channels }
    }

    /// `None` if some antenna was heard too weakly to have a path to the reference.
    pub(super) fn run(&self, scenario: &Scenario, point: Point, rng: &mut Rng) -> Result<Option<Trial>> {
        let qpsk = |rng: &mut Rng| [Sample::ONE, Sample::I, -Sample::ONE, -Sample::I][rng.random_range(0..4)];
        let waveforms = (0..scenario.antennas).map(|_| (0..point.training).map(|_| qpsk(rng)).collect());
        let training = Training::new(waveforms.collect())?;
        let network = self.measure(scenario, &training, point, rng);

        let exact = Options { solver: Solver::Central, ..Options::default() };
        let central = solve(&network, &exact)?.beliefs;
        let ideal = solve(&self.ideal_network(scenario, &training, point), &exact)?.beliefs;
        if !central
            .iter()
            .chain(&ideal)
            .all(|belief| belief.as_ref().is_some_and(|b| !b.known.contains(&false)))
        {
            return Ok(None);
        }
        let errors =
            |beliefs: &[Option<Belief>]| summarise(scenario, |node| self.squared_error(node, &beliefs[node]));
        let mut by_round = vec![errors(&vec![None; scenario.nodes])];
        if scenario.solver == Solver::Central {
            by_round.push(errors(&central));
        } else {
            let options = Options {
                solver: scenario.solver,
                rounds: Some(scenario.rounds),
                loss: scenario.loss,
                seed: rng.random(),
                join: None,
            };
            solve_watched(&network, &options, &mut |_, agents| {
                by_round.push(errors(&agents.iter().map(|agent| agent.belief()).collect::<Vec<_>>()));
            })?;
        }
        let variance = |node: usize| ideal[node].as_ref().map_or(0.0, |belief| belief.covariance.trace());
        Ok(Some(Trial { by_round, central: errors(&central), bound: summarise(scenario, variance) }))
    }

    fn squared_error(&self, node: usize, belief: &Option<Belief>) -> f64 {
        let believed = |antenna| {
            belief.as_ref().and_then(|belief| belief.estimate(antenna, 0)).map_or(0.0, |(offset, _)| offset)
        };
        self.offsets[node]
            .iter()
            .enumerate()
            .map(|(antenna, truth)| (believed(antenna) - truth).powi(2))
            .sum()
    }

    /// What each receive antenna hears of each edge.
    fn receptions(&self) -> impl Iterator<Item = Reception<'_>> {
        self.topology.edges.iter().zip(&self.channels).flat_map(move |(&(tx, rx), channels)| {
            channels.iter().enumerate().map(move |(antenna, gains)| {
                let own = self.offsets[rx as usize][antenna];
                Reception {
                    tx,
                    rx,
                    antenna,
                    cfo: self.offsets[tx as usize].iter().map(|sent| sent - own).collect(),
                    gains,
                }
            })
        })
    }

    /// The links as the product's estimator finds them in the samples.
    fn measure(&self, scenario: &Scenario, training: &Training, point: Point, rng: &mut Rng) -> Network {
        let mut estimator =
            Estimator::new(training, Settings { channel: Channel::Flat, shared_oscillator: false });
        let guess = Guess { cfo: &[0.0], radius: 2.0 * scenario.max_offset, clock: None };
        let fit = |reception: Reception| {
            estimator.fit(&reception.samples(training, point.noise(), rng), guess).clone()
        };
        let fits: Vec<Fit> = self.receptions().map(fit).collect();

        // A short training says little of the noise, so each node pools what all its fits say.
        let mut pooled = vec![(0.0, 0.0); scenario.nodes];
        for (reception, fit) in self.receptions().zip(&fits) {
            let (energy, freedom) = &mut pooled[reception.rx as usize];
            (*energy, *freedom) = (*energy + fit.noise * fit.noise_freedom, *freedom + fit.noise_freedom);
        }
        let links = self.receptions().zip(&fits).filter_map(|(reception, fit)| {
            let (measured, (energy, freedom)) = (&fit.measurement, pooled[reception.rx as usize]);
            let heard: Vec<usize> =
                (0..scenario.antennas).filter(|&antenna| measured.heard[antenna]).collect();
            let covariance = measured.covariance.select_rows(&heard).select_columns(&heard)
                * (energy / freedom / fit.noise);
            reception.link(&heard, &measured.cfo, covariance)
        });
        network_of(scenario, links)
    }

    /// The links with the Cramér-Rao bound of the true channels as their covariance.
    fn ideal_network(&self, scenario: &Scenario, training: &Training, point: Point) -> Network {
        let all: Vec<usize> = (0..scenario.antennas).collect();
        let links = self.receptions().filter_map(|reception| {
            reception.link(
                &all,
                &reception.cfo,
                bound(training, &reception.cfo, reception.gains, point.noise())?,
            )
        });
        network_of(scenario, links)
    }
}

/// One receive antenna's share of a link.
struct Reception<'a> {
    tx: u32,
    rx: u32,
    antenna: usize,
    /// By transmit antenna.
    cfo: Vec<f64>,
    gains: &'a [Complex64],
}

impl Reception<'_> {
    /// The paper's `scalorobservation`.
    fn samples(&self, training: &Training, noise_power: f64, rng: &mut Rng) -> Vec<Sample> {
        let mut received: Vec<Complex64> = (0..training.samples()).map(|_| noise(noise_power, rng)).collect();
        for ((waveform, &cfo), &gain) in training.waveforms().iter().zip(&self.cfo).zip(self.gains) {
            let (mut turned, turn) = (gain, phasor(cfo));
            for (sum, sent) in received.iter_mut().zip(waveform) {
                *sum += turned * Complex64::new(sent.re.into(), sent.im.into());
                turned *= turn;
            }
        }
        received.iter().map(|sum| Sample::new(sum.re as f32, sum.im as f32)).collect()
    }

    /// `None` if `antennas` is empty, or their offsets cannot be told apart.
    fn link(&self, antennas: &[usize], cfo: &[f64], covariance: DMatrix<f64>) -> Option<Link> {
        let (pairs, values) = antennas.iter().map(|&sent| ((sent, self.antenna), cfo[sent])).unzip();
        Link::new(self.tx, self.rx, pairs, values, covariance).ok()
    }
}

fn network_of(scenario: &Scenario, links: impl Iterator<Item = Link>) -> Network {
    Network { links: links.collect(), ..Network::new(vec![scenario.antennas; scenario.nodes], 1, 0) }
}

fn summarise(scenario: &Scenario, of_node: impl Fn(usize) -> f64) -> Errors {
    let mean = (1..scenario.nodes).map(&of_node).sum::<f64>() / (scenario.nodes - 1) as f64;
    [mean].into_iter().chain(scenario.watch.iter().map(|&node| of_node(node))).collect()
}
