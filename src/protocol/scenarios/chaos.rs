//! Every kind of fault at once, in random order.

use rayon::prelude::*;

use super::judge::Tally;
use super::world::Mistreatment;
use super::*;
use crate::heap;

/// The running nodes with working radios that `node` can reach by radio, itself first.
fn group(world: &World, node: usize) -> Vec<usize> {
    let alive = |node: usize| world.stations[node].machine.is_some() && world.stations[node].radio_works;
    let mut members = vec![node];
    while let Some(&(_, joined)) = (world.paths.keys())
        .find(|(from, to)| members.contains(from) && alive(*from) && alive(*to) && !members.contains(to))
    {
        members.push(joined);
    }
    members
}

/// Whether every group of two or more is locked to one of its members, and nobody else is locked.
fn has_recovered(world: &World) -> bool {
    world.running().all(|node| {
        let (status, members) = (world.status(node), group(world, node));
        let references = || members.iter().map(|&member| world.status(member).reference);
        let led_from_within =
            members.iter().any(|&m| status.reference.as_ref() == Some(&world.stations[m].settings.name));
        match members.len() {
            1 => status.state != State::Locked,
            _ => {
                status.state == State::Locked
                    && led_from_within
                    && references().all(|r| r == status.reference)
            }
        }
    })
}

/// One random fault, or the end of one. `severed` holds the links that a partition has cut.
fn disturb(world: &mut World, severed: &mut Vec<(usize, usize)>) {
    let nodes = world.stations.len();
    let [node, other] = [(); 2].map(|()| world.rng.random_range(0..nodes));
    match world.rng.random_range(0..8) {
        0 => world.kill(node),
        1 => world.start(node),
        2 => world.stations[node].radio_works = false,
        3 => {
            world.stations.iter_mut().for_each(|station| station.radio_works = true);
            let dead: Vec<_> = (0..nodes).filter(|&node| world.stations[node].machine.is_none()).collect();
            dead.into_iter().for_each(|node| world.start(node));
        }
        4 if severed.is_empty() => {
            severed.extend(world.paths.keys().filter(|(a, b)| *a <= node && *b > node));
            severed.iter().for_each(|&(a, b)| world.unlink(a, b));
        }
        4 | 5 => severed.drain(..).for_each(|(a, b)| world.link(a, b)),
        6 => world.unlink(node, other),
        _ if node != other => world.link(node, other),
        _ => {}
    }
}

fn troubled_world(seed: u64) -> World {
    let retuning = |settings| Settings { lo_step_hz: (seed % 4 == 3).then_some(28.61), ..settings };
    let mut world = scattered(seed, 4 + seed as usize % 7, [0.02, 0.1, 0.5][seed as usize % 3], retuning);
    if seed.is_multiple_of(2) {
        world.stations[1].settings.priority = Some(DESIGNATED_PRIORITY);
    }
    world.control = Mistreatment { loss: 0.3, duplicates: 0.05, longest_delay: 0.3 };
    world.false_peaks = 0.005;
    world.start_all();
    world
}

fn one_run(seed: u64) -> (Tally, f64) {
    let (mut world, mut severed) = (troubled_world(seed), Vec::new());
    for _ in 0..12 {
        let calm = world.rng.random_range(0.0..16.0);
        world.run(calm);
        disturb(&mut world, &mut severed);
    }
    world.run(1.0);
    let seconds = world.run_until(90.0, has_recovered);
    world.run(10.0);
    (world.judge.tally, seconds)
}

fn sweep(runs: u64) {
    let outcomes: Vec<_> =
        (0..runs).into_par_iter().map(|seed| std::panic::catch_unwind(|| one_run(seed)).ok()).collect();
    let failed: Vec<usize> = (0..outcomes.len()).filter(|&seed| outcomes[seed].is_none()).collect();
    assert!(failed.is_empty(), "these seeds panicked or did not lock again: {failed:?}");
    let sum =
        |count: fn(&Tally) -> u64| outcomes.iter().flatten().map(|(tally, _)| count(tally)).sum::<u64>();
    let (locked, overconfident) = (sum(|tally| tally.locked), sum(|tally| tally.overconfident));
    let slowest = outcomes.iter().flatten().map(|(_, seconds)| *seconds).fold(0.0, f64::max);
    println!(
        "{runs} runs: {overconfident} of {locked} locked reports past 5 sigma; slowest recovery {slowest:.0} s"
    );
    assert!(locked > 300 * runs && overconfident * 1000 < locked);
}

#[test]
fn forty_runs_of_mixed_faults_recover_and_stay_honest() {
    sweep(40);
}

#[test]
#[ignore = "long: a few minutes"]
fn long_a_thousand_runs_of_mixed_faults_recover_and_stay_honest() {
    sweep(1000);
}

/// The most heap in use during each of `periods`, with a fault every half minute.
fn peak_heap(periods: usize, seconds_each: usize) -> Vec<isize> {
    let before = heap::in_use();
    let (mut world, mut severed) = (troubled_world(2), Vec::new());
    let mut half_a_minute = || {
        world.run(30.0);
        disturb(&mut world, &mut severed);
        heap::in_use() - before
    };
    (0..periods).map(|_| (0..seconds_each / 30).map(|_| half_a_minute()).max().unwrap()).collect()
}

#[test]
#[ignore = "long: about a minute"]
fn long_memory_stays_flat_over_a_day() {
    let peaks = peak_heap(4, 6 * 3600);
    println!("six nodes' peak heap in each quarter of a day: {peaks:?} bytes");
    assert!(peaks[3] < peaks[0] * 5 / 4);
}
