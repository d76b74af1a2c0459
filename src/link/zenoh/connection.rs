//! A Zenoh session on a thread of its own, since opening one and declaring on it can wait for the network.

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam_channel::{Receiver, RecvTimeoutError};
use zenoh::{Session, Wait};

use super::addresses::{Addresses, Mode};
use super::queue::Queue;
use crate::lock;

const QUEUED_ORDERS: usize = 32;
/// The time between looks at who is connected, and between attempts to reach a first router.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// Being connected to nobody for this long is worth a warning.
const GRACE: Duration = Duration::from_secs(2);

/// Dropping it closes the session.
pub(super) struct Connection<Order> {
    // Dropped before the thread is joined, which is what ends the thread.
    orders: Queue<Order>,
    _thread: Joined,
    health: Arc<Health>,
}

impl<Order: Send + 'static> Connection<Order> {
    /// Runs `work` once a session is open. Its orders end when the connection is dropped.
    pub fn start(
        addresses: Addresses,
        work: impl FnOnce(&Session, &mut dyn Iterator<Item = Order>) -> zenoh::Result<()> + Send + 'static,
    ) -> anyhow::Result<Self> {
        // A port in use is the user's to mend, so it is found here. An absent router is waited for.
        let listening = (addresses.mode != Mode::Client).then(|| addresses.open()).transpose()?;
        let health =
            Arc::new(Health { addresses, connected: Mutex::new(Instant::now()), fault: Mutex::default() });
        let orders = Queue::new(QUEUED_ORDERS);
        let (reader, watched) = (orders.reader(), health.clone());
        let run = move || {
            let Some(session) = listening.or_else(|| reach_router(&watched.addresses, &reader)) else {
                return;
            };
            if let Err(error) = work(&session, &mut watched.while_taking(&session, &reader)) {
                *lock(&watched.fault) = Some(format!("Zenoh has failed: {error}; start again"));
            }
        };
        let thread = std::thread::Builder::new().name("cfosync zenoh".into()).spawn(run);
        Ok(Self { orders, _thread: Joined(Some(thread.context("cannot start a thread")?)), health })
    }

    /// Never waits. If the thread is held up, the oldest orders are lost.
    pub fn order(&self, order: Order) {
        self.orders.push(order);
    }

    pub fn trouble(&self) -> Option<String> {
        lock(&self.health.fault).clone().or_else(|| self.health.isolation())
    }
}

/// Tries until a router answers, or the connection is dropped. Orders meanwhile have nowhere to go.
fn reach_router<Order>(addresses: &Addresses, orders: &Receiver<Order>) -> Option<Session> {
    loop {
        if let Ok(session) = addresses.open() {
            return Some(session);
        }
        let next_attempt = Instant::now() + CHECK_INTERVAL;
        if let Some(RecvTimeoutError::Disconnected) =
            std::iter::repeat_with(|| orders.recv_deadline(next_attempt)).find_map(Result::err)
        {
            return None;
        }
    }
}

struct Health {
    addresses: Addresses,
    /// When the session last had anyone to talk to.
    connected: Mutex<Instant>,
    fault: Mutex<Option<String>>,
}

impl Health {
    /// The orders as they come, with a look at the session between them.
    fn while_taking<Order>(
        &self,
        session: &Session,
        orders: &Receiver<Order>,
    ) -> impl Iterator<Item = Order> {
        let mut next_check = Instant::now();
        std::iter::from_fn(move || {
            loop {
                if Instant::now() >= next_check {
                    self.check(session);
                    next_check = Instant::now() + CHECK_INTERVAL;
                }
                match orders.recv_deadline(next_check) {
                    Err(RecvTimeoutError::Timeout) => {}
                    order => return order.ok(),
                }
            }
        })
    }

    fn check(&self, session: &Session) {
        let has_router = session.info().routers_zid().wait().next().is_some();
        if has_router || session.info().peers_zid().wait().next().is_some() {
            *lock(&self.connected) = Instant::now();
        }
        *lock(&self.fault) = (has_router && self.addresses.mode == Mode::Peer).then(|| {
            "a --peer is a Zenoh router, which forwards nothing between peers; give it as --router".into()
        });
    }

    fn isolation(&self) -> Option<String> {
        let first = self.addresses.connect.first().filter(|_| lock(&self.connected).elapsed() > GRACE)?;
        let kind = if self.addresses.mode == Mode::Client { "router" } else { "peer" };
        let others = match self.addresses.connect.len() - 1 {
            0 => String::new(),
            more => format!(" or the {more} more given"),
        };
        Some(format!("no Zenoh {kind} answers at {first}{others}; still trying"))
    }
}

struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            let _ = thread.join();
        }
    }
}
