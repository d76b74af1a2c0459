use nalgebra::{DMatrix, DVector};
use rand::RngExt;

use super::scene::*;
use crate::network::{Invalid, Link, Network, Options, Solver, Topology, solve};

/// The textbook fit, on all unknowns at once, for a network in which every oscillator has a path.
fn dense_fit(network: &Network) -> (DVector<f64>, DMatrix<f64>, Vec<usize>) {
    let components = network.components;
    let first: Vec<usize> = (0..=network.oscillators.len())
        .map(|node| network.oscillators[..node].iter().skip(1).sum::<usize>() * components)
        .collect();
    let size = first[first.len() - 1];
    let (mut normal, mut right) = (DMatrix::zeros(size, size), DVector::zeros(size));
    let priors = network.priors.iter().map(|prior| (&prior.0, 0));
    for (link, rx) in network.links.iter().map(|link| (link, link.rx())).chain(priors) {
        let mut model = DMatrix::zeros(link.values().len(), size);
        for row in 0..model.nrows() {
            let pair = link.pairs()[row / components];
            for (node, oscillator, sign) in [(link.tx(), pair.0, 1.0), (rx, pair.1, -1.0)] {
                if node != 0 {
                    model[(row, first[node as usize] + oscillator * components + row % components)] = sign;
                }
            }
        }
        let weighted = model.transpose() * link.covariance().clone().try_inverse().unwrap();
        normal += &weighted * &model;
        right += weighted * link.values();
    }
    let covariance = normal.try_inverse().unwrap();
    (&covariance * right, covariance, first)
}

#[test]
fn matches_a_dense_fit_in_mean_and_covariance() {
    for seed in 0..20 {
        let rng = &mut rng(seed);
        let mut scene = Scene::new(&geometric(20, rng), 3, 1 + seed as usize % 2, 1.0, rng, rayleigh);
        scene.add_priors(rng);
        let (mean, covariance, first) = dense_fit(&scene.network);
        for (node, belief) in scene.solve(Solver::Central).beliefs.iter().enumerate().skip(1) {
            let belief = belief.as_ref().unwrap();
            let (at, size) = (first[node], belief.mean.len());
            assert!((&belief.mean - mean.rows(at, size)).amax() < 1e-5, "seed {seed}");
            assert!(
                (&belief.covariance - covariance.view((at, at), (size, size))).amax() < 1e-9,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_line_with_sigmas_over_five_decades_adds_its_variances() {
    let rng = &mut rng(1);
    let scene = Scene::scalar(&Topology::line(40), rng, |_, rng| 10f64.powf(rng.random_range(-3.0..2.0)));
    let (solution, mut variance) = (scene.solve(Solver::Central), 0.0);
    for (node, link) in (1..).zip(&scene.network.links) {
        variance += link.covariance()[(0, 0)];
        assert!((solution.estimate(node, 0).unwrap().1 / variance.sqrt() - 1.0).abs() < 1e-4);
    }
    assert!(solution.worst_link(&scene.network).unwrap().1 < 1e-5);
}

#[test]
fn every_solver_leaves_out_what_has_no_path_to_the_reference() {
    let mut network = Network::new(vec![1, 2, 2, 1, 1], 1, 0);
    for (tx, rx) in [((0, 0), (1, 0)), ((1, 0), (2, 1)), ((1, 1), (2, 0)), ((3, 0), (4, 0))] {
        network.links.push(Link::scalar(tx, rx, 5.0, 1.0).unwrap());
    }
    for solver in [Solver::Fast, Solver::Bp, Solver::Central] {
        let solution = solve(&network, &Options { solver, ..Options::default() }).unwrap();
        assert!(solution.converged, "{solver}");
        let (offset, sigma) = solution.estimate(2, 1).unwrap();
        assert!((offset + 10.0).abs() < 1e-6 && (sigma * sigma - 2.0).abs() < 1e-6, "{solver}");
        for (node, oscillator) in [(1, 1), (2, 0), (3, 0), (4, 0)] {
            assert_eq!(solution.estimate(node, oscillator), None, "{solver}");
        }
        let alone =
            solve(&Network::new(vec![2, 1], 1, 0), &Options { solver, ..Options::default() }).unwrap();
        assert!(
            alone.converged && alone.estimate(0, 1) == Some((0.0, 0.0)) && alone.estimate(1, 0).is_none()
        );
    }
}

#[test]
fn unsound_links_and_networks_are_refused() {
    let link = |values: Vec<f64>, covariance: [f64; 4]| {
        Link::new(0, 1, vec![(0, 0)], values, DMatrix::from_row_slice(2, 2, &covariance))
    };
    assert_eq!(link(vec![0.0, f64::NAN], [1.0, 0.0, 0.0, 1.0]), Err(Invalid::OutOfRange));
    assert_eq!(link(vec![0.0, 0.0], [1.0, 2.0, 2.0, 1.0]), Err(Invalid::NotPositiveDefinite));
    assert_eq!(link(vec![0.0, 0.0], [1.0, 0.5, 0.0, 1.0]), Err(Invalid::NotPositiveDefinite));
    assert_eq!(link(vec![0.0], [1.0, 0.0, 0.0, 1.0]), Err(Invalid::Shape));
    assert_eq!(Link::scalar((0, 0), (1, 0), 0.0, -1.0), Err(Invalid::OutOfRange));
    let mut network = Network::new(vec![1, 1], 1, 0);
    network.links.push(Link::scalar((0, 0), (1, 1), 0.0, 1.0).unwrap());
    assert_eq!(solve(&network, &Options::default()).unwrap_err(), Invalid::Shape);
}
