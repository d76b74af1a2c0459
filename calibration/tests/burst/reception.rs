//! Sound bursts, through what real radios do to them.

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{BurstError, BurstReceiver, BurstWriter, Payload, ReceiverSettings};
use rustfft::FftPlanner;

use crate::scene::{RATE_HZ, SIGNAL_RMS, Scene, add_tone, add_user_signal, drain, rms};

/// Every scene must be heard with its payload, and the errors must be as large as they are said to be.
#[track_caller]
fn assert_heard_honestly(scenes: impl Iterator<Item = Scene>, impair: impl Fn(&mut Vec<Sample>, u64)) {
    let mut scores = Vec::new();
    for scene in scenes {
        let mut channels = scene.render();
        channels.iter_mut().for_each(|channel| impair(channel, scene.seed));
        let heard = scene.find(&channels).unwrap_or_else(|| panic!("seed {} was not heard", scene.seed));
        let sent =
            if scene.header.payload_bytes == 0 { Payload::None } else { Payload::Bytes(scene.payload()) };
        assert!(heard.payload == sent, "seed {} lost its payload", scene.seed);
        assert!(heard.measurement.start_sample.abs_diff(scene.start() as u64) < 8);
        assert!(heard.centre_sample.abs_diff((scene.start() + scene.header.training_centre()) as u64) < 12);
        scores.push(scene.score(&heard));
    }
    assert!(rms(&scores) < 1.5, "{scores:.1?}");
}

#[test]
fn errors_match_the_stated_sigma_and_the_bound_from_minus_6_to_50_db() {
    for snr_db in [-6.0, 10.0, 30.0, 50.0] {
        let (errors, sigmas): (Vec<f64>, Vec<f64>) = (0..40)
            .map(|seed| Scene { multipath: false, ..Scene::new(seed, snr_db, 4096) })
            .map(|scene| scene.error_and_sigma_hz(&scene.find(&scene.render()).expect("heard")))
            .unzip();
        let bound_hz =
            (6.0 / 10f64.powf(snr_db / 10.0) / 4096f64.powi(3)).sqrt() * RATE_HZ / std::f64::consts::TAU;
        let (error, sigma) = (rms(&errors) / bound_hz, rms(&sigmas) / bound_hz);
        assert!((0.7..1.35).contains(&error) && (0.9..1.4).contains(&sigma), "{snr_db} dB: {error}, {sigma}");
    }
}

#[test]
fn every_training_length_carries_the_longest_payload_at_10_db() {
    assert_heard_honestly(
        (0..14).map(|seed| Scene::new(seed, 10.0, 1024 << (seed % 7)).with_payload(1200)),
        |_, _| (),
    );
}

#[test]
fn crystals_130_ppm_apart_are_acquired_at_6_ghz() {
    let scene = |seed| {
        let ppm = if seed % 2 == 0 { 65.0 } else { -65.0 };
        Scene { carrier_hz: 6e9, tx_ppm: vec![ppm], rx_ppm: vec![-ppm], ..Scene::new(seed, 20.0, 16_384) }
    };
    assert_heard_honestly((0..10).map(scene), |_, _| ());
}

#[test]
fn lo_shifts_hide_the_offset_but_not_the_stretch() {
    let scene = |seed| {
        let mut scene = Scene::new(seed, 35.0, 16_384).with_payload(600);
        scene.header.lo_shift_hz = (-scene.tx_ppm[0] * 915.0) as i32;
        scene.rx_lo_shift_hz = -scene.rx_ppm[0] * 915.0 + 7.0;
        scene
    };
    assert_heard_honestly((0..12).map(scene), |_, _| ());
}

#[test]
fn a_cheap_radio_with_dc_a_bare_carrier_spurs_and_an_image_is_understood() {
    let scene = |seed| Scene {
        dc: Sample::new(0.4, -0.3),
        bits: Some(8),
        lo_leak: 0.25,
        ..Scene::new(seed, 20.0, 8192).with_payload(500)
    };
    assert_heard_honestly((0..16).map(scene), |samples, seed| {
        samples.iter_mut().for_each(|sample| *sample += 0.05 * sample.conj());
        add_tone(samples, 0.1 + 0.00371 * seed as f64, 10.0 * SIGNAL_RMS);
        add_tone(samples, -0.2113, SIGNAL_RMS);
    });
}

#[test]
fn gain_does_not_matter_and_clipping_does_no_harm() {
    let scenes = || (0..6).map(|seed| Scene::new(seed, 25.0, 4096).with_payload(300));
    for gain in [1e-6, 1e8] {
        assert_heard_honestly(scenes(), |samples, _| samples.iter_mut().for_each(|sample| *sample *= gain));
    }
    let clip = |value: f32| value.clamp(-0.6 * SIGNAL_RMS, 0.6 * SIGNAL_RMS);
    assert_heard_honestly(scenes(), |samples, _| {
        samples.iter_mut().for_each(|s| *s = Sample::new(clip(s.re), clip(s.im)))
    });
}

#[test]
fn the_half_of_a_burst_that_a_receivers_filter_leaves_is_enough() {
    let scene = |seed| Scene {
        carrier_hz: 6e9,
        tx_ppm: vec![60.0],
        rx_ppm: vec![-60.0],
        ..Scene::new(seed, 20.0, 8192)
    };
    // The virtual air lets what is beyond half the rate wrap round. A radio's filter removes it.
    assert_heard_honestly((0..10).map(scene), |samples, _| {
        let (points, mut planner) = (samples.len(), FftPlanner::new());
        planner.plan_fft_forward(points).process(samples);
        for (bin, value) in samples.iter_mut().enumerate() {
            let frequency = bin as f32 / points as f32;
            *value *=
                ((0.45 - frequency) / 0.1).max((frequency - 0.65) / 0.05).clamp(0.0, 1.0) / points as f32;
        }
        planner.plan_fft_inverse(points).process(samples);
    });
}

#[test]
fn a_users_signal_6_db_above_the_burst_does_not_hide_it() {
    for samples_per_symbol in [2, 8, 64] {
        let scenes = (0..12).map(|seed| Scene { multipath: false, ..Scene::new(seed, 20.0, 8192) });
        assert_heard_honestly(scenes, |samples, seed| {
            add_user_signal(samples, samples_per_symbol, 0.05, 2.0 * SIGNAL_RMS, seed)
        });
    }
}

#[test]
fn antennas_on_one_oscillator_are_pooled() {
    let scene = |seed| {
        let mut scene = Scene::new(seed, 12.0, 4096).with_payload(300);
        (scene.header.antennas, scene.tx_ppm, scene.rx_ppm) =
            (2, scene.tx_ppm.repeat(2), scene.rx_ppm.repeat(2));
        scene
    };
    assert_heard_honestly((0..16).map(scene), |_, _| ());
}

#[test]
fn antennas_with_their_own_oscillators_are_measured_one_by_one() {
    let mut scores = Vec::new();
    for seed in 0..8 {
        let mut scene = Scene::new(seed, 20.0, 1024 << (seed % 7)).with_payload(100);
        (scene.header.antennas, scene.tx_ppm, scene.rx_ppm) = (3, vec![-50.0, 3.0, 44.0], vec![20.0, -31.0]);
        let heard = scene.find(&scene.render()).unwrap_or_else(|| panic!("seed {seed} was not heard"));
        assert_eq!(heard.payload, Payload::Bytes(scene.payload()));
        for (index, channel) in heard.measurement.channels.iter().enumerate() {
            assert_eq!(channel.heard, [true; 3]);
            let truth = |antenna| (scene.ratio(index, antenna) - 1.0) * scene.carrier_hz / RATE_HZ;
            scores.extend((0..3).map(|a| (channel.cfo[a] - truth(a)) / channel.covariance[(a, a)].sqrt()));
        }
    }
    assert!((0.6..1.4).contains(&rms(&scores)), "{scores:.1?}");
}

#[test]
fn an_unknown_carrier_still_gives_offset_and_payload() {
    for seed in 0..6 {
        let scene = Scene::new(seed, 15.0, 32_768).with_payload(900);
        let mut receiver =
            BurstReceiver::new(ReceiverSettings { carrier_hz: None, ..scene.settings() }).unwrap();
        receiver.push(&scene.render());
        let heard = drain(&mut receiver).pop().expect("heard");
        assert_eq!(heard.payload, Payload::Bytes(scene.payload()));
        assert!(scene.error_and_sigma_hz(&heard).0.abs() < 1.0);
    }
}

#[test]
fn results_do_not_depend_on_how_the_stream_is_cut() {
    let scene = Scene::new(5, 5.0, 2048).with_payload(40);
    let stream = scene.render()[0].repeat(9);
    let results = [1, 255, 4099, stream.len()].map(|block| {
        let mut receiver = scene.receiver();
        stream.chunks(block).for_each(|chunk| receiver.push(&[chunk]));
        let heard = drain(&mut receiver);
        assert_eq!(heard.len(), 9);
        format!("{heard:?}")
    });
    assert!(results.iter().all(|result| *result == results[0]));
}

#[test]
fn bursts_back_to_back_with_nothing_round_them_are_all_heard() {
    for training in [1024, 4096] {
        let scene = Scene::new(1, 0.0, training);
        let burst = BurstWriter::new().write(&scene.header, &[]).unwrap();
        let heard = scene.receive(&[burst[0].repeat(5)]);
        let starts: Vec<u64> = heard.iter().map(|heard| heard.measurement.start_sample).collect();
        assert_eq!(starts, [0, 1, 2, 3, 4].map(|n| n * burst[0].len() as u64));
        assert!(heard.iter().all(|heard| heard.log_ratio(RATE_HZ, 915e6).unwrap().value.abs() < 1e-10));
    }
}

#[test]
fn own_bursts_are_skipped_but_a_namesakes_are_not() {
    let scene = Scene::new(2, 20.0, 1024);
    for (instance, expected) in [(scene.header.instance, 0), (!scene.header.instance, 1)] {
        let mut receiver = scene.receiver();
        receiver.ignore(scene.header.sender, instance);
        receiver.push(&scene.render());
        assert_eq!(drain(&mut receiver).len(), expected);
    }
}

#[test]
fn a_range_that_the_rate_cannot_hold_is_refused() {
    let settings =
        ReceiverSettings { rate_hz: 1e6, carrier_hz: Some(5.8e9), ..Scene::new(0, 0.0, 1024).settings() };
    assert!(matches!(BurstReceiver::new(settings), Err(BurstError::RangeTooWide { .. })));
    assert!(BurstReceiver::new(ReceiverSettings { max_cfo_hz: Some(2e5), ..settings }).is_ok());
    assert!(matches!(
        BurstReceiver::new(ReceiverSettings { rate_hz: f64::NAN, ..settings }),
        Err(BurstError::NotPositive(_))
    ));
}
