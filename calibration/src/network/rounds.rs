//! Solves a whole network in one process, by passing its agents' messages round by round.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::agent::{Agent, Message, Solver};
use super::central;
use super::model::{Belief, Invalid, Network};
use super::prefetch::prefetch;
use super::topology::breadth_first;

/// `bp` has converged when every mean is within this many sigmas of the exact one.
const BP_TOLERANCE: f64 = 1e-4;
/// With no limit on rounds, a solver that has not converged stops after this many.
const MAX_ROUNDS: usize = 1_000_000;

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
        None => exchange.order.iter().all(|&node| exchange.agents[node as usize].finished()),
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

/// The agents and the messages on their way between them.
///
/// Nodes are built and stepped in order of their distance from the reference, which keeps neighbours close in
/// memory; a node's place is its position in that order. Those with no path to the reference take no part.
struct Exchange {
    /// By node.
    agents: Vec<Agent>,
    /// The node in each place.
    order: Vec<u32>,
    /// By place: the places of the neighbours.
    neighbours: Vec<Vec<u32>>,
    /// By place: the message of the last round. An idle node sends none, and its last one stands.
    sent: Vec<Option<Message>>,
    /// The places that sent one.
    senders: Vec<u32>,
    /// By place: the node has something to hear or do.
    is_due: Vec<bool>,
    delivered: usize,
    loss: f64,
    rng: Xoshiro256PlusPlus,
}

impl Exchange {
    fn new(network: &Network, options: &Options) -> Result<Self, Invalid> {
        let nodes = network.oscillators.len();
        let mut links = vec![Vec::new(); nodes];
        for link in &network.links {
            links[link.tx() as usize].push((link.rx(), link));
            links[link.rx() as usize].push((link.tx(), link));
        }
        let mut neighbours = Vec::with_capacity(nodes);
        for links in &mut links {
            links.sort_by_key(|&(neighbour, _)| neighbour);
            neighbours.push(links.chunk_by(|a, b| a.0 == b.0).map(|same| same[0].0).collect());
        }
        let order: Vec<u32> =
            breadth_first(&neighbours, network.reference).iter().map(|&(node, _)| node).collect();
        let mut place = vec![u32::MAX; nodes];
        order.iter().zip(0..).for_each(|(&node, at)| place[node as usize] = at);

        let cut_off = (0..nodes as u32).filter(|&node| place[node as usize] == u32::MAX);
        let mut agents = Vec::with_capacity(nodes);
        for node in order.iter().copied().chain(cut_off) {
            let shape = network.shape(node as usize);
            agents.push((
                node,
                Agent::new(options.solver, node, shape, node == network.reference, options.seed)?,
            ));
        }
        for (node, agent) in &mut agents {
            for &(neighbour, link) in &links[*node as usize] {
                agent.add_link(neighbour, link.clone())?;
            }
            if options.loss == 0.0 {
                agent.set_lockstep();
            }
        }
        agents.sort_unstable_by_key(|&(node, _)| node);
        network.priors.iter().for_each(|prior| agents[prior.0.tx() as usize].1.set_prior(prior));

        let places_around =
            |&node: &u32| neighbours[node as usize].iter().map(|&other| place[other as usize]).collect();
        let mut exchange = Self {
            agents: agents.into_iter().map(|(_, agent)| agent).collect(),
            neighbours: order.iter().map(places_around).collect(),
            sent: vec![None; order.len()],
            senders: (0..order.len() as u32).collect(),
            is_due: vec![false; order.len()],
            order,
            delivered: 0,
            loss: options.loss,
            rng: Xoshiro256PlusPlus::seed_from_u64(options.seed),
        };
        // Nothing has been sent yet, so this only makes the first messages.
        exchange.round()?;
        Ok(exchange)
    }

    /// Every node hears its neighbours' last messages, and makes its next.
    fn round(&mut self) -> Result<(), Invalid> {
        let in_earshot =
            self.senders.iter().flat_map(|from| self.neighbours[*from as usize].iter().chain([from]));
        let mut due: Vec<u32> = in_earshot
            .copied()
            .filter(|&at| !std::mem::replace(&mut self.is_due[at as usize], true))
            .collect();
        due.sort_unstable();
        let mut next = Vec::with_capacity(due.len());
        for (index, &at) in due.iter().enumerate() {
            self.prefetch(&due[index + 1..]);
            self.is_due[at as usize] = false;
            let agent = &mut self.agents[self.order[at as usize] as usize];
            for &from in &self.neighbours[at as usize] {
                let Some(message) = &self.sent[from as usize] else { continue };
                self.delivered += 1;
                if self.loss == 0.0 || self.rng.random::<f64>() >= self.loss {
                    agent.handle_valid_message(self.order[from as usize], message)?;
                }
            }
            let message = agent.step();
            if !agent.is_idle() {
                next.push((at, message));
            }
        }
        self.senders.drain(..).for_each(|from| self.sent[from as usize] = None);
        for (from, message) in next {
            self.senders.push(from);
            self.sent[from as usize] = Some(message);
        }
        Ok(())
    }

    /// Starts loading what the next places need, one pointer further for each step nearer.
    fn prefetch(&self, upcoming: &[u32]) {
        let &[next, _, soon, _, later, ..] = upcoming else { return };
        let agent = |at: u32| &self.agents[self.order[at as usize] as usize];
        prefetch(agent(later));
        agent(soon).prefetch();
        agent(next).prefetch_messages();
        let heard =
            self.neighbours[next as usize].iter().filter_map(|&from| self.sent[from as usize].as_ref());
        heard.for_each(Message::prefetch);
    }
}
