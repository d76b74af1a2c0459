//! The fast solver: least squares among neighbours, in rounds proportional to the network's hops.
//!
//! | file | step |
//! | --- | --- |
//! | `route` | each oscillator finds its best path to the reference, and a first estimate |
//! | `glide` | all relax towards their neighbours, with momentum |
//! | `wave` | the network measures the error that is left, and removes what gliding is slow on |
//! | `vote` | links that disagree with the rest are left out, and the solving starts again |
//! | `conductor` | the reference chooses among these, and announces the end |
//!
//! Probes (`columns`) go through every step beside the estimate, and give its covariance in any round.

mod belief;
mod columns;
mod conductor;
mod glide;
mod inbox;
mod message;
mod oscillator;
mod route;
mod vote;
mod wave;
mod wiring;

use std::sync::Arc;

use smallvec::SmallVec;

use belief::Calm;
use columns::{Columns, hash};
use conductor::{Conductor, Decision};
use inbox::{PATIENCE, Slot};
pub(super) use message::Broadcast;
use message::{Header, Payload, Stage, Task, larger};
use oscillator::{Offer, Oscillator};
use route::Relative;
use vote::Record;

use wiring::{Edge, Role, System, Term};

use super::model::{Belief, Invalid, Link, Prior, Shape, require};

/// What every step reads is kept inline for a usual node, so that a large network streams through the cache.
type PerOscillator<T> = SmallVec<[T; 1]>;
type PerNeighbour<T> = SmallVec<[T; 20]>;

/// What is known of the timing of rounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pace {
    /// All nodes step together, and every message arrives before the next step.
    Lockstep,
    /// Nothing is promised.
    Free,
}

impl Pace {
    /// The squared error, in sigmas, that each oscillator may add to the network's total at the end.
    ///
    /// Waves overstate that total in proportion to the `reach`. Rounds over a real link are dear, so they aim
    /// less high.
    fn tolerance(self, reach: u32) -> f64 {
        match self {
            Self::Lockstep => 2e-8 * f64::from(reach.clamp(1, 100)),
            Self::Free => 1e-5,
        }
    }
}

/// One node of the fast solver.
#[derive(Clone, Debug)]
pub(super) struct Fast {
    id: u32,
    shape: Shape,
    is_reference: bool,
    seed: u64,
    pace: Pace,
    /// In order of neighbour.
    inbox: PerNeighbour<Slot>,
    /// In the same order.
    edges: Vec<Edge>,
    prior: Option<Term>,
    /// The reference's oscillators are all equal, so it has one here.
    oscillators: PerOscillator<Oscillator>,
    /// `None` when the measurements in use have changed.
    system: Option<System>,
    routes_are_stale: bool,
    header: Header,
    sequence: u32,
    /// Steps of gliding since an estimate last started.
    age: u32,
    conductor: Conductor,
    calm: Calm,
    /// The belief of the last pass, which stands until this one has reached the node, and the step when it ended.
    former: Option<Belief>,
    former_until: u32,
    sent: Option<Arc<Broadcast>>,
    is_idle: bool,
}

impl Fast {
    pub(super) fn new(id: u32, shape: Shape, is_reference: bool, seed: u64) -> Self {
        let oscillators = if is_reference { 1 } else { shape.oscillators };
        Self {
            id,
            shape,
            is_reference,
            seed,
            pace: Pace::Free,
            inbox: PerNeighbour::new(),
            edges: Vec::new(),
            prior: None,
            oscillators: PerOscillator::from_elem(
                Oscillator::new(shape.components, is_reference),
                oscillators,
            ),
            system: None,
            routes_are_stale: true,
            header: Header::default(),
            sequence: 0,
            age: 0,
            conductor: Conductor::default(),
            calm: Calm::default(),
            former: None,
            former_until: 0,
            sent: None,
            is_idle: false,
        }
    }

    pub(super) fn set_pace(&mut self, pace: Pace) {
        self.pace = pace;
    }

    pub(super) fn is_idle(&self) -> bool {
        self.is_idle
    }

    pub(super) fn prefetch_messages(&self) {
        self.inbox.iter().for_each(Slot::prefetch);
    }

    pub(super) fn set_prior(&mut self, prior: &Prior) {
        if !self.is_reference {
            let (key, ends) =
                (hash(&[self.seed, self.id.into()]), (0..self.shape.oscillators).map(|own| (own, own)));
            self.prior = Some(Term::new(prior.0.clone(), 1.0, key, ends));
            self.header.pinned = true;
        }
    }

    pub(super) fn add_link(&mut self, neighbour: u32, link: Link) {
        let at = self.edge_of(neighbour).unwrap_or_else(|at| {
            self.inbox.insert(at, Slot::new(neighbour));
            self.edges.insert(at, Edge::new());
            let parents =
                self.oscillators.iter_mut().filter_map(|oscillator| oscillator.place.parent.as_mut());
            parents.filter(|parent| parent.edge >= at).for_each(|parent| parent.edge += 1);
            at
        });
        let (edge, sends) = (&mut self.edges[at], link.tx() == self.id);
        let count = &mut edge.links_each_way[usize::from(sends)];
        *count += 1;
        let key = hash(&[self.seed, link.tx().into(), link.rx().into(), *count]);
        let ends = link.pairs_from(self.id).map(|(own, far)| (if self.is_reference { 0 } else { own }, far));
        edge.terms.push(Term::new(link.clone(), if sends { 1.0 } else { -1.0 }, key, ends));
        self.note_new_link();
    }

    pub(super) fn remove_link(&mut self, neighbour: u32) {
        if let Ok(at) = self.edge_of(neighbour) {
            self.inbox.remove(at);
            self.edges.remove(at);
            self.start_edition();
        }
    }

    pub(super) fn handle_message(&mut self, from: u32, broadcast: &Arc<Broadcast>) -> Result<(), Invalid> {
        let Ok(at) = self.edge_of(from) else { return Ok(()) };
        let (slot, header, stage) = (&mut self.inbox[at], &broadcast.header, broadcast.header.stage);
        if !slot.is_news(broadcast) {
            return Ok(());
        }
        if self.pace == Pace::Free {
            let fits = self.edges[at].rows().all(|row| row.far < broadcast.ports.len());
            require(fits && broadcast.has_components(self.shape.components), Invalid::Shape)?;
        }
        let has_returned = slot.is_absent();
        self.routes_are_stale |= slot.store(broadcast);
        if has_returned {
            self.note_new_link();
        }
        if stage > self.header.stage {
            self.enter(stage, header.task);
        }
        if stage.same_pass(self.header.stage) {
            self.header.reach = self.header.reach.max(header.reach);
            self.header.pinned |= header.pinned;
            self.header.discord = larger(self.header.discord, header.discord);
        }
        Ok(())
    }

    pub(super) fn step(&mut self) -> Arc<Broadcast> {
        self.sequence = self.sequence.saturating_add(1);
        if self.pace == Pace::Free {
            self.keep_time();
        }
        self.work();
        if self.is_reference && self.conduct() {
            self.work();
        }
        if self.pace == Pace::Free {
            self.watch_belief();
        }
        self.broadcast()
    }

    fn work(&mut self) {
        match self.header.task {
            Task::Glide => self.glide(),
            Task::Done { .. } => {}
            _ => self.run_wave(),
        }
    }

    /// Starts the next task, if the present one is over.
    fn conduct(&mut self) -> bool {
        let Header { stage, task, reach, .. } = self.header;
        let decision = match &self.oscillators[0].offer {
            Offer::Estimate(census) if task == Task::Glide => {
                self.conductor.after_gliding(census, reach, self.pace)
            }
            Offer::Other(payload) => match &**payload {
                Payload::Sums { census, totals, .. } => {
                    Some(self.conductor.after_wave(task, census, totals, stage.pass))
                }
                _ => None,
            },
            _ => None,
        };
        match decision {
            None => return false,
            Some(Decision::Next(task)) => {
                self.enter(Stage { step: stage.step.saturating_add(1), ..stage }, task)
            }
            Some(Decision::NewPass) => {
                self.enter(Stage { pass: stage.pass.saturating_add(1), step: 0, ..stage }, Task::Glide)
            }
        }
        true
    }

    fn broadcast(&mut self) -> Arc<Broadcast> {
        let mut broadcast =
            Arc::new(Broadcast { sequence: self.sequence, header: self.header, ports: SmallVec::new() });
        let ports = &mut Arc::make_mut(&mut broadcast).ports;
        ports.extend(self.oscillators.iter().cycle().take(self.shape.oscillators).map(Oscillator::port));
        // The reference counts its steps, so it is never idle.
        if self.pace == Pace::Lockstep && !self.is_reference {
            let sent = self.sent.replace(broadcast.clone());
            self.is_idle =
                sent.is_some_and(|sent| sent.header == broadcast.header && sent.ports == broadcast.ports);
        }
        broadcast
    }

    /// Gives up on silent neighbours, and on a belief that no new pass has replaced.
    fn keep_time(&mut self) {
        if self.inbox.iter_mut().map(Slot::tick).filter(|&lost| lost).count() > 0 {
            self.start_edition();
        }
        if self.sequence > self.former_until {
            self.former = None;
        }
    }

    /// The first gliding takes a new link in its stride; anything later has to be done again.
    #[cold]
    fn note_new_link(&mut self) {
        (self.system, self.routes_are_stale, self.calm) = (None, true, Calm::default());
        if (self.header.stage.pass, self.header.stage.step) != (0, 0) {
            self.start_edition();
        }
    }

    fn start_edition(&mut self) {
        let edition = self.header.stage.edition.saturating_add(1);
        self.enter(Stage { edition, ..Stage::default() }, Task::Glide);
    }

    #[cold]
    fn enter(&mut self, stage: Stage, task: Task) {
        if !stage.same_pass(self.header.stage) || stage.step == 0 {
            self.start_pass(stage.edition != self.header.stage.edition);
        }
        (self.header.stage, self.header.task, self.header.heard_all) = (stage, task, false);
        for oscillator in &mut self.oscillators {
            match task {
                Task::Measure { advance } => oscillator.advance(advance, None),
                Task::Refine { advance, blend } => oscillator.advance(advance, Some(blend)),
                _ => oscillator.search = None,
            }

            oscillator.velocity = Columns::zero(self.shape.components);
            (oscillator.share, oscillator.offer) = (None, Offer::Nothing);
        }
    }

    fn start_pass(&mut self, is_new_edition: bool) {
        if self.oscillators.iter().any(|oscillator| oscillator.place.route.is_some()) {
            (self.former, self.former_until) = (self.belief(), self.sequence.saturating_add(PATIENCE.into()));
        }
        self.oscillators.fill(Oscillator::new(self.shape.components, self.is_reference));
        for term in self.edges.iter_mut().flat_map(|edge| &mut edge.terms) {
            term.assign(|_| Role::Waiting);
            for record in term.rows.iter_mut().map(|row| &mut row.record) {
                if is_new_edition { *record = Record::default() } else { record.start_pass() }
            }
        }
        let route_changes = self.header.route_changes.wrapping_add(1);
        self.header = Header { route_changes, pinned: self.prior.is_some(), ..Header::default() };
        (self.system, self.routes_are_stale) = (None, true);
        (self.conductor, self.calm) = (Conductor::default(), Calm::default());
    }

    fn build_system(&mut self) {
        if self.system.is_none() {
            let (oscillators, components) = (self.oscillators.len(), self.shape.components);
            self.system = Some(System::new(oscillators, components, &self.edges, self.prior.as_ref()));
        }
    }

    fn edge_of(&self, neighbour: u32) -> Result<usize, usize> {
        self.inbox.binary_search_by_key(&neighbour, |slot| slot.neighbour)
    }

    /// What a parent or child says in the present stage.
    fn payload_of(&self, relative: Relative) -> Option<&Payload> {
        self.inbox.get(relative.edge)?.payload(self.header.stage, relative.oscillator)
    }
}
