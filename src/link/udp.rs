//! The control link over UDP: every message goes to every known address.
//!
//! Besides the configured peers, the link answers whoever writes to it with the network's key, so two
//! nodes find each other as long as one of them lists the other.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::Context;

use super::{ControlLink, Delivery};
use crate::lock;
use crate::protocol::MAX_MESSAGE_BYTES;

const MAX_LEARNT_ADDRESSES: usize = 64;
const LEARNT_LIFETIME: Duration = Duration::from_secs(10);

pub(crate) struct UdpLink {
    socket: UdpSocket,
    peers: Vec<SocketAddr>,
    /// Other addresses that authentic messages came from, and when last.
    learnt: Mutex<Vec<(SocketAddr, Instant)>>,
    send_failure: Mutex<Option<String>>,
}

impl UdpLink {
    pub fn open(listen: SocketAddr, mut peers: Vec<SocketAddr>) -> anyhow::Result<Self> {
        let socket = UdpSocket::bind(listen).with_context(|| {
            format!("cannot listen on {listen}; give --listen an address of this machine and a free port")
        })?;
        // A peer may be a subnet's broadcast address.
        let _ = socket.set_broadcast(true);
        socket.set_write_timeout(Some(Duration::from_millis(1)))?;
        // One list of peers may serve a whole network, the node itself included.
        peers.retain(|&peer| peer != listen);
        peers.sort();
        peers.dedup();
        Ok(Self { socket, peers, learnt: Mutex::default(), send_failure: Mutex::default() })
    }

    #[cfg(test)]
    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().expect("a bound socket has an address")
    }
}

impl ControlLink for UdpLink {
    fn send(&self, message: &[u8]) {
        let mut learnt = lock(&self.learnt);
        learnt.retain(|(_, seen)| seen.elapsed() < LEARNT_LIFETIME);
        let mut failure = None;
        for address in self.peers.iter().chain(learnt.iter().map(|(address, _)| address)) {
            if let Err(error) = self.socket.send_to(message, address) {
                failure = Some(format!("cannot send to {address}: {error}"));
            }
        }
        *lock(&self.send_failure) = failure;
    }

    fn receive(&self, timeout: Duration) -> Option<Delivery> {
        // One byte more than a message, so that a longer datagram is not cut down to a valid one.
        let mut buffer = [0; MAX_MESSAGE_BYTES + 1];
        self.socket.set_read_timeout(Some(timeout)).ok()?;
        let (length, source) = self.socket.recv_from(&mut buffer).ok()?;
        Some(Delivery { bytes: buffer[..length].to_vec(), arrival: Instant::now(), source: Some(source) })
    }

    fn vouch_for(&self, delivery: &Delivery) {
        let Some(source) = delivery.source.filter(|source| self.peers.binary_search(source).is_err()) else {
            return;
        };
        let mut learnt = lock(&self.learnt);
        learnt.retain(|&(address, _)| address != source);
        if learnt.len() < MAX_LEARNT_ADDRESSES {
            learnt.push((source, delivery.arrival));
        }
    }

    fn trouble(&self) -> Option<String> {
        lock(&self.send_failure).clone()
    }
}
