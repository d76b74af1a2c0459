//! The fast solver on sound links.

use rand::RngExt;

use super::scene::*;
use crate::network::{Belief, Join, Options, Solver, Topology, solve, solve_watched};

fn decades(_edge: usize, rng: &mut Rng) -> f64 {
    10f64.powf(rng.random_range(-3.0..2.0))
}

fn awkward_scenes(rng: &mut Rng) -> Vec<(&'static str, Scene)> {
    let weak = |count: usize| move |edge, rng: &mut Rng| if edge < count { 1e3 } else { rayleigh(edge, rng) };
    let mut tethered = geometric(30, rng);
    tethered.edges = [(0, 1)].into_iter().chain(tethered.edges.iter().map(|(a, b)| (a + 1, b + 1))).collect();
    let tethered = Topology::from_edges(31, tethered.edges);
    let mut repeated = geometric(10, rng);
    repeated.edges = repeated.edges.repeat(3);
    let mut with_priors = Scene::new(&geometric(14, rng), 2, 2, 0.5, rng, rayleigh);
    with_priors.add_priors(rng);
    vec![
        ("line", Scene::scalar(&Topology::line(50), rng, rayleigh)),
        ("ring", Scene::scalar(&Topology::ring(50), rng, rayleigh)),
        ("star", Scene::scalar(&Topology::star(50), rng, rayleigh)),
        ("grid", Scene::scalar(&Topology::grid(49), rng, rayleigh)),
        ("random", Scene::scalar(&geometric(100, rng), rng, rayleigh)),
        ("two clusters on one link", Scene::scalar(&two_clusters(25, 1, rng), rng, rayleigh)),
        ("two clusters on three weak links", Scene::scalar(&two_clusters(25, 3, rng), rng, weak(3))),
        ("reference on one weak link", Scene::scalar(&tethered, rng, weak(1))),
        ("sigmas over five decades", Scene::scalar(&geometric(20, rng), rng, decades)),
        ("ring with those", Scene::scalar(&Topology::ring(20), rng, decades)),
        ("sigmas of 1e-3", Scene::scalar(&geometric(30, rng), rng, |_, _| 1e-3)),
        ("repeated links", Scene::scalar(&repeated, rng, rayleigh)),
        ("antennas and drift", Scene::new(&geometric(14, rng), 3, 2, 1.0, rng, rayleigh)),
        ("some antenna pairs", Scene::new(&geometric(14, rng), 3, 1, 0.3, rng, rayleigh)),
        ("priors", with_priors),
    ]
}

fn check_fixed_point(seeds: u64) {
    let mut rounds = std::collections::BTreeMap::<_, [Vec<usize>; 2]>::new();
    for seed in 0..seeds {
        for (name, scene) in awkward_scenes(&mut rng(seed)) {
            let exact = scene.solve(Solver::Central).beliefs;
            for (lossy, (loss, tolerance)) in [(0.0, 0.005), (0.2, 0.04)].into_iter().enumerate() {
                let solution = solve(
                    &scene.network,
                    &Options { loss, seed, rounds: Some(50_000), ..Options::default() },
                )
                .unwrap();
                let case = format!("{name}, seed {seed}, loss {loss}");
                assert!(solution.converged, "{case}");
                assert_eq!(solution.rejected, [], "{case}");
                assert!(solution.beliefs.iter().flatten().all(|belief| !belief.doubtful), "{case}");
                assert!(distance(&exact, &solution.beliefs) < tolerance, "{case}");
                rounds.entry(name).or_default()[lossy].push(solution.rounds);
            }
        }
    }
    for (name, [lossless, lossy]) in rounds {
        println!("{name}: rounds {}; with 20% lost {}", spread(lossless), spread(lossy));
    }
}

#[test]
fn reaches_the_central_answer_on_awkward_networks_with_and_without_loss() {
    check_fixed_point(2);
}

#[test]
#[ignore = "long: 300 networks"]
fn sweep_fixed_point() {
    check_fixed_point(20);
}

/// The central estimate's error is independent of any other's difference from it, so the expected squared error
/// over the bound is 1 plus this. Unlike the error itself, it says something of a single network.
fn excess(exact: &[Option<Belief>], beliefs: &[Option<Belief>]) -> f64 {
    let gap = |(exact, belief): (&Option<Belief>, &Option<Belief>)| {
        exact.as_ref().zip(belief.as_ref()).map_or(f64::INFINITY, |(a, b)| (&a.mean - &b.mean).norm_squared())
    };
    exact.iter().zip(beliefs).map(gap).sum::<f64>() / total_variance(exact)
}

fn check_rounds(nodes: usize, seeds: u64) {
    let (mut needed, mut late) = (Vec::new(), Vec::new());
    for seed in 0..seeds {
        let rng = &mut rng(seed);
        let topology = geometric(nodes, rng);
        let (scene, hops) = (Scene::scalar(&topology, rng, rayleigh), topology.hops(0).unwrap());
        let (exact, mut last_short) = (scene.solve(Solver::Central).beliefs, 0);
        let options = Options { rounds: Some(6 * hops), ..Options::default() };
        let solution = solve_watched(&scene.network, &options, &mut |round, agents| {
            if round % hops.div_ceil(10) == 0 && excess(&exact, &beliefs(agents)) > 0.1 {
                last_short = round;
            }
        });
        late.extend(Some(excess(&exact, &solution.unwrap().beliefs)).filter(|&excess| excess > 0.1));
        needed.push((10 * (last_short + hops.div_ceil(10)) / hops) as f64 / 10.0);
    }
    println!("{nodes} nodes, {seeds} networks: rounds a hop to 1.1 times the bound {}", spread(needed));
    println!("  still over that after 6 rounds a hop, by: {late:.2?}");
    // A rare network is slower than its hops suggest.
    assert!(late.len() as u64 <= seeds / 100);
}

#[test]
fn is_within_a_tenth_of_the_bound_after_six_rounds_a_hop() {
    check_rounds(100, 20);
    check_rounds(1000, 1);
}

#[test]
#[ignore = "long: up to 10,000 nodes"]
fn sweep_rounds() {
    check_rounds(100, 300);
    check_rounds(1000, 20);
    check_rounds(10_000, 1);
}

/// The share of networks in which nine sigmas in ten are 0.7 to 1.5 times the exact one.
fn honest_networks(nodes: usize, antennas: usize, components: usize, seeds: u64) -> f64 {
    let is_honest = |&seed: &u64| {
        let rng = &mut rng(seed);
        let scene = Scene::new(&geometric(nodes, rng), antennas, components, 1.0, rng, rayleigh);
        honest_share(&scene.solve(Solver::Central).beliefs, &scene.solve(Solver::Fast).beliefs) >= 0.9
    };
    (0..seeds).filter(is_honest).count() as f64 / seeds as f64
}

#[test]
fn states_honest_sigmas() {
    assert_eq!(honest_networks(14, 1, 1, 100), 1.0);
    assert_eq!(honest_networks(14, 2, 1, 20), 1.0);
    // Offset and drift share the probes.
    assert!(honest_networks(14, 1, 2, 100) >= 0.98);
    assert_eq!(honest_networks(100, 1, 1, 15), 1.0);
}

#[test]
#[ignore = "long: 5,000 networks"]
fn sweep_sigmas() {
    for (nodes, antennas, components, seeds) in
        [(14, 1, 1, 2000), (14, 2, 1, 1000), (14, 1, 2, 1000), (100, 1, 1, 1000)]
    {
        let share = honest_networks(nodes, antennas, components, seeds);
        println!(
            "{nodes} nodes, up to {antennas} antennas, {components} components: {share} of {seeds} are honest"
        );
        assert!(share >= 0.99);
    }
}

#[test]
fn threads_do_not_change_the_result() {
    let rng = &mut rng(1);
    let scene = Scene::scalar(&geometric(1200, rng), rng, rayleigh);
    let on_two_threads: Join = |first, second| {
        std::thread::scope(|scope| {
            scope.spawn(first);
            second();
        });
    };
    let beliefs = |join| {
        solve(&scene.network, &Options { rounds: Some(40), loss: 0.1, join, ..Options::default() })
            .unwrap()
            .beliefs
    };
    assert_eq!(beliefs(Some(on_two_threads)), beliefs(None));
}

/// A long, narrow network with no triangles is where momentum could pump the advancing front.
#[test]
fn errors_do_not_grow_as_news_spreads_along_a_ladder() {
    let edges = (0..100).step_by(2).map(|node| (node, node + 1)).chain((0..98).map(|node| (node, node + 2)));
    let scene = Scene::scalar(&Topology::from_edges(100, edges.collect()), &mut rng(1), rayleigh);
    let exact = scene.solve(Solver::Central).beliefs;
    let solution = solve_watched(&scene.network, &Options::default(), &mut |round, agents| {
        assert!(total_variance(&beliefs(agents)) < 10.0 * total_variance(&exact), "round {round}");
    });
    assert!(distance(&exact, &solution.unwrap().beliefs) < 0.01);
}

#[test]
fn sigmas_are_exact_on_a_tree() {
    for topology in [Topology::line(30), Topology::star(30)] {
        let scene = Scene::new(&topology, 1, 2, 1.0, &mut rng(1), rayleigh);
        let variance = |solver| total_variance(&scene.solve(solver).beliefs);
        assert!((variance(Solver::Fast) / variance(Solver::Central) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn sigmas_are_honest_in_every_round() {
    let (mut squares, mut count) = ([0.0; 12], [0.0; 12]);
    for seed in 0..150 {
        let rng = &mut rng(seed);
        let scene = Scene::scalar(&geometric(30, rng), rng, rayleigh);
        let options = Options { rounds: Some(squares.len()), ..Options::default() };
        solve_watched(&scene.network, &options, &mut |round, agents| {
            for (belief, truth) in beliefs(agents).iter().zip(&scene.truth).skip(1) {
                if let Some((offset, sigma)) = belief.as_ref().and_then(|belief| belief.estimate(0, 0)) {
                    squares[round - 1] += ((offset - truth[0]) / sigma).powi(2);
                    count[round - 1] += 1.0;
                }
            }
        })
        .unwrap();
    }
    for (squares, count) in squares.iter().zip(count) {
        assert!((0.75..1.3).contains(&(squares / count)), "{}", squares / count);
    }
}
