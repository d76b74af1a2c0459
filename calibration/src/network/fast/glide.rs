//! Relaxation with momentum: nearly all of the solving, with no waiting for anyone.
//!
//! Each node moves towards where its neighbours' estimates put it. The reference moves too, so the network
//! never has to drag itself against one point; its value, the gauge, passes down the routes and is subtracted.
//!
//! In lockstep the steps have heavy-ball momentum, set from the hops that the nodes have learnt, so that errors
//! cross the network as waves instead of diffusing. Late messages would feed those waves, so at a free pace
//! the steps are plain, and converge under any delays.

use super::columns::Columns;
use super::message::{Census, Payload};
use super::oscillator::Offer;
use super::{Fast, Pace};

/// In lockstep, steps between two looks for links that disagree. A look costs several steps.
const STEPS_A_LOOK: u32 = 32;
/// In lockstep, a node's first steps are cautious ones.
const INFANCY: u32 = 2;
/// A squared step, in local sigmas, too small to be worth telling the neighbours.
const NEGLIGIBLE: f64 = 1e-18;

/// `velocity = momentum * velocity + gain * pull`, and the value moves by that plus `lead` times its change.
struct Motion {
    momentum: f64,
    gain: f64,
    /// Damps short waves, which momentum alone would keep as long as the longest.
    lead: f64,
}

impl Motion {
    /// `age` counts the steps since the node's estimate started.
    fn new(pace: Pace, reach: u32, age: u32) -> Self {
        if pace == Pace::Free {
            return Self { momentum: 0.0, gain: 0.85, lead: 0.0 };
        }
        // Newly reached nodes start from those just before them, so any overshoot there would grow hop by hop.
        let Some(grown) = age.checked_sub(INFANCY) else {
            return Self { momentum: 0.0, gain: 0.6, lead: 0.0 };
        };
        let (reach, lead) = (f64::from(reach).min(2.0 * f64::from(grown)), 0.06);
        let momentum = (reach / (reach + 1.5)).powi(2);
        // The stiffest wave, in which neighbours move against each other, is stable below 1 times this.
        Self { momentum, gain: 0.95 * (1.0 + momentum) / (1.0 + 2.0 * lead), lead }
    }
}

impl Fast {
    pub(super) fn glide(&mut self) {
        let mut started = false;
        if std::mem::take(&mut self.routes_are_stale) {
            started = self.choose_routes();
            self.assign_roles();
        }
        let unrest = if started { None } else { self.relax() };
        self.age = if started { 0 } else { self.age.saturating_add(1) };
        for own in 0..self.oscillators.len() {
            self.follow_gauge(own);
        }
        if self.pace == Pace::Free || self.sequence.is_multiple_of(STEPS_A_LOOK) {
            self.test_links();
        }
        for own in 0..self.oscillators.len() {
            let place = &self.oscillators[own].place;
            let mut census = place.census;
            census.unready |= unrest.is_none();
            census.unrest = unrest.unwrap_or(0.0).min(f32::MAX.into()) as f32;
            for &child in &place.children {
                match self.payload_of(child) {
                    Some(Payload::Estimate { census: below, .. }) => census.include(below),
                    _ => census.unready = true,
                }
            }
            self.offer_estimate(own, census);
        }
    }

    /// Takes the reference's value from the parent, and says whether it was there.
    pub(super) fn follow_gauge(&mut self, own: usize) -> bool {
        let oscillator = &self.oscillators[own];
        let gauge = match oscillator.place.parent {
            Some(parent) => self.payload_of(parent).and_then(Payload::gauge),
            None => self.is_reference.then(|| oscillator.value.clone()),
        };
        gauge.map(|gauge| self.oscillators[own].gauge = gauge).is_some()
    }

    pub(super) fn offer_estimate(&mut self, own: usize, census: Census) {
        let oscillator = &mut self.oscillators[own];
        if oscillator.place.route.is_some() {
            oscillator.offer = Offer::Estimate(census);
        }
    }

    /// Takes one step, and gives its squared size in local sigmas; `None` if a neighbour's estimate is missing.
    fn relax(&mut self) -> Option<f64> {
        if self.is_reference && self.header.pinned {
            return Some(0.0);
        }
        self.build_system();
        let system = self.system.as_ref()?;
        let forces = system.forces(
            |own| &self.oscillators[own].value,
            |edge, far| match edge {
                Some(edge) => self.inbox[edge].payload(self.header.stage, far)?.value(),
                None => Some(&self.oscillators[far].gauge),
            },
        )?;
        let motion = Motion::new(self.pace, self.header.reach, self.age);
        let mut unrest = 0f64;
        for (own, oscillator) in self.oscillators.iter_mut().enumerate() {
            let mut velocity = oscillator.velocity.times(motion.momentum);
            for (other, force) in forces.iter().enumerate() {
                velocity.add_product(&(system.compliance(own, other) * motion.gain), force);
            }
            let stiffness = system.stiffness(own, own);
            let size = velocity.inner(stiffness, &velocity) - oscillator.value.rounding(stiffness);
            if size > NEGLIGIBLE {
                oscillator.value.add(1.0, &velocity);
                oscillator.value.add(motion.lead, &velocity.minus(&oscillator.velocity));
                oscillator.velocity = velocity;
                unrest = unrest.max(size);
            } else {
                oscillator.velocity = Columns::zero(self.shape.components);
            }
        }
        Some(unrest)
    }
}
