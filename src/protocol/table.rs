//! The bounded table of neighbours.

use std::collections::BTreeMap;

use super::message::{NodeKey, RadioFacts, View};
use super::neighbour::Neighbour;

pub(crate) const MAX_NEIGHBOURS: usize = 64;
/// Seconds of silence after which a neighbour is forgotten.
const LIFETIME: f64 = 120.0;

#[derive(Debug, Default)]
pub(super) struct Table(BTreeMap<NodeKey, Neighbour>);

impl std::ops::Deref for Table {
    type Target = BTreeMap<NodeKey, Neighbour>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Table {
    /// The neighbour's row, made if need be. In a full table it replaces the quietest row that has not
    /// proved to hold the key, so that strangers' bursts cannot crowd out the network.
    pub fn row(&mut self, now: f64, key: NodeKey, sender: u32) -> Option<&mut Neighbour> {
        if self.0.len() >= MAX_NEIGHBOURS && !self.0.contains_key(&key) {
            let unproven = self.0.iter().filter(|(_, neighbour)| !neighbour.session.is_proven(now));
            let (&quietest, _) = unproven.min_by(|a, b| a.1.last_noticed.total_cmp(&b.1.last_noticed))?;
            self.0.remove(&quietest);
        }
        Some(self.0.entry(key).or_insert_with(|| Neighbour::new(now, sender)))
    }

    pub fn get_mut(&mut self, key: NodeKey) -> Option<&mut Neighbour> {
        self.0.get_mut(&key)
    }

    /// Forgets the silent, and notes which links are believed.
    pub fn refresh(&mut self, now: f64, own: &RadioFacts) {
        self.0.retain(|_, neighbour| {
            neighbour.once_confirmed |= neighbour.link(now, own).is_some_and(|(_, believed)| believed);
            now - neighbour.last_noticed < LIFETIME
        });
    }

    /// The best live reference that a neighbour offers, with our hops from it and no fix. A node that is
    /// `choosy` changes its reference only over a link that has been believed, so that it can follow at once.
    pub fn best_offer(&self, now: f64, own: &RadioFacts, own_key: NodeKey, choosy: bool) -> Option<View> {
        let offers = || {
            let heeded = self.values().filter(|neighbour| neighbour.once_confirmed || !choosy);
            heeded
                .filter_map(|neighbour| neighbour.view(now, own))
                .filter(|view| view.reference.key != own_key)
        };
        let reference = offers().map(|view| &view.reference).min()?;
        let supporters = || offers().filter(|view| view.reference.key == reference.key);
        let nearest = supporters().min_by_key(|view| view.hops)?;
        Some(View {
            reference: reference.clone(),
            beat: supporters().map(|view| view.beat).max()?,
            pace: nearest.pace.max(own.message_interval),
            hops: nearest.hops.saturating_add(1),
            fix: None,
        })
    }

    /// How many nodes we keep hearing, of any network.
    pub fn crowd(&self, now: f64, own: &RadioFacts) -> usize {
        self.values()
            .filter(|n| n.sightings.len() > 1)
            .filter(|n| n.sightings.back().is_some_and(|(last, _)| n.is_recent(now, last.time, own)))
            .count()
    }

    /// How many nodes the busiest receiver within our range hears.
    pub fn busiest_crowd(&self, now: f64, own: &RadioFacts) -> usize {
        let theirs = self.values().filter(|n| n.in_range(now, own).is_some()).filter_map(|n| n.speaking(now));
        theirs.map(|said| said.radio.crowd).fold(own.crowd, u8::max).into()
    }
}
