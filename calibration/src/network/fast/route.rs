//! Each oscillator's best path to the reference, by Bellman-Ford, and its first estimate.
//!
//! The best path has the least suspicion and then the least variance. The routes form the tree that waves run
//! on. An oscillator's first estimate is a weighted mean over the neighbours that already have one, which is
//! exact on a tree. It starts again if a much better route turns up, and until then its links are not used, so
//! that a weak shortcut cannot spoil its neighbours.

use smallvec::SmallVec;

use super::Fast;
use super::columns::{Block, Columns};
use super::message::{Census, Route, larger};
use super::wiring::{Role, Row};

/// A route is much better than another when it has this many times less variance.
const MUCH_BETTER: f64 = 4.0;

/// One end of a measurement on the tree of routes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Relative {
    pub(super) edge: usize,
    pub(super) oscillator: usize,
}

/// An oscillator's place in the tree.
#[derive(Clone, Debug, Default)]
pub(super) struct Place {
    pub(super) route: Option<Route>,
    /// The route that its estimate started from.
    started_on: Route,
    pub(super) parent: Option<Relative>,
    /// The covariance of the measurement with the parent.
    pub(super) tether: Block,
    pub(super) children: SmallVec<[Relative; 4]>,
    /// Of this oscillator's own measurements.
    pub(super) census: Census,
}

impl Place {
    pub(super) fn root() -> Self {
        Self { route: Some(Route::default()), ..Self::default() }
    }
}

impl Route {
    fn through(&self, row: &Row) -> Self {
        let suspicion = row.record.suspicion.unwrap_or_default();
        // No two penalties are equal, so that one suspect measurement, and never two, leads into a group.
        let tie_break = 1.0 + 1e-9 * (row.key as f64 / u64::MAX as f64);
        Self {
            penalty: self.penalty + suspicion.score * tie_break,
            variance: [0, 1].map(|c| self.variance[c] + row.variance[c]),
            hops: self.hops.saturating_add(1),
            via: Some(row.key),
            doubt: larger(self.doubt, suspicion.error),
        }
    }

    fn cost(&self) -> (f64, f64, u32) {
        (self.penalty, self.variance[0], self.hops)
    }

    fn is_much_better_than(&self, other: &Self) -> bool {
        (self.penalty, MUCH_BETTER * self.variance[0]) < (other.penalty, other.variance[0])
    }
}

/// A way to the reference through one measurement.
struct Candidate {
    route: Route,
    /// The variance of the neighbour's own route.
    behind: f64,
    parent: Relative,
    term: usize,
    pair: usize,
}

impl Fast {
    /// Takes the best routes on offer, and says whether an estimate started afresh.
    pub(super) fn choose_routes(&mut self) -> bool {
        let mut started = false;
        for own in (0..self.oscillators.len()).filter(|_| !self.is_reference) {
            let candidates = self.candidates(own);
            let best = candidates
                .iter()
                .reduce(|best, next| if next.route.cost() < best.route.cost() { next } else { best });
            let Some(best) = best else { continue };
            let place = &self.oscillators[own].place;
            if place.route.is_none() || best.route.is_much_better_than(&place.started_on) {
                let Some((value, gauge)) = self.first_estimate(best, &candidates) else {
                    self.routes_are_stale = true;
                    continue;
                };
                self.oscillators[own].start(value, gauge);
                self.oscillators[own].place.started_on = best.route;
                started = true;
            }
            let place = &mut self.oscillators[own].place;
            if place.route.replace(best.route) != Some(best.route) {
                self.header.route_changes = self.header.route_changes.wrapping_add(1);
            }
            place.parent = Some(best.parent);
            place.tether = self.edges[best.parent.edge].terms[best.term].covariance(best.pair);
            // Coarse steps, because each one is flooded through the whole network.
            if best.route.hops > self.header.reach {
                self.header.reach = best.route.hops.saturating_add(best.route.hops / 8);
            }
        }
        started
    }

    fn candidates(&self, own: usize) -> Vec<Candidate> {
        let mut candidates = Vec::with_capacity(self.edges.len());
        for (at, (edge, slot)) in self.edges.iter().zip(&self.inbox).enumerate() {
            for (term, rows) in edge.terms.iter().map(|term| &term.rows).enumerate() {
                for (pair, row) in rows.iter().enumerate().filter(|(_, row)| row.own == own) {
                    let offered = slot.route(self.header.stage, row.far);
                    if let Some(far) = offered.filter(|far| far.via != Some(row.key)) {
                        let parent = Relative { edge: at, oscillator: row.far };
                        candidates.push(Candidate {
                            route: far.through(row),
                            behind: far.variance[0],
                            parent,
                            term,
                            pair,
                        });
                    }
                }
            }
        }
        candidates
    }

    /// The floating value and the gauge to start from; `None` until the parent's estimate has arrived.
    fn first_estimate(&self, best: &Candidate, all: &[Candidate]) -> Option<(Columns, Columns)> {
        let gauge = self.payload_of(best.parent)?.gauge()?;
        let peers = || all.iter().filter(|candidate| candidate.route.penalty == best.route.penalty);
        // Neighbours share most of their error, so only what each has above the best of them counts against it.
        let shared = peers().map(|candidate| candidate.behind).fold(f64::INFINITY, f64::min);
        let (mut mean, mut total) = (Columns::zero(self.shape.components), 0.0);
        for candidate in peers() {
            let Some(far) = self.payload_of(candidate.parent).and_then(|payload| payload.value()) else {
                continue;
            };
            let term = &self.edges[candidate.parent.edge].terms[candidate.term];
            let weight = 1.0 / (candidate.behind - shared + term.rows[candidate.pair].variance[0]);
            let mut proposed = far.clone();
            proposed.add(term.sign, &term.measured(candidate.pair));
            total += weight;
            mean.add(weight / total, &proposed.minus(&mean));
        }
        Some((mean, gauge))
    }

    /// Decides from both ends' routes which measurements are used, and finds each oscillator's children.
    pub(super) fn assign_roles(&mut self) {
        let stage = self.header.stage;
        for place in self.oscillators.iter_mut().map(|oscillator| &mut oscillator.place) {
            place.children.clear();
            place.census = Census { surplus: if self.is_reference { 0 } else { -2 }, ..Census::default() };
        }
        let mut changed = false;
        for (at, (edge, slot)) in self.edges.iter_mut().zip(&self.inbox).enumerate() {
            for term in &mut edge.terms {
                changed |= term.assign(|row| {
                    let place = &mut self.oscillators[row.own].place;
                    let far = slot.route(stage, row.far);
                    if far.is_some_and(|far| far.via == Some(row.key)) {
                        place.children.push(Relative { edge: at, oscillator: row.far });
                    }
                    let role = place.route.zip(far).map_or(Role::Waiting, |(own, far)| role(row, &own, &far));
                    place.census.include(&match role {
                        Role::Waiting => Census { unready: !slot.is_absent(), ..Census::default() },
                        Role::Used => Census { digest: row.key as u32, surplus: 1, ..Census::default() },
                        Role::LeftOut => Census { digest: (row.key >> 32) as u32, ..Census::default() },
                    });
                    role
                });
            }
        }
        if let Some(prior) = &mut self.prior {
            changed |= prior
                .assign(|row| self.oscillators[row.own].place.route.map_or(Role::Waiting, |_| Role::Used));
        }
        if changed {
            self.system = None;
        }
    }
}

fn role(row: &Row, own: &Route, far: &Route) -> Role {
    if own.via == Some(row.key) || far.via == Some(row.key) {
        Role::Used
    } else if row.record.suspicion.is_some() {
        Role::LeftOut
    } else if own.through(row).is_much_better_than(far) || far.through(row).is_much_better_than(own) {
        Role::Waiting
    } else {
        Role::Used
    }
}
