//! `cfosync air`

use std::io::Write;
use std::path::PathBuf;

use super::Outcome;
use crate::signals::StopSignal;
use crate::terminal;
use crate::testbed::{self, Plan, Stage};

/// Serve virtual radios for nodes that you start yourself, and log the tones that they radiate
#[derive(clap::Args)]
#[command(after_help = "Example:
  cfosync air --dir /tmp/air &
  cfosync node --name a --device driver=virtual,air=/tmp/air,serial=usrp --carrier 915M --rate 2M \\
      --link air --no-auth --tone 100k")]
pub(super) struct Args {
    /// The radios and their links, as for `cfosync testbed` [default: its four radios]
    #[arg(value_name = "NETWORK.toml")]
    network: Option<PathBuf>,
    /// The folder for the air's socket, which devices name with air=DIR
    #[arg(long)]
    dir: PathBuf,
    /// Stop after this many seconds [default: at Ctrl-C]
    #[arg(long, value_name = "SECONDS", value_parser = testbed::parse_duration)]
    duration: Option<f64>,
    /// The seed of the fading, noise and wander [default: the file's, or 1]
    #[arg(long)]
    seed: Option<u64>,
    /// Print each tone as a line of JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let plan = Plan::load(args.network.as_deref(), args.seed)?;
    let stop = StopSignal::install()?;
    let mut stage = Stage::start(&plan, &args.dir)?;
    for (index, node) in plan.nodes.iter().enumerate() {
        terminal::log(&node.radio.driver, format_args!("--device {}", stage.device(index, false)));
    }
    while !stop.is_raised() && args.duration.is_none_or(|end_s| stage.now_s() < end_s) {
        std::thread::sleep(testbed::TICK);
        for (node, _) in stage.advance() {
            let name = &plan.nodes[node].name;
            terminal::warn(format_args!(
                "an event for the process of `{name}` is left out: only `cfosync testbed` runs nodes"
            ));
        }
        for tone in stage.take_tones() {
            if args.json {
                terminal::write_json(out, &tone)?;
                continue;
            }
            let above = tone
                .reference_hz
                .map(|hz| format!(", {:+.3} Hz from the reference's carrier", tone.frequency_hz - hz));
            let name = terminal::printable(tone.name);
            writeln!(
                out,
                "{:8.2} s  {name}: {:.3} Hz{}",
                tone.time_s,
                tone.frequency_hz,
                above.unwrap_or_default()
            )?;
        }
        out.flush()?;
    }
    Ok(Outcome::Done)
}
