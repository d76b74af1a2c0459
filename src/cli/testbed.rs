//! `cfosync testbed`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::Outcome;
use crate::signals::StopSignal;
use crate::terminal;
use crate::testbed::{self, DEFAULT_NETWORK, Options, Plan, Summary, Testbed};

/// Run several real nodes on virtual radios, and measure on the air how well their carriers agree
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cfosync testbed
  cfosync testbed --duration 120 --json -- --correct lo
  cfosync testbed --example > network.toml && cfosync testbed network.toml --dir /tmp/bed")]
pub(super) struct Args {
    /// The radios, links and events [default: a USRP, a LimeSDR and two HackRFs]
    #[arg(value_name = "NETWORK.toml")]
    network: Option<PathBuf>,
    /// How long to run; Ctrl-C ends it sooner
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = testbed::parse_duration)]
    duration: f64,
    /// Keep the nodes' state folders and logs here [default: a temporary folder]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// The seed of the fading, noise and wander [default: the file's, or 1]
    #[arg(long)]
    seed: Option<u64>,
    /// Open the radios through libSoapySDR, with the module that SOAPY_SDR_PLUGIN_PATH names
    #[arg(long)]
    soapy: bool,
    /// Print the default network as TOML, to start your own from, and stop
    #[arg(long, exclusive = true)]
    example: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// More flags for every `cfosync node`
    #[arg(last = true, value_name = "NODE FLAGS")]
    flags: Vec<String>,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    if args.example {
        out.write_all(DEFAULT_NETWORK.as_bytes())?;
        return Ok(Outcome::Done);
    }
    let plan = Plan::load(args.network.as_deref(), args.seed)?;
    let stop = StopSignal::install()?;
    let temporary;
    let folder = match &args.dir {
        Some(folder) => folder,
        None => {
            temporary = tempfile::Builder::new()
                .prefix("cfosync-")
                .tempdir()
                .context("cannot make a temporary folder: give --dir")?;
            temporary.path()
        }
    };
    let mut testbed = Testbed::start(&plan, folder, &Options { soapy: args.soapy, flags: args.flags })?;
    let state_dir = &testbed.summary().nodes[0].state_dir;
    terminal::log(
        "testbed",
        format_args!(
            "running for {} s; to watch a node: cfosync monitor --state-dir {}",
            args.duration,
            state_dir.display()
        ),
    );

    let mut view = LiveView::new(plan.nodes.len());
    let mut shown_s = 0.0;
    while !stop.is_raised() && testbed.now_s() < args.duration {
        std::thread::sleep(testbed::TICK);
        testbed.advance()?;
        if testbed.now_s() >= shown_s + 1.0 {
            shown_s = testbed.now_s();
            view.show(&testbed.summary())?;
        }
    }
    let summary = testbed.summary();
    drop((view, testbed));

    if args.json {
        terminal::write_json(out, &summary)?;
    } else {
        summary.write_table(out)?;
        match summary.rms_ppb {
            Some(ppb) => writeln!(
                out,
                "\nAfter locking, each node's tone was within {ppb:.3} ppb RMS ({:.3} Hz) of the others', as the air measured it.",
                ppb * 1e-9 * plan.carrier_hz
            )?,
            None => writeln!(out, "\nToo few tones were sent after a lock to compare them.")?,
        }
    }
    Ok(if summary.locked { Outcome::Done } else { Outcome::NoAnswer })
}

/// On a terminal, a table that is redrawn; elsewhere, a line for each change of state.
struct LiveView {
    table: ProgressBar,
    changes_shown: Vec<usize>,
}

impl LiveView {
    fn new(nodes: usize) -> Self {
        let style =
            ProgressStyle::with_template("{msg}").unwrap_or_else(|_| ProgressStyle::default_spinner());
        let table = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
        Self { table, changes_shown: vec![0; nodes] }
    }

    fn show(&mut self, summary: &Summary) -> io::Result<()> {
        if !self.table.is_hidden() {
            let mut text = format!("{:.0} s\n", summary.duration_s).into_bytes();
            summary.write_table(&mut text)?;
            self.table.set_message(String::from_utf8_lossy(&text).into_owned());
            return Ok(());
        }
        for (node, shown) in summary.nodes.iter().zip(&mut self.changes_shown) {
            for change in &node.changes[std::mem::replace(shown, node.changes.len())..] {
                let state = change.state.map_or("stopped".into(), |state| state.to_string());
                terminal::log(
                    "testbed",
                    format_args!("{:.1} s: {} is {state}", change.time_s, terminal::printable(&node.name)),
                );
            }
        }
        Ok(())
    }
}
