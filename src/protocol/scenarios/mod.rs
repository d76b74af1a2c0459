//! Short, seeded scenarios that drive the real node logic under a virtual clock.
//!
//! Those marked `long` print the figures in the manual: `cargo test --lib -- --ignored --nocapture long`.

mod chaos;
mod faults;
mod hostile;
mod judge;
mod locking;
mod on_samples;
mod world;

use cfosync_calibration::network::Topology;
use cfosync_hw::air::Oscillator;
use rand::RngExt;

use super::{DESIGNATED_PRIORITY, Settings};
use crate::status::State;
use world::{World, full_duplex, hackrf};

/// A USRP as reference, a LimeSDR and two HackRFs, the last of them two hops away. Not yet started.
fn four_radios(seed: u64, adapt: impl Fn(Settings) -> Settings) -> World {
    let mut world = World::new(seed);
    let reference = Settings { priority: Some(DESIGNATED_PRIORITY), ..full_duplex("n0") };
    let radios = [(reference, 1.0), (full_duplex("n1"), -3.0), (hackrf("n2"), 19.0), (hackrf("n3"), -58.0)];
    for (settings, ppm) in radios {
        let drift = world.rng.random_range(-0.001..0.001);
        world.add(adapt(Settings { tone_s: 0.02, ..settings }), Oscillator::new(ppm).with_drift(drift));
    }
    for (a, b) in [(0, 1), (0, 2), (1, 2), (2, 3)] {
        world.link(a, b);
    }
    world
}

/// Nodes at random as in the paper, every third a HackRF, with crystals within 50 ppm that drift by up to
/// 0.001 ppm/s and take a random walk of `wander_ppb` in a second. Nobody is the reference yet.
fn scattered(seed: u64, nodes: usize, wander_ppb: f64, adapt: impl Fn(Settings) -> Settings) -> World {
    let mut world = World::new(seed);
    let range = 38.0 * (14.0 / nodes as f64).sqrt();
    let topology = Topology::random(nodes, range, &mut world.rng).unwrap();
    for node in 0..nodes {
        let radio = if node % 3 == 2 { hackrf } else { full_duplex };
        let oscillator = Oscillator::new(world.rng.random_range(-50.0..50.0))
            .with_drift(world.rng.random_range(-0.001..0.001))
            .with_wander(1e-3 * wander_ppb, world.rng.random());
        world.add(adapt(radio(&format!("n{node:02}"))), oscillator);
    }
    topology.edges.iter().for_each(|&(a, b)| world.link(a as usize, b as usize));
    world
}

impl World {
    fn running(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.stations.len()).filter(|&node| self.stations[node].machine.is_some())
    }

    /// Runs until `done` holds, and returns the seconds that it took.
    #[track_caller]
    fn run_until(&mut self, limit: f64, done: impl Fn(&Self) -> bool) -> f64 {
        let from = self.now;
        while !done(self) {
            let summaries = || self.running().map(|node| self.status(node).summary()).collect::<Vec<_>>();
            assert!(self.now - from < limit, "not done after {limit} s: {:#?}", summaries());
            self.run(0.1);
        }
        self.now - from
    }

    fn is_locked_to(&self, reference: &str) -> bool {
        let mut statuses = self.running().map(|node| self.status(node));
        statuses.all(|status| status.state == State::Locked && status.reference.as_deref() == Some(reference))
    }

    /// Runs until every running node is locked to `reference`, and starts a new tally.
    #[track_caller]
    fn lock_to(&mut self, reference: &str, limit: f64) -> f64 {
        let seconds = self.run_until(limit, |world| world.is_locked_to(reference));
        self.judge.tally = Default::default();
        seconds
    }

    /// Runs on, and checks that the lock is kept, honestly and within `rms_ppb`.
    #[track_caller]
    fn holds(&mut self, seconds: f64, rms_ppb: f64) {
        self.run(seconds);
        let tally = &self.judge.tally;
        assert!(tally.unlocked == 0 && tally.overconfident == 0, "{tally:?}");
        assert!(tally.rms_ppb() < rms_ppb, "{} ppb RMS", tally.rms_ppb());
    }

    fn radiated_hz(&self, node: usize) -> f64 {
        judge::radiated_hz(&self.stations[node], self.now)
    }
}
