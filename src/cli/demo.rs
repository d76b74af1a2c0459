//! `cfosync demo`

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::ensure;
use cfosync_calibration::limits::MAX_REPLAY_NODES;

use super::Outcome;
use crate::demo::{ANTENNAS, CARRIER_HZ, Demo, Playback, VirtualNetwork, report};
use crate::outcome::SolverArgs;
use crate::output::{create_folder, write_file};
use crate::replay::check_names;
use crate::{monitor, terminal};

/// Synchronise a network of virtual radios, and write a report with plots
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cfosync demo
  cfosync demo --live
  cfosync demo --nodes 50 --seed 7 --solver bp
  cfosync demo --nodes 3 --name roof --name lab --record net && cfosync replay net/network.toml")]
pub(super) struct Args {
    /// Nodes in the network, with two antennas each
    #[arg(long, value_name = "N", default_value_t = 14, value_parser = clap::value_parser!(u32).range(2..=MAX_REPLAY_NODES as i64))]
    nodes: u32,
    /// Decides the places, crystals, fading and noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The folder for report.html
    #[arg(long, value_name = "DIR", default_value = "cfosync-demo")]
    out: PathBuf,
    /// A name for the next node, starting with the reference; the others are called n1, n2, ...
    #[arg(long = "name", value_name = "NAME")]
    names: Vec<String>,
    /// Also save what each node received, as a network for `replay`
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    #[command(flatten)]
    solver: SolverArgs,
    /// Watch the tones merge in the terminal, one round a second
    #[arg(long, conflicts_with = "json")]
    live: bool,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let (nodes, mut names) = (args.nodes as usize, args.names);
    ensure!(names.len() <= nodes, "{} names are too many for {nodes} nodes: raise --nodes", names.len());
    names.extend((names.len()..nodes).map(|node| format!("n{node}")));
    check_names(names.iter().map(String::as_str))?;
    create_folder(&args.out)?;

    let network = VirtualNetwork::new(names, args.seed)?;
    let mut demo = Demo::run(network, &args.solver.options(), args.record.as_deref())?;
    let path = args.out.join("report.html");
    write_file(&path, report(&mut demo)?, &[])?;

    if args.live {
        play(&mut demo, out)?;
    }
    demo.summary.result.warn();
    if args.json {
        terminal::write_json(out, &demo.summary)?
    } else {
        write_text(out, &demo, &path)?
    }
    Ok(if demo.summary.result.is_complete() { Outcome::Done } else { Outcome::NoAnswer })
}

/// Shows the rounds in the monitor or, without a terminal, the first picture and the last.
fn play(demo: &mut Demo, out: &mut dyn Write) -> anyhow::Result<()> {
    let end = demo.rounds.len().max(1);
    let mut playback = Playback::new(demo);
    if std::io::stdout().is_terminal() {
        return monitor::watch(&mut playback);
    }
    Ok([0, end].into_iter().try_for_each(|round| monitor::print(playback.after_round(round), out))?)
}

fn write_text(out: &mut dyn Write, demo: &Demo, report: &Path) -> std::io::Result<()> {
    let (network, summary) = (&demo.network, &demo.summary);
    let (nodes, links) = (network.names.len(), network.topology.edges.len());
    writeln!(
        out,
        "{nodes} virtual radios at {} MHz, with {ANTENNAS} antennas each and {links} link(s)\n",
        CARRIER_HZ / 1e6
    )?;
    summary.result.write_table(out)?;
    writeln!(out)?;
    let rows = [
        ("before, measured on the air", Some(summary.before_rms_hz)),
        ("after, measured on the air", Some(summary.residual_rms_hz)),
        ("Cramér-Rao bound", summary.bound_rms_hz),
    ];
    let rows = rows.map(|(label, hz)| vec![label.into(), hz.map_or("-".into(), |hz| format!("{hz:.2}"))]);
    terminal::write_table(out, &["carriers against the reference", "RMS (Hz)"], &rows)?;
    writeln!(out, "\nPlots: {}", terminal::printable(&report.display().to_string()))
}
