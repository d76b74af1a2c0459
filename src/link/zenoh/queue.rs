//! A bounded queue between threads, on which the writer never waits.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TrySendError};

/// When it is full the oldest item goes, since each message and status supersedes the one before.
pub(super) struct Queue<T>(Sender<T>, Receiver<T>);

impl<T> Queue<T> {
    pub fn new(capacity: usize) -> Self {
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        Self(sender, receiver)
    }

    pub fn push(&self, mut item: T) {
        while let Err(TrySendError::Full(refused)) = self.0.try_send(item) {
            item = refused;
            let _ = self.1.try_recv();
        }
    }

    pub fn pop(&self, timeout: Duration) -> Option<T> {
        self.1.recv_timeout(timeout).ok()
    }

    /// A reading end that is disconnected once the queue is dropped.
    pub fn reader(&self) -> Receiver<T> {
        self.1.clone()
    }
}
