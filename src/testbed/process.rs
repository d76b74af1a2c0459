//! One `cfosync node` process, which never outlives its owner.
//!
//! Dropping it kills it. If the testbed itself is killed, the node ends at its next status line, on a closed pipe.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::Context;

use crate::Status;

/// Lines of a node's log to quote when it stops by itself.
const LAST_LINES: usize = 8;

pub(super) struct Process {
    child: Child,
    statuses: mpsc::Receiver<Status>,
    log: PathBuf,
}

impl Process {
    /// Starts `command`, with its standard error added to `log`.
    pub fn start(mut command: Command, arguments: &[OsString], log: &Path) -> anyhow::Result<Self> {
        let errors = File::options().create(true).append(true).open(log);
        let errors = errors.with_context(|| format!("cannot write {}", log.display()))?;
        // In a group of its own, so that Ctrl-C reaches the testbed alone, which then stops its nodes in order.
        command.args(arguments).process_group(0).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(errors);
        let mut child = command.spawn().context("cannot start a node")?;
        let (lines, (sender, statuses)) = (child.stdout.take().map(BufReader::new), mpsc::channel());
        std::thread::spawn(move || {
            let lines = lines.into_iter().flat_map(BufRead::lines).map_while(Result::ok);
            lines
                .filter_map(|line| serde_json::from_str(&line).ok())
                .all(|status| sender.send(status).is_ok())
        });
        Ok(Self { child, statuses, log: log.into() })
    }

    /// The statuses printed since the last call.
    pub fn statuses(&self) -> impl Iterator<Item = Status> {
        self.statuses.try_iter()
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// The end of what the node wrote to standard error.
    pub fn last_words(&self) -> String {
        let log = String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned();
        let lines = Vec::from_iter(log.lines());
        lines[lines.len().saturating_sub(LAST_LINES)..].join("\n")
    }

    /// Sends SIGTERM, so that the node can finish its files.
    pub fn ask_to_stop(&mut self) {
        if self.exit_status().is_none() {
            // SAFETY: `kill` touches no memory, and the id is still our child's, since it has not been waited for.
            unsafe { libc::kill(self.child.id() as libc::pid_t, libc::SIGTERM) };
        }
    }

    pub fn wait_until(&mut self, deadline: Instant) {
        while self.exit_status().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if the process is gone already.
        let _ = (self.child.kill(), self.child.wait());
    }
}
