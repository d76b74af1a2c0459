use rand::RngExt;

use super::*;
use crate::testing::{Rng, add_path, band_noise, noise, qpsk, rms, rng, wide};

const FLAT: Settings = Settings { channel: Channel::Flat, shared_oscillator: false };
const MULTIPATH: Settings =
    Settings { channel: Channel::Multipath { before: 8, after: 16 }, shared_oscillator: false };

fn rayleigh(rng: &mut Rng) -> Complex64 {
    wide(noise(rng, 1, 1.0)[0])
}

fn near(cfo: &[f64]) -> Guess<'_> {
    Guess { cfo, radius: 0.0, clock: None }
}

/// The error of an antenna's offset, in its own stated standard deviations.
fn sigmas(fit: &Fit, antenna: usize, truth: f64) -> f64 {
    (fit.measurement.cfo[antenna] - truth) / fit.measurement.covariance[(antenna, antenna)].sqrt()
}

#[test]
fn the_papers_setting_reaches_the_bound() {
    let mut rng = rng(10);
    for (antennas, samples, power) in [(2, 16, 1e-2), (2, 16, 1e-3), (3, 32, 1e-2), (2, 128, 1e-1)] {
        let (mut ratios, mut tried) = (Vec::new(), 0);
        for _ in 0..20 {
            let training = Training::new((0..antennas).map(|_| qpsk(&mut rng, samples)).collect()).unwrap();
            let mut estimator = Estimator::new(&training, FLAT);
            for _ in 0..100 {
                let cfo: Vec<f64> = (0..antennas).map(|_| rng.random_range(-0.1..0.1)).collect();
                let channel: Vec<Complex64> = (0..antennas).map(|_| rayleigh(&mut rng)).collect();
                let mut air = noise(&mut rng, samples, power);
                (0..antennas)
                    .for_each(|a| add_path(&mut air, &training.waveforms()[a], channel[a], cfo[a], 0.0, 0.0));
                let fit = &estimator.fit(&air, Guess { cfo: &[0.0], radius: 0.1, clock: None }).measurement;
                let bound = bound(&training, &cfo, &channel, power).unwrap();
                ratios.extend(
                    (0..antennas)
                        .filter(|&a| fit.heard[a])
                        .map(|a| (fit.cfo[a] - cfo[a]) / bound[(a, a)].sqrt()),
                );
                tried += antennas;
            }
        }
        assert!(ratios.len() * 100 > tried * 97, "{} of {tried} heard", ratios.len());
        assert!(rms(&ratios) < 1.06, "{antennas} x {samples} in {power}: {}", rms(&ratios));
    }
}

#[test]
fn the_covariance_is_the_bound_at_the_estimate() {
    let mut rng = rng(11);
    let training = Training::new((0..3).map(|_| qpsk(&mut rng, 24)).collect()).unwrap();
    let mut air = noise(&mut rng, 24, 1e-4);
    for (waveform, cfo) in training.waveforms().iter().zip([0.02, -0.05, 0.03]) {
        add_path(&mut air, waveform, rayleigh(&mut rng), cfo, 0.0, 0.0);
    }
    let mut estimator = Estimator::new(&training, FLAT);
    let fit = estimator.fit(&air, near(&[0.021, -0.052, 0.03]));
    let channel: Vec<Complex64> = fit.taps.iter().map(|tap| tap.gain).collect();
    let bound = bound(&training, &fit.measurement.cfo, &channel, fit.noise).unwrap();
    assert!((&fit.measurement.covariance - &bound).norm() < 5e-3 * bound.norm());
}

#[test]
fn a_full_band_training_reaches_the_bound_at_any_snr_and_delay() {
    let mut rng = rng(12);
    let training = Training::new(vec![qpsk(&mut rng, 1024)]).unwrap();
    let mut estimator = Estimator::new(&training, MULTIPATH);
    for (power, delay) in [(3.0, 0.0), (1e-4, 0.0), (1.0, 0.5), (1e-2, -0.3)] {
        let sigma = bound(&training, &[0.0], &[Complex64::ONE], power).unwrap()[0].sqrt();
        let mut clean = vec![Sample::new(0.3, 0.1); 1024];
        add_path(&mut clean, &training.waveforms()[0], Complex64::I, 0.01, delay, 0.0);
        let errors: Vec<f64> = (0..600)
            .map(|_| {
                let air: Vec<Sample> =
                    noise(&mut rng, 1024, power).iter().zip(&clean).map(|(a, b)| a + b).collect();
                (estimator.fit(&air, near(&[0.0102])).measurement.cfo[0] - 0.01) / sigma
            })
            .collect();
        assert!(rms(&errors) < 1.1, "noise {power}, delay {delay}: {}", rms(&errors));
    }
}

#[test]
fn multipath_stretch_and_dc_leave_no_bias_at_40_db() {
    let mut rng = rng(13);
    let waveform = band_noise(&mut rng, 16_384, 0.05, 0.3);
    let mut estimator = Estimator::new(&Training::new(vec![waveform.clone()]).unwrap(), MULTIPATH);
    let clock = Clock { carrier: 915.0 / 2.0, known_shift: 0.003 };
    let mut errors = Vec::new();
    for ppm in [-120.0, 35.0, 120.0] {
        let cfo = ppm * 1e-6 * clock.carrier + clock.known_shift;
        let mut clean = vec![Sample::new(0.1, -0.2); 16_384];
        for (gain, delay) in [(0.9, 0.4), (-0.3, 2.7), (0.2, 6.1)] {
            add_path(&mut clean, &waveform, gain.into(), cfo, delay, ppm * 1e-6);
        }
        for _ in 0..20 {
            let air: Vec<Sample> =
                noise(&mut rng, 16_384, 1e-4).iter().zip(&clean).map(|(a, b)| a + b).collect();
            let fit = estimator.fit(&air, Guess { cfo: &[cfo + 1e-5], radius: 0.0, clock: Some(clock) });
            assert!((fit.measurement.snr[0].log10() - 4.0).abs() < 0.15, "{:?}", fit.measurement.snr);
            errors.push(sigmas(fit, 0, cfo));
        }
    }
    assert!((0.7..1.3).contains(&rms(&errors)), "{}", rms(&errors));
}

#[test]
fn sigma_stays_honest_in_coloured_noise() {
    let mut rng = rng(14);
    let waveform = band_noise(&mut rng, 2048, -0.05, 0.05);
    let mut estimator = Estimator::new(&Training::new(vec![waveform.clone()]).unwrap(), MULTIPATH);
    for (low, high) in [(-0.06, 0.06), (0.2, 0.3)] {
        let errors: Vec<f64> = (0..200)
            .map(|_| {
                let mut air = noise(&mut rng, 2048, 0.05);
                add_path(&mut air, &band_noise(&mut rng, 2048, low, high), 0.7.into(), 0.0, 0.0, 0.0);
                add_path(&mut air, &waveform, Complex64::ONE, 0.001, 0.0, 0.0);
                sigmas(estimator.fit(&air, near(&[0.001])), 0, 0.001)
            })
            .collect();
        assert!((0.8..1.25).contains(&rms(&errors)), "noise from {low} to {high}: {}", rms(&errors));
    }
}

#[test]
fn a_chirps_sigma_allows_for_its_unknown_delay() {
    let mut rng = rng(19);
    let chirp: Vec<Sample> = (-256..256).map(|n: i32| Sample::cis((n * n) as f32 / 400.0)).collect();
    let mut estimator = Estimator::new(&Training::new(vec![chirp.clone()]).unwrap(), MULTIPATH);
    let errors: Vec<f64> = (0..40)
        .map(|_| {
            let mut air = noise(&mut rng, 512, 0.1);
            add_path(&mut air, &chirp, Complex64::ONE, 0.0, rng.random_range(-0.5..0.5), 0.0);
            sigmas(estimator.fit(&air, near(&[0.0])), 0, 0.0)
        })
        .collect();
    assert!((0.5..1.5).contains(&rms(&errors)), "{}", rms(&errors));
}

#[test]
fn a_weak_late_antenna_is_found_and_a_silent_one_is_not_heard() {
    let mut rng = rng(15);
    let training = Training::new((0..3).map(|_| band_noise(&mut rng, 512, -0.25, 0.25)).collect()).unwrap();
    let mut air = noise(&mut rng, 512, 1e-3);
    add_path(&mut air, &training.waveforms()[0], Complex64::ONE, 0.002, 0.3, 0.0);
    add_path(&mut air, &training.waveforms()[1], 0.05.into(), -0.007, 4.0, 0.0);
    let mut estimator = Estimator::new(&training, MULTIPATH);
    let fit = estimator.fit(&air, Guess { cfo: &[0.0], radius: 0.01, clock: None });
    assert_eq!(fit.measurement.heard, [true, true, false]);
    assert!(sigmas(fit, 0, 0.002).abs() < 3.5 && sigmas(fit, 1, -0.007).abs() < 3.5);
}

#[test]
fn antennas_on_one_oscillator_pool_their_energy() {
    let mut rng = rng(16);
    let training = Training::new(vec![qpsk(&mut rng, 1000), qpsk(&mut rng, 1000)]).unwrap();
    let mut air = noise(&mut rng, 1000, 0.1);
    training.waveforms().iter().for_each(|z| add_path(&mut air, z, Complex64::ONE, -0.02, 0.0, 0.0));
    let guess = Guess { cfo: &[0.0], radius: 0.05, clock: None };
    let apart = Estimator::new(&training, FLAT).fit(&air, guess).clone();
    let shared =
        Estimator::new(&training, Settings { shared_oscillator: true, ..FLAT }).fit(&air, guess).clone();
    assert_eq!(shared.measurement.cfo[0], shared.measurement.cfo[1]);
    assert!(sigmas(&shared, 0, -0.02).abs() < 3.5);
    assert!((shared.measurement.covariance[0] / apart.measurement.covariance[0] - 0.5).abs() < 0.06);
}

#[test]
fn silence_nan_and_short_input_are_not_heard() {
    let training = Training::new(vec![qpsk(&mut rng(17), 64), qpsk(&mut rng(18), 64)]).unwrap();
    for settings in [FLAT, MULTIPATH] {
        let mut estimator = Estimator::new(&training, settings);
        for air in [vec![Sample::ZERO; 64], vec![Sample::new(f32::NAN, 0.0); 64], vec![Sample::ONE; 3]] {
            let fit = estimator.fit(&air, Guess { cfo: &[0.0], radius: 0.1, clock: None });
            assert_eq!(fit.measurement.heard, [false, false]);
        }
    }
}
