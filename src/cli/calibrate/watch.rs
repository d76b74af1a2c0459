//! Following a node, ours or a running one, until it has a result.

use std::time::{Duration, Instant};

use anyhow::{bail, ensure};

use crate::calibrate::{Trace, is_reference};
use crate::node::{Node, NodeFlags};
use crate::signals::StopSignal;
use crate::status::Status;
use crate::{status_socket, terminal};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A status each second, until the first lock or for `--duration`. Ctrl-C keeps what there is by then.
pub(super) fn watch(mut flags: NodeFlags, timeout_s: f64) -> anyhow::Result<Trace> {
    let duration_s = flags.duration;
    ensure!(duration_s.is_none_or(|s| s > 0.0), "--duration must be above 0 seconds");
    ensure!(!flags.takes_stdout(), "the result goes to standard output: give --rx-to a file or a FIFO");
    let signal = StopSignal::install()?;
    if flags.device.is_some() {
        ensure!(!flags.reference, "a reference has nothing to be measured against: leave out --reference");
        // The radio under test must not win the election.
        flags.priority.get_or_insert(u8::MAX);
        let node = Node::launch(flags)?;
        let trace = follow(&|| node.is_running().then(|| node.status()), duration_s, timeout_s, &signal);
        node.stop().or_else(|error| keep_despite(&trace, error.into()))?;
        Ok(trace)
    } else if let Some(folder) = &flags.state_dir {
        let first = status_socket::query(folder, false)?;
        let timeout_s =
            if is_reference(&first) && first.neighbours.iter().any(|n| n.used) { 0.0 } else { timeout_s };
        let trace = follow(&|| status_socket::query(folder, false).ok(), duration_s, timeout_s, &signal);
        status_socket::query(folder, false).map(drop).or_else(|error| keep_despite(&trace, error))?;
        Ok(trace)
    } else {
        bail!("name a radio with --device or --config, a running node with --state-dir, or a log with --log")
    }
}

/// A node that fails after it has locked leaves a result all the same.
fn keep_despite(trace: &Trace, error: anyhow::Error) -> anyhow::Result<()> {
    if trace.latest_locked.is_none() {
        return Err(error);
    }
    terminal::warn(format_args!("the run was cut short: {error:#}"));
    Ok(())
}

fn follow(
    ask: &dyn Fn() -> Option<Status>,
    duration_s: Option<f64>,
    timeout_s: f64,
    signal: &StopSignal,
) -> Trace {
    let progress = terminal::progress(duration_s.filter(|s| s.is_finite()).map(|s| s as u64), "seconds");
    let (started, mut trace) = (Instant::now(), Trace::default());
    while let Some(status) = ask() {
        let elapsed_s = started.elapsed().as_secs_f64();
        progress.set_position(elapsed_s as u64);
        if trace.latest.as_ref().is_none_or(|latest| latest.time_s.floor() != status.time_s.floor()) {
            let known = trace.latest.as_ref().map_or(&[][..], |latest| &latest.warnings);
            let news = status.warnings.iter().filter(|warning| !known.contains(warning));
            news.for_each(|warning| progress.suspend(|| terminal::warn(warning)));
            trace.push(status);
        }
        let end_s = match trace.latest_locked {
            Some(_) => duration_s.unwrap_or(0.0),
            None => duration_s.map_or(timeout_s, |s| s.min(timeout_s)),
        };
        if elapsed_s >= end_s || signal.is_raised() {
            break;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    trace
}
