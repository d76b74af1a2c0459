//! What a testbed run has shown so far: the live table, and the final result.

use std::io::{self, Write};
use std::path::PathBuf;

use serde::Serialize;

use crate::terminal;
use crate::{State, Status};

#[derive(Debug, Serialize)]
pub(crate) struct Summary {
    pub duration_s: f64,
    /// Whether every node that should be running is locked.
    pub locked: bool,
    /// The largest of the nodes' `rms_ppb`.
    pub rms_ppb: Option<f64>,
    pub nodes: Vec<NodeSummary>,
}

#[derive(Debug, Serialize)]
pub(crate) struct NodeSummary {
    pub name: String,
    pub driver: String,
    pub state_dir: PathBuf,
    pub running: bool,
    /// When it first said `locked`, in seconds since the testbed started.
    pub lock_s: Option<f64>,
    /// Each change of its state, in the same seconds. A state of `null` means that its process was not running.
    pub changes: Vec<Change>,
    /// The tones that the air has measured since its process first locked.
    pub tones: usize,
    /// Those tones against the other nodes'.
    pub rms_ppb: Option<f64>,
    pub worst_ppb: Option<f64>,
    /// Its last such tone, against where the reference's crystal would put it.
    pub from_reference_hz: Option<f64>,
    /// What the node last said of itself.
    pub status: Option<Status>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Change {
    pub time_s: f64,
    pub state: Option<State>,
}

impl Summary {
    pub fn write_table(&self, out: &mut dyn Write) -> io::Result<()> {
        let figure = |value: Option<f64>, decimals: usize| {
            value.map_or("-".into(), |value| format!("{value:.decimals$}"))
        };
        let row = |node: &NodeSummary| {
            let status = node.status.as_ref().filter(|_| node.running);
            let waiting = if node.running { "starting" } else { "stopped" };
            vec![
                node.name.clone(),
                node.driver.clone(),
                status.map_or(waiting.into(), |status| status.state.to_string()),
                figure(status.and_then(|status| status.hops).map(f64::from), 0),
                figure(status.and_then(|status| *status.offset_hz.first()?), 2),
                figure(node.lock_s, 1),
                node.tones.to_string(),
                figure(node.rms_ppb, 3),
            ]
        };
        let header = ["node", "radio", "state", "hops", "offset Hz", "lock s", "tones", "RMS ppb"];
        terminal::write_table(out, &header, &Vec::from_iter(self.nodes.iter().map(row)))
    }
}
