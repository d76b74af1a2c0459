//! Passes every agent's message to its neighbours, in memory.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::agent::{Agent, Message};
use super::model::{Invalid, Network};
use super::prefetch::prefetch;
use super::rounds::Options;
use super::topology::breadth_first;

/// Fewer nodes than this are not worth sharing between two threads.
const LEAST_SHARED: usize = 1000;

/// The agents and the messages on their way between them.
///
/// Nodes are built and stepped in order of their distance from the reference, which keeps neighbours close in
/// memory; a node's place is its position in that order. Those with no path to the reference take no part.
pub(super) struct Exchange {
    /// By node.
    pub(super) agents: Vec<Agent>,
    /// Messages so far, each counted once for each neighbour.
    pub(super) delivered: usize,
    post: Post,
    /// The places that sent a message in the last round.
    senders: Vec<u32>,
    /// By place: the node has something to hear or do.
    is_due: Vec<bool>,
}

/// What stays the same while the agents step.
struct Post {
    /// The node in each place.
    order: Vec<u32>,
    /// By place: the places of the neighbours.
    neighbours: Vec<Vec<u32>>,
    /// By place: the message of the last round. An idle node sends none, and its last one stands.
    sent: Vec<Option<Message>>,
    round: u64,
    options: Options,
}

/// One node's share of a round.
struct Turn<'a> {
    place: u32,
    agent: &'a mut Agent,
    message: Result<Option<Message>, Invalid>,
}

impl Exchange {
    pub(super) fn new(network: &Network, options: &Options) -> Result<Self, Invalid> {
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
            delivered: 0,
            senders: (0..order.len() as u32).collect(),
            is_due: vec![false; order.len()],
            post: Post {
                neighbours: order.iter().map(places_around).collect(),
                sent: vec![None; order.len()],
                order,
                round: 0,
                options: options.clone(),
            },
        };
        // Nothing has been sent yet, so this only makes the first messages.
        exchange.round()?;
        Ok(exchange)
    }

    /// The agents of the nodes that have a path to the reference.
    pub(super) fn participants(&self) -> impl Iterator<Item = &Agent> {
        self.post.order.iter().map(|&node| &self.agents[node as usize])
    }

    /// Every node hears its neighbours' last messages, and makes its next.
    pub(super) fn round(&mut self) -> Result<(), Invalid> {
        let post = &mut self.post;
        let in_earshot =
            self.senders.iter().flat_map(|from| post.neighbours[*from as usize].iter().chain([from]));
        let mut due: Vec<(u32, u32)> = in_earshot
            .filter(|&&place| !std::mem::replace(&mut self.is_due[place as usize], true))
            .map(|&place| (post.order[place as usize], place))
            .collect();
        // In order of node, one pass lends out each agent.
        due.sort_unstable();
        let (mut agents, mut passed) = (self.agents.iter_mut(), 0);
        let mut turns = Vec::with_capacity(due.len());
        for (node, place) in due {
            self.is_due[place as usize] = false;
            let agent = agents.nth((node - std::mem::replace(&mut passed, node + 1)) as usize);
            turns.extend(agent.map(|agent| Turn { place, agent, message: Ok(None) }));
        }
        turns.sort_unstable_by_key(|turn| turn.place);
        post.take(&mut turns);

        post.round += 1;
        self.senders.drain(..).for_each(|from| post.sent[from as usize] = None);
        for Turn { place, message, .. } in turns {
            if let Some(message) = message? {
                self.senders.push(place);
                self.delivered += post.neighbours[place as usize].len();
                post.sent[place as usize] = Some(message);
            }
        }
        Ok(())
    }
}

impl Post {
    fn take(&self, turns: &mut [Turn]) {
        if let Some(join) = self.options.join.filter(|_| turns.len() >= LEAST_SHARED) {
            let (first, second) = turns.split_at_mut(turns.len() / 2);
            return join(&mut || self.take(first), &mut || self.take(second));
        }
        for index in 0..turns.len() {
            self.prefetch(&turns[index + 1..]);
            let turn = &mut turns[index];
            turn.message = self.step(turn.place, turn.agent);
        }
    }

    fn step(&self, place: u32, agent: &mut Agent) -> Result<Option<Message>, Invalid> {
        let Options { loss, seed, .. } = self.options;
        let mut losses = (loss > 0.0).then(|| {
            Xoshiro256PlusPlus::seed_from_u64(seed.rotate_left(48) ^ self.round << 24 ^ u64::from(place))
        });
        for &from in &self.neighbours[place as usize] {
            let Some(message) = &self.sent[from as usize] else { continue };
            if losses.as_mut().is_none_or(|rng| rng.random::<f64>() >= loss) {
                agent.handle_valid_message(self.order[from as usize], message)?;
            }
        }
        let message = agent.step();
        Ok((!agent.is_idle()).then_some(message))
    }

    /// Starts loading what the next turns need, one pointer further for each step nearer.
    fn prefetch(&self, upcoming: &[Turn]) {
        let [next, _, soon, _, later, ..] = upcoming else { return };
        prefetch::<Agent>(later.agent);
        soon.agent.prefetch();
        next.agent.prefetch_messages();
        let senders = self.neighbours[next.place as usize].iter();
        senders.filter_map(|&from| self.sent[from as usize].as_ref()).for_each(Message::prefetch);
    }
}
