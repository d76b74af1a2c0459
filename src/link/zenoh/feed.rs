//! The statuses that nodes publish, for a monitor of the whole network.
//!
//! On the wire: `CS`, the format's version, the JSON of `status --json`, and a keyed BLAKE3 hash of all that.
//! The hash has a key of its own, so a status can never pass for a control message. It shows that a holder of
//! the network's key wrote the status, but not when. No node acts on a status.

use std::sync::Arc;
use std::time::Duration;

use zenoh::Wait;

use super::addresses::{Addresses, MAX_PAYLOAD_BYTES};
use super::connection::Connection;
use super::queue::Queue;
use super::topics::Topics;
use crate::protocol::Key;
use crate::status::Status;

const HEAD: [u8; 3] = [b'C', b'S', 1];
/// A second's worth from a very large network.
const QUEUED_STATUSES: usize = 16_384;

pub(super) struct StatusKey([u8; 32]);

impl StatusKey {
    pub fn of(key: &Key) -> Self {
        Self(key.derive("cfosync published status 1"))
    }

    pub fn seal(&self, status: &Status) -> Vec<u8> {
        let mut sealed = HEAD.to_vec();
        serde_json::to_writer(&mut sealed, status).expect("plain data always encodes");
        let tag = blake3::keyed_hash(&self.0, &sealed);
        sealed.extend_from_slice(tag.as_bytes());
        sealed
    }

    pub fn open(&self, sealed: &[u8]) -> Option<Status> {
        let (covered, tag) = sealed.split_last_chunk().filter(|_| sealed.len() <= MAX_PAYLOAD_BYTES)?;
        // blake3 compares hashes in constant time.
        let authentic = blake3::keyed_hash(&self.0, covered) == blake3::Hash::from_bytes(*tag);
        serde_json::from_slice(covered.strip_prefix(&HEAD).filter(|_| authentic)?).ok()
    }
}

/// The authentic statuses of every node of one network, about one a second from each.
pub(crate) struct StatusFeed {
    connection: Connection<()>,
    statuses: Arc<Queue<Box<Status>>>,
}

impl StatusFeed {
    pub fn open(addresses: Addresses, key: &Key) -> anyhow::Result<Self> {
        let statuses = Arc::new(Queue::new(QUEUED_STATUSES));
        let (topic, key, sink) = (Topics::of(key).every_status(), StatusKey::of(key), statuses.clone());
        let connection = Connection::start(addresses, move |session, orders| {
            let subscriber = session.declare_subscriber(topic).callback(move |sample| {
                if let Some(status) = key.open(&sample.payload().to_bytes()) {
                    sink.push(Box::new(status));
                }
            });
            let _subscription = subscriber.wait()?;
            orders.for_each(drop);
            Ok(())
        })?;
        Ok(Self { connection, statuses })
    }

    /// The next status, if one comes within `timeout`.
    pub fn receive(&self, timeout: Duration) -> Option<Status> {
        self.statuses.pop(timeout).map(|status| *status)
    }

    /// A standing problem, for a person to read.
    pub fn trouble(&self) -> Option<String> {
        self.connection.trouble()
    }
}
