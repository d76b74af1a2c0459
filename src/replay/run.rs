//! What a live node adds to its SigMF recording, so that `replay` needs nothing else.
//!
//! The global key `cfosync:run` holds a [`Run`]. Each capture has the node's clock at its first sample, and how far
//! from the carrier the LO had been asked to be.

use anyhow::{Context, ensure};
use cfosync_hw::recording::Metadata;
use serde::{Deserialize, Serialize};

pub(crate) const RUN_KEY: &str = "cfosync:run";
pub(crate) const TIME_KEY: &str = "cfosync:time_s";
pub(crate) const LO_SHIFT_KEY: &str = "cfosync:lo_shift_hz";
pub(crate) const VERSION: u64 = 1;
/// The most of its own bursts that a recording lists.
const MOST_SENT: usize = 512;

/// One run of one node.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Run {
    pub version: u64,
    pub node: String,
    /// What tells this run's bursts from another's under the same name.
    pub instance: u16,
    /// When this recording began, in seconds since 1970 by the node's computer.
    pub began_unix_s: f64,
    pub carrier_hz: f64,
    pub max_cfo_hz: Option<f64>,
    /// How far from the request a retune may land.
    pub lo_step_hz: f64,
    /// Every node that was in range at some time.
    pub neighbours: Vec<String>,
    /// What the node last reported while locked; before that, whom it meant to follow.
    pub reference: Option<String>,
    pub offset_hz: Option<f64>,
    pub sigma_hz: Option<f64>,
    /// Some of its own bursts, by which others' recordings are aligned with this one.
    pub sent: Vec<SentBurst>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SentBurst {
    pub counter: u16,
    /// The middle of its training, on the node's clock.
    pub time_s: f64,
}

impl Run {
    /// `None` for a recording that no node made.
    pub(super) fn of(recording: &Metadata) -> anyhow::Result<Option<Self>> {
        let Some(value) = recording.sigmf.as_ref().and_then(|document| document["global"].get(RUN_KEY))
        else {
            return Ok(None);
        };
        let name = recording.path.display();
        ensure!(
            value["version"].as_u64().is_none_or(|version| version <= VERSION),
            "{name} was recorded by a newer cfosync, and needs one to be replayed"
        );
        let run = Self::deserialize(value).with_context(|| format!("{name}: its `{RUN_KEY}` is damaged"))?;
        ensure!(run.carrier_hz > 0.0, "{name}: its `{RUN_KEY}` has no carrier");
        Ok(Some(run))
    }

    /// Lists a burst. The list keeps all recent ones, and ever fewer of the older.
    pub fn add_sent(&mut self, burst: SentBurst) {
        if self.sent.len() == MOST_SENT {
            let mut places = 0..;
            self.sent.retain(|_| places.next().is_some_and(|place| place % 2 == 0 || place >= MOST_SENT / 2));
        }
        self.sent.push(burst);
    }
}
