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

use super::columns::{Block, Columns};
use super::message::{Census, Payload, Task, Totals};
use super::wiring::Role;
use super::{Fast, Oscillator};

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
            search.stride.scale(blend);
            search.stride.add_product(&self.place.tether, &search.flow);
            self.search = Some(search);
        }
    }
}

impl Fast {
    pub(super) fn run_wave(&mut self) {
        for own in 0..self.oscillators.len() {
            if self.oscillators[own].place.route.is_some()
                && self.oscillators[own].payload == Payload::Waiting
            {
                self.offer_part(own);
            }
        }
        if !self.header.heard_all && self.holds_all_parts() {
            self.work_out_shares();
            self.header.heard_all = true;
        }
        let mut present = self.edges.iter().filter(|edge| !edge.absent);
        if self.header.heard_all
            && present
                .all(|edge| edge.in_stage(self.header.stage).is_some_and(|heard| heard.header.heard_all))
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
                    oscillator.payload = Payload::Direction(direction);
                }
            }
            Task::Vote { .. } => self.oscillators[own].payload = Payload::Ballot(self.highest_score(own)),
            _ => {}
        }
    }

    fn holds_all_parts(&self) -> bool {
        let is_in = |routed: bool, payload: &Payload| !routed || !matches!(payload, Payload::Waiting);
        self.oscillators.iter().all(|own| is_in(own.place.route.is_some(), &own.payload))
            && self.edges.iter().filter(|edge| !edge.absent).all(|edge| {
                let heard = edge.in_stage(self.header.stage);
                heard.is_some_and(|heard| {
                    heard.ports.iter().all(|port| is_in(port.route.is_some(), &port.payload))
                })
            })
    }

    fn work_out_shares(&mut self) {
        let count = self.oscillators.len();
        let mut flows = vec![Columns::zero(self.shape.components); count];
        let mut totals = vec![Totals::default(); count];
        let complete = match self.header.task {
            Task::Measure { .. } => self.measure(&mut flows, &mut totals),
            Task::Refine { .. } => self.try_direction(&mut flows, &mut totals),
            Task::Vote { strongest } => self.vote(strongest, &mut totals),
            Task::Glide | Task::Done { .. } => None,
        }
        .is_some();
        for (oscillator, (flow, totals)) in self.oscillators.iter_mut().zip(flows.into_iter().zip(totals)) {
            oscillator.share = oscillator.place.route.map(|_| Box::new(Share { flow, totals, complete }));
        }
    }

    /// The forces come from each link's residual, so that those of a strong link cancel exactly in the flows.
    fn measure(&mut self, forces: &mut [Columns], totals: &mut [Totals]) -> Option<()> {
        self.assign_roles();
        self.build_system();
        self.test_links();
        let links = self.edges.iter().flat_map(|edge| edge.terms.iter().map(move |term| (Some(edge), term)));
        for (edge, term) in links.chain(self.prior.iter().map(|term| (None, term))) {
            for (pair, row) in term.rows.iter().enumerate() {
                totals[row.own].contested |= row.may_change_standing();
                if row.role == Role::Used {
                    let own = &self.oscillators[row.own];
                    let far = match edge {
                        Some(edge) => edge.payload(self.header.stage, row.far)?.value()?,
                        None => &own.gauge,
                    };
                    term.pull(pair, &term.residual(pair, &own.value, far), forces);
                }
            }
        }
        for (own, totals) in totals.iter_mut().enumerate() {
            totals.tolerance =
                self.pace.tolerance() + self.system.as_ref()?.rounding(own, &self.oscillators[own].value);
            totals.strongest = self.highest_score(own);
        }
        Some(())
    }

    fn try_direction(&self, reliefs: &mut [Columns], totals: &mut [Totals]) -> Option<()> {
        let zero = Columns::zero(self.shape.components);
        let direction = |own: usize| self.oscillators[own].payload.direction().unwrap_or(&zero);
        self.system.as_ref()?.add_springs(reliefs, direction, |coupling| match coupling.edge {
            Some(edge) => self.edges[edge].payload(self.header.stage, coupling.far)?.direction(),
            None => Some(&zero),
        })?;
        for (own, (relief, totals)) in reliefs.iter_mut().zip(totals).enumerate() {
            relief.scale(-1.0);
            totals.curvature = direction(own).inner(&Block::identity(), relief);
        }
        Some(())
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
                totals.cross += search.flow.inner(tether, &flow);
                totals.square += flow.inner(tether, &flow);
                search.relief = flow.clone();
            }
            _ => {}
        }
        (oscillator.share, oscillator.payload) = (None, Payload::Sums { flow, census, totals });
    }
}
