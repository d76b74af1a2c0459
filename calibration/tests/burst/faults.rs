//! Broken bursts: dropped or honestly uncertain, never confidently wrong.

use cfosync_calibration::Sample;
use cfosync_calibration::burst::Payload;
use cfosync_calibration::nco::Nco;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::scene::{RATE_HZ, SIGNAL_RMS, Scene, add_tone, add_user_signal, drain, rms};

const TRAINING: usize = 8192;

/// A scene, and the stream's sample at a point that moves through its training with the seed.
fn scene_and_point(seed: u64, snr_db: f64) -> (Scene, usize) {
    let scene = Scene::new(seed, snr_db, TRAINING);
    let point =
        scene.start() + scene.header.training_centre() - TRAINING / 2 + seed as usize * 1237 % TRAINING;
    (scene, point)
}

/// The errors, in stated sigmas, of the bursts that were not dropped.
fn scores_after(fault: impl Fn(&mut Vec<Sample>, usize, u64)) -> Vec<f64> {
    let mut scores = Vec::new();
    for seed in 0..60 {
        let (scene, point) = scene_and_point(seed, [0.0, 15.0, 35.0][seed as usize % 3]);
        let mut channels = scene.render();
        fault(&mut channels[0], point, seed);
        scores.extend(scene.find(&channels).map(|heard| scene.score(&heard)));
    }
    assert!(scores.iter().all(|score| score.abs() < 4.5), "{scores:.1?}");
    scores
}

#[test]
fn samples_lost_without_a_word_give_no_confident_error() {
    let kept = scores_after(|samples, at, seed| {
        samples.drain(at..at + [1, 2, 5, 64, 1000][seed as usize % 5]);
        samples.extend([Sample::ZERO; 1000]);
    });
    assert!(kept.len() < 40, "{}", kept.len());
}

#[test]
fn a_burst_cut_off_by_its_sender_gives_no_confident_error() {
    let kept =
        scores_after(|samples, at, _| (at..samples.len()).for_each(|n| samples[n] = samples[n % 1400]));
    assert!(kept.len() < 15, "{}", kept.len());
}

#[test]
fn a_phase_step_gives_no_confident_error() {
    scores_after(|samples, at, _| samples[at..].iter_mut().for_each(|sample| *sample *= Sample::cis(0.4)));
}

#[test]
fn phase_noise_widens_the_sigma_and_drops_nothing() {
    let kept = scores_after(|samples, _, seed| {
        // A random walk over the training. One that is weaker against the noise cannot be seen in a single burst.
        let radians = [0.4, 0.1, 0.02][seed as usize % 3];
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (mut phase, step) = (0.0, radians * (3.0 / TRAINING as f32).sqrt());
        for sample in samples {
            phase += rng.random_range(-step..step);
            *sample *= Sample::cis(phase);
        }
    });
    assert!(kept.len() == 60 && rms(&kept) < 1.8, "{kept:.1?}");
}

#[test]
fn a_collision_widens_the_sigma() {
    let kept = scores_after(|samples, at, seed| {
        let other = Scene::new(seed + 101, 40.0, TRAINING);
        let gain = [0.3, 1.0, 3.0, 10.0][seed as usize % 4];
        samples[at..].iter_mut().zip(&other.render()[0][other.start()..]).for_each(|(a, b)| *a += gain * b);
    });
    assert!(kept.len() > 45 && rms(&kept) < 1.3, "{kept:.1?}");
}

#[test]
fn a_sample_clock_that_does_not_follow_the_carrier_is_measured_instead() {
    let mut scores = Vec::new();
    for seed in 0..24 {
        let mut scene = Scene::new(seed, [5.0, 20.0, 40.0][seed as usize % 3], 16_384).with_payload(900);
        scene.rx_ppm = scene.tx_ppm.clone();
        let cfo_hz = 4000.0 * seed as f64 + 1000.0;
        let mut channels = scene.render();
        let mut nco = Nco::new();
        nco.set(cfo_hz / RATE_HZ, 0.0);
        nco.mix(&mut channels[0]);
        let heard = scene.find(&channels).unwrap_or_else(|| panic!("seed {seed} was not heard"));
        assert!(scene.snr_db < 10.0 || heard.payload == Payload::Bytes(scene.payload()), "seed {seed}");
        let channel = &heard.measurement.channels[0];
        scores.push((channel.cfo[0] - cfo_hz / RATE_HZ) / channel.covariance[(0, 0)].sqrt());
    }
    assert!(rms(&scores) < 1.5, "{scores:.1?}");
}

#[test]
fn a_dead_antenna_at_either_end_costs_only_its_own_pairs() {
    for seed in 0..16 {
        let mut scene = Scene::new(seed, [5.0, 45.0][seed as usize % 2], TRAINING).with_payload(20);
        // The header states two antennas, but only the first reaches the air.
        scene.header.antennas = 2;
        scene.rx_ppm.push(if seed < 8 { scene.rx_ppm[0] } else { 10.0 });
        let mut channels = scene.render();
        channels[0].fill(Sample::ZERO);
        let heard = scene.find(&channels).unwrap_or_else(|| panic!("seed {seed} was not heard"));
        let pairs: Vec<&[bool]> =
            heard.measurement.channels.iter().map(|channel| &channel.heard[..]).collect();
        assert_eq!(pairs, [[false, false], [true, false]], "seed {seed}");
        assert_eq!(heard.payload, Payload::Bytes(scene.payload()));
    }
}

#[test]
fn two_bursts_that_overlap_are_both_measured() {
    let scenes = [Scene::new(1, 25.0, 16_384), Scene::new(2, 25.0, 16_384)];
    let mut stream = scenes[0].render().remove(0);
    stream.resize(stream.len() + 12_000, Sample::ZERO);
    stream[11_000..].iter_mut().zip(&scenes[1].render()[0]).for_each(|(a, b)| *a += b);
    for scene in scenes {
        assert!(scene.score(&scene.find(std::slice::from_ref(&stream)).expect("heard")).abs() < 4.0);
    }
}

#[test]
fn a_gap_drops_the_burst_in_progress_and_no_other() {
    let (scene, point) = scene_and_point(3, 20.0);
    let stream = scene.render().remove(0);
    let mut receiver = scene.receiver();
    receiver.push(&[&stream[..point]]);
    receiver.gap();
    receiver.push(&[&stream[point..]]);
    receiver.push(&[&stream[..scene.start() + scene.header.burst_samples() + 10]]);
    receiver.gap();
    let heard = drain(&mut receiver);
    assert_eq!(heard.len(), 1);
    assert!(heard[0].measurement.start_sample.abs_diff((stream.len() + scene.start()) as u64) < 8);
}

#[test]
fn a_damaged_or_missing_payload_leaves_the_measurement() {
    let scene = Scene::new(4, 20.0, 4096).with_payload(900);
    let whole = scene.render().remove(0);
    let mut jammed = whole.clone();
    add_user_signal(&mut jammed[whole.len() - 14_000..], 2, 0.0, 10.0 * SIGNAL_RMS, 1);
    for stream in [jammed, whole[..whole.len() - 14_000].to_vec()] {
        let heard = scene.find(&[stream]).expect("heard");
        assert_eq!(heard.payload, Payload::Damaged);
        assert!(scene.score(&heard).abs() < 4.0);
    }
}

#[test]
fn values_that_are_no_numbers_are_survived() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(9);
    let scene = Scene::new(6, 20.0, 4096).with_payload(100);
    let mut stream = scene.render().remove(0);
    for value in [f32::NAN, f32::INFINITY, -1e38].repeat(10) {
        let at = rng.random_range(0..stream.len());
        stream[at].re = value;
    }
    let garbage =
        (0..100_000).map(|_| Sample::new(f32::from_bits(rng.random()), f32::from_bits(rng.random())));
    stream.splice(..0, garbage.chain([Sample::ZERO; 30_000]));
    let heard = scene.find(&[stream]).expect("heard");
    assert!(scene.score(&heard).abs() < 4.0);
    assert_eq!(heard.payload, Payload::Bytes(scene.payload()));
}

#[test]
fn noise_tones_and_users_signals_are_no_bursts() {
    let scene = Scene::new(0, 10.0, 1024);
    let mut stream = vec![Sample::new(0.3, 0.1); 1_000_000];
    add_user_signal(&mut stream, 1, 0.0, 0.01, 1);
    for (index, part) in stream.chunks_mut(50_000).enumerate() {
        add_tone(&mut part[20_000..], 0.013 * index as f64, 0.5);
        add_user_signal(&mut part[..30_000], 1 << (index % 9), 0.1, 0.3, index as u64);
    }
    let mut receiver = scene.receiver();
    receiver.push(&[stream]);
    assert!(drain(&mut receiver).is_empty());
    assert_eq!(receiver.counts().inconsistent, 0);
}
