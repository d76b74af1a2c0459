//! A control link between threads of one process: the plainest that the interface allows.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use super::{ControlLink, Delivery};

pub(crate) struct MemoryLink {
    inbox: Receiver<Delivery>,
    others: Vec<Sender<Delivery>>,
}

impl MemoryLink {
    /// The ends of a link on which everyone hears everyone else.
    pub fn mesh(nodes: usize) -> Vec<Self> {
        let (senders, inboxes): (Vec<_>, Vec<_>) =
            (0..nodes).map(|_| crossbeam_channel::bounded(256)).unzip();
        let others = |own| {
            senders.iter().enumerate().filter(|(other, _)| *other != own).map(|(_, s)| s.clone()).collect()
        };
        inboxes.into_iter().enumerate().map(|(own, inbox)| Self { inbox, others: others(own) }).collect()
    }
}

impl ControlLink for MemoryLink {
    fn send(&self, message: &[u8]) {
        for other in &self.others {
            let _ =
                other.try_send(Delivery { bytes: message.to_vec(), arrival: Instant::now(), source: None });
        }
    }

    fn receive(&self, timeout: Duration) -> Option<Delivery> {
        self.inbox.recv_timeout(timeout).ok()
    }
}
