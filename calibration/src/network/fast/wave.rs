//! Tasks in which the whole network takes one step together: down the routes, across every link, and back up.
//!
//! An oscillator offers its part once it has its parent's. When a node holds every neighbour's part it does its
//! own sums and says so; when its neighbours have said the same, and its children have sent their totals, it
//! sends its own. Only the latest message matters, so loss and delay slow a wave but never change its result.
//!
//! The routes alone form a network `T` that is softer than the whole, `A`, and that one wave solves exactly: the
//! flow through an oscillator's route is the sum of the forces below it. So `r' T^-1 r` bounds the squared error
//! of every estimate, in its own sigmas, however slowly gliding would remove it; and `T` preconditions conjugate
//! gradients, which are quick just where gliding is slow: between groups joined by a few weak links.

use super::Fast;
use super::columns::{Block, Columns};
use super::inbox::Slot;
use super::message::{Census, Payload, Port, Task, Totals};
use super::oscillator::{Offer, Oscillator};
use super::wiring::{Role, Row, Term};

/// An oscillator's share of the conjugate-gradient vectors.
#[derive(Clone, Debug)]
pub(super) struct Search {
    /// The residual force on this oscillator and all below it.
    flow: Columns,
    /// The direction, less the parent's.
    stride: Columns,
    direction: Columns,
    /// What a unit step in the direction takes from `flow`.
    relief: Columns,
}

impl Search {
    fn new(flow: Columns) -> Self {
        let zero = Columns::zero(flow.components());
        Self { flow, stride: zero.clone(), direction: zero.clone(), relief: zero }
    }
}

/// What one oscillator adds to a wave's sums.
#[derive(Clone, Debug)]
pub(super) struct Share {
    flow: Columns,
    totals: Totals,
    complete: bool,
}

impl Oscillator {
    /// Makes the move that the reference has chosen, and with `blend` prepares the next direction.
    pub(super) fn advance(&mut self, advance: f64, blend: Option<f64>) {
        let Some(mut search) = self.search.take() else { return };
        self.value.add(advance, &search.direction);
        if let Some(blend) = blend {
            search.flow.add(-advance, &search.relief);
            search.stride = search.stride.times(blend);
            search.stride.add_product(&self.place.tether, &search.flow);
            self.search = Some(search);
        }
    }
}

impl Fast {
    pub(super) fn run_wave(&mut self) {
        for own in 0..self.oscillators.len() {
            if self.oscillators[own].owes_part() {
                self.offer_part(own);
            }
        }
        if !self.header.heard_all && self.holds_all_parts() {
            self.work_out_shares();
            self.header.heard_all = true;
        }
        let mut present = self.inbox.iter().filter(|slot| !slot.is_absent());
        if self.header.heard_all
            && present
                .all(|slot| slot.in_stage(self.header.stage).is_some_and(|heard| heard.header.heard_all))
        {
            (0..self.oscillators.len()).for_each(|own| self.send_sums(own));
        }
    }

    fn offer_part(&mut self, own: usize) {
        let task = self.header.task;
        match task {
            Task::Measure { .. } if self.follow_gauge(own) => self.offer_estimate(own, Census::default()),
            Task::Refine { .. } => {
                let above = match self.oscillators[own].place.parent {
                    Some(parent) => self.payload_of(parent).and_then(Payload::direction).cloned(),
                    None => Some(Columns::zero(self.shape.components)),
                };
                let oscillator = &mut self.oscillators[own];
                if let Some((mut direction, search)) = above.zip(oscillator.search.as_mut()) {
                    direction.add(1.0, &search.stride);
                    search.direction = direction.clone();
                    oscillator.offer = Offer::other(Payload::Direction(direction));
                }
            }
            Task::Vote { .. } => {
                self.oscillators[own].offer = Offer::other(Payload::Ballot(self.highest_score(own)))
            }
            _ => {}
        }
    }

    fn holds_all_parts(&self) -> bool {
        let is_in = |port: &Port| port.route.is_none() || !matches!(port.payload, Payload::Waiting);
        let mut present = self.inbox.iter().filter(|slot| !slot.is_absent());
        !self.oscillators.iter().any(Oscillator::owes_part)
            && present.all(|slot| {
                slot.in_stage(self.header.stage).is_some_and(|heard| heard.ports.iter().all(is_in))
            })
    }

    fn work_out_shares(&mut self) {
        let count = self.oscillators.len();
        let mut flows = vec![Columns::zero(self.shape.components); count];
        let mut totals = vec![Totals::default(); count];
        let complete = match self.header.task {
            Task::Measure { .. } => self.measure(&mut flows, &mut totals),
            Task::Refine { .. } => self.try_direction(&mut flows),
            Task::Vote { strongest } => self.vote(strongest, &mut totals),
            Task::Glide | Task::Done { .. } => None,
        }
        .is_some();
        for (oscillator, (flow, totals)) in self.oscillators.iter_mut().zip(flows.into_iter().zip(totals)) {
            oscillator.share = oscillator.place.route.map(|_| Box::new(Share { flow, totals, complete }));
        }
    }

    fn measure(&mut self, forces: &mut [Columns], totals: &mut [Totals]) -> Option<()> {
        self.assign_roles();
        self.build_system();
        self.test_links();
        for (slot, term, pair) in self.measurements_in_use() {
            let (row, own) = (&term.rows[pair], &self.oscillators[term.rows[pair].own]);
            let far = match slot {
                Some(slot) => slot.payload(self.header.stage, row.far)?.value()?,
                None => &own.gauge,
            };
            term.pull(pair, &term.residual(pair, &own.value, far), forces);
        }
        for (own, totals) in totals.iter_mut().enumerate() {
            let rounding = self.oscillators[own].value.rounding(self.system.as_ref()?.stiffness(own, own));
            totals.tolerance = self.pace.tolerance(self.header.reach) + rounding;
            totals.strongest = self.highest_score(own);
            totals.contested = self.rows_of(own).any(Row::may_change_standing);
        }
        Some(())
    }

    fn try_direction(&self, reliefs: &mut [Columns]) -> Option<()> {
        let zero = Columns::zero(self.shape.components);

        for (slot, term, pair) in self.measurements_in_use() {
            let row = &term.rows[pair];
            let far = match slot {
                Some(slot) => slot.payload(self.header.stage, row.far)?.direction()?,
                None => &zero,
            };
            let stretch = self.oscillators[row.own].search.as_ref()?.direction.minus(far).times(term.sign);
            term.pull(pair, &stretch, reliefs);
        }
        Some(())
    }

    /// Each as its neighbour's slot (`None` for the prior), term and pair.
    ///
    /// A wave works from the difference across each, and not from the node's `System`: then the forces of a strong
    /// link at its two ends cancel exactly in the flows, and cannot drown a weak one's.
    fn measurements_in_use(&self) -> impl Iterator<Item = (Option<&Slot>, &Term, usize)> {
        let edges = self.edges.iter().zip(&self.inbox);
        let links = edges.flat_map(|(edge, slot)| edge.terms.iter().map(move |term| (Some(slot), term)));
        links.chain(self.prior.iter().map(|term| (None, term))).flat_map(|(slot, term)| {
            let used = (0..term.rows.len()).filter(|&pair| term.rows[pair].role == Role::Used);
            used.map(move |pair| (slot, term, pair))
        })
    }

    fn send_sums(&mut self, own: usize) {
        let oscillator = &self.oscillators[own];
        let Some(share) = &oscillator.share else { return };
        let (mut flow, mut totals, mut census) = (share.flow.clone(), share.totals, oscillator.place.census);
        census.unready |= !share.complete;
        for &child in &oscillator.place.children {
            let Some(Payload::Sums { flow: more, census: counted, totals: summed }) = self.payload_of(child)
            else {
                return;
            };
            flow.add(1.0, more);
            census.include(counted);
            totals.include(summed);
        }
        let oscillator = &mut self.oscillators[own];
        let tether = &oscillator.place.tether;
        match (self.header.task, &mut oscillator.search) {
            (Task::Measure { .. }, search) => {
                totals.energy += flow.inner(tether, &flow);
                *search = Some(Box::new(Search::new(flow.clone())));
            }
            (Task::Refine { .. }, Some(search)) => {
                totals.energy += search.flow.inner(tether, &search.flow);
                totals.curvature += search.stride.inner(&Block::identity(), &flow);
                totals.cross += search.flow.inner(tether, &flow);
                totals.square += flow.inner(tether, &flow);
                search.relief = flow.clone();
            }
            _ => {}
        }
        (oscillator.share, oscillator.offer) = (None, Offer::other(Payload::Sums { flow, census, totals }));
    }
}
