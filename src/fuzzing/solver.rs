//! The solvers' messages, spoilt on their way between real agents.

use cfosync_calibration::network::{Agent, Link, Message, Shape, Solver};
use nalgebra::DMatrix;

use super::Subject;
use super::tamper::Tamperer;

/// A triangle with a tail, so that there is a loop to vote on and a route through a neighbour.
const EDGES: [(u32, u32); 4] = [(0, 1), (1, 2), (2, 0), (2, 3)];
const NODES: u32 = 4;
const MOST_ROUNDS: usize = 150;

pub(super) const MESSAGES: Subject = Subject {
    check,
    seeds: || (0..16).map(|setup| [vec![setup, 2 * setup], Tamperer::script(setup, 16)].concat()).collect(),
};

/// The bits of `setup` choose the solver, the shape, and whether one link is wrong.
fn agents(setup: u8) -> Vec<Agent> {
    let bit = |place: u8| usize::from(setup >> place & 1);
    let solver = [Solver::Fast, Solver::Bp][bit(0)];
    let shape = Shape { oscillators: 1 + bit(1), components: 1 + bit(2) };
    let mut agents: Vec<Agent> =
        (0..NODES).map(|id| Agent::new(solver, id, shape, id == 0, 1).unwrap()).collect();
    let size = shape.oscillators * shape.components;
    for (tx, rx) in EDGES {
        let error = if tx == 0 { 0.5 + 500.0 * bit(3) as f64 } else { 0.0 };
        let values = vec![10.0 * (f64::from(tx) - f64::from(rx)) + error; size];
        let pairs = (0..shape.oscillators).map(|oscillator| (oscillator, oscillator)).collect();
        let link = Link::new(tx, rx, pairs, values, DMatrix::identity(size, size)).unwrap();
        agents[tx as usize].add_link(rx, link.clone()).unwrap();
        agents[rx as usize].add_link(tx, link).unwrap();
    }
    agents
}

/// Whatever decodes encodes again unchanged, and no agent ever states an estimate that is not a number.
fn check(input: &[u8]) {
    let [setup, honest_rounds, script @ ..] = input else { return };
    let (mut agents, mut tamperer) = (agents(*setup), Tamperer::new(script));
    let mut rounds_after = 0;
    for round in 0..MOST_ROUNDS {
        for from in 0..NODES {
            let mut bytes = postcard::to_stdvec(&agents[from as usize].step()).unwrap();
            if round >= usize::from(honest_rounds % 64) {
                tamperer.spoil(&mut bytes);
            }
            let Ok(message) = postcard::from_bytes::<Message>(&bytes) else { continue };
            if message.validate().is_ok() {
                let encoded = postcard::to_stdvec(&message).unwrap();
                assert_eq!(
                    postcard::to_stdvec(&postcard::from_bytes::<Message>(&encoded).unwrap()),
                    Ok(encoded)
                );
            }
            agents.iter_mut().for_each(|agent| _ = agent.handle_message(from, &message));
        }
        for agent in &agents {
            let estimate = agent.belief().and_then(|belief| belief.estimate(0, 0));
            assert!(
                estimate.is_none_or(|(value, sigma)| value.is_finite() && sigma.is_finite()),
                "{estimate:?}"
            );
        }
        rounds_after += usize::from(tamperer.is_done());
        if rounds_after > 8 {
            return;
        }
    }
}
