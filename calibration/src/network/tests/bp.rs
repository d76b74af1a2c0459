//! The paper's three theorems, on random connected graphs with loops and unequal numbers of antennas.

use nalgebra::DMatrix;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;

use super::scene::{Scene, distance, geometric, rayleigh, rng, total_variance};
use crate::network::{Belief, Options, Solver, Topology, solve, solve_watched};

/// A random tree with at least one more edge, and links of all shapes.
fn any_scene() -> impl Strategy<Value = Scene> {
    (3..9u32, 1..8usize, 1..=2usize, any::<[bool; 2]>(), any::<u64>()).prop_map(
        |(nodes, loops, components, [partial, priors], seed)| {
            let rng = &mut rng(seed);
            let mut edges: Vec<(u32, u32)> =
                (1..nodes).map(|node| (rng.random_range(0..node), node)).collect();
            for _ in 0..loops {
                let from = rng.random_range(0..nodes);
                edges.push((from, (from + rng.random_range(1..nodes)) % nodes));
            }
            let topology = Topology::from_edges(nodes as usize, edges);
            let cover = if partial { 0.5 } else { 1.0 };
            let mut scene =
                Scene::new(&topology, 3, components, cover, rng, |_, rng| rng.random_range(0.5..2.0));
            if priors {
                scene.add_priors(rng);
            }
            scene
        },
    )
}

/// Every node's belief after each round, until convergence.
fn history(scene: &Scene) -> Vec<Vec<Option<Belief>>> {
    let mut rounds = Vec::new();
    let options = Options { solver: Solver::Bp, ..Options::default() };
    let mut keep = |_, agents: &[crate::network::Agent]| {
        rounds.push(agents.iter().map(|agent| agent.belief()).collect())
    };
    assert!(solve_watched(&scene.network, &options, &mut keep).unwrap().converged);
    rounds
}

fn smallest_eigenvalue(matrix: &DMatrix<f64>) -> f64 {
    matrix.symmetric_eigenvalues().min()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn theorem_1_covariances_only_shrink_and_stay_positive_definite(scene in any_scene()) {
        for pair in history(&scene).windows(2) {
            for (before, after) in pair[0].iter().zip(&pair[1]).skip(1) {
                let Some(before) = before.as_ref().filter(|belief| !belief.known.contains(&false)) else { continue };
                let after = after.as_ref().unwrap();
                prop_assert!(smallest_eigenvalue(&(&before.covariance - &after.covariance)) > -1e-9);
                prop_assert!(smallest_eigenvalue(&after.covariance) > 1e-6);
            }
        }
    }

    #[test]
    fn theorem_2_means_converge_to_one_point_whatever_is_lost(scene in any_scene(), seed: u64) {
        let lossy = solve(&scene.network, &Options { solver: Solver::Bp, loss: 0.3, seed, rounds: Some(20_000), join: None }).unwrap();
        prop_assert!(lossy.converged);
        prop_assert!(distance(&lossy.beliefs, &scene.solve(Solver::Bp).beliefs) < 1e-2);
    }

    #[test]
    fn theorem_3_that_point_is_the_central_estimate(scene in any_scene()) {
        let last = history(&scene).pop().unwrap();
        prop_assert!(distance(&scene.solve(Solver::Central).beliefs, &last) < 1e-4);
    }
}

#[test]
fn theorem_3_the_error_is_the_bound() {
    let ratio = |seed| {
        let rng = &mut rng(seed);
        let scene = Scene::new(&geometric(5, rng), 2, 1, 1.0, rng, |_, _| 1.0);
        scene.squared_error(&scene.solve(Solver::Bp).beliefs)
            / total_variance(&scene.solve(Solver::Central).beliefs)
    };
    let mean = (0..400).map(ratio).sum::<f64>() / 400.0;
    assert!((0.85..1.15).contains(&mean), "{mean}");
}

#[test]
fn on_a_tree_the_covariance_is_exact_after_one_round_a_hop() {
    let scene = Scene::scalar(&Topology::line(12), &mut rng(1), rayleigh);
    let (solution, exact) = (scene.solve(Solver::Bp), scene.solve(Solver::Central));
    assert_eq!(solution.rounds, 11);
    assert!((total_variance(&solution.beliefs) / total_variance(&exact.beliefs) - 1.0).abs() < 1e-9);
}

#[test]
fn a_slow_creep_is_not_called_converged() {
    let rng = &mut rng(3);
    let topology = geometric(14, rng);
    let weak_at_reference = |edge: usize, _: &mut _| if topology.edges[edge].0 == 0 { 1e3 } else { 1.0 };
    let scene = Scene::scalar(&topology, rng, weak_at_reference);
    let solution =
        solve(&scene.network, &Options { solver: Solver::Bp, rounds: Some(300), ..Options::default() })
            .unwrap();
    assert!(distance(&scene.solve(Solver::Central).beliefs, &solution.beliefs) > 0.01);
    assert!(!solution.converged);
}
