//! Solves a whole network in one process, by passing its agents' messages round by round.

use super::agent::{Agent, Solver};
use super::central;
use super::model::{Belief, Invalid, Network};

use super::exchange::Exchange;

/// `bp` has converged when every mean is within this many sigmas of the exact one.
const BP_TOLERANCE: f64 = 1e-4;
/// With no limit on rounds, a solver that has not converged stops after this many.
const MAX_ROUNDS: usize = 1_000_000;

/// Runs two jobs, perhaps at once.
pub type Join = fn(&mut (dyn FnMut() + Send), &mut (dyn FnMut() + Send));

/// How to solve.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The method.
    pub solver: Solver,
    /// Stop after this many rounds, converged or not.
    pub rounds: Option<usize>,
    /// The share of messages that are lost, from 0 to 1.
    pub loss: f64,
    /// Seeds the losses, and the probes from which `fast` has its sigmas.
    pub seed: u64,
    /// Lends threads for the rounds of a large network. The result does not depend on it.
    pub join: Option<Join>,
}

/// What the nodes believe at the end.
#[derive(Clone, Debug)]
pub struct Solution {
    /// Rounds of messages; 0 for the central solver.
    pub rounds: usize,
    /// Whether the beliefs are the least-squares fit to the links in use.
    pub converged: bool,
    /// One for each node; `None` where no news of the reference has arrived.
    pub beliefs: Vec<Option<Belief>>,
    /// The (tx, rx) of links with a measurement that was outvoted and left out.
    pub rejected: Vec<(u32, u32)>,
    /// The (tx, rx) of links that are as suspect, but in use because no other path exists.
    pub disputed: Vec<(u32, u32)>,
}

impl Solution {
    /// The offset and sigma of one oscillator, if it has a path to the reference.
    pub fn estimate(&self, node: usize, oscillator: usize) -> Option<(f64, f64)> {
        self.beliefs.get(node)?.as_ref()?.estimate(oscillator, 0)
    }

    /// The (tx, rx) of the link, not rejected, that is farthest from these offsets, and by how many of its sigmas.
    pub fn worst_link(&self, network: &Network) -> Option<((u32, u32), f64)> {
        let used =
            network.links.iter().filter(|link| self.rejected.binary_search(&(link.tx(), link.rx())).is_err());
        used.flat_map(|link| {
            link.pairs().iter().enumerate().filter_map(move |(pair, &(tx, rx))| {
                let fitted =
                    self.estimate(link.tx() as usize, tx)?.0 - self.estimate(link.rx() as usize, rx)?.0;
                let row = pair * link.components();
                let sigmas = (link.values()[row] - fitted).abs() / link.covariance()[(row, row)].sqrt();
                Some(((link.tx(), link.rx()), sigmas))
            })
        })
        .max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// Solves `network`.
pub fn solve(network: &Network, options: &Options) -> Result<Solution, Invalid> {
    solve_watched(network, options, &mut |_, _| ())
}

/// As [`solve`], showing `watch` the number of each round, from 1, and every node's agent after it.
pub fn solve_watched(
    network: &Network,
    options: &Options,
    watch: &mut dyn FnMut(usize, &[Agent]),
) -> Result<Solution, Invalid> {
    network.validate()?;
    // A node of `bp` cannot tell a slow creep from rest, so the exact answer says when to stop, and only that.
    let exact = match options.solver {
        Solver::Fast => None,
        Solver::Bp => Some(central::solve(network)?),
        Solver::Central => {
            let beliefs = central::solve(network)?;
            return Ok(Solution { rounds: 0, converged: true, beliefs, rejected: vec![], disputed: vec![] });
        }
    };
    let mut exchange = Exchange::new(network, options)?;
    let has_converged = |exchange: &Exchange| match &exact {
        None => exchange.participants().all(Agent::finished),
        Some(exact) => {
            exact.iter().zip(&exchange.agents).all(|(exact, agent)| match (exact, agent.belief()) {
                (Some(exact), Some(belief)) => exact.distance(&belief) < BP_TOLERANCE,
                (exact, _) => exact.is_none(),
            })
        }
    };
    let out_of_rounds = |rounds: usize, exchange: &Exchange| match options.rounds {
        Some(limit) => rounds >= limit,
        None => rounds >= MAX_ROUNDS || exchange.delivered > message_budget(options.solver, network),
    };
    let mut rounds = 0;
    while !has_converged(&exchange) && !out_of_rounds(rounds, &exchange) {
        exchange.round()?;
        rounds += 1;
        watch(rounds, &exchange.agents);
    }
    let suspects = |used: bool| {
        let mut links: Vec<(u32, u32)> =
            exchange.agents.iter().flat_map(|agent| agent.suspects(used)).collect();
        links.sort_unstable();
        links.dedup();
        links
    };
    Ok(Solution {
        rounds,
        converged: has_converged(&exchange),
        beliefs: exchange.agents.iter().map(Agent::belief).collect(),
        rejected: suspects(false),
        disputed: suspects(true),
    })
}

/// The messages after which a solver that has not converged gives up: about a minute's worth on most networks.
fn message_budget(solver: Solver, network: &Network) -> usize {
    match solver {
        Solver::Bp => 60_000_000,
        _ => 1_000_000_000.max(20_000 * network.links.len()),
    }
}
