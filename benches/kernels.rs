//! The CPU time of the NCO, the estimator and the detector, beside one bare rustfft overlap-save filter.
//!
//! `cargo bench --bench kernels` prints a name, a value and a unit on each line, separated by tabs.

use std::f64::consts::TAU;
use std::hint::black_box;

use cfosync_calibration::Sample;
use cfosync_calibration::detect::{Detector, DetectorSettings};
use cfosync_calibration::estimate::{Channel, Clock, Estimator, Guess, Settings};
use cfosync_calibration::nco::Nco;
use cfosync_calibration::training::Training;
use cpu_time::ThreadTime;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use rustfft::FftPlanner;

const TRAINING: usize = 1024;

fn main() {
    let mut rng = Rng::seed_from_u64(1);
    let stream = noise(&mut rng, 1 << 20, 1.0);
    let rate =
        |name: &str, seconds: f64| println!("{name}\t{:.1}\tMS/s", stream.len() as f64 / seconds / 1e6);
    let time = |name: &str, seconds: f64| println!("{name}\t{:.1}\tµs", seconds * 1e6);

    rate("bare rustfft overlap-save filter", bare_filter(&stream));
    let training = Training::new(vec![qpsk(&mut rng, TRAINING)]).expect("QPSK is a training");
    for (name, min_snr) in [("detector on noise", None), ("detector on noise, from 0 dB", Some(1.0))] {
        let settings = DetectorSettings { min_snr, ..DetectorSettings::new(1, 0.025) };
        let mut detector = Detector::new(&training, settings).expect("the range is within the limits");
        rate(name, least_seconds(|| detector.push(&[&stream])));
    }
    let (mut nco, mut block) = (Nco::new(), stream[..8192].to_vec());
    nco.set(0.0123, 1e-13);
    rate("NCO", least_seconds(|| (0..stream.len() / 8192).for_each(|_| nco.mix(black_box(&mut block)))));
    println!("NCO phase error after 1e9 samples\t{:.1e}\trad", nco_error());
    time("fit of 2 x 16 samples, flat, with search", paper_fit(&mut rng));
    time("fit of 16,384 samples, multipath and stretch", long_fit(&mut rng));
}

/// The least CPU time of one call of `work`, over half a second of calls.
fn least_seconds(mut work: impl FnMut()) -> f64 {
    let (begun, mut least) = (ThreadTime::now(), f64::INFINITY);
    while begun.elapsed().as_secs_f64() < 0.5 {
        let start = ThreadTime::now();
        work();
        least = least.min(start.elapsed().as_secs_f64());
    }
    least
}

fn noise(rng: &mut Rng, len: usize, power: f32) -> Vec<Sample> {
    let scale = (power / 2.0).sqrt();
    (0..len).map(|_| Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * scale).collect()
}

fn qpsk(rng: &mut Rng, len: usize) -> Vec<Sample> {
    (0..len).map(|_| Sample::I.powu(rng.random_range(0..4))).collect()
}

fn add_burst(air: &mut [Sample], waveform: &[Sample], gain: Sample, cfo: f64) {
    for (n, (sample, z)) in air.iter_mut().zip(waveform).enumerate() {
        *sample += z * gain * Sample::cis((TAU * (cfo * n as f64).fract()) as f32);
    }
}

fn bare_filter(stream: &[Sample]) -> f64 {
    let size = 4 * TRAINING;
    let mut planner = FftPlanner::new();
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let mut scratch = vec![Sample::ZERO; forward.get_inplace_scratch_len()];
    let (response, mut block) = (&stream[..size], vec![Sample::ZERO; size]);
    least_seconds(|| {
        for input in stream.windows(size).step_by(size - TRAINING + 1) {
            block.copy_from_slice(input);
            forward.process_with_scratch(&mut block, &mut scratch);
            multiply(&mut block, response);
            inverse.process_with_scratch(&mut block, &mut scratch);
            black_box(&block);
        }
    })
}

fn multiply(block: &mut [Sample], response: &[Sample]) {
    block.iter_mut().zip(response).for_each(|(bin, gain)| *bin *= gain);
}

/// Mixes 1e9 samples, and returns the greatest error of phase in the block after them.
fn nco_error() -> f64 {
    // A whole number of 2^-40 turns, so that integers give the exact phase.
    const STEP: u64 = 13_574_217_627;
    let turns = |n: u64| (STEP.wrapping_mul(n) % (1 << 40)) as f64 / (1u64 << 40) as f64;
    let (mut nco, mut block) = (Nco::new(), vec![Sample::ZERO; 8000]);
    nco.set(turns(1), 0.0);
    (0..125_000).for_each(|_| nco.mix(black_box(&mut block)));
    block.fill(Sample::ONE);
    nco.mix(&mut block);
    let error = |(n, sample): (u64, &Sample)| {
        (f64::from(sample.im).atan2(sample.re.into()) / TAU - turns(n) + 2.5).fract()
    };
    (1_000_000_000..).zip(&block).map(|pair| TAU * (error(pair) - 0.5).abs()).fold(0.0, f64::max)
}

fn paper_fit(rng: &mut Rng) -> f64 {
    let training = Training::new(vec![qpsk(rng, 16), qpsk(rng, 16)]).expect("QPSK is a training");
    let mut estimator =
        Estimator::new(&training, Settings { channel: Channel::Flat, shared_oscillator: false });
    let mut bursts: Vec<Vec<Sample>> = (0..1000).map(|_| noise(rng, 16, 0.01)).collect();
    for burst in &mut bursts {
        for waveform in training.waveforms() {
            add_burst(burst, waveform, noise(rng, 1, 1.0)[0], rng.random_range(-0.1..0.1));
        }
    }
    let guess = Guess { cfo: &[0.0], radius: 0.1, clock: None };
    least_seconds(|| bursts.iter().for_each(|burst| _ = black_box(estimator.fit(burst, guess)))) / 1000.0
}

fn long_fit(rng: &mut Rng) -> f64 {
    const SAMPLES: usize = 16_384;
    let mut waveform = noise(rng, SAMPLES, 2.0 / SAMPLES as f32);
    waveform[SAMPLES / 4..3 * SAMPLES / 4].fill(Sample::ZERO);
    FftPlanner::new().plan_fft_inverse(SAMPLES).process(&mut waveform);
    let mut burst = noise(rng, SAMPLES, 0.01);
    for (delay, gain) in [(0, 1.0), (3, 0.4), (7, -0.2)] {
        add_burst(&mut burst[delay..], &waveform, gain.into(), 0.001);
    }
    let training = Training::new(vec![waveform]).expect("noise is a training");
    let channel = Channel::Multipath { before: 8, after: 16 };
    let mut estimator = Estimator::new(&training, Settings { channel, shared_oscillator: false });
    let guess =
        Guess { cfo: &[0.001_005], radius: 0.0, clock: Some(Clock { carrier: 457.5, known_shift: 0.0 }) };
    least_seconds(|| _ = black_box(estimator.fit(&burst, guess)))
}
