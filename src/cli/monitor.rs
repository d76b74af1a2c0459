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
  cfosync monitor --state-dir nodes/* --once
  cfosync monitor --router lab-pc:7447 --key-file network.key")]
pub(super) struct Args {
    /// A node's state folder; may be repeated
    #[arg(long, value_name = "DIR", num_args = 1.., required_unless_present_any = ["router", "peer"], conflicts_with = "Network")]
    state_dir: Vec<PathBuf>,
    /// Print one picture as text and end, as happens anyway when the output is not a terminal
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    network: Network,
}

#[derive(clap::Args)]
#[command(next_help_heading = "A whole network that runs with --link zenoh")]
struct Network {
    /// The network's router; repeat for spares
    #[arg(long, value_name = "ENDPOINT")]
    router: Vec<String>,
    /// With no router, a node's --listen address; may be repeated
    #[arg(long, value_name = "ENDPOINT", conflicts_with = "router")]
    peer: Vec<String>,
    /// The network's key
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The network runs without a key
    #[arg(long, conflicts_with = "key_file")]
    no_auth: bool,
}

impl Network {
    #[cfg(feature = "zenoh")]
    fn open(&self) -> anyhow::Result<Box<dyn Source>> {
        use crate::link::zenoh::{Addresses, StatusFeed};
        use crate::protocol::Key;

        let key = match &self.key_file {
            Some(path) => Key::from_secret(&crate::node::key_file::read(path)?),
            None if self.no_auth => Key::public(),
            None => anyhow::bail!("give the network's --key-file, or --no-auth if its nodes run without one"),
        };
        let feed = StatusFeed::open(Addresses::new(&[], &self.peer, &self.router)?, &key)?;
        Ok(Box::new(monitor::published::Published::new(feed)))
    }

    #[cfg(not(feature = "zenoh"))]
    fn open(&self) -> anyhow::Result<Box<dyn Source>> {
        anyhow::bail!(crate::link::NO_ZENOH)
    }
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
    let mut source =
        if args.state_dir.is_empty() { args.network.open()? } else { Box::new(StateFolders(args.state_dir)) };
    if args.once || !std::io::stdout().is_terminal() {
        let snapshot = source.poll()?;
        ensure!(!snapshot.nodes.is_empty(), "{}", snapshot.problems.join("\n"));
        monitor::print(snapshot, out)?;
    } else {
        monitor::watch(&mut *source)?;
    }
    Ok(Outcome::Done)
}
