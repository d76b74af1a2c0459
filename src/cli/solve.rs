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

/// The nodes' names, sorted, and their network, so that the order of the rows does not matter.
/// Each antenna has its own oscillator.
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
    let (mut numbers, mut rows) = (HashMap::new(), Vec::new());
    while let Some(row) = table.next_row()? {
        let mut ends = [(0, 0); 2];
        for (end, (name, antenna)) in ends.iter_mut().zip(ENDS) {
            let (name, antenna) = (row.text(name)?, row.index(antenna)?);
            if antenna >= MAX_ANTENNAS {
                return Err(row.error(format!(
                    "antenna {antenna} is past the limit of {MAX_ANTENNAS} a node, counted from 0"
                )));
            }
            let next = numbers.len() as u32;
            *end = (*numbers.entry(name.to_string()).or_insert(next), antenna);
        }
        if numbers.len() > MAX_NODES || rows.len() >= MAX_LINKS {
            return Err(
                row.error(format!("the table is past the limit of {MAX_NODES} nodes and {MAX_LINKS} links"))
            );
        }
        if ends[0].0 == ends[1].0 {
            return Err(row.error(format!("tx and rx are both `{}`: a link joins two nodes", row.text(0)?)));
        }
        let (cfo, sigma) = (row.number(CFO)?, row.number(SIGMA)?);
        if sigma <= 0.0 {
            return Err(
                row.error(format!("sigma_hz is {sigma}: give one standard deviation of cfo_hz, above 0"))
            );
        }
        Link::scalar(ends[0], ends[1], cfo, sigma).map_err(|why| row.error(why))?;
        rows.push((ends, cfo, sigma));
    }
    ensure!(!rows.is_empty(), "{}: there are no links below the header", path.display());

    let mut named: Vec<(String, u32)> = numbers.into_iter().collect();
    named.sort_unstable_by(|(a, _), (b, _)| natural_order(a).cmp(&natural_order(b)));
    let mut sorted_number = vec![0; named.len()];
    named.iter().zip(0..).for_each(|((_, number), sorted)| sorted_number[*number as usize] = sorted);
    let mut network = Network::new(vec![0; named.len()], 1, 0);
    for (node, antenna) in rows.iter_mut().flat_map(|(ends, ..)| ends) {
        *node = sorted_number[*node as usize];
        network.oscillators[*node as usize] = network.oscillators[*node as usize].max(*antenna + 1);
    }
    rows.sort_unstable_by_key(|&(ends, cfo, sigma)| (ends, cfo.to_bits(), sigma.to_bits()));
    let links = rows.into_iter().map(|([tx, rx], cfo, sigma)| Link::scalar(tx, rx, cfo, sigma));
    network.links = links.collect::<Result<_, _>>()?;
    Ok((named.into_iter().map(|(name, _)| name).collect(), network))
}

/// Puts `n2` before `n10`.
fn natural_order(name: &str) -> (&str, usize, &str) {
    (name.trim_end_matches(|c: char| c.is_ascii_digit()), name.len(), name)
}
