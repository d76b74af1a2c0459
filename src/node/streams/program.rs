//! The samples of a program that embeds a node.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use cfosync_hw::Sample;
use crossbeam_channel::RecvTimeoutError;

use super::Drain;
use super::outbox::{Outbox, interleave};
use crate::node::Node;
use crate::node::shared::GLANCE;
use crate::{Error, lock};

/// The program's ends of the two streams, where it asked for them.
#[derive(Default)]
pub(in crate::node) struct Ports {
    pub(super) outbox: Option<Arc<Outbox>>,
    pub(super) drain: Option<Drain>,
}

/// A block from [`Node::receive`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received {
    /// Samples are missing before this block: they were lost, or the radio was retuning or sending.
    pub after_gap: bool,
}

fn stopped() -> Error {
    Error(anyhow!("the node has stopped; `Node::stop` gives the cause"))
}

impl Node {
    /// The shift in hertz that puts this radio's baseband on the network's carrier now: it is added to what is sent,
    /// and taken from what is received. `None` until the first lock.
    pub fn correction_hz(&self) -> Option<f64> {
        let shared = &self.shared;
        shared.has_locked().then(|| lock(&shared.correction).baseband_hz(shared.now(), 0.0).0)
    }

    /// Queues `samples` to be corrected and sent, and returns how many there was room for within `timeout`.
    ///
    /// They wait for the first lock, and none is dropped. Full scale is a magnitude of 1, and several antennas'
    /// samples are interleaved. It needs [`NodeConfig::sending`](crate::NodeConfig::sending).
    pub fn send(&self, samples: &[Sample], timeout: Duration) -> Result<usize, Error> {
        let unasked = || Error(anyhow!("to send samples, start the node with `NodeConfig::sending`"));
        let outbox = self.ports.outbox.as_ref().ok_or_else(unasked)?;
        if !samples.len().is_multiple_of(outbox.width) {
            return Err(Error(anyhow!("give as many samples for each of the {} antennas", outbox.width)));
        }
        let (started, mut rest) = (Instant::now(), samples);
        while self.is_running() {
            rest = outbox.offer(rest, GLANCE.min(timeout.saturating_sub(started.elapsed())));
            if rest.is_empty() || started.elapsed() >= timeout {
                return Ok(samples.len() - rest.len());
            }
        }
        Err(stopped())
    }

    /// Replaces `samples` with the next corrected block, or empties it and gives `None` after `timeout`.
    ///
    /// Blocks come from the first lock on, and are kept for about two seconds. Several antennas' samples are
    /// interleaved. It needs [`NodeConfig::receiving`](crate::NodeConfig::receiving).
    pub fn receive(&self, samples: &mut Vec<Sample>, timeout: Duration) -> Result<Option<Received>, Error> {
        let unasked = || Error(anyhow!("to receive samples, start the node with `NodeConfig::receiving`"));
        let drain = self.ports.drain.as_ref().ok_or_else(unasked)?;
        samples.clear();
        let received = drain.next(timeout, |block| {
            interleave(&block.channels, samples);
            Received { after_gap: block.after_gap }
        });
        match received {
            Ok(received) => Ok(Some(received)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(stopped()),
        }
    }
}
