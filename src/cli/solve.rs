//! `cfosync solve`

use std::collections::HashMap;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use cfosync_calibration::limits::{MAX_ANTENNAS, MAX_LINKS, MAX_NODES};
use cfosync_calibration::network::{Link, Network, solve_watched};

use super::Outcome;
use crate::outcome::{NetworkResult, SolverArgs};
use crate::terminal;
use crate::text::{Column, Table};

/// Find every oscillator's offset from a table of offsets measured between neighbours
#[derive(clap::Args)]
#[command(after_help = "\
The table has one row for each measurement, cfo_hz being transmitter minus receiver. Antennas count from 0,
and both antenna columns may be left out:
  tx,tx_antenna,rx,rx_antenna,cfo_hz,sigma_hz
  roof,0,lab,0,-1204.31,0.25

Examples:
  cfosync solve links.csv --reference roof
  cfosync solve links.csv --reference roof --solver bp --rounds 10 --json")]
pub(super) struct Args {
    /// The table of links; - is standard input
    #[arg(value_name = "LINKS.csv")]
    links: PathBuf,
    /// The node whose carrier the others take
    #[arg(long, value_name = "NAME")]
    reference: String,
    #[command(flatten)]
    solver: SolverArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> Result<Outcome> {
    let (names, mut network) = read_links(&args.links)?;
    let Some(reference) = names.iter().position(|name| name == args.reference.trim()) else {
        let like =
            names.iter().find(|name| name.eq_ignore_ascii_case(args.reference.trim())).unwrap_or(&names[0]);
        bail!(
            "{}: no link has the reference `{}`: name one of its nodes, such as `{like}`",
            args.links.display(),
            args.reference
        );
    };
    network.reference = reference as u32;

    let options = args.solver.options();
    let progress = terminal::progress(None, "rounds");
    let solution = solve_watched(&network, &options, &mut |_, _| progress.inc(1))
        .with_context(|| args.links.display().to_string())?;
    drop(progress);

    let antennas = |node: usize| {
        (0..network.oscillators[node]).map(|antenna| solution.estimate(node, antenna)).collect()
    };
    let result = NetworkResult::new(&names, &network, &options, &solution, antennas);
    result.warn();
    let mut out = BufWriter::new(out);
    if args.json { terminal::write_json(&mut out, &result) } else { result.write_table(&mut out) }?;
    out.flush()?;
    Ok(if result.is_complete() { Outcome::Done } else { Outcome::NoAnswer })
}

/// The nodes' names, in order of first mention, and their network. Each antenna has its own oscillator.
fn read_links(path: &Path) -> Result<(Vec<String>, Network)> {
    const ENDS: [(usize, usize); 2] = [(0, 1), (2, 3)];
    const CFO: usize = 4;
    const SIGMA: usize = 5;
    let columns = [
        Column::text("tx"),
        Column::number("tx_antenna").optional(),
        Column::text("rx"),
        Column::number("rx_antenna").optional(),
        Column::number("cfo_hz"),
        Column::number("sigma_hz"),
    ];
    let mut table = Table::open(path, &columns)?;
    let (mut names, mut numbers) = (Vec::new(), HashMap::new());
    let mut network = Network::new(Vec::new(), 1, 0);
    while let Some(row) = table.next_row()? {
        let mut ends = [(0, 0); 2];
        for (end, (name, antenna)) in ends.iter_mut().zip(ENDS) {
            let (name, antenna) = (row.text(name)?, row.index(antenna)?);
            if antenna >= MAX_ANTENNAS {
                return Err(row.error(format!(
                    "antenna {antenna} is past the limit of {MAX_ANTENNAS} a node, counted from 0"
                )));
            }
            let node = *numbers.entry(name.to_string()).or_insert_with(|| {
                names.push(name.to_string());
                network.oscillators.push(0);
                names.len() - 1
            });
            network.oscillators[node] = network.oscillators[node].max(antenna + 1);
            *end = (node as u32, antenna);
        }
        if names.len() > MAX_NODES || network.links.len() >= MAX_LINKS {
            return Err(
                row.error(format!("the table is past the limit of {MAX_NODES} nodes and {MAX_LINKS} links"))
            );
        }
        if ends[0].0 == ends[1].0 {
            return Err(row.error(format!(
                "tx and rx are both `{}`: a link joins two nodes",
                names[ends[0].0 as usize]
            )));
        }
        let (cfo, sigma) = (row.number(CFO)?, row.number(SIGMA)?);
        if sigma <= 0.0 {
            return Err(
                row.error(format!("sigma_hz is {sigma}: give one standard deviation of cfo_hz, above 0"))
            );
        }
        network.links.push(Link::scalar(ends[0], ends[1], cfo, sigma).map_err(|why| row.error(why))?);
    }
    ensure!(!network.links.is_empty(), "{}: there are no links below the header", path.display());
    Ok((names, network))
}
