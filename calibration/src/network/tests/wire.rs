//! Messages as bytes.

use nalgebra::DMatrix;
use rand::RngExt;

use super::scene::*;
use crate::network::{Agent, Invalid, Link, Message, Shape, Solver, Topology};

/// Runs agents in step, and shows `overhear` each one with a message that it is about to get.
fn converse(solver: Solver, scene: &Scene, rounds: usize, mut overhear: impl FnMut(&Agent, u32, &[u8])) {
    let nodes = scene.network.oscillators.len();
    let agent =
        |id: usize| Agent::new(solver, id as u32, scene.network.shape(id), id == 0, u64::MAX).unwrap();
    let mut agents: Vec<Agent> = (0..nodes).map(agent).collect();
    let ends = || {
        scene
            .network
            .links
            .iter()
            .flat_map(|link| [(link.tx(), link.rx(), link), (link.rx(), link.tx(), link)])
    };
    ends().for_each(|(own, far, link)| agents[own as usize].add_link(far, link.clone()).unwrap());
    for _ in 0..rounds {
        let sent: Vec<Vec<u8>> =
            agents.iter_mut().map(|agent| postcard::to_stdvec(&agent.step()).unwrap()).collect();
        for (own, far, _) in ends() {
            overhear(&agents[own as usize], far, &sent[far as usize]);
            agents[own as usize]
                .handle_message(far, &postcard::from_bytes(&sent[far as usize]).unwrap())
                .unwrap();
        }
    }
}

#[test]
fn a_fast_message_is_under_450_bytes_with_16_neighbours() {
    let mut scene = Scene::new(&Topology::complete(17), 1, 2, 1.0, &mut rng(1), rayleigh);
    scene.spoil(5, 0, 100.0);
    let mut largest = 0;
    converse(Solver::Fast, &scene, 150, |_, _, bytes| largest = largest.max(bytes.len()));
    assert!(largest < 450, "{largest}");
}

#[test]
fn damaged_messages_never_panic_or_give_a_belief_that_is_not_finite() {
    let rng = &mut rng(7);
    for (solver, components) in [(Solver::Fast, 1), (Solver::Fast, 2), (Solver::Bp, 2)] {
        let mut scene = Scene::new(&Topology::complete(4), 2, components, 0.8, rng, rayleigh);
        scene.spoil(2, 0, 100.0);
        let (mut refused, mut taken) = (0, 0);
        converse(solver, &scene, 150, |agent, from, bytes| {
            let mut bytes = bytes.to_vec();
            for _ in 0..rng.random_range(1..4) {
                let span = if rng.random() { bytes.len() } else { bytes.len().min(70) };
                let at = rng.random_range(0..span);
                bytes[at] = [0, 1, 2, 0x7f, 0xff, rng.random()][rng.random_range(0..6)];
            }
            let Ok(message) = postcard::from_bytes::<Message>(&bytes) else { return };
            let mut agent = agent.clone();
            match agent.handle_message(from, &message) {
                Ok(()) => taken += 1,
                Err(_) => refused += 1,
            }
            (0..3).for_each(|_| drop(agent.step()));
            assert!(
                agent.belief().is_none_or(|belief| belief
                    .mean
                    .iter()
                    .chain(&belief.covariance)
                    .all(|x| x.is_finite()))
            );
            assert!(agent.rejected().len() < 4);
        });
        assert!(refused > 20 && taken > 20, "{solver}: {refused} refused, {taken} taken");
    }
}

#[test]
fn messages_of_another_solver_or_shape_are_refused() {
    let agent = |solver, id: u32, components: usize| {
        let mut agent = Agent::new(solver, id, Shape { oscillators: 1, components }, id == 0, 0).unwrap();
        let link =
            Link::new(0, 1, vec![(0, 0)], vec![1.5; components], DMatrix::identity(components, components));
        agent.add_link(1 - id, link.unwrap()).unwrap();
        agent
    };
    for (solver, other) in [(Solver::Fast, Solver::Bp), (Solver::Bp, Solver::Fast)] {
        assert_eq!(agent(solver, 1, 1).handle_message(0, &agent(other, 0, 1).step()), Err(Invalid::Solver));
        assert_eq!(agent(solver, 1, 1).handle_message(0, &agent(solver, 0, 2).step()), Err(Invalid::Shape));
    }

    // The reference's first message of `bp` ends with a precision of 1, a length, and an information of -1.5.
    let bytes = postcard::to_stdvec(&agent(Solver::Bp, 0, 1).step()).unwrap();
    for (precision, expected) in
        [(2.0, Ok(())), (-1.0, Err(Invalid::NotPositiveDefinite)), (f64::NAN, Err(Invalid::OutOfRange))]
    {
        let mut bytes = bytes.clone();
        let at = bytes.len() - 17;
        bytes[at..at + 8].copy_from_slice(&precision.to_le_bytes());
        assert_eq!(postcard::from_bytes::<Message>(&bytes).unwrap().validate(), expected);
    }
}
