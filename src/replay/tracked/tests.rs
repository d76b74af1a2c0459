use cfosync_calibration::network::{Network, Options, solve};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::super::run::{SentBurst, VERSION};
use super::*;

/// One hertz is one ppb.
const CARRIER_HZ: f64 = 1e9;
const RATE_HZ: f64 = 1e6;
/// When each node's recording starts and ends, in true seconds. Each node's clock starts with its recording.
const SPANS: [(f64, f64); 3] = [(0.0, 75.0), (2.0, 60.0), (25.0, 90.0)];

fn crystal(node: usize, time: f64) -> f64 {
    [1000.0, 19_000.0, -58_000.0][node] + [0.5, -1.0, 2.0][node] * time
}

/// The shift and its landing error. Node 1 retunes before node 2 is there, and restarts at 45 s.
fn tuning(node: usize, time: f64) -> (i64, f64) {
    match node {
        1 if (10.0..45.0).contains(&time) || time > 52.0 => (-18_000, 17.0),
        2 if time > 35.0 => (59_000, -23.0),
        _ => (0, 0.0),
    }
}

/// A line of three nodes with 30 Hz of Doppler on each link, and dates that are years apart.
fn field_run(seed: u64) -> Vec<Log> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let log = |(node, (start, end)): (usize, (f64, f64))| Log {
        timeline: Timeline::unbroken(RATE_HZ, end - start, 1e8 * node as f64),
        run: Some(Run { version: VERSION, lo_step_hz: 29.0, ..Run::default() }),
        passages: Vec::new(),
    };
    let mut logs: Vec<Log> = SPANS.into_iter().enumerate().map(log).collect();
    let running = |node: usize, time: f64| (SPANS[node].0..SPANS[node].1).contains(&time);
    for (counter, tx) in (0..180).flat_map(|counter| [0, 1, 2].map(|tx| (counter, tx))) {
        let time = 0.5 * (f64::from(counter) + rng.random_range(0.0..1.0));
        if !running(tx, time) {
            continue;
        }
        logs[tx].run.as_mut().unwrap().add_sent(SentBurst { counter, time_s: time - SPANS[tx].0 });
        for rx in (0..3).filter(|&rx: &usize| rx.abs_diff(tx) == 1 && running(rx, time)) {
            let lo = |node| crystal(node, time) + tuning(node, time).1;
            logs[rx].passages.push(Passage {
                burst: (tx, 0, counter),
                centre_sample: ((time - SPANS[rx].0) * RATE_HZ) as u64,
                ends: [rx, tx].map(|node| (node, tuning(node, time).0)),
                ppb: lo(tx) - lo(rx) + 30.0 + 0.1 * rng.sample::<f64, _>(StandardNormal),
                variance: 0.01,
            });
        }
    }
    logs
}

#[test]
fn drift_doppler_and_retunes_leave_the_free_running_offsets_at_the_end_of_the_shared_span() {
    let members =
        ["a", "b", "c"].map(|name| Member { name: name.into(), antennas: 1, shared_oscillator: true });
    let mut squares = Vec::new();
    for seed in 0..20 {
        let tracked = track(&members, 0, CARRIER_HZ, &field_run(seed)).unwrap();
        assert_eq!((tracked.instant.node.as_str(), tracked.instant.time_s), ("b", 58.0));
        let mut network = Network::new(vec![1; 3], 1, 0);
        network.links = tracked.links;
        let solution = solve(&network, &Options::default()).unwrap();
        for node in 1..3 {
            let (offset, sigma) = solution.estimate(node, 0).unwrap();
            let sigma = (sigma * sigma + tracked.retune_variances[node]).sqrt();
            assert!(sigma < 0.6, "{sigma}");
            squares.push(((offset - (crystal(node, 60.0) - crystal(0, 60.0))) / sigma).powi(2));
        }
    }
    let rms = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
    assert!((0.3..1.4).contains(&rms), "{rms}");
}

#[test]
fn the_list_of_sent_bursts_stays_short_and_keeps_the_first_and_the_recent() {
    let mut run = Run::default();
    (0..50_000).for_each(|counter| run.add_sent(SentBurst { counter, time_s: 0.0 }));
    let counters: Vec<u16> = run.sent.iter().map(|sent| sent.counter).collect();
    assert!(counters.len() <= 512 && counters[0] == 0 && counters.ends_with(&Vec::from_iter(49_800..50_000)));
}
