//! Messages and bursts that no honest neighbour would send.

use super::*;
use crate::protocol::message::{Message, encode};
use crate::protocol::table::MAX_NEIGHBOURS;
use crate::protocol::{Key, Sighting};

/// A locked network, and everything that node 0 said on the way.
fn overheard(seed: u64) -> (World, Vec<Vec<u8>>) {
    let mut world = four_radios(seed, |settings| settings);
    world.tap = Some(Vec::new());
    world.start_all();
    world.lock_to("n0", 30.0);
    world.run(5.0);
    let tap = world.tap.take().unwrap();
    world.run(0.2);
    (world, tap.into_iter().filter(|(from, _)| *from == 0).map(|(_, bytes)| bytes).collect())
}

fn key() -> Key {
    full_duplex("").key
}

fn open(sealed: &[u8]) -> Message {
    Message::decode(key().open(sealed).unwrap()).unwrap()
}

#[test]
fn a_recording_is_refused_while_running_and_after_either_end_restarts() {
    for restarts in [&[][..], &[0], &[1], &[0, 1]] {
        for pause in [0.3, 200.0] {
            let (mut world, recording) = overheard(1);
            restarts.iter().for_each(|&node| world.start(node));
            world.run(pause);
            let before = world.status(1).counters;
            recording.iter().for_each(|sealed| world.inject(1, sealed));
            let after = world.status(1).counters;
            assert_eq!(after.messages_received, before.messages_received, "{restarts:?}");
            let dropped = |c: &crate::Counters| c.dropped_replayed + c.messages_unused;
            assert_eq!(dropped(&after) - dropped(&before), recording.len() as u64);
            world.lock_to("n0", 30.0);
        }
    }
}

#[test]
fn a_message_that_was_held_back_is_refused() {
    let (mut world, _) = overheard(2);
    (world.control.loss, world.tap) = (1.0, Some(Vec::new()));
    world.run(0.5);
    let held_back = world.tap.take().unwrap();
    world.run(4.0);
    let before = world.status(1).counters.messages_received;
    held_back.iter().for_each(|(_, sealed)| world.inject(1, sealed));
    assert_eq!(world.status(1).counters.messages_received, before);
}

#[test]
fn a_node_under_another_key_is_counted_and_never_followed() {
    let mut world = four_radios(3, |settings| settings);
    world.stations[0].settings.key = Key::public();
    world.start_all();
    world.run(30.0);
    let status = world.status(1);
    assert_eq!((status.state, status.reference), (State::Locked, Some("n1".into())));
    assert!(status.counters.dropped_unauthenticated > 250 && status.warnings[0].contains("key"));
}

#[test]
fn impossible_values_are_dropped_and_counted_even_under_the_right_key() {
    let (mut world, recording) = overheard(4);
    let sound = recording.iter().map(|sealed| open(sealed)).rfind(|message| message.epoch.is_some()).unwrap();
    fn trend(message: &mut Message) -> &mut crate::protocol::message::WireTrend {
        &mut message.view.as_mut().unwrap().fix.as_mut().unwrap().trend
    }
    let spoilers: [fn(&mut Message); 8] = [
        |message| trend(message).offset = f64::NAN,
        |message| trend(message).sigmas[0] = -1.0,
        |message| trend(message).correlation = 1.5,
        |message| message.view.as_mut().unwrap().hops = 1,
        |message| message.entries[0].reports[0].value = f64::INFINITY,
        |message| message.entries[0].reports[0].sigma = 0.0,
        |message| message.epoch.as_mut().unwrap().anchor.0 = f64::NAN,
        |message| message.radio.message_interval = f32::INFINITY,
    ];
    for spoil in spoilers {
        let mut message = Message { sequence: sound.sequence + 1000, ..sound.clone() };
        spoil(&mut message);
        world.inject(1, &key().seal(&encode(&message)));
    }
    assert_eq!(world.status(1).counters.dropped_invalid, spoilers.len() as u64);
    world.holds(10.0, 0.3);
}

#[test]
fn damaged_datagrams_are_all_dropped_and_counted() {
    let (mut world, recording) = overheard(5);
    for round in 0..20_000 {
        let mut bytes = recording[round % recording.len()].clone();
        let place = world.rng.random_range(0..bytes.len());
        match round % 3 {
            0 => bytes[place] ^= world.rng.random_range(1..=255u8),
            1 => bytes.truncate(place),
            _ => bytes.resize(bytes.len() + 1 + 2 * place, 0),
        }
        world.inject(1, &bytes);
    }
    let counters = world.status(1).counters;
    assert_eq!(counters.dropped_malformed + counters.dropped_unauthenticated, 20_000);
    world.holds(10.0, 0.3);
}

#[test]
fn no_body_under_the_right_key_crashes_a_node_or_makes_its_status_non_finite() {
    for seed in 0..10 {
        let (mut world, _) = overheard(seed);
        for _ in 0..300 {
            (world.control.loss, world.tap) = (1.0, Some(Vec::new()));
            world.run(0.1);
            for (from, sealed) in world.tap.take().unwrap() {
                let mut body = key().open(&sealed).unwrap().to_vec();
                // The head is spared, or one raised sequence number would shut out all that follows.
                let place = world.rng.random_range(20..body.len());
                body[place] = world.rng.random();
                if let Some(message) = Message::decode(&body) {
                    assert_eq!(
                        Message::decode(&encode(&message)).map(|again| encode(&again)),
                        Some(encode(&message))
                    );
                }
                (0..4).filter(|&to| to != from).for_each(|to| world.inject(to, &key().seal(&body)));
            }
            let status = world.status(1);
            assert!(status.offset_hz.iter().chain(&status.sigma_hz).all(|value| value.unwrap().is_finite()));
        }
    }
}

#[test]
fn strangers_bursts_neither_grow_the_table_nor_push_the_network_out() {
    let (mut world, _) = overheard(6);
    for sender in 0..3000 {
        let station = &mut world.stations[1];
        let time = world.now - station.started;
        let machine = station.machine.as_mut().unwrap();
        machine.handle_burst(Sighting {
            sender,
            instance: 1,
            counter: 0,
            tuning: 0,
            time,
            ppb: 9.0,
            variance: 1.0,
            snr: 9.0,
        });
        assert!(machine.table.len() <= MAX_NEIGHBOURS);
        world.run(0.01);
    }
    world.holds(1.0, 0.5);
}
