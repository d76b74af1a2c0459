//! Control links: how sealed messages travel between nodes.
//!
//! A link may lose, delay, repeat and reorder messages, and deliver anything else besides. It never looks
//! inside them: authentication and freshness are the protocol's, and so are the same on every link.

mod air;
#[cfg(test)]
pub(crate) mod memory;
#[cfg(test)]
mod tests;
mod udp;
#[cfg(feature = "zenoh")]
pub(crate) mod zenoh;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub(crate) use air::AirLink;
pub(crate) use udp::UdpLink;

use crate::protocol::Peer;
use crate::status::Status;

/// The answer to any use of Zenoh in a build without it.
#[cfg(not(feature = "zenoh"))]
pub(crate) const NO_ZENOH: &str =
    "this cfosync was built without Zenoh; build it again with `cargo install --path . --features zenoh`";

/// Bytes that arrived, not yet checked in any way.
#[derive(Clone, Debug)]
pub(crate) struct Delivery {
    pub bytes: Vec<u8>,
    pub arrival: Instant,
    /// Where an answer would go, on links that have addresses.
    pub source: Option<SocketAddr>,
}

/// One node's end of a control link. One thread receives while another sends.
pub(crate) trait ControlLink: Send + Sync {
    /// Offers a message to the neighbours. Never waits, and a failure is only a lost message.
    fn send(&self, message: &[u8]);

    /// The next delivery, if one comes within `timeout`.
    fn receive(&self, timeout: Duration) -> Option<Delivery>;

    /// Tells the link that a delivery was made with the network's key.
    fn vouch_for(&self, _delivery: &Delivery) {}

    /// Tells the link, about once a second, who is within radio range and how the node is doing.
    fn update(&self, _peers: &[Peer], _status: &Status) {}

    /// A standing problem, for a person to read.
    fn trouble(&self) -> Option<String> {
        None
    }
}
