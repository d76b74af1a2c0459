//! A whole network, from the statuses that its nodes publish on Zenoh.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{Snapshot, Source};
use crate::link::zenoh::StatusFeed;
use crate::status::Status;

/// A node that has published nothing for this long is gone.
const LIFETIME: Duration = Duration::from_secs(5);
/// The first poll waits this long for any status, and then long enough for every node to have had two turns.
const FIRST_STATUS_PATIENCE: Duration = Duration::from_secs(4);
const FIRST_GATHERING: Duration = Duration::from_secs(2);
/// Later polls take what has arrived, and what comes within this long.
const GATHERING: Duration = Duration::from_millis(100);

pub(crate) struct Published {
    feed: StatusFeed,
    /// By name, with the time of arrival.
    latest: BTreeMap<String, (Status, Instant)>,
    polled: bool,
}

impl Published {
    pub fn new(feed: StatusFeed) -> Self {
        Self { feed, latest: BTreeMap::new(), polled: false }
    }

    /// Takes the next status, if one comes within `timeout`.
    fn take(&mut self, timeout: Duration) -> bool {
        let Some(status) = self.feed.receive(timeout) else { return false };
        self.latest.insert(status.name.clone(), (status, Instant::now()));
        true
    }
}

impl Source for Published {
    fn poll(&mut self) -> anyhow::Result<Snapshot> {
        let first = !std::mem::replace(&mut self.polled, true);
        let gathering = if first && self.take(FIRST_STATUS_PATIENCE) { FIRST_GATHERING } else { GATHERING };
        let end = Instant::now() + gathering;
        while end.checked_duration_since(Instant::now()).is_some_and(|left| self.take(left)) {}
        self.latest.retain(|_, (_, arrival)| arrival.elapsed() < LIFETIME);
        let silence = || {
            let advice = "no node publishes its status; do they run with --link zenoh and this key?";
            self.latest.is_empty().then(|| advice.to_owned())
        };
        Ok(Snapshot {
            nodes: self.latest.values().map(|(status, _)| status.clone()).collect(),
            problems: self.feed.trouble().or_else(silence).into_iter().collect(),
            spectrum: None,
        })
    }
}
