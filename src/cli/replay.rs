//! `cfosync replay`

use std::io::Write;
use std::path::PathBuf;

use cfosync_calibration::network::solve;

use super::Outcome;
use super::estimate::parse_decibels;
use super::recording_args::RecordingArgs;
use crate::outcome::{NetworkResult, SolverArgs};
use crate::replay::{Flags, Instant, NetworkFile, scan};
use crate::terminal;
use crate::units::parse_positive_hz;

/// Synchronise a network from one recording a node
#[derive(clap::Args)]
#[command(after_help = "\
The network's file, whose paths are relative to it:
  carrier_hz = 915e6
  reference = \"n0\"

  [[node]]
  name = \"n0\"
  recording = \"n0.sigmf-meta\"     # one channel an antenna
  training = [\"n0-training.cf32\"] # one file an antenna; cfosync's own burst if left out
  shared_oscillator = false       # true if one oscillator drives all its antennas

Examples:
  cfosync demo --nodes 4 --record net && cfosync replay net/network.toml
  cfosync replay field     # a folder that nodes filled with --record
  cfosync replay network.toml --reference roof --json

The exit status is 1 if an antenna has no path to the reference.")]
pub(super) struct Args {
    /// The TOML file that describes the network, or a folder of recordings from `node --record`
    network: PathBuf,
    /// The node whose oscillator sets the carrier, in place of the file's
    #[arg(long, value_name = "NAME")]
    reference: Option<String>,
    /// The largest offset between neighbours, in place of the file's [default: 120 ppm of the carrier]
    #[arg(long, value_name = "HZ", value_parser = parse_positive_hz)]
    max_cfo: Option<f64>,
    /// The weakest per-sample SNR worth finding with users' trainings; a higher one allows a faster search
    #[arg(long, value_name = "DB", value_parser = parse_decibels)]
    min_snr: Option<f64>,
    #[command(flatten)]
    recordings: RecordingArgs,
    #[command(flatten)]
    solver: SolverArgs,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    result: &'a NetworkResult,
    /// `None` where the offsets are means over short recordings.
    instant: Option<&'a Instant>,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let flags = Flags {
        reference: args.reference,
        max_cfo_hz: args.max_cfo,
        min_snr_db: args.min_snr,
        overrides: args.recordings.overrides(),
    };
    let survey = scan(&NetworkFile::read(&args.network, flags)?)?;
    let (network, options) = (survey.network()?, args.solver.options());
    let result = survey.result(&network, &options, &solve(&network, &options)?);
    result.warn();
    if result.converged && !result.is_complete() {
        terminal::warn("if such a node was in range, check its name and training, or raise `max_cfo_hz`");
    }
    let instant = survey.tracked.as_ref().map(|tracked| &tracked.instant);
    if args.json {
        terminal::write_json(out, &Report { result: &result, instant })?
    } else {
        result.write_table(out)?;
        if let Some(Instant { node, time_s, utc }) = instant {
            let date = utc.as_ref().map(|utc| format!(" ({utc})")).unwrap_or_default();
            writeln!(out, "Offsets are for {time_s} s on the clock of {}{date}.", terminal::printable(node))?;
        }
    }
    Ok(if result.is_complete() { Outcome::Done } else { Outcome::NoAnswer })
}
