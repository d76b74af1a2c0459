//! The machine's account of itself: its status, and the warnings that explain it.

use super::message::NodeKey;
use super::neighbour::Neighbour;
use super::{Machine, Peer};
use crate::status::{self, State, Status};

/// Seconds that a problem must last before it is a warning, and for which a passing one is shown.
const WARNING_PATIENCE: f64 = 10.0;
/// Two runs of one name that overlap by this many seconds are two nodes, and not a restart.
const NAMESAKE_OVERLAP: f64 = 4.0;

impl Machine {
    /// The status as of the last tick, with the offset carried on to `now`.
    pub fn status(&self, now: f64) -> Status {
        let state = self.state(now);
        let view = self.view.as_ref().filter(|view| match state {
            State::Locked | State::Acquiring => true,
            State::Searching | State::Holdover => view.reference.priority == super::DESIGNATED_PRIORITY,
        });
        let carrier_hz = self.settings.carrier_hz;
        let offset = self.steering.free_running(now);
        let each_antenna = |value: Option<f64>| vec![value; self.settings.rx_antennas];
        let rejected =
            |key: &NodeKey| self.standing.outvoted.contains(key) || self.epochs.rejected().contains(key);
        let neighbours = self.in_range(now).map(|(key, neighbour)| status::Neighbour {
            name: name_of(neighbour),
            snr_db: self.last_heard(now, neighbour).map(|snr| (100.0 * snr.log10()).round() / 10.0),
            used: !rejected(key) && neighbour.link(now, &self.radio).is_some_and(|(_, believed)| believed),
            two_way: neighbour.in_range(now, &self.radio).is_some_and(|link| link.two_way),
        });
        let mut neighbours: Vec<_> = neighbours.collect();
        neighbours.sort_by(|a, b| a.name.cmp(&b.name));
        Status {
            time_s: (now * 1e3).round() / 1e3,
            name: self.settings.name.clone(),
            state,
            reference: view
                .map(|view| view.reference.name.clone())
                .or_else(|| self.standing.locked_to.clone()),
            hops: view.map(|view| view.hops.into()),
            offset_hz: each_antenna(offset.map(|trend| carrier_hz * (1e-9 * trend.offset()).exp_m1())),
            sigma_hz: each_antenna(offset.map(|trend| carrier_hz * 1e-9 * trend.variance().sqrt())),
            drift_hz_per_s: offset.map(|trend| carrier_hz * 1e-9 * trend.drift()),
            neighbours,
            rejected: self.in_range(now).filter(|(key, _)| rejected(key)).map(|(_, n)| name_of(n)).collect(),
            carrier_hz: Some(carrier_hz),
            rate_hz: Some(self.settings.rate_hz),
            warnings: self.warnings(now, state),
            counters: self.counters.clone(),
            ..Status::default()
        }
    }

    /// The nodes within radio range.
    pub fn peers(&self, now: f64) -> Vec<Peer> {
        let hears_us =
            |n: &Neighbour| n.reported.is_some_and(|(_, learnt)| n.is_recent(now, learnt, &self.radio));
        self.in_range(now).map(|(_, n)| Peer { sender: n.sender, hears_us: hears_us(n) }).collect()
    }

    /// The free-running offset in ppb, while locked.
    pub fn locked_ppb(&self, now: f64) -> Option<f64> {
        self.steering.free_running(now).filter(|_| self.standing.locked).map(|trend| trend.offset())
    }

    fn state(&self, now: f64) -> State {
        if self.standing.locked {
            State::Locked
        } else if self.standing.locked_to.is_some() && !self.steering.is_settling(now) {
            State::Holdover
        } else if self.in_range(now).next().is_some() {
            State::Acquiring
        } else if self.standing.locked_to.is_some() {
            State::Holdover
        } else {
            State::Searching
        }
    }

    fn in_range(&self, now: f64) -> impl Iterator<Item = (&NodeKey, &Neighbour)> {
        self.table.iter().filter(move |(_, neighbour)| neighbour.in_range(now, &self.radio).is_some())
    }

    /// The SNR of its last burst, while we still hear it.
    fn last_heard(&self, now: f64, neighbour: &Neighbour) -> Option<f64> {
        let (last, _) = neighbour.sightings.back()?;
        neighbour.is_recent(now, last.time, &self.radio).then_some(last.snr)
    }

    fn warnings(&self, now: f64, state: State) -> Vec<String> {
        let lately = |time: f64| now - time < WARNING_PATIENCE;
        let mut warnings: Vec<String> = self
            .namesakes(now)
            .map(|name| format!("duplicate name: two nodes are called {name}; rename one"))
            .collect();
        warnings.sort();
        warnings.dedup();
        if self.standing.undecided && state != State::Locked {
            warnings.push(
                "the neighbours disagree, and too few links close a loop to tell which is wrong".into(),
            );
        }
        if self.strangers.wrong_key.is_some_and(lately) {
            warnings.push(
                "messages arrive that were not made with this node's key; compare the key files".into(),
            );
        }
        if let Some((_, stranger)) = self.strangers.mistuned.as_ref().filter(|(time, _)| lately(*time)) {
            warnings.push(format!("{stranger}; all nodes need the same --carrier and --rate"));
        }
        if state == State::Locked || now < WARNING_PATIENCE {
            return warnings;
        }
        let mute = |n: &&Neighbour| n.speaking(now).is_none() && now - n.first_seen > WARNING_PATIENCE;
        if let Some(neighbour) = self.in_range(now).map(|(_, neighbour)| neighbour).find(mute) {
            let name = name_of(neighbour);
            warnings.push(format!(
                "{name} is heard on the air but sends no usable messages; check the link and key"
            ));
        } else if let Some((_, name)) = self.strangers.unheard.as_ref().filter(|(time, _)| lately(*time))
            && self.in_range(now).next().is_none()
        {
            warnings.push(format!(
                "messages from {name} arrive but no burst does; check antennas, cables and gains"
            ));
        }
        warnings
    }

    /// Names that two running nodes have, ours included.
    fn namesakes(&self, now: f64) -> impl Iterator<Item = String> {
        let active =
            move || self.table.iter().filter(move |(_, n)| n.is_recent(now, n.last_active, &self.radio));
        active().filter_map(move |(key, neighbour)| {
            let overlaps = |(other_key, other): (&NodeKey, &Neighbour)| {
                let together =
                    other.last_active.min(neighbour.last_active) - other.first_seen.max(neighbour.first_seen);
                other_key != key && other.sender == neighbour.sender && together > NAMESAKE_OVERLAP
            };
            match neighbour.sender == self.sender {
                true => Some(self.settings.name.clone()),
                false => active().any(overlaps).then(|| name_of(neighbour)),
            }
        })
    }
}

fn name_of(neighbour: &Neighbour) -> String {
    neighbour.said.as_ref().map_or_else(|| format!("#{:08x}", neighbour.sender), |said| said.name.clone())
}
