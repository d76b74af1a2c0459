//! Finds wrong measurements from their disagreement with the rest.
//!
//! A measurement's score is its residual over that residual's own sigma, which the probes give. A strong link
//! pulls the fit towards itself and so has a small residual, but its probes shrink alike, so it cannot hide. When
//! one measurement is wrong, it has the highest score; those with about the same score cannot be told from it.
//!
//! In a vote, a measurement becomes suspect if its score is high and about the highest at both its ends, and a
//! suspect is cleared if it now agrees with the fit made without it. Suspects are left out of the next pass, unless
//! a route has no other way: then nothing could tell which is wrong, and the oscillators behind it are in doubt.

use super::Fast;
use super::columns::{Columns, rounding_error};
use super::message::{Doubt, Payload, Totals, larger};
use super::wiring::{Role, Row};

/// The score, by number of components, that a sound measurement exceeds about once in 10^8 (Student's t).
const THRESHOLD: [f64; 2] = [6.5, 7.5];
/// Scores within this ratio of each other are a tie.
const TIE: f64 = 0.85;
/// A score under this share of the network's highest may be only its echo, and waits for a later vote.
const ECHO: f64 = 0.1;
/// A measurement that has been suspect this often is not cleared again, so that votes come to an end.
const MAX_STRIKES: u8 = 3;
/// The least variance of a residual, as a share of its measurement's. One that no loop checks has none.
const LEAST_REDUNDANCY: f64 = 1e-6;

/// How far a measurement is from the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Test {
    /// In units of the threshold.
    pub(super) score: f64,
    /// The error that would explain it.
    pub(super) error: Doubt,
}

/// A measurement's standing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Record {
    /// The test that made it suspect.
    pub(super) suspicion: Option<Test>,
    latest: Test,
    /// The last vote reversed its standing, with effect from the next pass.
    reversed: bool,
    strikes: u8,
}

impl Record {
    pub(super) fn start_pass(&mut self) {
        if std::mem::take(&mut self.reversed) {
            self.suspicion = self.suspicion.is_none().then_some(self.latest);
            self.strikes += u8::from(self.suspicion.is_some());
        }
        self.latest = Test::default();
    }
}

impl Row {
    fn is_trusted(&self) -> bool {
        self.role == Role::Used && self.record.suspicion.is_none()
    }

    pub(super) fn may_change_standing(&self) -> bool {
        let agrees = self.record.latest.score < 1.0;
        match self.role {
            Role::LeftOut => agrees && self.record.strikes < MAX_STRIKES,
            _ => self.is_trusted() && !agrees,
        }
    }

    /// `sizes` are those of the estimates at its ends, which set how far rounding may have moved the residual.
    fn test(&self, residual: &Columns, sizes: impl Fn(usize) -> f64) -> Test {
        let mut test = Test::default();
        for c in 0..residual.components() {
            let floor = LEAST_REDUNDANCY * self.variance[c] + rounding_error(sizes(c)).powi(2);
            let (size, variance) = (residual.estimate(c).abs(), residual.covariance(c, residual, c) + floor);
            test.score = test.score.max(size / variance.sqrt() / THRESHOLD[residual.components() - 1]);
            // A measurement in use shows only the share of its error that the others can resist.
            test.error[c] = (size * (self.variance[c] / variance).max(1.0)).min(f32::MAX.into()) as f32;
        }
        test
    }
}

impl Fast {
    /// Scores every measurement whose far estimate is at hand, and raises the alarm for one in use.
    pub(super) fn test_links(&mut self) {
        let stage = self.header.stage;
        for (edge, slot) in self.edges.iter_mut().zip(&self.inbox) {
            for term in &mut edge.terms {
                for pair in 0..term.rows.len() {
                    let row = &term.rows[pair];
                    let far = slot.payload(stage, row.far).and_then(Payload::value);
                    let Some(far) = far.filter(|_| row.role != Role::Waiting) else { continue };
                    let own = &self.oscillators[row.own].value;
                    let sizes = |c: usize| own.estimate(c).abs() + far.estimate(c).abs();
                    let test = row.test(&term.residual(pair, own, far), sizes);
                    if row.is_trusted() && test.score >= 1.0 {
                        self.header.discord = larger(self.header.discord, test.error);
                    }
                    term.rows[pair].record.latest = test;
                }
            }
        }
    }

    pub(super) fn highest_score(&self, own: usize) -> f64 {
        let trusted = self.rows_of(own).filter(|row| row.is_trusted());
        trusted.map(|row| row.record.latest.score).fold(0.0, f64::max)
    }

    /// Both ends of a measurement hold the same scores, and so reach the same verdict.
    pub(super) fn vote(&mut self, strongest: f64, totals: &mut [Totals]) -> Option<()> {
        let own_highest: Vec<f64> = (0..totals.len()).map(|own| self.highest_score(own)).collect();
        for (edge, slot) in self.edges.iter_mut().zip(&self.inbox) {
            for row in edge.rows_mut() {
                row.record.reversed = row.may_change_standing();
                if row.record.reversed && row.role == Role::Used {
                    let Payload::Ballot(far) = *slot.payload(self.header.stage, row.far)? else {
                        return None;
                    };
                    let bar = (TIE * own_highest[row.own].max(far)).max(ECHO * strongest);
                    row.record.reversed = row.record.latest.score >= bar;
                }
                totals[row.own].contested |= row.record.reversed;
            }
        }
        Some(())
    }

    /// The error to allow for if the measurements in use are no majority of an oscillator's own.
    pub(super) fn minority_doubt(&self, own: usize) -> Doubt {
        let count = |role: Role| self.rows_of(own).filter(|row| row.role == role).count();
        let outvoted =
            self.rows_of(own).filter(|row| row.role == Role::LeftOut && row.record.latest.score >= 1.0);
        let errors: Vec<Doubt> = outvoted.map(|row| row.record.latest.error).collect();
        if errors.is_empty() || errors.len() < count(Role::Used) {
            return Doubt::default();
        }
        errors.into_iter().fold(Doubt::default(), larger)
    }

    /// The (tx, rx) of the links with a suspect measurement that is used, or that is not, in order of neighbour.
    pub(in crate::network) fn suspects(&self, used: bool) -> Vec<(u32, u32)> {
        let is_wanted = |row: &Row| row.record.suspicion.is_some() && (row.role == Role::Used) == used;
        let terms = self.edges.iter().flat_map(|edge| &edge.terms);
        terms
            .filter(|term| term.rows.iter().any(is_wanted))
            .map(|term| (term.link.tx(), term.link.rx()))
            .collect()
    }

    pub(super) fn rows_of(&self, own: usize) -> impl Iterator<Item = &Row> {
        self.edges.iter().flat_map(|edge| edge.rows()).filter(move |row| row.own == own)
    }
}
