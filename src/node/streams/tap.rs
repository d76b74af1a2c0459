//! Copies of the received blocks for another thread. If that falls behind, it gets a gap and nobody waits.

use std::time::Duration;

use cfosync_hw::RadioInfo;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::node::capture::{Block, QUEUE_BLOCKS, queue_samples};
use crate::node::shared::GLANCE;

/// How far the other thread may fall behind.
const SECONDS: f64 = 2.0;

/// The receive thread's end.
pub(in crate::node) struct Tap {
    filled: Sender<Block>,
    spent: Receiver<Block>,
    room: usize,
    /// Whether the last block was dropped.
    dropped: bool,
}

/// The other thread's end.
pub(in crate::node) struct Drain {
    filled: Receiver<Block>,
    spent: Sender<Block>,
}

pub(in crate::node) fn tap(radio: &RadioInfo) -> (Tap, Drain) {
    let (filled, spent) = (bounded(QUEUE_BLOCKS), bounded(QUEUE_BLOCKS));
    let room = queue_samples(SECONDS, radio.rate_hz, radio.rx_channels);
    (
        Tap { filled: filled.0, spent: spent.1, room, dropped: false },
        Drain { filled: filled.1, spent: spent.0 },
    )
}

impl Tap {
    /// False if there was no room for the block.
    pub fn offer(&mut self, block: &Block) -> bool {
        let queued = self.filled.len() * block.samples();
        // After one drop the queue must empty by half, so that a slow reader gets few gaps and long runs.
        if self.filled.is_full() || queued > if self.dropped { self.room / 2 } else { self.room } {
            self.dropped = true;
            return false;
        }
        let mut channels = self.spent.try_recv().unwrap_or_default().channels;
        channels.clone_from(&block.channels);
        let copy = Block { channels, after_gap: block.after_gap || self.dropped, ..*block };
        self.dropped = self.filled.try_send(copy).is_err();
        !self.dropped
    }
}

impl Drain {
    /// Lends the next block to `work`. The tap is disconnected once the node has stopped and all were taken.
    pub fn next<T>(&self, timeout: Duration, work: impl FnOnce(&Block) -> T) -> Result<T, RecvTimeoutError> {
        let block = self.filled.recv_timeout(timeout)?;
        let outcome = work(&block);
        let _ = self.spent.try_send(block);
        Ok(outcome)
    }

    /// Lends every block to `work`, until the node has stopped and none is left.
    pub fn for_each(&self, mut work: impl FnMut(&Block)) {
        while self.next(GLANCE, &mut work) != Err(RecvTimeoutError::Disconnected) {}
    }
}

#[cfg(test)]
mod tests {
    use cfosync_hw::Sample;

    use super::*;

    #[test]
    fn a_stalled_reader_costs_bounded_memory_and_finds_the_gap_marked() {
        let (mut tap, drain) = tap(&RadioInfo { rate_hz: 1000.0, rx_channels: 1, ..RadioInfo::default() });
        let block = |end_time| Block { channels: vec![vec![Sample::ONE; 100]], end_time, ..Block::default() };
        let taken = (0..1000).filter(|&n| tap.offer(&block(n.into()))).count();
        assert_eq!(taken, 21);
        let next = || drain.next(Duration::ZERO, |block| (block.end_time, block.after_gap)).unwrap();
        (0..21).for_each(|n| assert_eq!(next(), (n.into(), false)));

        let later = block(1000.0);
        let before = crate::heap::in_use();
        assert!(tap.offer(&later));
        assert_eq!(crate::heap::in_use(), before, "blocks are used again");
        assert_eq!(next(), (1000.0, true));
    }
}
