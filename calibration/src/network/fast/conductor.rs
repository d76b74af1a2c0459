//! The reference's choice of the next task, from the sums that reach it along the routes.
//!
//! Glide until quiet, then measure. If error is left, refine while that pays, and glide again. Once none is left,
//! vote if any link is contested; if no verdict changes, the network is done.

use super::Pace;

use super::message::{Census, Task, Totals};

/// After this many votes, what still disagrees stays in, and every belief is marked doubtful.
const MAX_PASSES: u8 = 24;
/// Refinements in the first attempt of a pass, however little they gain. Each later attempt has twice as many.
const FIRST_REFINEMENTS: u32 = 3;

/// Gliding ends when no squared step is above this many times the tolerance over the time constant.
const QUIET: f64 = 30.0;

/// What the reference does next.
pub(super) enum Decision {
    Next(Task),
    NewPass,
}

/// The reference's memory of one pass.
#[derive(Clone, Debug, Default)]
pub(super) struct Conductor {
    /// Steps of gliding since the whole network was ready.
    glided: u32,
    /// Rounds of gliding and refining that did not suffice.
    attempts: u32,
    refinements: u32,
    /// How often refining has, by its own account, removed all error.
    successes: u32,
    /// What the last measuring found.
    measured: Totals,
}

impl Conductor {
    pub(super) fn after_gliding(&mut self, census: &Census, reach: u32, pace: Pace) -> Option<Decision> {
        if !census.is_ready() {
            return None;
        }
        self.glided += 1;
        let hops = f64::from(reach.max(1));
        // Steps in which the longest wave shrinks by e, roughly.
        let time_constant = if pace == Pace::Lockstep { hops } else { 2.0 + hops * hops };
        let quiet = QUIET * pace.tolerance(reach) / time_constant / 100f64.powi(self.attempts.min(3) as i32);
        // Conjugate gradients end in one wave for each loop, which on a long ring is far sooner.
        let few_loops = 2.0 * f64::from(census.surplus) * hops < 4.0 * time_constant;
        let over = f64::from(census.unrest) < quiet
            || f64::from(self.glided) > 20.0 * (time_constant + 2.0)
            || few_loops;
        over.then(|| {
            (self.glided, self.refinements) = (0, 0);
            Decision::Next(Task::Measure { advance: 0.0 })
        })
    }

    pub(super) fn after_wave(&mut self, task: Task, census: &Census, totals: &Totals, pass: u8) -> Decision {
        let done =
            |measured: &Totals| Task::Done { agreed: measured.strongest < 1.0, is_tree: census.surplus == 0 };
        Decision::Next(match task {
            _ if !census.is_ready() => Task::Glide,
            Task::Vote { .. } if totals.contested => return Decision::NewPass,
            Task::Vote { .. } => done(&self.measured),
            Task::Refine { .. } => self.after_refining(totals),
            _ => {
                self.measured = *totals;
                // What is found again after refining has twice removed it is rounding, magnified by a weak route.
                match totals.energy <= totals.tolerance || self.successes >= 2 {
                    true if totals.contested && pass < MAX_PASSES => {
                        Task::Vote { strongest: totals.strongest }
                    }
                    true => done(totals),
                    false if self.refinements == 0 => Task::Refine { advance: 0.0, blend: 0.0 },
                    false => {
                        self.attempts += 1;
                        Task::Glide
                    }
                }
            }
        })
    }

    fn after_refining(&mut self, totals: &Totals) -> Task {
        self.refinements += 1;
        let advance = totals.energy / totals.curvature;
        let left = totals.energy - 2.0 * advance * totals.cross + advance * advance * totals.square;
        if !(advance > 0.0 && left.is_finite()) {
            return Task::Measure { advance: 0.0 };
        }
        let patient = self.refinements < FIRST_REFINEMENTS << self.attempts.min(16);
        let pays = left < self.measured.energy * 0.5f64.powf(self.refinements.into());
        let succeeded = left <= self.measured.tolerance / 4.0;
        self.successes += u32::from(succeeded);
        if !succeeded && (patient || pays) {
            Task::Refine { advance, blend: left / totals.energy }
        } else {
            Task::Measure { advance }
        }
    }
}
