//! `cfosync status`

use std::io::Write;
use std::path::PathBuf;

use super::Outcome;
use crate::status::Status;
use crate::status_socket;
use crate::terminal::{printable, write_json, write_table};

/// Show the state of a running node
#[derive(clap::Args)]
#[command(
    after_help = "The exit status is 0 whenever a node answers; use `cfosync wait` to test for a lock.\n\n\
                        Example:\n  cfosync status --state-dir n1 --json"
)]
pub(super) struct Args {
    /// The node's state folder
    #[arg(long, value_name = "DIR")]
    state_dir: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    write_status(out, &status_socket::query(&args.state_dir, false)?, args.json)?;
    Ok(Outcome::Done)
}

pub(super) fn write_status(out: &mut dyn Write, status: &Status, json: bool) -> anyhow::Result<()> {
    if json {
        return Ok(write_json(out, status)?);
    }
    writeln!(out, "{}", printable(status.summary().trim_start()))?;
    let rows = status.neighbours.iter().map(|neighbour| {
        let snr = neighbour.snr_db.map_or("-".into(), |db| format!("{db:.1}"));
        let directions = if neighbour.two_way { "both" } else { "one" };
        let unused = if status.rejected.contains(&neighbour.name) { "outvoted" } else { "not yet" };
        vec![
            neighbour.name.clone(),
            snr,
            directions.into(),
            if neighbour.used { "yes" } else { unused }.into(),
        ]
    });
    if !status.neighbours.is_empty() {
        writeln!(out)?;
        write_table(out, &["neighbour", "SNR (dB)", "directions", "used"], &rows.collect::<Vec<_>>())?;
    }
    let counters = serde_json::to_value(&status.counters)?;
    let counted = counters.as_object().into_iter().flatten().filter(|(_, count)| **count != 0);
    let rows: Vec<_> = counted.map(|(name, count)| vec![name.replace('_', " "), count.to_string()]).collect();
    writeln!(out)?;
    write_table(out, &["since the start", "count"], &rows)?;
    for warning in &status.warnings {
        writeln!(out, "\nwarning: {}", printable(warning))?;
    }
    Ok(())
}
