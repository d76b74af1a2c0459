use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const SIGMA: f64 = 0.05;

/// A link measured twice a second, in alternate directions if `two_way`.
struct Bench {
    tracker: LinkTracker,
    rng: Xoshiro256PlusPlus,
    count: u32,
    two_way: bool,
    tunings: (u8, u8),
}

impl Bench {
    fn new(seed: u64, two_way: bool) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { tracker: LinkTracker::default(), rng, count: 0, two_way, tunings: (0, 0) }
    }

    fn now(&self) -> f64 {
        f64::from(self.count) * 0.5
    }

    fn normal(&mut self) -> f64 {
        self.rng.sample(StandardNormal)
    }

    fn observe(&mut self, offset: f64, doppler: f64) -> Observation {
        let (direction, sign) = if self.two_way && self.count % 2 == 1 {
            (Direction::Reported, -1.0)
        } else {
            (Direction::Heard, 1.0)
        };
        let value = sign * offset + doppler + SIGMA * self.normal();
        let time = self.now();
        self.count += 1;
        Observation { time, direction, value, variance: SIGMA * SIGMA, tunings: self.tunings }
    }

    fn feed(&mut self, offset: f64, doppler: f64) -> LinkEstimate {
        let observation = self.observe(offset, doppler);
        self.tracker.add(observation);
        *self.tracker.estimate().unwrap()
    }

    fn settle(&mut self, offset: f64) -> LinkEstimate {
        (0..40).map(|_| self.feed(offset, 0.0)).last().unwrap()
    }
}

#[test]
fn drift_is_learnt_and_carried_between_bursts() {
    let mut bench = Bench::new(1, false);
    let truth = |time: f64| -58_000.0 + 1.7 * time;
    let estimate = (0..30).map(|_| bench.feed(truth(bench.now()), 0.0)).last().unwrap();
    assert!(estimate.confirmed && !estimate.two_way);
    let later = estimate.trend.at(17.0);
    assert!((later.offset() - truth(17.0)).abs() < 0.15, "{later:?}");
    assert!(later.variance() > estimate.trend.variance());
}

#[test]
fn two_directions_cancel_a_changing_doppler_shift() {
    let mut bench = Bench::new(2, true);
    let mut squares = 0.0;
    for n in 0..200 {
        let doppler = 33.0 * (bench.now() / 12.0).cos();
        let estimate = bench.feed(19_000.0, doppler);
        squares += if n >= 20 { (estimate.trend.offset() - 19_000.0).powi(2) } else { 0.0 };
    }
    assert!((squares / 180.0).sqrt() < 0.1, "{}", (squares / 180.0).sqrt());
}

#[test]
fn the_stated_sigma_is_honest_for_good_and_poor_crystals() {
    for (walk, phase_noise) in [(0.03, 0.0), (0.4, 0.0), (6.0, 0.0), (0.1, 1.0)] {
        let mut bench = Bench::new(3, true);
        let (mut offset, mut squares) = (5_000.0, 0.0);
        for n in 0..1020 {
            offset += walk * 0.5f64.sqrt() * bench.normal();
            let seen = offset + phase_noise * bench.normal();
            let trend = bench.feed(seen, 0.0).trend;
            squares += if n >= 20 { (trend.offset() - offset).powi(2) / trend.variance() } else { 0.0 };
        }
        let ratio = (squares / 1000.0).sqrt();
        assert!((0.4..1.5).contains(&ratio), "error over sigma is {ratio} at {walk}, {phase_noise}");
    }
}

#[test]
fn a_false_peak_raises_doubt_but_moves_nothing() {
    let mut bench = Bench::new(4, true);
    bench.settle(100.0);
    let doubting = bench.feed(900.0, 0.0).trend;
    assert!((doubting.offset() - 100.0).abs() < 0.1 && doubting.variance() > 700.0 * 700.0);
    assert!(bench.feed(100.0, 0.0).trend.variance() < 0.01);
}

#[test]
fn a_real_step_is_followed_and_never_hidden() {
    for step in [2.0, 40.0, 5_000.0] {
        let mut bench = Bench::new(5, true);
        bench.settle(0.0);
        let estimates: Vec<_> = (0..16).map(|_| bench.feed(step, 0.0)).collect();
        for LinkEstimate { trend, confirmed, .. } in &estimates {
            assert!(
                !confirmed || (trend.offset() - step).powi(2) < 25.0 * trend.variance(),
                "{step}: {trend:?}"
            );
        }
        assert!(estimates[15].confirmed && (estimates[15].trend.offset() - step).abs() < 0.3, "{step}");
    }
}

#[test]
fn an_announced_step_is_believed_after_three_bursts() {
    let mut bench = Bench::new(6, true);
    bench.settle(0.0);
    bench.tunings = (1, 0);
    let estimates: Vec<_> = (0..3).map(|_| bench.feed(27.0, 0.0)).collect();
    assert_eq!(estimates.iter().map(|e| e.confirmed).collect::<Vec<_>>(), [false, false, true]);
    assert!((estimates[2].trend.offset() - 27.0).abs() < 0.15);
}

#[test]
fn late_reports_give_the_result_of_punctual_ones() {
    let mut bench = Bench::new(7, true);
    let observations: Vec<_> = (0..60).map(|_| bench.observe(bench.now(), 3.0)).collect();
    let mut shuffled = LinkTracker::default();
    observations.iter().for_each(|&observation| bench.tracker.add(observation));
    observations
        .chunks(5)
        .flat_map(|chunk| chunk.iter().rev())
        .for_each(|&observation| shuffled.add(observation));
    assert_eq!(shuffled.estimate().unwrap().trend, bench.tracker.estimate().unwrap().trend);
}
