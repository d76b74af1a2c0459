//! Lets a regular train of bursts vouch for its weak members.
//!
//! Most of the threshold pays for searching every time and offset. A peak at the offset of a burst that passed on its
//! own was sought in fewer places, and in fewer still if it comes one period after two others. It needs less evidence
//! by the ratio of the searches' sizes, so each of the two rules adds at most the stated rate of false alarms.

use std::collections::VecDeque;

/// The most evidence that a peak may lack.
pub(super) const MAX_RELIEF: f64 = 7.5;
/// Peaks remembered. Any two of them predict one more.
const MEMORY: usize = 6;
/// Offsets agree within this many cycles over the training.
const SAME_OFFSET: f64 = 0.35;

/// The rest of a transmitter's signal shares its offset too, so for that alone a peak must match this well, over the
/// burst that vouches for it.
const LIKENESS: f64 = 0.5;

/// A peak, as far as a train is concerned.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    pub start: i64,
    pub cfo: f64,
    pub correlation: f64,
    /// Its evidence less the threshold.
    pub surplus: f64,
}

pub(super) struct Train {
    recent: VecDeque<Member>,
    /// The last peak that passed on its own.
    proven: Option<Member>,
    cfo_tolerance: f64,
    time_tolerance: i64,
    /// The relief for a known offset.
    offset_relief: f64,
    /// The starts that all predictions together cover.
    predicted: f64,
}

impl Train {
    /// For a training of `samples` whose starts are found to within `jitter`.
    pub fn new(samples: usize, jitter: usize, max_cfo: f64) -> Self {
        let cfo_tolerance = SAME_OFFSET / samples as f64;
        let places = MEMORY * (MEMORY - 1) / 2 * (4 * jitter + 1);
        Self {
            recent: VecDeque::with_capacity(MEMORY),
            proven: None,
            cfo_tolerance,
            time_tolerance: 2 * jitter as i64,
            offset_relief: (max_cfo / cfo_tolerance).max(1.0).ln(),
            predicted: places as f64,
        }
    }

    /// Forgets the times, which mean nothing across a gap.
    pub fn interrupt(&mut self) {
        self.recent.clear();
    }

    /// Whether a peak that lacks evidence of its own is a burst all the same.
    pub fn vouches_for(&self, peak: &Member) -> bool {
        peak.surplus <= 0.0 && self.relief(peak).is_some_and(|relief| peak.surplus + relief > 0.0)
    }

    /// Takes the next peak, burst or not.
    pub fn remember(&mut self, peak: Member) {
        if peak.surplus > 0.0 {
            self.proven = Some(peak);
        }
        if self.proven.is_none_or(|proven| self.agree(proven.cfo, peak.cfo)) {
            if self.recent.len() == MEMORY {
                self.recent.pop_front();
            }
            self.recent.push_back(peak);
        }
    }

    fn agree(&self, a: f64, b: f64) -> bool {
        (a - b).abs() <= self.cfo_tolerance
    }

    fn relief(&self, peak: &Member) -> Option<f64> {
        let proven = self.proven.filter(|proven| self.agree(proven.cfo, peak.cfo))?;
        let starts =
            || self.recent.iter().filter(|other| self.agree(other.cfo, peak.cfo)).map(|other| other.start);
        let in_step =
            |b: i64| starts().any(|a| a < b && (peak.start - 2 * b + a).abs() <= self.time_tolerance);
        if starts().any(in_step) {
            let since_last = (peak.start - self.recent.back()?.start) as f64;
            return Some(self.offset_relief + (since_last / self.predicted).max(1.0).ln());
        }
        (peak.correlation >= LIKENESS * proven.correlation).then_some(self.offset_relief)
    }
}
