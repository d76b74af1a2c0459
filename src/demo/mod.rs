//! The paper's network on virtual radios, from bursts on the air to corrected carriers.
//!
//! `network` builds the radios and lets each send one burst, which its neighbours take through the same steps as
//! `replay`. The solver's offsets then go into each antenna's NCO, and `analyser` measures on the air what came of
//! it. The crystals' true errors serve only for the curve of error by round.

mod analyser;
mod live;
mod network;
mod record;
mod report;

use std::path::Path;

use cfosync_calibration::network::{Agent, Network, Options, Solver, solve, solve_watched};
use serde::Serialize;

pub(crate) use live::Playback;
pub(crate) use network::{ANTENNAS, CARRIER_HZ, VirtualNetwork};
pub(crate) use report::report;

use crate::outcome::NetworkResult;
use crate::replay::{Member, Survey};

/// An offset in hertz for each node and antenna; `None` where it is not known, and nothing is corrected.
pub(crate) type Offsets = Vec<[Option<f64>; ANTENNAS]>;

/// The rounds of a solver that are kept. Any later ones would hardly show in a plot.
const MOST_ROUNDS_KEPT: usize = 400;

/// What `demo --json` prints. Each RMS is over all antennas but the reference's.
#[derive(Serialize)]
pub(crate) struct Summary {
    #[serde(flatten)]
    pub result: NetworkResult,
    /// Free-running carriers against the reference's, measured on the air.
    pub before_rms_hz: f64,
    /// Corrected carriers against the reference's, measured on the air.
    pub residual_rms_hz: f64,
    /// The Cramér-Rao bound for these bursts; unknown if no node has a path to the reference.
    pub bound_rms_hz: Option<f64>,
}

/// A finished run.
pub(crate) struct Demo {
    pub network: VirtualNetwork,
    pub survey: Survey,
    pub summary: Summary,
    /// What the nodes believed after each round, from round 0. The central solver has no rounds.
    pub rounds: Vec<Offsets>,
    /// The corrections that were applied.
    pub offsets: Offsets,
    /// The corrected carriers against the reference's, measured on the air.
    pub residuals_hz: Vec<[f64; ANTENNAS]>,
    problem: Network,
}

impl Demo {
    /// Synchronises `network`, and saves what its nodes received in the folder `record`, if given.
    pub fn run(
        mut network: VirtualNetwork,
        options: &Options,
        record: Option<&Path>,
    ) -> anyhow::Result<Self> {
        let survey = network.exchange_bursts(record)?;
        let problem = survey.network()?;
        let mut rounds = Vec::new();
        let solution =
            solve_watched(&problem, options, &mut |_, agents| keep_round(&mut rounds, &survey, agents))?;
        let result = survey.result(&problem, options, &solution);
        let offsets: Offsets =
            result.nodes.iter().map(|node| std::array::from_fn(|a| node.offset_hz[a])).collect();

        let exact = solve(&problem, &Options { solver: Solver::Central, ..Options::default() })?;
        let bounds = (1..offsets.len()).flat_map(|node| survey.offsets_hz(&exact, node)).flatten();
        let bound_rms_hz = Some(rms(bounds.map(|(_, sigma)| sigma))).filter(|hz| hz.is_finite());

        let before_hz = network.measure_carriers(&network.uncorrected())?;
        let residuals_hz = network.measure_carriers(&offsets)?;
        let [before_rms_hz, residual_rms_hz] =
            [&before_hz, &residuals_hz].map(|hz| rms(hz[1..].iter().flatten().copied()));
        let summary = Summary { result, before_rms_hz, residual_rms_hz, bound_rms_hz };
        Ok(Self { network, survey, summary, rounds, offsets, residuals_hz, problem })
    }

    /// What the nodes would have believed after each round of another solver.
    fn rounds_of(&self, solver: Solver) -> anyhow::Result<Vec<Offsets>> {
        let options = Options { solver, rounds: Some(MOST_ROUNDS_KEPT), ..Options::default() };
        let mut rounds = Vec::new();
        solve_watched(&self.problem, &options, &mut |_, agents| {
            keep_round(&mut rounds, &self.survey, agents)
        })?;
        Ok(rounds)
    }

    /// How far `offsets` are from the crystals' true errors, as an RMS over all antennas but the reference's.
    pub fn true_error_hz(&self, offsets: &Offsets) -> f64 {
        let truth = self.network.true_offsets_hz();
        let pairs = offsets[1..].iter().flatten().zip(truth[1..].iter().flatten());
        rms(pairs.map(|(offset, truth)| offset.unwrap_or(0.0) - truth))
    }
}

fn keep_round(rounds: &mut Vec<Offsets>, survey: &Survey, agents: &[Agent]) {
    if rounds.is_empty() {
        rounds.push(vec![[None; ANTENNAS]; agents.len()]);
    }
    if rounds.len() <= MOST_ROUNDS_KEPT {
        let believed = |(agent, member): (&Agent, &Member)| {
            let belief = agent.belief();
            std::array::from_fn(|antenna| {
                let (log_hz, sigma) = belief.as_ref()?.estimate(member.oscillator(antenna), 0)?;
                Some(survey.band.in_hz(log_hz, sigma).0)
            })
        };
        rounds.push(agents.iter().zip(&survey.members).map(believed).collect());
    }
}

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let (count, squares) =
        values.fold((0.0, 0.0), |(count, squares), value| (count + 1.0, squares + value * value));
    f64::sqrt(squares / count)
}
