//! A tune through the air: every note arrives, in order, at its pitch, while the lock holds.

use std::f32::consts::TAU;
use std::time::{Duration, Instant};

use cfosync::{Node, NodeConfig, Sample};
use cfosync_hw::air::Oscillator;
use cfosync_hw::recording::{Format, Overrides, Recording};

use super::lab::{CARRIER_HZ, DEADLINE, Lab, two_radios};

/// Each note makes this many turns in a window, and lasts a number of windows.
const PITCHES: [f32; 4] = [1.0, -2.0, 2.0, -1.0];
const WINDOW: usize = 250;
const WINDOWS_A_NOTE: usize = 100;

fn note(pitch: usize) -> impl Iterator<Item = Sample> + Clone {
    (0..WINDOW).map(move |n| Sample::cis(TAU * PITCHES[pitch] * n as f32 / WINDOW as f32))
}

fn tune(notes: usize) -> Vec<Sample> {
    (0..notes).flat_map(|index| note(index % PITCHES.len()).cycle().take(WINDOW * WINDOWS_A_NOTE)).collect()
}

/// Checks what was received of `tune(notes)`, less the samples that the receiver is known to have `lost`.
fn assert_tune(received: &[Sample], notes: usize, rate_hz: f64, lost: u64) {
    let templates: Vec<Vec<Sample>> = (0..PITCHES.len()).map(|pitch| note(pitch).collect()).collect();
    // Each window that holds a note: its place, its pitch and its phase. Another node's burst may lie on top.
    let mut heard = Vec::new();
    for (place, window) in received.chunks_exact(WINDOW).enumerate() {
        let energy: f32 = window.iter().map(Sample::norm_sqr).sum();
        for (pitch, template) in templates.iter().enumerate() {
            let sum: Sample = window.iter().zip(template).map(|(y, z)| y * z.conj()).sum();
            heard.extend((sum.norm_sqr() > 0.3 * energy * WINDOW as f32).then_some((place, pitch, sum)));
        }
    }
    // A part of a burst may pass for a very short note.
    let runs: Vec<_> = heard.chunk_by(|a, b| a.1 == b.1).filter(|run| run.len() > 3).collect();
    let mut pitches: Vec<usize> = runs.iter().map(|run| run[0].1).collect();
    pitches.dedup();
    let windows = runs.iter().map(|run| run.len()).sum::<usize>() + lost as usize / WINDOW;
    assert!(windows as f64 > 0.95 * (notes * WINDOWS_A_NOTE) as f64, "only {windows} windows");
    assert!(lost > 0 || pitches.iter().copied().eq((0..notes).map(|n| n % PITCHES.len())), "{pitches:?}");

    let offset_hz = |lag: usize| {
        let pairs = runs.iter().flat_map(|run| run.iter().zip(run.iter().skip(lag)));
        let turn: Sample = pairs.filter(|(a, b)| b.0 - a.0 == lag).map(|(a, b)| b.2 * a.2.conj()).sum();
        f64::from(turn.arg() / TAU) * rate_hz / (lag * WINDOW) as f64
    };
    // The short lag is not exact, and the long one would not notice a large offset.
    assert!(offset_hz(1).abs() < 10.0 && offset_hz(80).abs() < 1.0, "{} {}", offset_hz(1), offset_hz(80));
}

/// `n1` plays a file. `n2` receives it, on top of the reference's bursts.
fn play(lab: &Lab, notes: usize, flags: &str) {
    let mut bytes = Vec::new();
    Format::CS16.encode(&tune(notes).iter().map(|sample| sample * 0.7).collect::<Vec<_>>(), &mut bytes);
    let fifo = lab.fifo("tune.cs16");
    let sender = format!("tx-from = 'tune.cs16'\n{flags}");
    let mut nodes = [
        lab.start(0, flags),
        lab.start(1, &sender),
        lab.start(2, &format!("rx-to = 'heard.sigmf-meta'\n{flags}")),
    ];
    nodes.iter().for_each(|node| node.wait_for_lock(1));
    // The writer leaves halfway, and another comes.
    bytes.chunks(bytes.len() / 2).for_each(|half| std::fs::write(&fifo, half).unwrap());
    let written = nodes[1].lines().len();
    nodes[1].wait_until("the queue to empty", |node| node.lines().len() > written + 8);
    nodes.iter().for_each(|node| node.assert_lock_held());
    nodes[2].stop();

    assert_eq!(nodes[1].counter("tx_samples_lost"), 0);
    let mut recording = Recording::open(&lab.path("heard.sigmf-meta"), &Overrides::default()).unwrap();
    assert_eq!(recording.carrier_hz(), Some(CARRIER_HZ));
    assert_tune(
        &recording.read_all(1 << 28).unwrap()[0],
        notes,
        lab.rate_hz,
        nodes[2].counter("rx_samples_lost"),
    );
}

fn three_radios(rate_hz: f64, sender: &str) -> Lab {
    let drifting = |ppm| Oscillator::new(ppm).with_drift(0.001);
    Lab::new(rate_hz, &[("uhd", Oscillator::new(1.0)), (sender, drifting(19.0)), ("lime", drifting(-58.0))])
}

#[test]
fn a_tune_arrives_whole_after_a_retune_while_a_third_node_keeps_its_lock() {
    play(&three_radios(500e3, "uhd"), 120, "correct = 'lo'");
}

#[test]
#[ignore = "long: a minute at 2 MS/s"]
fn a_half_duplex_radio_takes_turns_and_keeps_its_lock() {
    play(&three_radios(2e6, "hackrf"), 1200, "");
}

#[test]
#[ignore = "long: a minute"]
fn the_lock_holds_with_the_messages_on_the_air_too() {
    play(&three_radios(1e6, "uhd"), 800, "link = 'air'");
}

#[test]
fn a_program_sends_and_receives_through_the_library() {
    let (lab, notes) = (two_radios(), 40);
    let config = |index| NodeConfig::from_file(lab.config(index, "")).unwrap();
    let (sender, receiver) =
        (Node::start(config(0).sending()).unwrap(), Node::start(config(1).receiving()).unwrap());
    let (tune, mut block, mut received) = (tune(notes), Vec::new(), Vec::new());
    assert_eq!(receiver.correction_hz(), None);
    assert!(
        receiver.send(&tune, Duration::ZERO).is_err() && sender.receive(&mut block, Duration::ZERO).is_err()
    );

    let mut sent = sender.send(&tune, Duration::ZERO).unwrap();
    assert!(sent < tune.len(), "the queue is bounded");
    let (started, mut tail) = (Instant::now(), 0);
    while tail < 4 * lab.rate_hz as usize {
        assert!(started.elapsed() < DEADLINE, "{:?}", sender.status());
        sent += sender.send(&tune[sent..], Duration::ZERO).unwrap();
        receiver.receive(&mut block, Duration::from_millis(20)).unwrap();
        received.extend_from_slice(&block);
        tail += if sent == tune.len() { block.len() } else { 0 };
    }
    assert_tune(&received, notes, lab.rate_hz, receiver.status().counters.rx_samples_lost);
    assert!((receiver.correction_hz().unwrap() + 40e-6 * CARRIER_HZ).abs() < 200.0);
    sender.stop().unwrap();
}
