//! `cfosync simulate`

use std::io::Write;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use cfosync_calibration::network::Solver;

use super::Outcome;
use crate::output::{create_folder, write_file};
use crate::simulate::{self, READY, Scenario};
use crate::terminal;

/// Run the paper's experiments, or your own, from samples to offsets
#[derive(clap::Args)]
#[command(after_help = "\
The ready scenarios are the paper's three experiments:
  convergence  the error of single nodes, round by round
  snr          the network's error against SNR, for several training lengths
  consensus    belief propagation beside D-FLL-style consensus

Examples:
  cfosync simulate convergence
  cfosync simulate snr --trials 200 --solver fast --out snr-fast
  cfosync simulate snr --print > mine.toml && cfosync simulate mine.toml")]
pub(super) struct Args {
    /// convergence, snr, consensus, or a TOML file
    scenario: PathBuf,
    /// Trials for each SNR and training length, instead of the scenario's
    #[arg(long, value_name = "N")]
    trials: Option<usize>,
    /// The seed, instead of the scenario's
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The solver, instead of the scenario's
    #[arg(long, value_name = "fast|bp|central")]
    solver: Option<Solver>,
    /// The most rounds that the solver gets, instead of the scenario's
    #[arg(long, value_name = "N")]
    rounds: Option<usize>,
    /// The folder for results.csv, results.json and the plots [default: simulate-SCENARIO]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Threads to use; the results do not depend on it [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroU16>,
    /// Print a ready scenario as TOML, to start your own from, and run nothing
    #[arg(long, conflicts_with_all = ["trials", "seed", "solver", "rounds", "out", "json"])]
    print: bool,
    /// Print results.json instead of a table
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> Result<Outcome> {
    if args.print {
        let ready = READY.iter().find(|(name, _)| args.scenario == Path::new(name));
        let (_, text) = ready.context("--print takes a ready scenario: convergence, snr or consensus")?;
        out.write_all(text.as_bytes())?;
        return Ok(Outcome::Done);
    }
    let mut scenario = Scenario::load(&args.scenario)?;
    scenario.trials = args.trials.unwrap_or(scenario.trials);
    scenario.seed = args.seed.unwrap_or(scenario.seed);
    scenario.solver = args.solver.unwrap_or(scenario.solver);
    scenario.rounds = args.rounds.unwrap_or(scenario.rounds);
    let name = || args.scenario.display().to_string();
    scenario.validate().with_context(name)?;

    let stem = args.scenario.file_stem().unwrap_or_default().display();
    let folder = args.out.clone().unwrap_or_else(|| format!("simulate-{stem}").into());
    create_folder(&folder)?;
    let threads = args.threads.map_or(0, |threads| threads.get().into());
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().context("starting the threads")?;
    let progress = terminal::progress(Some(simulate::total_trials(&scenario)), "trials");
    let results = pool.install(|| simulate::run(scenario, &progress)).with_context(name)?;
    drop(progress);

    let files = results.files()?;
    for (file, contents) in &files {
        write_file(&folder.join(file), contents, &[&args.scenario])?;
    }
    if args.json {
        terminal::write_json(out, &results)?;
    } else {
        results.write_table(out)?;
        let names: Vec<&str> = files.iter().map(|(file, _)| *file).collect();
        writeln!(
            out,
            "\nWritten to {}: {}",
            terminal::printable(&folder.display().to_string()),
            names.join(", ")
        )?;
    }
    if !results.has_answer() {
        terminal::warn("in no trial was every antenna heard: raise `snr_db` or `training`");
        return Ok(Outcome::NoAnswer);
    }
    Ok(Outcome::Done)
}
