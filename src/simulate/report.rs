//! A run's results as a table, CSV and plots.

use std::io::{self, Write};

use anyhow::Result;

use super::{ByRound, Curve, PointResult, Results};
use crate::plot::{Axis, Chart, Series};
use crate::terminal;

const BASELINE: &str = "D-FLL-style";
const MSE: &str = "MSE a node, (cycles a sample)²";

impl Results {
    /// Whether any trial was solved.
    pub(crate) fn has_answer(&self) -> bool {
        self.points.iter().any(|result| !result.curves.is_empty())
    }

    /// The files to write, by name.
    pub(crate) fn files(&self) -> Result<Vec<(&'static str, Vec<u8>)>> {
        let mut files = vec![("results.json", serde_json::to_vec(self)?), ("results.csv", self.csv()?)];
        let topology =
            self.topology.as_ref().filter(|topology| topology.edges.len() <= 10_000).map(|topology| {
                let names: Vec<String> = (0..topology.positions.len()).map(|node| node.to_string()).collect();
                Chart::graph("The network", &topology.positions, &topology.edges, &names, 0)
            });
        let charts = [
            ("rounds.svg", Some(self.rounds_chart())),
            ("snr.svg", (self.scenario.snr_db.len() > 1).then(|| self.snr_chart())),
            ("consensus.svg", (self.scenario.baseline_rounds > 0).then(|| self.consensus_chart())),
            ("topology.svg", topology),
        ];
        for (name, chart) in charts {
            files.extend(chart.map(|chart| chart.svg()).transpose()?.map(|svg| (name, svg.into_bytes())));
        }
        Ok(files)
    }

    pub(crate) fn write_table(&self, out: &mut dyn Write) -> io::Result<()> {
        let or_dash = |value: Option<usize>| value.map_or("-".into(), |value| value.to_string());
        let (mut rows, mut baselines) = (Vec::new(), Vec::new());
        for result in &self.points {
            let start = [result.point.training.to_string(), result.point.snr_db.to_string()];
            let unsolved = result.unsolved.to_string();
            if result.curves.is_empty() {
                rows.push(
                    [
                        &start[..],
                        &["all", "-", "-", "-", "-"].map(String::from),
                        std::slice::from_ref(&unsolved),
                    ]
                    .concat(),
                );
            }
            for curve in &result.curves {
                let node = curve.node.map_or("all".into(), |node| node.to_string());
                let [mse, bound] = [curve.last_mse(), curve.bound].map(|value| format!("{value:.2e}"));
                let ratio = format!("{:.3}", curve.mean_ratio);
                rows.push(
                    [&start[..], &[node, mse, bound, ratio, or_dash(curve.settled_round), unsolved.clone()]]
                        .concat(),
                );
            }
            if let Some(baseline) = &result.baseline {
                let pilots = baseline.matching_round.map(|round| round * result.point.training);
                baselines.push(
                    [
                        &start[..],
                        &[baseline.gain.to_string(), or_dash(baseline.matching_round), or_dash(pilots)],
                    ]
                    .concat(),
                );
            }
        }
        let scenario = &self.scenario;
        writeln!(
            out,
            "`{}` after {} rounds, {} trials. MSE is a node's, in (cycles a sample)².\n",
            scenario.solver, scenario.rounds, scenario.trials
        )?;
        let header =
            ["training", "SNR (dB)", "node", "MSE", "bound", "mean ratio", "round within 10%", "unsolved"];
        terminal::write_table(out, &header, &rows)?;
        if !baselines.is_empty() {
            writeln!(
                out,
                "\nWhat {BASELINE} consensus takes to match the typical error that `{}` has from one training:\n",
                scenario.solver
            )?;
            terminal::write_table(
                out,
                &["training", "SNR (dB)", "gain", "rounds", "pilot samples a node"],
                &baselines,
            )?;
        }
        Ok(())
    }

    fn csv(&self) -> Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record([
            "training",
            "snr_db",
            "method",
            "node",
            "round",
            "pilot_samples",
            "mse",
            "typical_mse",
            "bound",
        ])?;
        let solver = self.scenario.solver.to_string();
        for PointResult { point, curves, baseline, .. } in &self.points {
            let solved =
                curves.iter().map(|curve| (solver.as_str(), curve.node, &curve.by_round, Some(curve.bound)));
            for (method, node, by_round, bound) in
                solved.chain(baseline.iter().map(|b| (BASELINE, None, &b.by_round, None)))
            {
                for (round, (mse, typical)) in by_round.mse.iter().zip(&by_round.typical_mse).enumerate() {
                    let pilots = point.training * if method == BASELINE { round } else { 1 };
                    csv.serialize((
                        point.training,
                        point.snr_db,
                        method,
                        node,
                        round,
                        pilots,
                        mse,
                        typical,
                        bound,
                    ))?;
                }
            }
        }
        Ok(csv.into_inner()?)
    }

    /// The watched nodes if there are any, and else the network; with many points, only the highest SNR.
    fn rounds_chart(&self) -> Chart {
        let highest = self.scenario.snr_db.iter().copied().fold(f64::MIN, f64::max);
        let is_crowded = self.points.len() * self.scenario.watch.len().max(1) > 6;
        let shown = self.points.iter().filter(|result| !is_crowded || result.point.snr_db == highest);
        let curves = shown.flat_map(|result| {
            result
                .curves
                .iter()
                .skip(usize::from(!self.scenario.watch.is_empty()))
                .map(move |curve| (result.point, curve))
        });
        let mut series = Vec::new();
        for (index, (point, curve)) in curves.enumerate() {
            let node = curve.node.map_or(String::new(), |node| format!("node {node}, "));
            let label = format!("{node}N = {}, {} dB", point.training, point.snr_db);
            series.push(Series::line(label, numbered(&curve.by_round.mse)).coloured(index));
            series.push(
                Series::dashed("", vec![(0.0, curve.bound), (self.scenario.rounds as f64, curve.bound)])
                    .coloured(index),
            );
        }
        let title = format!("Error of {} by round (dashed: the bound)", self.scenario.solver);
        Chart::new(title, Axis::linear("round"), Axis::log(MSE), series)
    }

    fn snr_chart(&self) -> Chart {
        let mut series = Vec::new();
        for (index, results) in self.points.chunks(self.scenario.snr_db.len()).enumerate() {
            let against_snr = |value: fn(&Curve) -> f64| {
                let mut points: Vec<(f64, f64)> = results
                    .iter()
                    .filter_map(|result| Some((result.point.snr_db, value(result.curves.first()?))))
                    .collect();
                points.sort_by(|a, b| a.0.total_cmp(&b.0));
                points
            };
            series.push(
                Series::line(format!("N = {}", results[0].point.training), against_snr(Curve::last_mse))
                    .coloured(index),
            );
            series.push(Series::points("", against_snr(Curve::last_mse)).coloured(index));
            series.push(Series::dashed("", against_snr(|curve| curve.bound)).coloured(index));
        }
        let title = format!("Error of {} against SNR (dashed: the bound)", self.scenario.solver);
        Chart::new(title, Axis::linear("SNR (dB)"), Axis::log(MSE), series)
    }

    fn consensus_chart(&self) -> Chart {
        let mut series = Vec::new();
        let typical = |by_round: &ByRound| numbered(&by_round.typical_mse);
        for (index, result) in self.points.iter().enumerate() {
            let label =
                |method: &str| format!("{method}, N = {}, {} dB", result.point.training, result.point.snr_db);
            let solved = result.curves.first().map(|curve| typical(&curve.by_round));
            series.extend(solved.map(|points| {
                Series::line(label(&self.scenario.solver.to_string()), points).coloured(index)
            }));
            series.extend(
                result
                    .baseline
                    .as_ref()
                    .map(|b| Series::dashed(label(BASELINE), typical(&b.by_round)).coloured(index)),
            );
        }
        let title = format!("{} beside {BASELINE} consensus", self.scenario.solver);
        Chart::new(title, Axis::log("round"), Axis::log(format!("typical {MSE}")), series)
    }
}

impl Curve {
    fn last_mse(&self) -> f64 {
        self.by_round.mse[self.by_round.mse.len() - 1]
    }
}

fn numbered(values: &[f64]) -> Vec<(f64, f64)> {
    values.iter().enumerate().map(|(round, &value)| (round as f64, value)).collect()
}
