//! The control link on Zenoh, peer to peer or through routers, and the feed of every node's status.
//!
//! A node publishes each message once, under its own topic, and subscribes to the topics of the nodes within
//! radio range. Its traffic so follows its neighbours, whatever the size of the network. A neighbour that
//! does not hear our bursts has no reason to subscribe, yet needs our measurements and our challenge: it gets
//! a copy in its inbox, to which every node always listens.

mod addresses;
mod connection;
mod feed;
mod queue;
mod router;
#[cfg(test)]
pub(super) mod tests;
mod topics;

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cfosync_calibration::burst::sender_id;
use zenoh::pubsub::{Publisher, Subscriber};
use zenoh::qos::CongestionControl;
use zenoh::sample::{Locality, Sample};
use zenoh::{Session, Wait};

use super::{ControlLink, Delivery};
use crate::lock;
use crate::protocol::{Key, MAX_MESSAGE_BYTES, Peer};
use crate::status::Status;
pub(crate) use addresses::Addresses;
use connection::Connection;
pub(crate) use feed::StatusFeed;
use feed::StatusKey;
use queue::Queue;
pub(crate) use router::Router;
use topics::Topics;

const QUEUED_DELIVERIES: usize = 256;
/// A little under a second, so that every second update publishes a status.
const STATUS_INTERVAL: Duration = Duration::from_millis(900);

pub(crate) struct ZenohLink {
    connection: Connection<Order>,
    arrivals: Arc<Arrivals>,
}

/// What the node asks of the connection's thread.
enum Order {
    Send(Vec<u8>),
    Update(Vec<Peer>, Box<Status>),
}

impl ZenohLink {
    /// Fails only if it cannot listen. Routers and peers that are absent are tried until they answer.
    pub fn open(addresses: Addresses, name: &str, key: &Key) -> anyhow::Result<Self> {
        let arrivals =
            Arc::new(Arrivals { queue: Queue::new(QUEUED_DELIVERIES), unpaired: Mutex::default() });
        let (own, key, sink) = (sender_id(name), key.clone(), arrivals.clone());
        let connection = Connection::start(addresses, move |session, orders| {
            Station { session, topics: Topics::of(&key), arrivals: sink }.serve(own, &key, orders)
        })?;
        Ok(Self { connection, arrivals })
    }
}

impl ControlLink for ZenohLink {
    fn send(&self, message: &[u8]) {
        self.connection.order(Order::Send(message.to_vec()));
    }

    fn receive(&self, timeout: Duration) -> Option<Delivery> {
        self.arrivals.queue.pop(timeout)
    }

    fn update(&self, peers: &[Peer], status: &Status) {
        self.connection.order(Order::Update(peers.to_vec(), Box::new(status.clone())));
    }

    fn trouble(&self) -> Option<String> {
        self.connection.trouble()
    }
}

/// The two ways by which a message can come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    SendersTopic,
    Inbox,
}

struct Arrivals {
    queue: Queue<Delivery>,
    /// The latest messages that have come by one route only.
    unpaired: Mutex<VecDeque<(blake3::Hash, Route)>>,
}

impl Arrivals {
    /// Queues a message, unless it is the copy of one that took the other route, which would count as a replay.
    fn accept(&self, route: Route, sample: &Sample) {
        // One byte more than a message, so that a longer payload is not cut down to a valid one.
        let mut bytes = Vec::new();
        let _ = sample.payload().reader().take(MAX_MESSAGE_BYTES as u64 + 1).read_to_end(&mut bytes);
        let (hash, mut unpaired) = (blake3::hash(&bytes), lock(&self.unpaired));
        if let Some(twin) = unpaired.iter().position(|&(seen, by)| by != route && seen == hash) {
            unpaired.remove(twin);
            return;
        }
        if unpaired.len() == QUEUED_DELIVERIES {
            unpaired.pop_front();
        }
        unpaired.push_back((hash, route));
        self.queue.push(Delivery { bytes, arrival: Instant::now(), source: None });
    }
}

/// One node's publishers and subscribers, on the connection's thread.
struct Station<'a> {
    session: &'a Session,
    topics: Topics,
    arrivals: Arc<Arrivals>,
}

impl Station<'_> {
    fn serve(&self, own: u32, key: &Key, orders: &mut dyn Iterator<Item = Order>) -> zenoh::Result<()> {
        let _inbox = self.subscribe(self.topics.inbox(own), Route::Inbox)?;
        // Whatever else publishes under our name is a namesake, which the protocol reports.
        let _namesakes = self.subscribe(self.topics.messages(own), Route::SendersTopic)?;
        let (messages, statuses) =
            (self.publish(self.topics.messages(own))?, self.publish(self.topics.status(own))?);
        let (mut followed, mut inboxes) = (BTreeMap::new(), BTreeMap::<u32, Publisher>::new());
        let (status_key, mut next_status) = (StatusKey::of(key), Instant::now());
        for order in orders {
            match order {
                Order::Send(message) => {
                    for publisher in inboxes.values().chain([&messages]) {
                        publisher.put(message.as_slice()).wait()?;
                    }
                }
                Order::Update(peers, status) => {
                    let others = || peers.iter().filter(|peer| peer.sender != own);
                    keep_for(&mut followed, others(), |sender| {
                        self.subscribe(self.topics.messages(sender), Route::SendersTopic)
                    })?;
                    keep_for(&mut inboxes, others().filter(|peer| !peer.hears_us), |sender| {
                        self.publish(self.topics.inbox(sender))
                    })?;
                    if Instant::now() >= next_status {
                        next_status = Instant::now() + STATUS_INTERVAL;
                        statuses.put(status_key.seal(&status)).wait()?;
                    }
                }
            }
        }
        Ok(())
    }

    fn subscribe(&self, topic: String, route: Route) -> zenoh::Result<Subscriber<()>> {
        let arrivals = self.arrivals.clone();
        let subscriber = self.session.declare_subscriber(topic).allowed_origin(Locality::Remote);
        subscriber.callback(move |sample| arrivals.accept(route, &sample)).wait()
    }

    /// A publisher that drops what it cannot send at once, and sends nothing while nobody subscribes.
    fn publish(&self, topic: String) -> zenoh::Result<Publisher<'static>> {
        let publisher = self.session.declare_publisher(topic).allowed_destination(Locality::Remote);
        publisher.congestion_control(CongestionControl::Drop).express(true).wait()
    }
}

/// Leaves `declared` with one entry for each of `peers`. Dropping an entry withdraws its declaration.
fn keep_for<'a, T>(
    declared: &mut BTreeMap<u32, T>,
    peers: impl Iterator<Item = &'a Peer>,
    declare: impl Fn(u32) -> zenoh::Result<T>,
) -> zenoh::Result<()> {
    let mut earlier = std::mem::take(declared);
    for peer in peers {
        if let std::collections::btree_map::Entry::Vacant(place) = declared.entry(peer.sender) {
            place.insert(earlier.remove(&peer.sender).map_or_else(|| declare(peer.sender), Ok)?);
        }
    }
    Ok(())
}
