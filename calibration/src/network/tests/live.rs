//! Agents as live nodes run them: each on its own timer, over a link that loses, delays and reorders.

use rand::RngExt;

use super::scene::*;
use crate::network::{Agent, Link, Message, Solver, Topology};

/// Time runs in ticks. A node steps every 4 to 16, from a moment of its own.
struct Field {
    agents: Vec<Agent>,
    neighbours: Vec<Vec<u32>>,
    period: Vec<u64>,
    /// When each node next steps; never, once it is dead.
    next: Vec<u64>,
    /// Links that an end has yet to learn: when, which end, and which link.
    unlearnt: Vec<(u64, u32, Link)>,
    in_flight: Vec<(u64, u32, u32, Message)>,
    now: u64,
    rng: Rng,
}

const SLOWEST: u64 = 16;
const LOSS: f64 = 0.35;

impl Field {
    fn new(solver: Solver, topology: &Topology, scene: &Scene, seed: u64) -> Self {
        let mut rng = rng(seed);
        let nodes = topology.positions.len();
        let agent =
            |id: usize| Agent::new(solver, id as u32, scene.network.shape(id), id == 0, seed).unwrap();
        let ends = scene.network.links.iter().flat_map(|link| [(link.tx(), link), (link.rx(), link)]);
        Self {
            agents: (0..nodes).map(agent).collect(),
            neighbours: topology.neighbours(),
            period: (0..nodes).map(|_| rng.random_range(SLOWEST / 4..=SLOWEST)).collect(),
            next: (0..nodes).map(|_| rng.random_range(0..3 * SLOWEST)).collect(),
            unlearnt: ends.map(|(end, link)| (rng.random_range(0..4 * SLOWEST), end, link.clone())).collect(),
            in_flight: Vec::new(),
            now: 0,
            rng,
        }
    }

    fn tick(&mut self) {
        for (_, end, link) in self.unlearnt.extract_if(.., |(at, ..)| *at <= self.now) {
            self.agents[end as usize].add_link(link.tx() ^ link.rx() ^ end, link).unwrap();
        }
        for (_, from, to, message) in self.in_flight.extract_if(.., |(at, ..)| *at <= self.now) {
            self.agents[to as usize].handle_message(from, &message).unwrap();
        }
        for node in 0..self.agents.len() {
            if self.next[node] != self.now {
                continue;
            }
            self.next[node] += self.period[node];
            let bytes = postcard::to_stdvec(&self.agents[node].step()).unwrap();
            let message: Message = postcard::from_bytes(&bytes).unwrap();
            for &to in &self.neighbours[node] {
                if self.rng.random::<f64>() >= LOSS {
                    let delay = if self.rng.random::<f64>() < 0.2 {
                        self.rng.random_range(1..3 * SLOWEST)
                    } else {
                        1
                    };
                    self.in_flight.push((self.now + delay, node as u32, to, message.clone()));
                }
            }
        }
        self.now += 1;
    }

    /// Runs until every living node has its links and `is_done`, and gives the steps of the slowest timer.
    fn run(&mut self, is_done: impl Fn(&Agent) -> bool) -> u64 {
        let start = self.now;
        let all_done = |field: &Self| {
            let mut living = field.agents.iter().zip(&field.next).filter(|(_, next)| **next != u64::MAX);
            field.unlearnt.is_empty() && living.all(|(agent, _)| is_done(agent))
        };
        while !all_done(self) {
            self.tick();
            assert!(self.now < start + 20_000 * SLOWEST, "the agents never came to rest");
        }
        (self.now - start) / SLOWEST
    }

    fn wait(&mut self, steps: u64) {
        (0..steps * SLOWEST).for_each(|_| self.tick());
    }
}

fn live_scene(nodes: usize, seed: u64) -> (Topology, Scene) {
    let rng = &mut rng(seed);
    let topology = geometric(nodes, rng);
    let scene = Scene::new(&topology, 1, 2, 1.0, rng, rayleigh);
    (topology, scene)
}

fn check_fixed_point(nodes: usize, seeds: u64) {
    let (mut to_settle, mut to_finish, mut gaps) = (Vec::new(), Vec::new(), Vec::new());
    for seed in 0..seeds {
        let (topology, scene) = live_scene(nodes, seed);
        let exact = scene.solve(Solver::Central).beliefs;
        let mut field = Field::new(Solver::Fast, &topology, &scene, seed);
        let settling = field.run(Agent::settled);
        gaps.push((100.0 * distance(&exact, &beliefs(&field.agents))).ceil() / 100.0);
        to_settle.push(settling);
        to_finish.push(settling + field.run(Agent::finished));
        assert!(distance(&exact, &beliefs(&field.agents)) < 0.03, "{nodes} nodes, seed {seed}");
        assert!(field.agents.iter().all(|agent| agent.rejected().is_empty()), "{nodes} nodes, seed {seed}");
    }
    assert!(gaps.iter().filter(|&&gap| gap > 0.3).count() as u64 <= seeds / 20, "{gaps:?}");
    println!(
        "{nodes} nodes: steps to settle {} (then sigmas off: {}), to finish {}",
        spread(to_settle),
        spread(gaps),
        spread(to_finish)
    );
}

#[test]
fn fast_reaches_the_central_answer_at_any_pace() {
    for (nodes, seeds) in [(2, 10), (4, 30), (14, 8), (50, 1)] {
        check_fixed_point(nodes, seeds);
    }
}

#[test]
#[ignore = "long: 800 networks"]
fn sweep_live() {
    for (nodes, seeds) in [(2, 100), (4, 400), (14, 250), (50, 50)] {
        check_fixed_point(nodes, seeds);
    }
}

#[test]
fn bp_settles_near_the_central_answer_at_any_pace() {
    for seed in 0..20 {
        let (topology, scene) = live_scene(4, seed);
        let mut field = Field::new(Solver::Bp, &topology, &scene, seed);
        field.run(Agent::settled);
        assert!(
            distance(&scene.solve(Solver::Central).beliefs, &beliefs(&field.agents)) < 0.2,
            "seed {seed}"
        );
    }
}

#[test]
fn both_ends_name_a_wrong_link_and_nobody_settles_on_it() {
    for seed in 0..10 {
        let topology = Topology::complete(5);
        let mut scene = Scene::new(&topology, 1, 2, 1.0, &mut rng(seed), |_, _| 1.0);
        let (tx, rx) = scene.spoil(seed as usize, 0, 300.0);
        let mut field = Field::new(Solver::Fast, &topology, &scene, seed);
        field.run(Agent::settled);
        assert!(scene.worst_error(&beliefs(&field.agents)) < 5.0, "seed {seed}");
        field.run(Agent::finished);
        assert_eq!(field.agents[tx as usize].rejected(), [rx]);
        assert_eq!(field.agents[rx as usize].rejected(), [tx]);
        assert_eq!(field.agents.iter().flat_map(Agent::rejected).count(), 2);
    }
}

#[test]
fn links_may_come_and_go_at_any_moment() {
    for seed in 0..30 {
        let (topology, mut scene) = live_scene(6, seed);
        let mut field = Field::new(Solver::Fast, &topology, &scene, seed);
        field.wait(5 + 4 * seed);
        let gone = scene.network.links.swap_remove(seed as usize % topology.edges.len());
        field.agents[gone.tx() as usize].remove_link(gone.rx());
        field.wait(seed % 5);
        field.agents[gone.rx() as usize].remove_link(gone.tx());
        field.wait(3 * seed);

        let (pairs, values) = (gone.pairs().to_vec(), gone.values().as_slice().to_vec());
        let again = Link::new(gone.tx(), gone.rx(), pairs, values, gone.covariance() * 2.0).unwrap();
        field.unlearnt = vec![
            (field.now, again.tx(), again.clone()),
            (field.now + seed * SLOWEST, again.rx(), again.clone()),
        ];
        scene.network.links.push(again);
        field.wait(seed + 10);
        field.run(Agent::finished);
        assert!(
            distance(&scene.solve(Solver::Central).beliefs, &beliefs(&field.agents)) < 0.03,
            "seed {seed}"
        );
    }
}

#[test]
fn the_others_finish_without_a_node_that_dies() {
    for seed in 0..10 {
        let topology = Topology::complete(5);
        let mut scene = Scene::new(&topology, 1, 2, 1.0, &mut rng(seed), rayleigh);
        let mut field = Field::new(Solver::Fast, &topology, &scene, seed);
        field.wait(4 * seed);
        field.next[4] = u64::MAX;
        field.wait(120);
        field.run(Agent::finished);
        scene.network.links.retain(|link| link.tx().max(link.rx()) != 4);
        assert!(
            distance(&scene.solve(Solver::Central).beliefs[..4], &beliefs(&field.agents)) < 0.03,
            "seed {seed}"
        );
    }
}
