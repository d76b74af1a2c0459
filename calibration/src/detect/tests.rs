use std::collections::BTreeSet;
use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rand::RngExt;

use super::*;
use crate::estimate::bound;
use crate::testing::{Rng, add_path, band_noise, noise, qpsk, rms, rng};

/// A burst's start and offset.
type Truth = (usize, f64);

fn send(air: &mut [Sample], waveform: &[Sample], (start, cfo): Truth, gain: f64) {
    let end = air.len().min(start + waveform.len());
    add_path(&mut air[start..end], waveform, Complex64::from_polar(gain, start as f64), cfo, 0.0, 0.0);
}

/// Sends `count` bursts at irregular times and offsets.
fn scatter(
    rng: &mut Rng,
    air: &mut [Sample],
    waveform: &[Sample],
    count: usize,
    max_cfo: f64,
    gain: f64,
) -> Vec<Truth> {
    let slot = air.len() / count;
    let truths: Vec<Truth> = (0..count)
        .map(|i| (i * slot + rng.random_range(0..slot - waveform.len()), rng.random_range(-max_cfo..max_cfo)))
        .collect();
    truths.iter().for_each(|&truth| send(air, waveform, truth, gain));
    truths
}

fn detector(waveform: &[Sample], settings: DetectorSettings) -> Detector {
    Detector::new(&Training::new(vec![waveform.to_vec()]).unwrap(), settings).unwrap()
}

fn run(mut detector: Detector, air: &[Sample], block: usize) -> Vec<Measurement> {
    air.chunks(block).for_each(|block| detector.push(&[block]));
    detector.finish();
    std::iter::from_fn(|| detector.poll()).collect()
}

fn find(waveform: &[Sample], max_cfo: f64, air: &[Sample]) -> Vec<Measurement> {
    run(detector(waveform, DetectorSettings::new(1, max_cfo)), air, 10_000)
}

/// Checks that exactly `truths` were found, and returns the errors in their stated standard deviations.
#[track_caller]
fn assert_found(found: &[Measurement], truths: &[Truth]) -> Vec<f64> {
    let starts: BTreeSet<usize> = found.iter().map(|burst| burst.start_sample as usize).collect();
    let sent: BTreeSet<usize> = truths.iter().map(|truth| truth.0).collect();
    assert!(starts == sent, "missed {:?}, made up {:?}", &sent - &starts, &starts - &sent);
    assert_eq!(found.len(), truths.len());
    let errors: Vec<f64> = (found.iter().zip(truths))
        .map(|(burst, truth)| (burst.channels[0].cfo[0] - truth.1) / burst.channels[0].covariance[0].sqrt())
        .collect();
    assert!(errors.iter().all(|error| error.abs() < 5.0), "{errors:?}");
    errors
}

#[test]
fn every_kind_of_gate_finds_its_weakest_bursts_at_the_bound() {
    let mut rng = rng(20);
    let waveform = qpsk(&mut rng, 1024);
    let training = Training::new(vec![waveform.clone()]).unwrap();
    for (snr, min_snr) in [(0.1, None), (0.4, Some(0.4)), (1.0, Some(1.0)), (1e4, Some(1.0))] {
        let mut air = noise(&mut rng, 1_000_000, 1.0);
        let truths = scatter(&mut rng, &mut air, &waveform, 400, 0.025, f64::sqrt(snr));
        let found = run(
            detector(&waveform, DetectorSettings { min_snr, ..DetectorSettings::new(1, 0.025) }),
            &air,
            4096,
        );
        let in_sigmas = rms(&assert_found(&found, &truths));
        let errors: Vec<f64> =
            found.iter().zip(&truths).map(|(burst, truth)| burst.channels[0].cfo[0] - truth.1).collect();
        let over_bound =
            rms(&errors) / bound(&training, &[0.0], &[Complex64::ONE], 1.0 / snr).unwrap()[0].sqrt();
        assert!(
            over_bound < 1.12 && (0.88..1.12).contains(&in_sigmas),
            "SNR {snr}: {over_bound}, {in_sigmas}"
        );
    }
}

#[test]
fn neither_blocks_nor_workers_change_a_bit() {
    let mut rng = rng(21);
    let waveform = band_noise(&mut rng, 300, -0.2, 0.3);
    let mut air = noise(&mut rng, 400_000, 1.0);
    let truths = scatter(&mut rng, &mut air, &waveform, 300, 0.01, 1.5);
    let plain = || detector(&waveform, DetectorSettings::new(1, 0.01));
    let whole = run(plain(), &air, air.len());
    assert_found(&whole, &truths);
    let backwards: Runner =
        |scanners, stream| scanners.iter_mut().rev().for_each(|scanner| scanner.scan(stream));
    for other in
        [run(plain(), &air, 1), run(plain(), &air, 7919), run(plain().with_workers(4, backwards), &air, 333)]
    {
        assert_eq!(format!("{other:?}"), format!("{whole:?}"));
    }
}

#[test]
fn bursts_are_found_back_to_back_from_the_first_sample_to_the_last() {
    let mut rng = rng(22);
    for samples in [64, 500, 1024] {
        let waveform = qpsk(&mut rng, samples);
        let truths: Vec<Truth> =
            (0..140_000 / samples).map(|i| (i * samples, rng.random_range(-0.01..0.01))).collect();
        let mut air = noise(&mut rng, truths.len() * samples, 0.01);
        truths
            .iter()
            .enumerate()
            .for_each(|(i, &truth)| send(&mut air, &waveform, truth, [1.0, 30.0][i % 2]));
        assert_found(&find(&waveform, 0.01, &air), &truths);
        assert_found(&find(&waveform, 0.01, &air[..samples]), &truths[..1]);
    }
}

#[test]
fn a_training_sent_in_a_loop_is_not_taken_for_spurs() {
    let mut rng = rng(34);
    for samples in [32, 100, 700] {
        let waveform = qpsk(&mut rng, samples);
        let repeats = 30_000 / samples;
        let mut air = noise(&mut rng, repeats * samples, 0.01);
        send(&mut air, &waveform.repeat(repeats), (0, 0.0037), 1.0);
        let truths: Vec<Truth> = (0..repeats).map(|i| (i * samples, 0.0037)).collect();
        assert_found(&find(&waveform, 0.01, &air), &truths);
    }
}

#[test]
fn a_burst_across_a_gap_is_dropped_and_the_count_runs_on() {
    let mut rng = rng(23);
    let waveform = qpsk(&mut rng, 400);
    let mut air = noise(&mut rng, 5000, 0.01);
    let truths = [(100, 0.003), (2000, 0.003), (3000, -0.001), (4800, 0.0)];
    truths.iter().for_each(|&truth| send(&mut air, &waveform, truth, 1.0));
    let mut detector = detector(&waveform, DetectorSettings::new(1, 0.01));
    detector.push(&[&air[..2300]]);
    detector.gap();
    assert_found(&run(detector, &air[2300..], 100), &[truths[0], truths[2]]);
}

#[test]
fn noise_passes_at_about_the_stated_rate() {
    let mut rng = rng(24);
    let air = noise(&mut rng, 3_000_000, 1.0);
    for waveform in [qpsk(&mut rng, 48), qpsk(&mut rng, 512), band_noise(&mut rng, 512, 0.1, 0.2)] {
        let settings = DetectorSettings { false_alarms: 2e-5, ..DetectorSettings::new(1, 0.01) };
        let count = run(detector(&waveform, settings), &air, 1 << 16).len();
        assert!((3..=90).contains(&count), "{count} false bursts for 60, with {} samples", waveform.len());
    }
}

#[test]
fn carriers_clicks_silence_and_other_trainings_are_no_bursts() {
    let mut rng = rng(25);
    for waveform in [qpsk(&mut rng, 256), band_noise(&mut rng, 1024, -0.05, 0.05)] {
        let mut air = noise(&mut rng, 400_000, 1e-4);
        for start in (0..300_000).step_by(3000) {
            let other = match start / 3000 % 4 {
                0 => qpsk(&mut rng, 1024),
                1 => band_noise(&mut rng, 700, -0.03, 0.01),
                2 => vec![Sample::ONE; 1500],
                _ => vec![Sample::new(100.0, 0.0); 2],
            };
            send(&mut air, &other, (start, rng.random_range(-0.02..0.02)), 10.0);
        }
        air[320_000..].fill(Sample::ZERO);
        assert_found(&find(&waveform, 0.02, &air), &[]);
    }
}

#[test]
fn bursts_are_found_under_dc_and_a_carrier_a_thousand_times_stronger_at_any_scale() {
    let mut rng = rng(26);
    let waveform = qpsk(&mut rng, 1024);
    let mut air = noise(&mut rng, 200_000, 1.0);
    let truths = scatter(&mut rng, &mut air, &waveform, 40, 0.01, 1.0);
    for (n, sample) in air.iter_mut().enumerate() {
        *sample += Sample::from_polar(32.0, (TAU * (0.0731 * n as f64).fract()) as f32) + 50.0;
    }
    for scale in [1e-18, 1.0, 1e15] {
        let scaled: Vec<Sample> = air.iter().map(|sample| sample * scale).collect();
        let found = find(&waveform, 0.01, &scaled);
        assert_found(&found, &truths);
        assert!(
            found.iter().all(|burst| burst.channels[0].covariance[0].sqrt() < 3e-5),
            "the carrier is taken out"
        );
    }
}

#[test]
fn ambiguous_trainings_get_their_true_peak() {
    let mut rng = rng(27);
    let zadoff_chu = |root: usize| -> Vec<Sample> {
        (0..139).map(|n| Sample::cis((-PI * (root * n * (n + 1) % 278) as f64 / 139.0) as f32)).collect()
    };
    let mut gapped = qpsk(&mut rng, 1200);
    gapped[150..1050].fill(Sample::ZERO);
    for waveform in [zadoff_chu(1), zadoff_chu(29), gapped, qpsk(&mut rng, 64).repeat(6)] {
        let mut air = noise(&mut rng, 150_000, 1.0);
        let truths = scatter(&mut rng, &mut air, &waveform, 40, 0.02, 10.0);
        for min_snr in [None, Some(10.0)] {
            let settings = DetectorSettings { min_snr, ..DetectorSettings::new(1, 0.02) };
            assert_found(&run(detector(&waveform, settings), &air, 5000), &truths);
        }
    }
}

#[test]
fn a_strong_burst_outside_the_range_is_never_reported_inside_it() {
    let mut rng = rng(28);
    let waveform = qpsk(&mut rng, 4096);
    for bins in [0.7, 2.5, 6.5, 15.5, 17.5, 40.5] {
        let truth = (3000, 0.002 + bins / 4096.0);
        let mut air = noise(&mut rng, 12_000, 1e-3);
        send(&mut air, &waveform, truth, 1.0);
        let found = find(&waveform, 0.002, &air);
        assert!(bins > 3.0 || found.len() == 1);
        assert_found(&found, &[truth][..found.len()]);
    }
}

#[test]
fn a_regular_train_vouches_for_weaker_bursts_than_an_irregular_one() {
    let mut rng = rng(29);
    let waveform = qpsk(&mut rng, 256);
    let counts = [0, 1].map(|irregularity| {
        let mut air = noise(&mut rng, 1_000_000, 1.0);
        for i in 0..100 {
            let start = i * 10_000 + irregularity * rng.random_range(0..5000);
            send(&mut air, &waveform, (start, 0.004), if i % 5 == 0 { 1.0 } else { 0.29 });
        }
        find(&waveform, 0.02, &air).len()
    });
    assert!(counts[0] >= 70 && counts[0] >= counts[1] + 5, "{counts:?}");
}

#[test]
fn half_of_the_training_is_no_burst() {
    let mut rng = rng(33);
    let waveform = qpsk(&mut rng, 600);
    let mut air = noise(&mut rng, 6000, 0.01);
    send(&mut air, &[&qpsk(&mut rng, 300), &waveform[300..]].concat(), (1000, 0.001), 1.0);
    send(&mut air, &waveform, (4000, 0.001), 1.0);
    assert_found(&find(&waveform, 0.01, &air), &[(4000, 0.001)]);
}

#[test]
fn every_pair_of_antennas_gets_its_own_offset() {
    let mut rng = rng(30);
    let training = Training::new((0..2).map(|_| band_noise(&mut rng, 512, -0.25, 0.25)).collect()).unwrap();
    let cfo = [[0.003, -0.001], [0.0005, -0.0035]];
    let air = cfo.map(|cfo| {
        let mut air = noise(&mut rng, 3000, 0.01);
        add_path(&mut air, &training.waveforms()[0], Complex64::I, cfo[0], 1000.2, 0.0);
        add_path(&mut air, &training.waveforms()[1], 0.2.into(), cfo[1], 1003.5, 0.0);
        air
    });
    let mut detector = Detector::new(&training, DetectorSettings::new(2, 0.004)).unwrap();
    detector.push(&[&air[0], &air[1]]);
    detector.finish();
    let burst = detector.poll().unwrap();
    assert!(burst.start_sample == 1000 && detector.poll().is_none());
    for (channel, cfo) in burst.channels.iter().zip(cfo) {
        for (a, cfo) in cfo.iter().enumerate() {
            assert!(
                channel.heard[a] && (channel.cfo[a] - cfo).abs() < 4.0 * channel.covariance[(a, a)].sqrt()
            );
        }
    }
}

#[test]
fn the_data_decide_whether_the_clock_follows_the_carrier() {
    let mut rng = rng(31);
    let waveform = band_noise(&mut rng, 16_384, 0.0, 0.3);
    let (carrier, cfo) = (200.0, 0.024);
    for stretch in [cfo / carrier, 0.0] {
        let mut air = noise(&mut rng, 20_000, 1e-3);
        add_path(&mut air[2000..], &waveform, Complex64::ONE, cfo, 0.0, stretch);
        let settings = DetectorSettings { carrier: Some(carrier), ..DetectorSettings::new(1, 0.025) };
        let found = run(detector(&waveform, settings), &air, 5000);
        assert_found(&found, &[(2000, cfo)]);
        assert!(found[0].channels[0].snr[0] > 900.0);
    }
}

#[test]
fn any_training_and_any_samples_are_searched_without_a_panic() {
    let mut rng = rng(32);
    for _ in 0..150 {
        let samples = 1 << rng.random_range(3..10);
        let samples = rng.random_range(samples..2 * samples);
        let mut waveform = || match rng.random_range(0..4) {
            0 => vec![Sample::ONE; samples],
            1 => (0..samples).map(|n| f32::from(n == samples / 3).into()).collect(),
            2 => band_noise(&mut rng, samples, 0.0, 0.15),
            _ => noise(&mut rng, samples, 1e30),
        };
        let mut waveforms = vec![waveform(), waveform()];
        waveforms.truncate(rng.random_range(1..3));
        let len = rng.random_range(0..5000);
        let mut air = noise(&mut rng, len, 1e-6);
        send(&mut air, &waveforms[0], (len / 3, 0.01), 1.0);
        if let Some(sample) = air.first_mut() {
            *sample = [0.0, 3e38, f32::NAN, 1e-44][rng.random_range(0..4)].into();
        }
        let settings = DetectorSettings {
            min_snr: [None, Some(1e-9), Some(1e9)][rng.random_range(0..3)],
            carrier: [None, Some(1e-3), Some(500.0)][rng.random_range(0..3)],
            shared_oscillator: rng.random(),
            ..DetectorSettings::new(1, [0.0, 1e-9, 0.02, 0.5][rng.random_range(0..4)])
        };
        for burst in run(Detector::new(&Training::new(waveforms).unwrap(), settings).unwrap(), &air, 999) {
            let channel = &burst.channels[0];
            assert!((0.0..=1.0).contains(&burst.score) && (burst.start_sample as usize) < len);
            assert!(channel.heard.iter().zip(&channel.cfo).all(|(&heard, cfo)| !heard || cfo.is_finite()));
        }
    }
}

#[test]
fn a_search_past_the_limits_is_refused() {
    let training = Training::new(vec![vec![Sample::ONE; 100_000]]).unwrap();
    let refusal =
        |channels, max_cfo| Detector::new(&training, DetectorSettings::new(channels, max_cfo)).err();
    assert_eq!(refusal(0, 0.01), Some(DetectorError::Channels(0)));
    assert_eq!(refusal(1, 0.11), Some(DetectorError::Range { widest: 0.1 }));
    assert_eq!(refusal(1, f64::NAN), Some(DetectorError::Range { widest: 0.1 }));
}
