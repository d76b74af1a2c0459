//! One fault at a time: lost nodes, partitions, wrong links and stepping oscillators.

use super::world::{CARRIER_HZ, Mistreatment};
use super::*;

const HZ_PER_PPB: f64 = CARRIER_HZ * 1e-9;

fn locked_four(seed: u64) -> World {
    let mut world = four_radios(seed, |settings| settings);
    world.start_all();
    world.lock_to("n0", 30.0);
    world.run(10.0);
    world
}

/// Six nodes that all hear each other, locked to `n00`.
fn locked_mesh(seed: u64) -> World {
    let mut world = scattered(seed, 6, 0.02, |settings| settings);
    (0..6).for_each(|a| (0..a).for_each(|b| world.link(a, b)));
    world.start_all();
    world.lock_to("n00", 40.0);
    world.run(10.0);
    world
}

/// Runs on, and returns the fastest that `node`'s radiated carrier moved, in ppb a second.
fn fastest_movement(world: &mut World, node: usize, seconds: f64) -> f64 {
    let step = |_| {
        let before = world.radiated_hz(node);
        world.run(0.5);
        (world.radiated_hz(node) - before).abs() / HZ_PER_PPB / 0.5
    };
    (0..(2.0 * seconds) as usize).map(step).fold(0.0, f64::max)
}

#[test]
fn the_reference_is_elected_by_priority_and_then_by_name() {
    for (favourite, expected) in [(None, "n00"), (Some(4), "n04")] {
        let mut world = scattered(1, 6, 0.02, |settings| settings);
        favourite.into_iter().for_each(|node: usize| world.stations[node].settings.priority = Some(100));
        world.start_all();
        world.lock_to(expected, 40.0);
        world.holds(20.0, 0.3);
        assert_eq!(world.status(favourite.unwrap_or(0)).offset_hz, [Some(0.0)]);
    }
}

#[test]
fn a_stand_in_carries_on_where_the_reference_would_be() {
    for seed in 0..20 {
        let mut world = locked_four(seed);
        world.kill(0);
        assert!(fastest_movement(&mut world, 3, 8.0) < 5.0);
        world.lock_to("n1", 0.0);
        world.holds(30.0, 0.3);
        let lost_hz = CARRIER_HZ * (1.0 + world.stations[0].oscillator.error(world.now));
        assert!((world.radiated_hz(3) - lost_hz).abs() < 5.0, "{}", world.radiated_hz(3) - lost_hz);
    }
}

#[test]
fn nodes_slew_back_to_a_reference_that_returns() {
    let mut world = locked_four(2);
    world.kill(0);
    world.run(20.0);
    world.stations[0].oscillator = Oscillator::new(1.2);
    world.start(0);
    let fastest = fastest_movement(&mut world, 3, 25.0);
    assert!((10.0..40.0).contains(&fastest), "{fastest} ppb/s");
    world.lock_to("n0", 0.0);
    world.holds(20.0, 0.3);
}

#[test]
fn two_partitions_meet_no_faster_than_the_slew_limit() {
    let mut world = four_radios(3, |settings| Settings { max_slew_ppb_per_s: 500.0, ..settings });
    world.unlink(0, 2);
    world.unlink(1, 2);
    world.start_all();
    world.run(30.0);
    assert_eq!((world.status(3).state, world.status(3).reference), (State::Locked, Some("n2".into())));
    world.link(1, 2);
    let fastest = fastest_movement(&mut world, 3, 55.0);
    assert!((490.0..510.0).contains(&fastest), "{fastest} ppb/s");
    assert!(world.judge.tally.overconfident == 0);
    world.lock_to("n0", 0.0);
}

#[test]
fn joining_restarting_and_moving_upset_nobody() {
    let mut world = locked_mesh(4);
    // Its name wins the election, but the carrier must stay where it is.
    let newcomer = world.add(full_duplex("a"), Oscillator::new(70.0));
    (1..4).for_each(|other| world.link(newcomer, other));
    world.start(newcomer);
    world.start(5);
    world.unlink(4, 0);
    for _ in 0..60 {
        assert!(fastest_movement(&mut world, 3, 0.5) < 3.0);
        assert_eq!(world.status(3).state, State::Locked, "at {}", world.now);
    }
    world.lock_to("a", 0.0);
    world.holds(10.0, 0.3);
    assert!(world.running().all(|node| world.status(node).warnings.is_empty()));
}

#[test]
fn an_isolated_node_holds_over_on_its_drift_with_a_growing_sigma() {
    let mut world = locked_four(5);
    world.unlink(2, 3);
    world.run(12.0);
    let early = world.status(3);
    world.run(60.0);
    let late = world.status(3);
    assert_eq!(
        (early.state, late.state, late.reference.as_deref()),
        (State::Holdover, State::Holdover, Some("n0"))
    );
    assert!(late.sigma_hz[0] > early.sigma_hz[0].map(|sigma| 2.0 * sigma));
    assert!((world.radiated_hz(3) - world.radiated_hz(0)).abs() < late.sigma_hz[0].unwrap().min(3.0));
    world.link(2, 3);
    world.lock_to("n0", 15.0);
}

#[test]
fn duplicate_names_are_reported_by_both_holders_and_their_neighbours() {
    let mut world = four_radios(6, |settings| settings);
    world.stations[3].settings.name = "n1".into();
    world.start_all();
    world.run(20.0);
    for node in 1..4 {
        assert!(world.status(node).warnings[0].contains("duplicate name: two nodes are called n1"));
    }
    world.lock_to("n0", 0.0);
}

#[test]
fn a_link_that_goes_wrong_is_outvoted_named_and_forgiven() {
    for (seed, ppb) in [(0, 5.0), (1, 100.0), (2, 3000.0)] {
        let mut world = locked_mesh(seed);
        world.falsify(0, 3, ppb);
        world.run(20.0);
        world.lock_to("n00", 0.0);
        world.holds(20.0, 0.3);
        let status = world.status(3);
        assert_eq!((status.rejected, world.status(0).rejected), (vec!["n00".into()], vec!["n03".into()]));
        assert!(!status.neighbours[0].used);
        world.falsify(0, 3, 0.0);
        world.run(25.0);
        assert!(world.running().all(|node| world.status(node).rejected.is_empty()));
    }
}

#[test]
fn a_link_that_is_wrong_from_the_start_is_outvoted() {
    let mut world = scattered(7, 6, 0.02, |settings| settings);
    (0..6).for_each(|a| (0..a).for_each(|b| world.link(a, b)));
    world.falsify(0, 1, 200.0);
    world.start_all();
    world.run(25.0);
    world.lock_to("n00", 0.0);
    world.holds(20.0, 0.3);
}

#[test]
fn a_neighbour_that_measures_wrongly_misleads_nobody_else() {
    let mut world = locked_mesh(8);
    world.stations[1].bias = 400.0;
    for _ in 0..80 {
        world.run(0.5);
        assert!(
            [2, 3, 4, 5].iter().all(|&node| (world.radiated_hz(node) - world.radiated_hz(0)).abs() < 1.0)
        );
    }
}

#[test]
fn a_loop_that_disagrees_with_nothing_to_decide_it_is_no_lock() {
    let mut world = four_radios(9, |settings| settings);
    world.falsify(0, 1, 500.0);
    world.start_all();
    world.run(30.0);
    world.judge.tally = Default::default();
    world.run(30.0);
    assert_eq!(world.judge.tally.overconfident, 0);
    assert!(
        (1..3).any(|node| world.status(node).warnings.iter().any(|warning| warning.contains("disagree")))
    );
}

#[test]
fn in_a_bare_loop_the_link_that_jumped_is_the_wrong_one() {
    for (a, b) in [(0, 1), (0, 2), (1, 2)] {
        let mut world = locked_four(15);
        world.falsify(a, b, 500.0);
        world.run(25.0);
        world.lock_to("n0", 0.0);
        world.holds(30.0, 0.3);
    }
}

#[test]
fn false_peaks_move_no_carrier() {
    let mut world = locked_mesh(10);
    world.false_peaks = 0.05;
    world.run(120.0);
    let tally = &world.judge.tally;
    assert!(
        tally.rms_ppb() < 0.2 && tally.overconfident == 0 && tally.unlocked < tally.locked / 50,
        "{tally:?}"
    );
}

#[test]
fn a_real_step_in_any_oscillator_is_followed() {
    for (node, ppm) in [(0, 0.01), (0, 2.0), (1, 0.01), (2, 0.3), (3, -5.0)] {
        let mut world = locked_mesh(11);
        world.stations[node].oscillator = world.stations[node].oscillator.clone().with_step(world.now, ppm);
        world.run(15.0);
        world.lock_to("n00", 0.0);
        world.holds(20.0, 0.3);
    }
}

#[test]
fn a_dead_radio_is_holdover_until_it_returns() {
    let mut world = locked_four(12);
    world.stations[1].radio_works = false;
    world.run(0.2);
    assert_eq!(world.status(1).state, State::Holdover);
    world.run(10.0);
    assert_eq!(
        [1, 2, 3].map(|node| world.status(node).state),
        [State::Holdover, State::Locked, State::Locked]
    );
    world.stations[1].radio_works = true;
    world.lock_to("n0", 10.0);
}

#[test]
fn a_dead_control_link_is_holdover_until_it_returns() {
    let mut world = locked_four(13);
    world.control.loss = 1.0;
    world.run(6.0);
    assert!(world.running().all(|node| world.status(node).state == State::Holdover));
    world.run(150.0);
    world.control.loss = 0.0;
    world.lock_to("n0", 15.0);
}

#[test]
fn loss_delay_duplicates_and_reordering_cost_no_lock() {
    let mut world = four_radios(14, |settings| settings);
    world.control = Mistreatment { loss: 0.3, duplicates: 0.2, longest_delay: 0.8 };
    world.start_all();
    world.lock_to("n0", 30.0);
    world.holds(120.0, 0.3);
    assert!(world.status(1).counters.dropped_replayed > 100);
}
