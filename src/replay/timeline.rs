//! When each recorded sample was taken, and one clock for all recordings.
//!
//! Nodes share no clock, and their computers' dates may be anything. But a burst is one event: its sender noted when
//! it left, and its hearers have it in their samples. Dates are used only where no burst joins two recordings.

use std::collections::HashMap;
use std::time::UNIX_EPOCH;

use cfosync_hw::recording::{Capture, Metadata};

use super::run::TIME_KEY;

/// Two clocks are compared by this many of the last bursts that they share, as their rates differ a little.
const RECENT_BURSTS: usize = 32;
/// Seconds from the majority beyond which two bursts only have the same counter, which wraps round.
const SAME_BURST: f64 = 5.0;

/// A burst: its sender's place in the network, its instance and its counter.
pub(super) type BurstId = (usize, u16, u16);

/// One recording, on its own clock.
#[derive(Clone, Debug, Default)]
pub(super) struct Timeline {
    rate_hz: f64,
    /// The first sample of each capture, and its time.
    captures: Vec<(u64, f64)>,
    pub start: f64,
    pub end: f64,
    /// What to add for seconds since 1970, where the recording has a date.
    pub to_unix: Option<f64>,
    /// The bursts that it sent or heard.
    pub bursts: HashMap<BurstId, f64>,
}

impl Timeline {
    /// `None` if the recording has a gap of unknown length.
    pub fn of(recording: &Metadata, rate_hz: f64) -> Option<Self> {
        let mut line = Self { rate_hz, ..Self::default() };
        for capture in &recording.captures {
            let length_known = !capture.after_gap || capture.lost_samples > 0;
            let counted =
                length_known.then(|| line.time_of(capture.start) + capture.lost_samples as f64 / rate_hz);
            let time = capture.keys.get(TIME_KEY).and_then(|time| time.as_f64()).or(counted)?;
            line.captures.push((capture.start, time));
            line.to_unix = date(capture).map(|date| date - time).or(line.to_unix);
        }
        (line.start, line.end) = (line.time_of(0), line.time_of(recording.samples?));
        Some(line)
    }

    #[cfg(test)]
    pub fn unbroken(rate_hz: f64, seconds: f64, to_unix: f64) -> Self {
        Self { rate_hz, end: seconds, to_unix: Some(to_unix), ..Self::default() }
    }

    pub fn time_of(&self, sample: u64) -> f64 {
        let earlier = &self.captures[..self.captures.partition_point(|&(start, _)| start <= sample)];
        let (start, time) = earlier.last().copied().unwrap_or_default();
        time + (sample - start) as f64 / self.rate_hz
    }

    /// What to add to `other`'s times for ours, by the bursts that both know.
    fn lead_over(&self, other: &Self) -> Option<f64> {
        let shared = self.bursts.iter().filter_map(|(id, time)| Some((*time, time - other.bursts.get(id)?)));
        let mut shared: Vec<(f64, f64)> = shared.collect();
        let roughly = median(shared.iter().map(|&(_, lead)| lead))?;
        shared.retain(|(_, lead)| (lead - roughly).abs() < SAME_BURST);
        shared.sort_by(|a, b| b.0.total_cmp(&a.0));
        median(shared.iter().take(RECENT_BURSTS).map(|&(_, lead)| lead))
    }
}

fn date(capture: &Capture) -> Option<f64> {
    let time = humantime::parse_rfc3339(capture.keys.get("core:datetime")?.as_str()?).ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64())
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

/// What to add to each recording's times for the first one's, and those that had to be assumed to end with it.
pub(super) fn align(lines: &[Timeline]) -> (Vec<f64>, Vec<usize>) {
    let mut shifts: Vec<Option<f64>> = vec![None; lines.len()];
    let mut assumed = Vec::new();
    while let Some(seed) = shifts.iter().position(Option::is_none) {
        let to_unix = lines.iter().zip(&shifts).find_map(|(line, shift)| Some(line.to_unix? - (*shift)?));
        let by_date = lines[seed].to_unix.zip(to_unix).map(|(own, common)| own - common);
        assumed.extend((seed > 0 && by_date.is_none()).then_some(seed));
        let shift = by_date.unwrap_or(lines[0].end - lines[seed].end);
        shifts[seed] = Some(shift);
        let mut reached = vec![(seed, shift)];
        while let Some((known, shift)) = reached.pop() {
            for (other, slot) in shifts.iter_mut().enumerate().filter(|(_, slot)| slot.is_none()) {
                *slot = lines[known].lead_over(&lines[other]).map(|lead| shift + lead);
                reached.extend(slot.map(|shift| (other, shift)));
            }
        }
    }
    (shifts.into_iter().flatten().collect(), assumed)
}
