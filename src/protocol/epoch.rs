//! Solving the whole network in epochs.
//!
//! A solver left running lags behind moving oscillators, so the reference names an instant, every link's
//! offset and drift are frozen as of then, and a fresh [`Agent`] at each node solves that still picture. The
//! answer is carried forward along its drift. When the solver has finished, the next epoch starts.
//!
//! Both ends must hold the very same link, or the solution would have no fixed point. The end with the
//! lesser key offers its value, the other lists it as joined, the first does the same, and each gives the
//! link to its agent on seeing itself in the other's list.

use std::collections::BTreeMap;

use cfosync_calibration::network::{self, Agent, Belief, Link, Shape, Solver};
use cfosync_calibration::track::{Trend, Wander};
use nalgebra::{DMatrix, Vector2};

use super::Machine;
use super::message::{Entry, EpochPart, MAX_EPOCH_LINKS, Message, NodeKey, WireTrend};

/// A radio's antennas share one oscillator, which has an offset and a drift.
const SHAPE: Shape = Shape { oscillators: 1, components: 2 };
/// The links that a node offers, which leaves it room for those that it is offered.
const MAX_OFFERS: usize = 10;
/// Rounds to wait for links to be joined before solving without the stragglers.
const JOINING_ROUNDS: u32 = 8;
/// An epoch lasts until the solver has finished, within these rounds. `bp` cannot tell, and gets the last figure.
const FEWEST_ROUNDS: u32 = 10;
const MOST_ROUNDS: u32 = 600;
const BP_ROUNDS: u32 = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// We have offered it, and had no answer.
    Offered,
    /// We were offered it, and wait to see that our answer arrived.
    Accepted,
    Solving,
}

struct Epoch {
    number: u64,
    instant: f64,
    anchor: (f64, f64),
    agent: Agent,
    /// Each value is the greater key's oscillator minus the lesser's.
    links: BTreeMap<NodeKey, (WireTrend, Stage)>,
    rounds: u32,
    solving: bool,
    /// Our LO has moved since the instant, so the answer is no use to us.
    outdated: bool,
}

#[derive(Default)]
pub(super) struct Epochs {
    /// The reference and our own tuning, to which everything here belongs.
    basis: (Option<NodeKey>, u8),
    current: Option<Epoch>,
    answer: Option<Trend>,
    rejected: Vec<NodeKey>,
    dispute: Option<f64>,
}

impl Epochs {
    /// Drops what no longer holds under this reference and tuning.
    pub fn keep_to(&mut self, reference: Option<NodeKey>, tuning: u8) {
        if self.basis.0 != reference {
            *self = Self::default();
        } else if self.basis.1 != tuning {
            self.answer = None;
            self.current.iter_mut().for_each(|epoch| epoch.outdated = true);
        }
        self.basis = (reference, tuning);
    }

    /// Our offset as the solver last found it.
    pub fn answer(&self) -> Option<&Trend> {
        self.answer.as_ref()
    }

    /// The neighbours whose links it outvoted.
    pub fn rejected(&self) -> &[NodeKey] {
        &self.rejected
    }

    /// The variance to allow for, if the last epoch ended with links that disagree and no majority.
    pub fn dispute(&self) -> Option<f64> {
        self.dispute
    }

    pub fn offer_to(&self, neighbour: NodeKey) -> Option<WireTrend> {
        let &(value, stage) = self.current.as_ref()?.links.get(&neighbour)?;
        (stage == Stage::Offered).then_some(value)
    }
}

impl Epoch {
    fn start_solving(&mut self, own: NodeKey, neighbour: NodeKey) -> Result<(), network::Invalid> {
        let Some((value, stage)) =
            self.links.get_mut(&neighbour).filter(|(_, stage)| *stage != Stage::Solving)
        else {
            return Ok(());
        };
        *stage = Stage::Solving;
        let trend = value.at(self.instant);
        let covariance = DMatrix::from_column_slice(2, 2, trend.covariance.as_slice());
        let link = Link::new(
            own.max(neighbour),
            own.min(neighbour),
            vec![(0, 0)],
            trend.mean.as_slice().into(),
            covariance,
        )?;
        self.agent.add_link(neighbour, link)
    }

    fn answer(&self) -> Option<Trend> {
        let sound = |belief: &Belief| !self.outdated && !belief.doubtful && belief.estimate(0, 0).is_some();
        let belief = self.agent.belief().filter(sound)?;
        Some(Trend {
            time: self.instant,
            mean: belief.mean.fixed_rows::<2>(0) + Vector2::new(self.anchor.0, self.anchor.1),
            covariance: belief.covariance.fixed_view::<2, 2>(0, 0).into(),
            wander: self
                .links
                .values()
                .map(|(link, _)| link.at(0.0).wander)
                .fold(Wander::default(), Wander::max),
        })
    }
}

impl Machine {
    fn withholds(&self, neighbour: NodeKey) -> bool {
        self.standing.withheld && self.standing.outvoted.contains(&neighbour)
    }

    fn start_epoch(&mut self, now: f64, number: u64, instant: f64, anchor: (f64, f64)) {
        if let Some(Epoch { agent: ended, .. }) = self.epochs.current.take() {
            self.epochs.rejected = ended.rejected();
            self.epochs.dispute =
                ended.belief().filter(|belief| belief.doubtful).map(|belief| belief.covariance[(0, 0)]);
        }
        let mut offers: Vec<_> =
            (self.table.iter().filter(|(key, _)| **key > self.key && !self.withholds(**key)))
                .filter_map(|(&key, neighbour)| Some((key, neighbour.link(now, &self.radio)?)))
                .filter(|(_, (_, believed))| *believed)
                .map(|(key, (link, _))| (key, link.at(instant)))
                .collect();
        offers.sort_by(|a, b| a.1.variance().total_cmp(&b.1.variance()));
        let links =
            offers.iter().take(MAX_OFFERS).map(|(key, link)| (*key, (WireTrend::new(link), Stage::Offered)));
        let is_reference = self.epochs.basis.0 == Some(self.key);
        self.epochs.current =
            Agent::new(self.settings.solver, self.key, SHAPE, is_reference, number).ok().map(|agent| {
                let links = links.collect();
                Epoch { number, instant, anchor, agent, links, rounds: 0, solving: false, outdated: false }
            });
    }

    /// One round of the solver, for a message about the instant `time`.
    pub(super) fn run_epoch_round(&mut self, time: f64) -> Option<EpochPart> {
        let most = if self.settings.solver == Solver::Bp { BP_ROUNDS } else { MOST_ROUNDS };
        let over = |epoch: &Epoch| {
            epoch.rounds >= most
                || (epoch.rounds >= FEWEST_ROUNDS && (epoch.agent.finished() || epoch.links.is_empty()))
        };
        if self.epochs.basis.0 == Some(self.key) && self.epochs.current.as_ref().is_none_or(over) {
            let carrier = self.standing.fix.as_ref()?.trend.at(time);
            self.start_epoch(time, self.sequence, time, (carrier.offset(), carrier.drift()));
        }
        let epoch = self.epochs.current.as_mut()?;
        epoch.links.retain(|&key, _| {
            let present = self.table.get(&key).is_some_and(|neighbour| neighbour.speaking(time).is_some());
            if !present {
                epoch.agent.remove_link(key);
            }
            present
        });
        epoch.rounds = epoch.rounds.saturating_add(1);
        let all_joined =
            !epoch.links.is_empty() && epoch.links.values().all(|(_, stage)| *stage == Stage::Solving);
        epoch.solving |= all_joined || epoch.rounds >= JOINING_ROUNDS;
        let solver = epoch.solving.then(|| epoch.agent.step());
        let (answer, rejected) = (&mut self.epochs.answer, &mut self.epochs.rejected);
        if let Some(new) = epoch.answer() {
            let sharper =
                |old: &Trend| old.time != new.time && old.at(time).variance() < new.at(time).variance();
            *answer = answer.filter(sharper).or(Some(new));
        }
        rejected.extend(epoch.agent.rejected());
        rejected.sort_unstable();
        rejected.dedup();
        Some(EpochPart {
            number: epoch.number,
            age: (time - epoch.instant) as f32,
            anchor: epoch.anchor,
            joined: epoch
                .links
                .iter()
                .filter(|(_, (_, stage))| *stage != Stage::Offered)
                .map(|(key, _)| *key)
                .collect(),
            solver,
        })
    }

    /// Takes the epoch's part of an admitted message about the instant `time`.
    pub(super) fn hear_epoch(
        &mut self,
        now: f64,
        time: f64,
        from: NodeKey,
        message: &Message,
        entry: Option<&Entry>,
    ) {
        let (Some(part), Some(view)) = (&message.epoch, &message.view) else { return };
        if self.epochs.basis.0 != Some(view.reference.key) {
            return;
        }
        let is_newer = self.epochs.current.as_ref().is_none_or(|epoch| part.number > epoch.number);
        if is_newer && view.reference.key != self.key {
            self.start_epoch(now, part.number, time - f64::from(part.age), part.anchor);
        }
        let welcome = from < self.key && !self.withholds(from);
        let Some(epoch) = self.epochs.current.as_mut().filter(|epoch| epoch.number == part.number) else {
            return;
        };
        if let Some(value) = entry.and_then(|entry| entry.frozen)
            && welcome
            && epoch.links.len() < MAX_EPOCH_LINKS
        {
            epoch.links.entry(from).or_insert((value, Stage::Accepted));
        }
        if !part.joined.contains(&self.key) || !epoch.links.contains_key(&from) {
            return;
        }
        let taken = epoch.start_solving(self.key, from).and_then(|()| match &part.solver {
            Some(solver) => epoch.agent.handle_message(from, solver),
            None => Ok(()),
        });
        self.counters.dropped_invalid += u64::from(taken.is_err());
    }
}
