//! What a live node says of itself: the JSON of `node --json` and `status --json`.

use serde::{Deserialize, Serialize};

/// How far a node's correction can be trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// No neighbour has been heard.
    #[default]
    Searching,
    /// Neighbours are heard, but the evidence for a lock is not in yet.
    Acquiring,
    /// The node is on the network's carrier, within its stated sigma.
    Locked,
    /// The lock was lost. The node carries on with its last offset and drift.
    Holdover,
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Searching => "searching",
            Self::Acquiring => "acquiring",
            Self::Locked => "locked",
            Self::Holdover => "holdover",
        })
    }
}

/// A node's state at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Status {
    /// Seconds since the node started.
    pub time_s: f64,
    /// The node's name.
    pub name: String,
    /// How far the correction can be trusted.
    pub state: State,
    /// The node whose oscillator sets the network's carrier.
    pub reference: Option<String>,
    /// Radio links between this node and the reference.
    pub hops: Option<u32>,
    /// For each antenna, the free-running carrier minus the network's carrier.
    pub offset_hz: Vec<Option<f64>>,
    /// One standard deviation of each offset.
    pub sigma_hz: Vec<Option<f64>>,
    /// How fast the offset changes.
    pub drift_hz_per_s: Option<f64>,
    /// The nodes within radio range.
    pub neighbours: Vec<Neighbour>,
    /// Names of the neighbours whose links were outvoted.
    pub rejected: Vec<String>,
    /// The nominal carrier.
    pub carrier_hz: Option<f64>,
    /// The sample rate.
    pub rate_hz: Option<f64>,
    /// The radio's `driver=` value.
    pub driver: Option<String>,
    /// The radio's serial number.
    pub serial: Option<String>,
    /// Standing problems, for a person to read.
    pub warnings: Vec<String>,
    /// Events since the node started.
    pub counters: Counters,
    /// The received power spectrum in dB of full scale, from `-rate/2` to `+rate/2`. Given on request only.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub spectrum_db: Vec<f32>,
}

/// A node within radio range.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Neighbour {
    /// Its name, or `#` and its number in hexadecimal until one of its messages has arrived.
    pub name: String,
    /// The per-sample SNR of its last burst; unknown if only it hears us.
    pub snr_db: Option<f64>,
    /// Whether the link counts towards the solution.
    pub used: bool,
    /// Whether both directions are measured, so that Doppler cancels.
    pub two_way: bool,
}

/// Events since a node started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counters {
    /// Bursts sent.
    pub bursts_sent: u64,
    /// Neighbours' bursts measured.
    pub bursts_heard: u64,
    /// Control messages sent.
    pub messages_sent: u64,
    /// Control messages accepted.
    pub messages_received: u64,
    /// Sound messages from nodes that are out of radio range, or have yet to answer our challenge.
    pub messages_unused: u64,
    /// Messages dropped because they were damaged, foreign or of an unknown version.
    pub dropped_malformed: u64,
    /// Messages dropped because they were not made with the network's key.
    pub dropped_unauthenticated: u64,
    /// Messages dropped because they were duplicates, overtaken or replayed.
    pub dropped_replayed: u64,
    /// Messages dropped because they held impossible values.
    pub dropped_invalid: u64,
    /// Messages and bursts dropped because a table or queue was full.
    pub dropped_overflow: u64,
    /// Gaps in the received samples, other than a half-duplex radio's own turns.
    pub sample_gaps: u64,
    /// Times that the radio was opened again after a failure.
    pub radio_reopens: u64,
    /// Samples of `--tx-from` that did not reach the air.
    pub tx_samples_lost: u64,
    /// Received samples that `--rx-to` did not get.
    pub rx_samples_lost: u64,
}

impl Status {
    /// One line for a person.
    pub(crate) fn summary(&self) -> String {
        let mut line = format!("{:6.0} s  {}  {:9}", self.time_s, self.name, self.state);
        let first = |values: &[Option<f64>]| values.first().copied().flatten();
        if let (Some(offset), Some(sigma), Some(carrier)) =
            (first(&self.offset_hz), first(&self.sigma_hz), self.carrier_hz)
        {
            line += &format!("  {offset:+.2} ± {sigma:.2} Hz ({:+.4} ppm)", 1e6 * offset / carrier);
        }
        match (&self.reference, self.hops) {
            (Some(_), Some(0)) => line += "  the reference",
            (Some(reference), Some(1)) => line += &format!("  1 hop from {reference}"),
            (Some(reference), Some(hops)) => line += &format!("  {hops} hops from {reference}"),
            (Some(reference), None) => line += &format!("  last locked to {reference}"),
            (None, _) => {}
        }
        let used = self.neighbours.iter().filter(|neighbour| neighbour.used).count();
        line + &format!("  using {used} of {} neighbours", self.neighbours.len())
    }
}

impl Counters {
    pub(crate) fn plus(&self, other: &Self) -> Self {
        macro_rules! sums {
            ($($field:ident),*) => { Self { $($field: self.$field + other.$field),* } };
        }
        sums! {
            bursts_sent, bursts_heard, messages_sent, messages_received, messages_unused, dropped_malformed,
            dropped_unauthenticated, dropped_replayed, dropped_invalid, dropped_overflow, sample_gaps,
            radio_reopens, tx_samples_lost, rx_samples_lost
        }
    }
}
