//! Reaching and holding a lock when nothing is wrong.

use cfosync_calibration::network::Solver;

use super::on_samples::SampledAir;
use super::*;

fn over_the_air(settings: Settings) -> Settings {
    Settings { messages_in_bursts: true, ..settings }
}

/// Over many seeds: the slowest lock in seconds, and the worst RMS residual in ppb.
fn sweep(label: &str, limit: f64, rms_ppb: f64, build: impl Fn(u64) -> World) {
    let (mut slowest, mut worst) = (0.0f64, 0.0f64);
    for seed in 0..20 {
        let mut world = build(seed);
        world.start_all();
        slowest = slowest.max(world.lock_to("n0", limit));
        world.holds(60.0, rms_ppb);
        worst = worst.max(world.judge.tally.rms_ppb());
    }
    println!("{label}: locked within {slowest:.1} s, at most {worst:.3} ppb RMS");
}

#[test]
fn four_radios_lock_and_hold() {
    sweep("four radios", 30.0, 0.2, |seed| four_radios(seed, |settings| settings));
}

#[test]
fn the_lo_is_retuned_and_its_landing_measured() {
    sweep("retuning", 30.0, 0.2, |seed| four_radios(seed, |s| Settings { lo_step_hz: Some(28.61), ..s }));
    let mut world = four_radios(1, |settings| Settings { lo_step_hz: Some(28.61), ..settings });
    world.start_all();
    world.lock_to("n0", 30.0);
    assert!((world.stations[3].lo_hz - 59.0 * 915.0).abs() < 100.0, "{}", world.stations[3].lo_hz);
}

#[test]
fn a_node_driving_past_at_ten_metres_a_second_holds_the_lock() {
    sweep("moving", 30.0, 0.5, |seed| {
        let mut world = four_radios(seed, |settings| settings);
        world.stations[2].position = Some(|time| (10.0 * (time - 40.0)).hypot(100.0));
        world
    });
}

#[test]
fn four_radios_lock_over_the_air() {
    sweep("over the air", 35.0, 0.5, |seed| four_radios(seed, over_the_air));
}

#[test]
fn both_solvers_finish_epochs_and_agree_with_the_truth() {
    for solver in [Solver::Fast, Solver::Bp] {
        let mut world = four_radios(3, |settings| Settings { solver, ..settings });
        world.start_all();
        world.lock_to("n0", 30.0);
        world.holds(30.0, 0.2);
        for station in &world.stations[1..] {
            let answer = station.machine.as_ref().unwrap().epochs.answer().expect("an epoch has finished");
            let ppb = |oscillator: &Oscillator| 1e9 * oscillator.error(answer.time + station.started).ln_1p();
            let error = answer.offset() - (ppb(&station.oscillator) - ppb(&world.stations[0].oscillator));
            assert!(
                error.abs() < 0.3 && world.now - station.started - answer.time < 10.0,
                "{solver}: {answer:?}"
            );
        }
    }
}

#[test]
fn a_radio_that_only_listens_follows_on_either_link() {
    for messages_in_bursts in [false, true] {
        let mut world = four_radios(4, |settings| Settings { messages_in_bursts, ..settings });
        let settings =
            Settings { tx_antennas: 0, priority: None, messages_in_bursts, ..full_duplex("a-listener") };
        let listener = world.add(settings, Oscillator::new(85.0));
        world.link(listener, 2);
        world.start_all();
        world.lock_to("n0", 40.0);
        world.holds(30.0, 0.5);
        assert!(world.on_air.iter().all(|(sender, _)| *sender != listener));
    }
}

#[test]
fn a_node_that_hears_nobody_locks_on_what_is_fed_back() {
    let mut world = four_radios(5, |settings| settings);
    world.paths.remove(&(2, 3));
    world.start_all();
    world.lock_to("n0", 30.0);
    world.holds(30.0, 0.3);
    let neighbour = &world.status(3).neighbours[0];
    assert!(neighbour.used && !neighbour.two_way && neighbour.snr_db.is_none());
}

#[test]
fn messages_alone_or_bursts_alone_are_no_lock() {
    let mut deaf = four_radios(6, |settings| settings);
    deaf.paths.clear();
    let mut mute = four_radios(6, |settings| settings);
    mute.control.loss = 1.0;
    for (mut world, state, hint) in
        [(deaf, State::Searching, "no burst"), (mute, State::Acquiring, "no usable")]
    {
        world.start_all();
        world.run(40.0);
        assert_eq!(world.judge.tally.locked, 0);
        let status = world.status(1);
        assert_eq!((status.state, status.offset_hz[0]), (state, None));
        assert!(status.warnings[0].contains(hint), "{status:?}");
        assert_eq!(world.status(0).state, state);
    }
}

#[test]
fn no_gap_is_shorter_than_the_duty_cycle_allows() {
    let mut world = four_radios(7, |settings| Settings { duty_cycle: 0.01, ..over_the_air(settings) });
    world.start_all();
    world.lock_to("n0", 200.0);
    for node in 0..4 {
        let spans: Vec<_> =
            world.on_air.iter().filter(|(sender, _)| *sender == node).map(|(_, span)| span).collect();
        assert!(spans.len() > 2);
        assert!(spans.windows(2).all(|pair| (pair[0].1 - pair[0].0) / (pair[1].0 - pair[0].0) <= 0.01));
    }
}

#[test]
fn poor_crystals_lock_with_a_larger_and_still_honest_sigma() {
    let mut world = scattered(8, 6, 4.0, |settings| settings);
    world.start_all();
    world.lock_to("n00", 60.0);
    world.run(200.0);
    let tally = &world.judge.tally;
    assert!(
        tally.unlocked < tally.locked / 100 && (0.4..1.5).contains(&tally.error_over_sigma()),
        "{tally:?}"
    );
}

#[test]
fn a_crowded_room_locks_though_no_message_can_address_everyone() {
    let mut world = scattered(9, 30, 0.05, |settings| settings);
    (0..30).for_each(|a| (0..a).for_each(|b| world.link(a, b)));
    world.tap = Some(Vec::new());
    world.start_all();
    world.lock_to("n00", 90.0);
    world.holds(10.0, 0.5);
    assert!(world.tap.unwrap().iter().all(|(_, bytes)| bytes.len() <= crate::protocol::MAX_MESSAGE_BYTES));
}

fn fourteen_wandering_nodes_stay_locked(duration: f64) {
    let mut world = scattered(10, 14, 0.1, |settings| settings);
    world.start_all();
    let seconds = world.lock_to("n00", 60.0);
    world.holds(duration, 0.5);
    let tally = &world.judge.tally;
    println!(
        "{duration} s: locked in {seconds:.0} s, {:.3} ppb RMS, error/sigma {:.2}",
        tally.rms_ppb(),
        tally.error_over_sigma()
    );
}

#[test]
fn fourteen_wandering_nodes_stay_locked_for_five_minutes() {
    fourteen_wandering_nodes_stay_locked(300.0);
}

#[test]
#[ignore = "long: about a minute"]
fn long_fourteen_wandering_nodes_stay_locked_for_an_hour() {
    fourteen_wandering_nodes_stay_locked(3600.0);
}

#[test]
fn fourteen_nodes_with_hidden_terminals_lock_over_the_air_on_samples() {
    let mut world = scattered(11, 14, 0.02, over_the_air);
    world.stations[0].settings.priority = Some(DESIGNATED_PRIORITY);
    world.use_samples(SampledAir::new(&world, 11, 15.0));
    world.start_all();
    let seconds = world.lock_to("n00", 120.0);
    world.holds(30.0, 1.0);
    let (sampled, rms) = (world.sampled.as_ref().unwrap(), world.judge.tally.rms_ppb());
    assert!(sampled.damaged_payloads > 0, "nothing collided");
    let (whole, damaged) = (sampled.payloads, sampled.damaged_payloads);
    println!(
        "on samples: locked in {seconds:.0} s, {rms:.3} ppb RMS, {whole} payloads whole and {damaged} damaged"
    );
}
