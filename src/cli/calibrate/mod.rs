//! `cfosync calibrate`

mod report;
mod watch;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::ensure;

use super::Outcome;
use crate::calibrate::{AllanPoint, Calibration, Trace, is_reference, read_log, store};
use crate::node::NodeFlags;
use crate::{output, terminal};
use report::Report;

#[derive(clap::Args)]
#[command(about = "Measure a radio's error in ppm, and say what to type into other programs", long_about = None, after_help = "\
With --device or --config it starts a node; with --state-dir alone it asks a running one. It stops at the first
lock, or after --duration. The error is relative to the network's reference.

Examples:
  cfosync calibrate --name bench --device driver=rtlsdr --carrier 915M --link air --key-file network.key
  cfosync calibrate --state-dir n1 --duration 600 --plot plots
  cfosync calibrate --log n1.jsonl --plot plots
  cfosync calibrate --list")]
pub(super) struct Args {
    /// Read the saved output of `node --json`; - for standard input. --name picks one node of several
    #[arg(long, value_name = "FILE", conflicts_with_all = ["device", "config", "state_dir", "duration"])]
    log: Option<PathBuf>,
    /// Give up if there is no lock after this long
    #[arg(long, value_name = "SECONDS", default_value_t = 120.0)]
    timeout: f64,
    /// Write offset.svg and allan.svg into this folder
    #[arg(long, value_name = "DIR")]
    plot: Option<PathBuf>,
    /// Store the result under this serial number, in place of the radio's own
    #[arg(long)]
    serial: Option<String>,
    /// The file of results [default: ~/.local/share/cfosync/calibrations.json]
    #[arg(long, value_name = "FILE")]
    store: Option<PathBuf>,
    /// Only print the result
    #[arg(long, conflicts_with = "store")]
    no_store: bool,
    /// Measure nothing, and list the stored results; with --serial, that radio's settings
    #[arg(long, conflicts_with_all = ["log", "device", "config", "state_dir", "plot", "no_store"])]
    list: bool,
    #[command(flatten)]
    node: NodeFlags,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    ensure!(args.timeout >= 0.0, "--timeout must be 0 seconds or more");
    let store_path = || args.store.clone().map_or_else(store::default_path, Ok);
    let flags = args.node.clone().with_config()?;
    let json = flags.json;
    if args.list {
        return report::list(&store::load(&store_path()?)?, args.serial.as_deref(), json, out);
    }
    // A long run must not end in the discovery that its plots have nowhere to go.
    args.plot.as_deref().map(output::create_folder).transpose()?;
    let trace = match &args.log {
        Some(log) => read_log(log, flags.name.as_deref(), flags.carrier.map(|hz| hz.0))?,
        None => watch::watch(flags, args.timeout)?,
    };
    let Some(status) = &trace.latest_locked else {
        terminal::log("no result", why_no_result(&trace));
        return Ok(Outcome::NoAnswer);
    };
    let mut calibration = Calibration::of(status)?;
    calibration.serial = args.serial.clone().or(calibration.serial);
    let report = Report::of_run(&calibration, &trace);

    // Each of these is done whatever becomes of the others, so that no failure loses the measurement.
    let stored = if args.no_store { Ok(()) } else { store_path().and_then(|path| keep(&path, &calibration)) };
    let inputs = Vec::from_iter(args.log.as_deref());
    let plotted = args.plot.iter().try_for_each(|folder| plot(folder, &calibration, &trace, &inputs));
    let printed = if json { terminal::write_json(out, &report) } else { report.write_text(out) };
    stored.and(plotted)?;
    printed?;
    Ok(Outcome::Done)
}

fn why_no_result(trace: &Trace) -> String {
    match &trace.latest {
        Some(status) if is_reference(status) => format!(
            "`{}` is the reference, with nothing to be measured against: run another node with --reference",
            status.name
        ),
        Some(status) => format!("`{}` never locked, and was last {}", status.name, status.state),
        None => "the node gave no status".into(),
    }
}

fn keep(path: &Path, calibration: &Calibration) -> anyhow::Result<()> {
    if calibration.serial.is_none() {
        terminal::warn(
            "the radio has no serial number, so the result is not stored: give it one with --serial",
        );
    } else {
        store::save(path, calibration)?;
        terminal::log("note", format_args!("stored in {}", path.display()));
    }
    Ok(())
}

fn plot(folder: &Path, calibration: &Calibration, trace: &Trace, inputs: &[&Path]) -> anyhow::Result<()> {
    let Calibration { name, carrier_hz, .. } = calibration;
    output::write_file(&folder.join("offset.svg"), trace.offset_chart(name, *carrier_hz).svg()?, inputs)?;
    match AllanPoint::chart(name, &trace.allan_deviation(*carrier_hz)) {
        Some(chart) => output::write_file(&folder.join("allan.svg"), chart.svg()?, inputs)?,
        None => {
            terminal::warn("too few changing offsets for an Allan deviation: use a longer --duration or log")
        }
    }
    Ok(())
}
