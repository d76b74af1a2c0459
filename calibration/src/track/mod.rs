//! Tracking one link's offset, drift and Doppler from timed measurements in one or both directions.
//!
//! Offsets here are `1e9 ln(ratio of carriers)`, called ppb, because those add exactly round a loop. A
//! link's offset is the neighbour's oscillator minus ours.
//!
//! Nobody tells a node how good its crystals are or whether it moves, and a wrong guess makes a Kalman
//! filter either noisy or falsely sure. So a bank of filters runs, one for each guess at wander, phase
//! noise and motion, and their answers are mixed by how well each predicted the recent measurements. The
//! spread between them counts as doubt.

mod filter;
#[cfg(test)]
mod tests;
mod trend;

use std::collections::VecDeque;

use filter::{Filter, Model};
pub use trend::{Trend, Wander};

/// Observations that may still be overtaken by an older one, as a neighbour's reports arrive late.
const REORDER_WINDOW: usize = 12;
/// Seconds without one direction after which Doppler can no longer be told from offset.
const TWO_WAY_MEMORY: f64 = 30.0;
/// Consistent observations, and the seconds that they must span, before a link is believed.
const EVIDENCE: (u32, f64) = (6, 3.0);
/// Consistent observations needed again after an announced step, which leaves the drift as it was.
const EVIDENCE_AFTER_STEP: u32 = 3;

/// Which way a burst travelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// We heard the neighbour's burst.
    Heard,
    /// The neighbour heard ours, and told us.
    Reported,
}

/// One burst's measurement.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    /// Seconds on our clock.
    pub time: f64,
    /// Who sent the burst.
    pub direction: Direction,
    /// Transmitter minus receiver, in ppb.
    pub value: f64,
    /// The estimator's variance, in ppb².
    pub variance: f64,
    /// How often we and the neighbour had retuned. A change announces a step of unknown size.
    pub tunings: (u8, u8),
}

/// What is known of a link.
#[derive(Clone, Copy, Debug)]
pub struct LinkEstimate {
    /// The neighbour's oscillator minus ours, at the newest observation.
    pub trend: Trend,
    /// The tunings that it holds for.
    pub tunings: (u8, u8),
    /// Whether enough observations agree for the link to be believed.
    pub confirmed: bool,
    /// Whether both directions are measured. If not, any Doppler shift is taken for offset.
    pub two_way: bool,
}

/// Follows one link in constant memory.
#[derive(Clone, Debug, Default)]
pub struct LinkTracker {
    /// The bank before the observations in `recent`, and the time of its last one.
    settled: Vec<Filter>,
    settled_time: Option<f64>,
    recent: VecDeque<Observation>,
    /// The bank after them.
    current: Vec<Filter>,
    last_seen: [Option<f64>; 2],
    estimate: Option<LinkEstimate>,
}

impl LinkTracker {
    /// Takes an observation, in or slightly out of order. Much older or non-finite ones are left out.
    pub fn add(&mut self, observation: Observation) {
        let sound = (observation.time + observation.value + observation.variance).is_finite();
        if !sound || observation.variance <= 0.0 || self.settled_time.is_some_and(|t| observation.time < t) {
            return;
        }
        let seen = &mut self.last_seen[observation.direction as usize];
        *seen = Some(seen.map_or(observation.time, |time| time.max(observation.time)));

        let place = self.recent.partition_point(|other| other.time <= observation.time);
        self.recent.insert(place, observation);
        if place + 1 == self.recent.len() {
            update(&mut self.current, &observation);
        } else {
            self.current.clone_from(&self.settled);
            self.recent.iter().for_each(|observation| update(&mut self.current, observation));
        }
        if self.recent.len() > REORDER_WINDOW
            && let Some(oldest) = self.recent.pop_front()
        {
            update(&mut self.settled, &oldest);
            self.settled_time = Some(oldest.time);
        }
        self.estimate = self.mix();
    }

    /// The link as of its newest observation.
    pub fn estimate(&self) -> Option<&LinkEstimate> {
        self.estimate.as_ref()
    }

    fn mix(&self) -> Option<LinkEstimate> {
        let newest = self.recent.back()?;
        let two_way =
            self.last_seen.iter().all(|seen| seen.is_some_and(|t| newest.time - t < TWO_WAY_MEMORY));
        let eligible = || self.current.iter().filter(move |filter| two_way || filter.model.motion.is_none());
        let best = eligible().max_by(|a, b| a.score.total_cmp(&b.score))?;
        let centre = best.trend().mean;

        let mut total = 0.0;
        let mut sum = Trend { time: newest.time, ..Trend::default() };
        for filter in eligible().filter(|filter| filter.score > best.score - 30.0) {
            let weight = (filter.score - best.score).exp();
            let trend = filter.trend();
            let away = trend.mean - centre;
            total += weight;
            sum.mean += away * weight;
            sum.covariance += (trend.covariance + away * away.transpose()) * weight;
            sum.wander.offset += trend.wander.offset * weight;
            sum.wander.drift += trend.wander.drift * weight;
        }
        let away = sum.mean / total;
        let trend = Trend {
            time: newest.time,
            mean: centre + away,
            covariance: sum.covariance / total - away * away.transpose(),
            wander: Wander { offset: sum.wander.offset / total, drift: sum.wander.drift / total },
        };
        let confirmed = best.accepted >= EVIDENCE.0
            && newest.time - best.started >= EVIDENCE.1
            && best.accepted_since_step >= EVIDENCE_AFTER_STEP;
        Some(LinkEstimate { trend, tunings: newest.tunings, confirmed, two_way })
    }
}

fn update(bank: &mut Vec<Filter>, observation: &Observation) {
    if bank.is_empty() {
        bank.extend(models().map(|model| Filter::new(model, observation)));
    } else {
        bank.iter_mut().for_each(|filter| filter.update(observation));
    }
}

/// The guesses: from an oven-controlled crystal to a bare one in a draught, and from rest to a car that
/// passes close by. Figures are standard deviations after one second, in ppb and ppb/s.
fn models() -> impl Iterator<Item = Model> {
    let walk = |offset: f64, drift: f64| Wander { offset: offset * offset, drift: drift * drift };
    let oscillators = [0.012, 0.05, 0.2, 0.8, 4.0, 20.0].map(|offset| walk(offset, offset / 6.0));
    let motions = [None, Some(walk(0.02, 0.01)), Some(walk(0.05, 0.25)), Some(walk(1.0, 4.0))];
    oscillators.into_iter().flat_map(move |oscillators| {
        motions.into_iter().flat_map(move |motion| {
            [0.0, 0.3, 2.5].map(|floor: f64| Model { oscillators, floor: floor * floor, motion })
        })
    })
}
