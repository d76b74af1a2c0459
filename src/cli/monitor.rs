//! `cfosync monitor`

use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use anyhow::ensure;

use super::Outcome;
use crate::monitor::{self, Snapshot, Source};
use crate::status_socket;

/// Watch running nodes: state, offset history, neighbours and spectrum
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cfosync monitor --state-dir n0 --state-dir n1
  cfosync monitor --state-dir nodes/* --once")]
pub(super) struct Args {
    /// A node's state folder; may be repeated
    #[arg(long, value_name = "DIR", required = true, num_args = 1..)]
    state_dir: Vec<PathBuf>,
    /// Print one picture as text and end, as happens anyway when the output is not a terminal
    #[arg(long)]
    once: bool,
}

/// Nodes on this machine.
struct StateFolders(Vec<PathBuf>);

impl Source for StateFolders {
    fn poll(&mut self) -> anyhow::Result<Snapshot> {
        let mut snapshot = Snapshot::default();
        for folder in &self.0 {
            match status_socket::query(folder, true) {
                Ok(status) => snapshot.nodes.push(status),
                Err(error) => snapshot.problems.push(error.to_string()),
            }
        }
        Ok(snapshot)
    }
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let mut source = StateFolders(args.state_dir);
    if args.once || !std::io::stdout().is_terminal() {
        let snapshot = source.poll()?;
        ensure!(!snapshot.nodes.is_empty(), "{}", snapshot.problems.join("\n"));
        monitor::print(snapshot, out)?;
    } else {
        monitor::watch(&mut source)?;
    }
    Ok(Outcome::Done)
}
