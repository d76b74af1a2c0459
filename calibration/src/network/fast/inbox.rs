//! The latest message of each neighbour.

use std::sync::Arc;

use super::message::{Broadcast, Payload, Route, Stage};
use crate::network::prefetch::prefetch;

/// At a free pace, the steps without a message after which a neighbour is given up, until it is heard again.
pub(super) const PATIENCE: u8 = 100;

/// What one neighbour last said.
#[derive(Clone, Debug)]
pub(super) struct Slot {
    pub(super) neighbour: u32,
    broadcast: Option<Arc<Broadcast>>,
    /// Copied from `broadcast`, which is no longer in the cache when its successor comes.
    sequence: u32,
    route_changes: u32,
    /// Our steps since it came.
    silence: u8,
    /// It came since the belief was last checked for movement.
    pub(super) fresh: bool,
}

impl Slot {
    pub(super) fn new(neighbour: u32) -> Self {
        Self { neighbour, broadcast: None, sequence: 0, route_changes: 0, silence: 0, fresh: false }
    }

    /// Replacing a message touches only the counts before it.
    pub(super) fn prefetch(&self) {
        self.broadcast.iter().for_each(|broadcast| prefetch(&broadcast.sequence));
    }

    pub(super) fn is_news(&self, broadcast: &Broadcast) -> bool {
        self.broadcast.is_none() || broadcast.sequence > self.sequence
    }

    /// Keeps `broadcast`, and says whether the neighbour's routes may have changed.
    pub(super) fn store(&mut self, broadcast: &Arc<Broadcast>) -> bool {
        let changed = self.broadcast.is_none() || self.route_changes != broadcast.header.route_changes;
        (self.sequence, self.route_changes) = (broadcast.sequence, broadcast.header.route_changes);
        (self.broadcast, self.silence, self.fresh) = (Some(broadcast.clone()), 0, true);
        changed
    }

    /// Counts one of our steps, and says whether the neighbour has just been given up.
    pub(super) fn tick(&mut self) -> bool {
        let was_absent = self.is_absent();
        self.silence = self.silence.saturating_add(1);
        if self.is_absent() {
            self.broadcast = None;
        }
        self.is_absent() && !was_absent
    }

    /// Whether it has been silent so long that the network goes on without it.
    pub(super) fn is_absent(&self) -> bool {
        self.silence > PATIENCE
    }

    /// Its message, if that is of `stage`.
    pub(super) fn in_stage(&self, stage: Stage) -> Option<&Broadcast> {
        self.broadcast.as_deref().filter(|broadcast| broadcast.header.stage == stage)
    }

    /// What one of its oscillators says in `stage`.
    pub(super) fn payload(&self, stage: Stage, oscillator: usize) -> Option<&Payload> {
        self.in_stage(stage)?.ports.get(oscillator).map(|port| &port.payload)
    }

    /// The route of one of its oscillators in the pass of `stage`.
    pub(super) fn route(&self, stage: Stage, oscillator: usize) -> Option<Route> {
        let broadcast =
            self.broadcast.as_deref().filter(|broadcast| broadcast.header.stage.same_pass(stage))?;
        broadcast.ports.get(oscillator)?.route
    }
}
