//! What a node concludes: its estimate, its covariance, and whether they have stopped moving.

use nalgebra::{DMatrix, DVector};

use super::Fast;
use super::columns::Columns;
use super::message::{Doubt, Task, larger};
use crate::network::model::Belief;

/// Exchanges with all neighbours over which a belief must keep still to be settled, beside one for each hop.
const CALM_EXCHANGES: u32 = 2;
/// How far, in its own sigmas, it may move in that time on a network of one hop. Larger ones creep for longer.
const CALM_SIGMAS: f64 = 0.05;

/// The belief when it last moved, and the exchanges since.
#[derive(Clone, Debug, Default)]
pub(super) struct Calm {
    anchor: Vec<Columns>,
    exchanges: u32,
}

impl Fast {
    pub(in crate::network) fn belief(&self) -> Option<Belief> {
        if self.is_reference {
            return Some(Belief::of_reference(self.shape));
        }
        let known =
            |belief: &Option<Belief>| belief.iter().flat_map(|belief| &belief.known).filter(|k| **k).count();
        let present = self.present_belief();
        if known(&self.former) > known(&present) { self.former.clone() } else { present }
    }

    fn present_belief(&self) -> Option<Belief> {
        let (size, components) = (self.shape.len(), self.shape.components);
        let beliefs: Vec<Columns> = self.oscillators.iter().map(|oscillator| oscillator.belief()).collect();
        let mut covariance = DMatrix::from_fn(size, size, |i, j| {
            beliefs[i / components].covariance(i % components, &beliefs[j / components], j % components)
        });
        let is_tree = matches!(self.header.task, Task::Done { is_tree: true, .. }) && !self.header.pinned;
        let mut doubtful = false;
        for (own, oscillator) in self.oscillators.iter().enumerate() {
            let Some(route) = oscillator.place.route else { continue };
            let doubt = larger(larger(route.doubt, self.discord()), self.minority_doubt(own));
            doubtful |= doubt != Doubt::default();
            for (component, at) in (own * components..).take(components).enumerate() {
                // On a tree the route's variance is the exact one.
                if is_tree && covariance[(at, at)] > 0.0 {
                    let scale = (route.variance[component] / covariance[(at, at)]).sqrt();
                    covariance.row_mut(at).scale_mut(scale);
                    covariance.column_mut(at).scale_mut(scale);
                }
                covariance[(at, at)] += f64::from(doubt[component]).powi(2);
            }
        }
        let mean = DVector::from_fn(size, |i, _| beliefs[i / components].estimate(i % components));
        let known = self.oscillators.iter().map(|oscillator| oscillator.place.route.is_some()).collect();
        Belief { mean, covariance, known, doubtful }.checked()
    }

    /// A disagreement somewhere in the network that no vote has resolved.
    fn discord(&self) -> Doubt {
        match self.header.task {
            Task::Done { agreed: true, .. } => Doubt::default(),
            _ => self.header.discord,
        }
    }

    pub(in crate::network) fn finished(&self) -> bool {
        matches!(self.header.task, Task::Done { .. })
    }

    pub(in crate::network) fn settled(&self) -> bool {
        let is_calm = self.calm.exchanges >= CALM_EXCHANGES.saturating_add(self.header.reach);
        let is_routed = self.oscillators.iter().any(|oscillator| oscillator.place.route.is_some());
        is_routed && (self.finished() || (is_calm && self.discord() == Doubt::default()))
    }

    /// Counts the exchanges with all neighbours in which the belief has kept still.
    pub(super) fn watch_belief(&mut self) {
        if !self.inbox.iter().all(|slot| slot.fresh || slot.is_absent()) {
            return;
        }
        self.inbox.iter_mut().for_each(|slot| slot.fresh = false);
        let beliefs: Vec<Columns> = self.oscillators.iter().map(|oscillator| oscillator.belief()).collect();
        let allowed = CALM_SIGMAS.powi(2) / f64::from(self.header.reach.max(1));
        let kept_still = |(now, then): (&Columns, &Columns)| {
            let moved = now.minus(then);
            (0..now.components()).all(|c| {
                moved.estimate(c).powi(2).max(moved.covariance(c, &moved, c) / 4.0)
                    <= allowed * now.covariance(c, now, c)
            })
        };
        let is_ready =
            self.oscillators.iter().all(|own| own.place.route.is_none() || !own.place.census.unready);
        if is_ready && !self.calm.anchor.is_empty() && beliefs.iter().zip(&self.calm.anchor).all(kept_still) {
            self.calm.exchanges = self.calm.exchanges.saturating_add(1);
        } else {
            self.calm = Calm { anchor: beliefs, exchanges: 0 };
        }
    }
}
