//! The control link that rides in the training bursts (the paper's Remark 4).
//!
//! The transmitter takes the newest message as its next burst's payload, and the receiver hands in the
//! payloads that it decodes.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use super::{ControlLink, Delivery};
use crate::lock;

const QUEUED_PAYLOADS: usize = 64;

pub(crate) struct AirLink {
    outgoing: Mutex<Vec<u8>>,
    incoming: (Sender<Delivery>, Receiver<Delivery>),
}

impl AirLink {
    pub fn new() -> Self {
        Self { outgoing: Mutex::default(), incoming: crossbeam_channel::bounded(QUEUED_PAYLOADS) }
    }

    /// The payload for the next burst; empty if no message waits.
    pub fn take_payload(&self) -> Vec<u8> {
        std::mem::take(&mut lock(&self.outgoing))
    }

    /// Hands in the payload of a burst that began at `arrival`. Returns false if the queue is full.
    pub fn deliver(&self, bytes: Vec<u8>, arrival: Instant) -> bool {
        self.incoming.0.try_send(Delivery { bytes, arrival, source: None }).is_ok()
    }
}

impl ControlLink for AirLink {
    fn send(&self, message: &[u8]) {
        *lock(&self.outgoing) = message.to_vec();
    }

    fn receive(&self, timeout: Duration) -> Option<Delivery> {
        self.incoming.1.recv_timeout(timeout).ok()
    }
}
