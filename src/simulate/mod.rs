//! Monte Carlo experiments on whole networks, from samples to offsets.
//!
//! Each trial has a generator of its own, seeded from its number, and trials are summed in order, so a result does
//! not depend on the number of cores. Trial `k` has the same network and channels at every SNR and training length.
//! Errors are in (cycles a sample)², summed over a node's antennas.

mod baseline;
mod report;
mod scenario;
mod trial;

use anyhow::Result;
use cfosync_calibration::network::Topology;
use indicatif::ProgressBar;
use rand::SeedableRng;
use rayon::prelude::*;
use serde::Serialize;

pub(crate) use self::scenario::{READY, Scenario};
use self::trial::{Trial, World};

type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// Trials that run between two summings. It bounds memory, and has no effect on the result.
const BATCH: usize = 128;
/// The first trials, on which the baseline's gain is tuned.
const TUNING_TRIALS: usize = 40;

/// One combination of training length and SNR.
#[derive(Clone, Copy, Debug, Serialize)]
struct Point {
    training: usize,
    snr_db: f64,
}

impl Point {
    fn noise(self) -> f64 {
        10f64.powf(-self.snr_db / 10.0)
    }
}

/// A whole run.
#[derive(Debug, Serialize)]
pub(crate) struct Results {
    version: u32,
    scenario: Scenario,
    points: Vec<PointResult>,
    /// The network, if all trials share it.
    #[serde(skip)]
    topology: Option<Topology>,
}

#[derive(Debug, Serialize)]
struct PointResult {
    #[serde(flatten)]
    point: Point,
    /// Trials left out, because some antenna was heard too weakly to have a path to the reference.
    unsolved: usize,
    /// The mean over the nodes, then each watched node. Empty if no trial was solved.
    curves: Vec<Curve>,
    baseline: Option<Baseline>,
}

/// The error of the network or of one node.
#[derive(Debug, Serialize)]
struct Curve {
    /// `None` for the mean over all nodes but the reference.
    node: Option<usize>,
    bound: f64,
    /// Of the central fit to the same estimates, which is where the distributed solvers end.
    central_mse: f64,
    /// The mean of each trial's last error over its own bound. Rare deep fades rule the means, but not this.
    mean_ratio: f64,
    /// The first round from which `mse` stays within 10% of `central_mse`.
    settled_round: Option<usize>,
    #[serde(flatten)]
    by_round: ByRound,
}

/// Errors after each round, from round 0.
#[derive(Debug, Serialize)]
struct ByRound {
    mse: Vec<f64>,
    /// The geometric mean over the trials.
    typical_mse: Vec<f64>,
}

#[derive(Debug, Serialize)]
struct Baseline {
    gain: f64,
    /// The first round in which its typical error is as low as the solver's last.
    matching_round: Option<usize>,
    #[serde(flatten)]
    by_round: ByRound,
}

/// Sums of errors and of their logarithms, by round.
#[derive(Clone)]
struct RoundSums(Vec<(f64, f64)>);

impl RoundSums {
    fn new(rounds: usize) -> Self {
        Self(vec![(0.0, 0.0); rounds + 1])
    }

    fn add(&mut self, error_after: impl Fn(usize) -> f64) {
        for (round, (sum, log_sum)) in self.0.iter_mut().enumerate() {
            (*sum, *log_sum) = (*sum + error_after(round), *log_sum + error_after(round).ln());
        }
    }

    fn means(&self, trials: usize) -> ByRound {
        let (mse, typical_mse) =
            self.0.iter().map(|(sum, logs)| (sum / trials as f64, (logs / trials as f64).exp())).unzip();
        ByRound { mse, typical_mse }
    }
}

/// Sums over the trials for one curve.
#[derive(Clone)]
struct CurveSums {
    by_round: RoundSums,
    bound: f64,
    central: f64,
    ratio: f64,
}

impl CurveSums {
    fn add(&mut self, trial: &Trial, curve: usize) {
        // A solver that has converged keeps its answer.
        let error_after = |round: usize| trial.by_round[round.min(trial.by_round.len() - 1)][curve];
        self.by_round.add(error_after);
        self.bound += trial.bound[curve];
        self.central += trial.central[curve];
        self.ratio += error_after(usize::MAX) / trial.bound[curve];
    }

    fn curve(&self, node: Option<usize>, trials: usize) -> Curve {
        let by_round = self.by_round.means(trials);
        let [bound, central_mse, mean_ratio] =
            [self.bound, self.central, self.ratio].map(|sum| sum / trials as f64);
        let unsettled = by_round.mse.iter().rposition(|&mse| mse > 1.1 * central_mse);
        let settled_round =
            Some(unsettled.map_or(0, |round| round + 1)).filter(|&round| round < by_round.mse.len());
        Curve { node, bound, central_mse, mean_ratio, settled_round, by_round }
    }
}

/// The trials that [`run`] will count on its progress bar.
pub(crate) fn total_trials(scenario: &Scenario) -> u64 {
    let tuning = baseline::GAINS.len() * scenario.trials.min(TUNING_TRIALS);
    let baseline = if scenario.baseline_rounds > 0 { tuning + scenario.trials } else { 0 };
    (scenario.training.len() * scenario.snr_db.len()) as u64 * (scenario.trials + baseline) as u64
}

/// Runs a validated scenario on the current thread pool.
pub(crate) fn run(scenario: Scenario, progress: &ProgressBar) -> Result<Results> {
    let topology = scenario.topology(&mut Rng::seed_from_u64(scenario.seed))?;
    let topology = (!scenario.redraws_topology()).then_some(topology);
    let experiment = Experiment { scenario: &scenario, topology: topology.as_ref(), progress };
    let points = scenario
        .training
        .iter()
        .flat_map(|&training| scenario.snr_db.iter().map(move |&snr_db| Point { training, snr_db }));
    let points = points.map(|point| experiment.run_point(point)).collect::<Result<_>>()?;
    Ok(Results { version: 1, scenario, points, topology })
}

struct Experiment<'a> {
    scenario: &'a Scenario,
    topology: Option<&'a Topology>,
    progress: &'a ProgressBar,
}

impl Experiment<'_> {
    /// Runs `trial` in the first `count` worlds, on all cores, and gives `sum` the results in order.
    fn for_trials<T: Send>(
        &self,
        count: usize,
        trial: &(dyn Fn(&World, &mut Rng) -> Result<T> + Sync),
        mut sum: impl FnMut(T),
    ) -> Result<()> {
        let run = |number: usize| {
            let seed =
                blake3::hash(&[self.scenario.seed.to_le_bytes(), (number as u64).to_le_bytes()].concat());
            let rng = &mut Rng::from_seed(seed.into());
            let topology = self.topology.cloned().map_or_else(|| self.scenario.topology(rng), Ok)?;
            let result = trial(&World::draw(self.scenario, topology, rng), rng);
            self.progress.inc(1);
            result
        };
        for start in (0..count).step_by(BATCH) {
            let results: Vec<Result<T>> =
                (start..count.min(start + BATCH)).into_par_iter().map(run).collect();
            results.into_iter().try_for_each(|result| result.map(&mut sum))?;
        }
        Ok(())
    }

    fn run_point(&self, point: Point) -> Result<PointResult> {
        let scenario = self.scenario;
        let empty =
            CurveSums { by_round: RoundSums::new(scenario.rounds), bound: 0.0, central: 0.0, ratio: 0.0 };
        let (mut sums, mut solved) = (vec![empty; 1 + scenario.watch.len()], 0);
        self.for_trials(scenario.trials, &|world, rng| world.run(scenario, point, rng), |trial| {
            if let Some(trial) = trial {
                sums.iter_mut().enumerate().for_each(|(curve, sums)| sums.add(&trial, curve));
                solved += 1;
            }
        })?;
        let nodes = [None].into_iter().chain(scenario.watch.iter().copied().map(Some)).filter(|_| solved > 0);
        let curves: Vec<Curve> = nodes.zip(&sums).map(|(node, sums)| sums.curve(node, solved)).collect();
        let target = curves.first().map_or(0.0, |curve| curve.by_round.typical_mse[scenario.rounds]);
        let baseline =
            (scenario.baseline_rounds > 0).then(|| self.tuned_baseline(point, target)).transpose()?;
        Ok(PointResult { point, unsolved: scenario.trials - solved, curves, baseline })
    }

    /// The baseline with the gain that reaches `target` soonest or, if none does, comes nearest.
    fn tuned_baseline(&self, point: Point, target: f64) -> Result<Baseline> {
        let mut best = (baseline::GAINS[0], (usize::MAX, f64::INFINITY));
        for gain in baseline::GAINS {
            let tried = self.run_baseline(point, gain, self.scenario.trials.min(TUNING_TRIALS), target)?;
            let lowest = tried.by_round.typical_mse.iter().copied().fold(f64::INFINITY, f64::min);
            let cost = (tried.matching_round.unwrap_or(usize::MAX), lowest);
            if cost < best.1 {
                best = (gain, cost);
            }
        }
        self.run_baseline(point, best.0, self.scenario.trials, target)
    }

    fn run_baseline(&self, point: Point, gain: f64, trials: usize, target: f64) -> Result<Baseline> {
        let rounds = self.scenario.baseline_rounds;
        let mut sums = RoundSums::new(rounds);
        let trial = |world: &World, rng: &mut Rng| Ok(baseline::run(world, point, gain, rounds, rng));
        self.for_trials(trials, &trial, |deviations| sums.add(|round| deviations[round]))?;
        let by_round = sums.means(trials);
        Ok(Baseline {
            gain,
            matching_round: by_round.typical_mse.iter().position(|&mse| mse <= target),
            by_round,
        })
    }
}
