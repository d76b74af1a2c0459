//! The user's samples that wait for the air.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use cfosync_hw::Sample;

use crate::lock;
use crate::node::capture::queue_samples;
use crate::node::shared::{GLANCE, Shared};

/// Enough to cover the node's listening, for a source that cannot be made to wait.
const SECONDS: f64 = 1.0;

/// A bounded queue of frames: one sample for each of `width` antennas.
pub(in crate::node) struct Outbox {
    pub(super) width: usize,
    capacity: usize,
    samples: Mutex<VecDeque<Sample>>,
    has_room: Condvar,
}

impl Outbox {
    pub(super) fn new(rate_hz: f64, width: usize) -> Self {
        let capacity = queue_samples(SECONDS, rate_hz, width) * width;
        Self {
            width,
            capacity,
            samples: Mutex::new(VecDeque::with_capacity(capacity)),
            has_room: Condvar::new(),
        }
    }

    /// The frames that wait.
    pub(super) fn frames(&self) -> usize {
        lock(&self.samples).len() / self.width
    }

    /// Waits up to `timeout` for room, queues as many of these whole frames as fit, and returns the rest.
    pub(super) fn offer<'a>(&self, frames: &'a [Sample], timeout: Duration) -> &'a [Sample] {
        let is_full = |queue: &mut VecDeque<Sample>| queue.len() == self.capacity;
        let waited = self.has_room.wait_timeout_while(lock(&self.samples), timeout, is_full);
        let (mut queue, _) = waited.unwrap_or_else(std::sync::PoisonError::into_inner);
        let (fitting, rest) = frames.split_at(frames.len().min(self.capacity - queue.len()));
        queue.extend(fitting);
        rest
    }

    /// Queues all of these whole frames, unless the node stops first.
    pub(super) fn put(&self, shared: &Shared, mut frames: &[Sample]) {
        while !frames.is_empty() && shared.is_running() {
            frames = self.offer(frames, GLANCE);
        }
    }

    /// Replaces `frames` with the oldest, at most `most`.
    pub(super) fn take(&self, most: usize, frames: &mut Vec<Sample>) {
        let mut queue = lock(&self.samples);
        let count = queue.len().min(most * self.width);
        frames.clear();
        frames.extend(queue.drain(..count));
        self.has_room.notify_all();
    }
}

/// Replaces `frames` with the samples of `channels`, interleaved.
pub(super) fn interleave(channels: &[Vec<Sample>], frames: &mut Vec<Sample>) {
    frames.clear();
    match channels {
        [only] => frames.extend_from_slice(only),
        _ => (0..channels[0].len()).for_each(|n| frames.extend(channels.iter().map(|channel| channel[n]))),
    }
}
