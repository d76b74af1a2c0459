//! `cfosync node`

use std::io::Write;
use std::time::{Duration, Instant};

use super::Outcome;
use crate::node::{Node, NodeFlags};
use crate::signals::StopSignal;
use crate::status::State;
use crate::terminal::{self, printable};

#[derive(clap::Args)]
#[command(about = "Keep one radio on the network's carrier", long_about = None, after_help = "\
Prints its state each second. With --duration, the exit status is 1 if it never locked.

Examples:
  cfosync keygen network.key
  cfosync node --name n0 --reference --device driver=hackrf,serial=1234 --carrier 915M \\
      --listen 127.0.0.1:7600 --key-file network.key --state-dir n0
  cfosync node --name n1 --device driver=hackrf,serial=5678 --carrier 915M \\
      --peer 127.0.0.1:7600 --key-file network.key --state-dir n1
  cfosync node --name n2 --device driver=lime --carrier 915M --link air --key-file network.key
  cfosync node --config n1.toml --tx-from tcp://127.0.0.1:5555 --rx-to received.sigmf-meta --record field")]
pub(super) struct Args {
    #[command(flatten)]
    flags: NodeFlags,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let flags = args.flags.with_config()?;
    let (json, duration) = (flags.json, flags.duration.unwrap_or(f64::INFINITY));
    let mut stderr = std::io::stderr();
    let out = if flags.takes_stdout() { &mut stderr } else { out };
    let signal = StopSignal::install()?;
    let node = Node::launch(flags)?;
    // Printing may block on a full pipe, which must not keep the transmitter on past a signal.
    let (lines, to_print) = crossbeam_channel::bounded::<String>(64);
    let watcher = std::thread::spawn(move || {
        let started = Instant::now();
        let (mut printed, mut ever_locked, mut warnings) = (0, false, Vec::new());
        while node.is_running() && !signal.is_raised() {
            let (elapsed, status) = (started.elapsed(), node.status());
            ever_locked |= status.state == State::Locked;
            if elapsed.as_secs() > printed {
                printed = elapsed.as_secs();
                let line = if json { serde_json::to_string(&status)? } else { printable(&status.summary()) };
                if lines.try_send(line).is_err_and(|error| error.is_disconnected()) {
                    break;
                }
                status
                    .warnings
                    .iter()
                    .filter(|warning| !warnings.contains(*warning))
                    .for_each(terminal::warn);
                warnings = status.warnings;
            }
            if elapsed.as_secs_f64() >= duration {
                break;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        let last = node.status();
        node.stop()?;
        let lost = [("--tx-from", last.counters.tx_samples_lost), ("--rx-to", last.counters.rx_samples_lost)];
        for (flag, count) in lost.into_iter().filter(|&(_, count)| count > 0) {
            terminal::warn(format_args!("{flag}: {count} samples were lost in all"));
        }
        anyhow::Ok(if ever_locked || signal.is_raised() { Outcome::Done } else { Outcome::NoAnswer })
    });
    let printing =
        to_print.into_iter().try_for_each(|line| writeln!(out, "{line}").and_then(|()| out.flush()));
    let outcome =
        watcher.join().map_err(|_| anyhow::anyhow!("the node crashed; this is a fault in cfosync"))??;
    printing?;
    Ok(outcome)
}
