//! The fast solver on wrong links.

use rand::RngExt;

use super::scene::*;
use crate::network::{Solution, Solver, Topology};

/// From 50 to 2,000 sigmas, either way.
fn gross(rng: &mut Rng) -> f64 {
    50.0 * 40f64.powf(rng.random()) * if rng.random() { 1.0 } else { -1.0 }
}

fn is_doubtful(solution: &Solution, node: usize) -> bool {
    solution.beliefs[node].as_ref().unwrap().doubtful
}

/// Spoils a share of the links between nodes with six or more, and counts the networks in which exactly those
/// are rejected.
fn check_wrong_share(nodes: usize, share: f64, seeds: u64) -> u64 {
    let (mut error, mut clean_error, mut exact, mut undecided, mut rounds) = (0.0, 0.0, 0, 0, Vec::new());
    for seed in 0..seeds {
        let rng = &mut rng(seed);
        let topology = geometric(nodes, rng);
        let mut scene = Scene::scalar(&topology, rng, rayleigh);
        let clean = scene.solve(Solver::Central).beliefs;
        let neighbours = topology.neighbours();
        let mut wrong = Vec::new();
        for (edge, &(a, b)) in topology.edges.iter().enumerate() {
            if neighbours[a as usize].len().min(neighbours[b as usize].len()) >= 6
                && rng.random::<f64>() < share
            {
                wrong.push(scene.spoil(edge, 0, gross(rng)));
            }
        }
        wrong.sort_unstable();
        let solution = scene.solve(Solver::Fast);
        assert!(solution.converged && scene.worst_error(&solution.beliefs) < 6.0, "seed {seed}");
        // Where the wrong links have no majority against them, the sigmas say so.
        if (0..nodes).any(|node| is_doubtful(&solution, node)) {
            undecided += 1;
        } else {
            error += scene.squared_error(&solution.beliefs) / total_variance(&clean);
            clean_error += scene.squared_error(&clean) / total_variance(&clean);
        }
        exact += u64::from(solution.rejected == wrong);
        rounds.push(solution.rounds);
    }
    println!(
        "{nodes} nodes, {share} wrong: exactly those rejected in {exact} of {seeds}; some node in doubt in {undecided}; \
         in the others MSE {:.3} times the clean fit's; rounds {}",
        error / clean_error,
        spread(rounds)
    );
    assert!(error < 1.3 * clean_error);
    exact
}

#[test]
fn one_link_in_twenty_is_outvoted() {
    assert_eq!(check_wrong_share(100, 0.05, 6), 6);
}

#[test]
#[ignore = "long: 400 networks"]
fn sweep_wrong_links() {
    assert!(check_wrong_share(100, 0.05, 300) >= 285);
    check_wrong_share(100, 0.15, 100);
}

#[test]
fn a_link_far_stronger_than_the_others_is_outvoted_also_at_the_reference() {
    for seed in 0..30 {
        let rng = &mut rng(seed);
        let edge = seed as usize % 10;
        let mut scene =
            Scene::scalar(&Topology::complete(5), rng, |at, _| if at == edge { 0.03 } else { 1.0 });
        let wrong = scene.spoil(edge, 0, 1000.0);
        let solution = scene.solve(Solver::Fast);
        assert_eq!(solution.rejected, [wrong], "seed {seed}");
        assert!(
            scene.worst_error(&solution.beliefs) < 5.0 && (1..5).all(|node| !is_doubtful(&solution, node))
        );
    }
}

#[test]
fn one_wrong_antenna_pair_is_outvoted() {
    for seed in 0..20 {
        let rng = &mut rng(seed);
        let mut scene = Scene::new(&Topology::complete(5), 3, 1 + seed as usize % 2, 1.0, rng, |_, _| 1.0);
        let edge = rng.random_range(0..10);
        let pair = rng.random_range(0..scene.network.links[edge].pairs().len());
        let wrong = scene.spoil(edge, pair, gross(rng));
        let solution = scene.solve(Solver::Fast);
        assert_eq!(solution.rejected, [wrong], "seed {seed}");
        assert!(scene.worst_error(&solution.beliefs) < 5.0, "seed {seed}");
    }
}

#[test]
fn a_confidently_wrong_neighbour_harms_nobody_else() {
    for seed in 0..20 {
        let rng = &mut rng(seed);
        let topology = Topology::complete(7);
        let is_its = |edge: usize| topology.edges[edge].1 == 6;
        let mut scene = Scene::scalar(&topology, rng, |edge, _| if is_its(edge) { 0.1 } else { 1.0 });
        for edge in (0..topology.edges.len()).filter(|&edge| is_its(edge)) {
            scene.spoil(edge, 0, 500.0 * (edge as f64 - 14.0) + rng.random_range(0.0..100.0));
        }
        let solution = scene.solve(Solver::Fast);
        assert!(
            solution.rejected.len() >= 5 && solution.rejected.iter().all(|&(tx, rx)| tx.max(rx) == 6),
            "seed {seed}"
        );
        assert!(is_doubtful(&solution, 6) && (1..6).all(|node| !is_doubtful(&solution, node)), "seed {seed}");
        assert!(scene.worst_error(&solution.beliefs[..6]) < 5.0, "seed {seed}");
    }
}

#[test]
fn a_loop_that_cannot_say_which_link_is_wrong_widens_its_sigmas() {
    for seed in 0..30 {
        let rng = &mut rng(seed);
        let (topology, suspects) = match seed % 3 {
            0 => (Topology::ring(3), 3),
            1 => (Topology::ring(12), 12),
            _ => (two_clusters(10, 2, rng), 2),
        };
        let mut scene = Scene::scalar(&topology, rng, rayleigh);
        scene.spoil(rng.random_range(0..suspects), 0, 1000.0);
        let solution = scene.solve(Solver::Fast);
        assert!(solution.converged && !solution.disputed.is_empty(), "seed {seed}");
        assert!(scene.worst_error(&solution.beliefs) < 5.0, "seed {seed}");
    }
}

/// Small sparse networks often have no majority. Sigmas may be too small only when two wrong links happen to agree.
fn quietly_wrong(seeds: u64) -> usize {
    let is_quietly_wrong = |&seed: &u64| {
        let rng = &mut rng(seed);
        let mut topology = geometric(rng.random_range(4..=14), rng);
        // No vote can find a wrong link that is on no loop.
        topology.edges.extend(Topology::ring(topology.positions.len()).edges);
        let mut scene = Scene::new(&topology, 1, 1 + seed as usize % 2, 1.0, rng, rayleigh);
        for _ in 0..rng.random_range(1..=2) {
            scene.spoil(rng.random_range(0..topology.edges.len()), 0, 4.0 * gross(rng));
        }
        let solution = scene.solve(Solver::Fast);
        assert!(solution.converged, "seed {seed}");
        scene.worst_error(&solution.beliefs) > 6.0
    };
    (0..seeds).filter(is_quietly_wrong).count()
}

#[test]
fn small_networks_are_seldom_quietly_wrong() {
    assert!(quietly_wrong(300) <= 1);
}

#[test]
#[ignore = "long: 3,000 networks"]
fn sweep_small_networks() {
    let count = quietly_wrong(3000);
    println!("{count} of 3,000 small networks have a node more than 6 stated sigmas off");
    assert!(count <= 15);
}
