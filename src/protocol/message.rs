//! The body of a control message, version 1: these structures in postcard's encoding.
//!
//! Fields must never be reordered, retyped or removed. Bytes after the last field are ignored, which leaves
//! room to add some. Times are on the sender's clock, or ages at the instant of sending.

use cfosync_calibration::network;
use cfosync_calibration::track::{Trend, Wander};
use nalgebra::{Matrix2, Vector2};
use serde::{Deserialize, Serialize};

/// The longest node name, in bytes.
pub(crate) const MAX_NAME_BYTES: usize = 63;
/// The longest gap between a node's bursts, in seconds.
pub(crate) const MAX_INTERVAL: f64 = 20.0;
/// How many of the nodes that a fix came through are named, to keep it from going round in a circle.
pub(super) const MAX_ANCESTORS: usize = 10;
/// A node's links in one epoch.
pub(super) const MAX_EPOCH_LINKS: usize = 16;
/// The newest measurements of a neighbour are repeated, as messages get lost.
pub(super) const REPORTS_PER_ENTRY: usize = 2;
/// No offset, drift or sigma is larger than this many ppb.
const LARGEST: f64 = 1e8;

/// One run of one node: a hash of its name and of the number that it drew when it started.
pub(super) type NodeKey = u32;
/// Random bytes.
pub(super) type Token = [u8; 8];

pub(super) fn node_key(sender: u32, instance: u16) -> NodeKey {
    sender ^ u32::from(instance).wrapping_mul(0x9e37_79b1)
}

/// The part of a run's token that its bursts carry.
pub(super) fn instance_of(run: Token) -> u16 {
    u16::from_le_bytes([run[0], run[1]])
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Message {
    pub name: String,
    pub run: Token,
    pub sequence: u64,
    pub sent_ms: u64,
    pub challenge: Token,
    pub radio: RadioFacts,
    pub view: Option<View>,
    pub epoch: Option<EpochPart>,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct RadioFacts {
    pub carrier_hz: f64,
    pub rate_hz: f32,
    /// Mean seconds between bursts; `None` if the node only listens.
    pub burst_interval: Option<f32>,
    pub message_interval: f32,
    /// How many nodes it hears.
    pub crowd: u8,
    /// How often it has retuned.
    pub tuning: u8,
}

/// A node that stands for reference. The least in this order is elected.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Candidate {
    pub priority: u8,
    /// It has never been locked. It joins a running network first, so that taking over causes no step.
    pub newcomer: bool,
    pub name: String,
    pub key: NodeKey,
}

/// Whom the sender follows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct View {
    pub reference: Candidate,
    /// The reference's newest sequence number known. It is alive while this advances.
    pub beat: u64,
    /// The longest interval between messages on the way from the reference.
    pub pace: f32,
    pub hops: u16,
    /// Present only when good enough for a lock.
    pub fix: Option<Fix>,
}

/// The sender's offset from the network's carrier.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Fix {
    pub trend: WireTrend,
    /// The reference's beat from which the fix descends.
    pub origin: u64,
    /// The nodes that it came through, nearest first.
    pub ancestors: Vec<NodeKey>,
}

/// The sender's share in an epoch of the network's solver.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct EpochPart {
    /// The reference's beat at its start.
    pub number: u64,
    /// Seconds since the instant that it solves for.
    pub age: f32,
    /// The reference's offset and drift then.
    pub anchor: (f64, f64),
    /// Neighbours whose frozen link the sender holds and knows them to hold.
    pub joined: Vec<NodeKey>,
    /// Absent while its links are still being joined.
    pub solver: Option<network::Message>,
}

/// What the sender has to say to one neighbour.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    pub to: NodeKey,
    pub echo: Option<Token>,
    /// The neighbour's bursts as the sender measured them, oldest first (the paper's Remark 2).
    pub reports: Vec<Report>,
    /// The link's value for this epoch, neighbour minus sender. The end with the lesser key states it.
    pub frozen: Option<WireTrend>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Report {
    pub counter: u16,
    pub age: f32,
    pub value: f64,
    pub sigma: f32,
    /// The tunings of the burst's transmitter and receiver.
    pub tunings: (u8, u8),
}

/// A [`Trend`] without its time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct WireTrend {
    pub offset: f64,
    pub drift: f32,
    pub sigmas: [f32; 2],
    pub correlation: f32,
    pub wander: [f32; 2],
}

impl WireTrend {
    pub fn new(trend: &Trend) -> Self {
        let sigmas = [trend.covariance.m11, trend.covariance.m22].map(|variance| variance.max(0.0).sqrt());
        let scale = sigmas[0] * sigmas[1];
        Self {
            offset: trend.offset(),
            drift: trend.drift() as f32,
            sigmas: sigmas.map(|sigma| sigma.min(LARGEST) as f32),
            correlation: if scale > 0.0 {
                (trend.covariance.m12 / scale).clamp(-0.999, 0.999) as f32
            } else {
                0.0
            },
            wander: [trend.wander.offset as f32, trend.wander.drift as f32],
        }
    }

    pub fn at(&self, time: f64) -> Trend {
        let [offset, drift] = self.sigmas.map(f64::from);
        let cross = f64::from(self.correlation) * offset * drift;
        Trend {
            time,
            mean: Vector2::new(self.offset, self.drift.into()),
            covariance: Matrix2::new(offset * offset, cross, cross, drift * drift),
            wander: Wander { offset: self.wander[0].into(), drift: self.wander[1].into() },
        }
    }

    /// `exact` admits a covariance of 0, which only a reference has.
    fn is_valid(&self, exact: bool) -> bool {
        bounded(self.offset)
            && bounded(self.drift)
            && self.correlation.abs() < 1.0
            && self.sigmas.iter().all(|&sigma| bounded(sigma) && (sigma > 0.0 || (exact && sigma == 0.0)))
            && self.wander.iter().all(|&wander| bounded(wander) && wander >= 0.0)
    }
}

fn bounded(value: impl Into<f64>) -> bool {
    value.into().abs() <= LARGEST
}

fn is_interval(seconds: f32) -> bool {
    seconds > 0.0 && f64::from(seconds) <= 2.0 * MAX_INTERVAL
}

fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
}

impl Message {
    pub fn decode(body: &[u8]) -> Option<Self> {
        postcard::from_bytes(body).ok()
    }

    /// When it was sent, in seconds on the sender's clock.
    pub fn sent(&self) -> f64 {
        self.sent_ms as f64 * 1e-3
    }

    /// Whether every number is finite and within reason, and every covariance positive definite.
    pub fn is_valid(&self) -> bool {
        is_name(&self.name)
            && self.sent_ms < 1 << 44
            && self.radio.is_valid()
            && self.view.as_ref().is_none_or(View::is_valid)
            && self.epoch.as_ref().is_none_or(EpochPart::is_valid)
            && self.entries.iter().all(Entry::is_valid)
    }
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data always encodes")
}

impl RadioFacts {
    fn is_valid(&self) -> bool {
        [self.carrier_hz, self.rate_hz.into()].iter().all(|hz| hz.is_finite() && *hz > 0.0)
            && self.burst_interval.is_none_or(is_interval)
            && is_interval(self.message_interval)
    }
}

impl View {
    fn is_valid(&self) -> bool {
        let sound = |fix: &Fix| fix.trend.is_valid(self.hops == 0) && fix.ancestors.len() <= MAX_ANCESTORS;
        is_name(&self.reference.name) && is_interval(self.pace) && self.fix.as_ref().is_none_or(sound)
    }
}

impl EpochPart {
    fn is_valid(&self) -> bool {
        bounded(self.age)
            && bounded(self.anchor.0)
            && bounded(self.anchor.1)
            && self.joined.len() <= MAX_EPOCH_LINKS
            && self.solver.as_ref().is_none_or(|solver| solver.validate().is_ok())
    }
}

impl Entry {
    fn is_valid(&self) -> bool {
        let sound =
            |r: &Report| (0.0..1e3).contains(&r.age) && bounded(r.value) && bounded(r.sigma) && r.sigma > 0.0;
        self.reports.len() <= REPORTS_PER_ENTRY
            && self.reports.iter().all(sound)
            && self.frozen.is_none_or(|frozen| frozen.is_valid(false))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Key;

    #[test]
    fn a_datagram_of_version_1_reads_and_writes_as_it_did() {
        let sealed = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/message-v1.bin")).unwrap();
        let message = Message::decode(Key::public().open(&sealed).unwrap()).unwrap();
        assert!(message.is_valid() && message.epoch.as_ref().unwrap().solver.is_some());
        let view = message.view.as_ref().unwrap();
        assert_eq!((message.name.as_str(), view.reference.name.as_str(), view.hops), ("lime", "usrp", 1));
        assert!((view.fix.as_ref().unwrap().trend.offset + 4000.0).abs() < 100.0);
        assert_eq!(Key::public().seal(&encode(&message)), sealed);
    }
}
