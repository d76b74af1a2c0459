//! One tick's decisions: who the reference is, what our offset is, and whether that is a lock.

use cfosync_calibration::track::{Trend, Wander};

use super::message::{Candidate, MAX_ANCESTORS, NodeKey, View};
use super::vote::{AGREEMENT, Opinion, vote};
use super::{Action, DESIGNATED_PRIORITY, Machine};

/// Seconds for which a node listens for a running network before it offers itself as reference.
const LISTEN_FIRST: f64 = 8.0;
/// A lock is kept until its sigma is this many times what a new lock needs.
const LOCK_HYSTERESIS: f64 = 2.0;

/// An offset that is good enough for a lock, and for neighbours to build on.
#[derive(Clone, Debug)]
pub(super) struct Fix {
    pub trend: Trend,
    pub origin: u64,
    /// Empty at the reference.
    pub ancestors: Vec<NodeKey>,
}

/// The outcome of the last tick.
#[derive(Debug, Default)]
pub(super) struct Standing {
    pub fix: Option<Fix>,
    pub locked: bool,
    /// The reference that the last lock was on.
    pub locked_to: Option<String>,
    /// Whether we have been part of a network, and so may stand for reference as an equal.
    established: bool,
    pub outvoted: Vec<NodeKey>,
    /// Whether those links must be kept from the solver, which would find a tie.
    pub withheld: bool,
    /// The neighbours disagree, and nothing tells who is right.
    pub undecided: bool,
}

impl Machine {
    pub(super) fn take_stock(&mut self, now: f64) {
        self.table.refresh(now, &self.radio);
        self.radio.crowd = self.table.crowd(now, &self.radio) as u8;
        self.view = self.elect(now);
        let had_fix = self.standing.fix.take().is_some();
        (self.standing.outvoted, self.standing.undecided) = Default::default();

        let reference = self.view.as_ref().map(|view| view.reference.key);
        self.epochs.keep_to(reference, self.radio.tuning);
        self.standing.locked = match reference {
            Some(key) if key == self.key => self.lead(now) && self.radio_works,
            Some(key) if self.radio_works => self.follow(now, key, had_fix),
            _ => false,
        };
        if let Some(view) = self.view.as_ref().filter(|_| self.standing.locked) {
            self.standing.established |= view.reference.key == self.key || !view.reference.newcomer;
            self.standing.locked_to.get_or_insert_default().clone_from(&view.reference.name);
        }
    }

    fn is_designated(&self) -> bool {
        self.settings.priority == Some(DESIGNATED_PRIORITY)
    }

    fn elect(&self, now: f64) -> Option<View> {
        let offer = self.table.best_offer(now, &self.radio, self.key, self.steering.committed);
        let ready = self.is_designated() || self.steering.committed || now >= LISTEN_FIRST;
        let own = self.settings.priority.filter(|_| ready).map(|priority| View {
            reference: Candidate {
                priority,
                newcomer: !self.standing.established,
                name: self.settings.name.clone(),
                key: self.key,
            },
            beat: self.sequence,
            pace: self.radio.message_interval,
            hops: 0,
            fix: None,
        });
        offer.into_iter().chain(own).min_by(|a, b| a.reference.cmp(&b.reference))
    }

    /// A reference is locked while a neighbour follows it over a link that is believed.
    fn lead(&mut self, now: f64) -> bool {
        let followers = self.table.values().filter(|n| n.fix(now, &self.radio, self.key).is_some());
        let links = followers
            .filter_map(|neighbour| neighbour.link(now, &self.radio))
            .filter(|(_, believed)| *believed);
        let wander = links.map(|(link, _)| link.wander).reduce(Wander::max);
        let trend = self.steering.lead(now, self.key, self.is_designated(), wander);
        self.standing.fix = Some(Fix { trend, origin: self.sequence, ancestors: Vec::new() });
        wander.is_some()
    }

    fn follow(&mut self, now: f64, reference: NodeKey, had_fix: bool) -> bool {
        let limit = (self.settings.lock_sigma_ppb * if had_fix { LOCK_HYSTERESIS } else { 1.0 }).powi(2);
        let (mut good, poor) = self.opinions(now, reference, limit);
        let Some(verdict) = vote(&mut good, self.steering.trusted(reference)) else {
            if let Some(best) = poor.iter().min_by(|a, b| a.trend.variance().total_cmp(&b.trend.variance())) {
                self.steering.guess(best.trend);
            }
            return false;
        };
        let dispute = self.epochs.dispute();
        (self.standing.outvoted, self.standing.withheld) = (verdict.outvoted, verdict.by_history);
        self.standing.undecided = verdict.undecided || dispute.is_some();
        let mut trend = verdict.winner.trend.widened(dispute.unwrap_or(0.0));
        if trend.variance() > limit {
            self.steering.guess(trend);
            return false;
        }
        if !self.standing.undecided {
            for opinion in good.iter().filter(|opinion| opinion.trend.agrees_with(&trend, AGREEMENT)) {
                self.table.get_mut(opinion.neighbour).into_iter().for_each(|n| n.once_agreed = true);
            }
            let solved = self
                .epochs
                .answer()
                .map(|&solved| Trend { wander: trend.wander.max(solved.wander), ..solved });
            if let Some(solved) = solved.filter(|solved| trend.agrees_with(solved, AGREEMENT)) {
                trend = trend.blend(&solved);
            }
        }
        if let Some(shift_hz) = self.steering.follow(&self.settings, reference, trend) {
            self.radio.tuning = self.steering.tuning;
            self.tuned_since = f64::INFINITY;
            self.actions.push_back(Action::Retune(shift_hz));
            return false;
        }
        let parent = verdict.winner.neighbour;
        self.standing.fix = self.table[&parent].fix(now, &self.radio, reference).map(|(theirs, _)| Fix {
            trend,
            origin: theirs.origin,
            ancestors: [parent]
                .into_iter()
                .chain(theirs.ancestors.iter().copied())
                .take(MAX_ANCESTORS)
                .collect(),
        });
        !self.steering.is_settling(now)
    }

    /// What each neighbour implies about our offset: those fit for a lock, and the rest.
    fn opinions(&self, now: f64, reference: NodeKey, variance_limit: f64) -> (Vec<Opinion>, Vec<Opinion>) {
        let (mut good, mut poor) = (Vec::new(), Vec::new());
        for (&key, neighbour) in self.table.iter().filter(|(key, _)| !self.epochs.rejected().contains(key)) {
            let Some((fix, time)) = neighbour.fix(now, &self.radio, reference) else { continue };
            let Some((link, believed)) = neighbour.link(now, &self.radio) else { continue };
            if !fix.ancestors.contains(&self.key) {
                let trend = fix.trend.at(time).at(now).minus(link);
                let list = if believed && trend.variance() <= variance_limit { &mut good } else { &mut poor };
                list.push(Opinion { neighbour: key, trend, once_agreed: neighbour.once_agreed });
            }
        }
        (good, poor)
    }
}
