//! Long recordings of cfosync's own bursts, followed as a live node follows them.
//!
//! Each pair of nodes gets a [`LinkTracker`] with both directions in it, so drift is followed and Doppler cancels.
//! The links are read at one instant: the end of the span that the recordings share.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, ensure};
use cfosync_calibration::limits::MAX_REPLAY_TUNINGS;
use cfosync_calibration::network::Link;
use cfosync_calibration::track::{Direction, LinkTracker, Observation, Trend};
use serde::Serialize;

use super::Member;
use super::landing::{Ends, Landings, Step, Tuning};
use super::run::Run;
use super::timeline::{BurstId, Timeline, align};
use crate::terminal;

/// Recordings that no node made are tracked if they are all this many seconds long. Shorter ones are averaged.
pub(super) const LONG_RECORDING: f64 = 5.0;
/// Bursts that a link is given even if they come after the instant.
const LEAST_BURSTS: usize = 6;
/// Bursts after a retune from which its step is measured.
const BURSTS_FOR_A_STEP: usize = 3;
/// How far from the request the LO of an unknown radio may land.
const UNKNOWN_LO_STEP_HZ: f64 = 1000.0;

/// One burst in one recording.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passage {
    pub burst: BurstId,
    pub centre_sample: u64,
    /// The receiver's tuning and the sender's.
    pub ends: Ends,
    /// Sender minus receiver, with both LO shifts as they were asked for taken out.
    pub ppb: f64,
    pub variance: f64,
}

/// One node's recording, searched.
pub(super) struct Log {
    pub timeline: Timeline,
    pub run: Option<Run>,
    pub passages: Vec<Passage>,
}

/// The moment that the offsets are for.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Instant {
    /// The node whose recording ends then.
    pub node: String,
    /// The time on its clock, as in its status.
    pub time_s: f64,
    /// The date by its computer.
    pub utc: Option<String>,
}

pub(crate) struct Tracked {
    pub instant: Instant,
    /// In log hertz.
    pub(super) links: Vec<Link>,
    /// For each node, the variance that retunes add to its offset, in log hertz squared.
    pub(super) retune_variances: Vec<f64>,
}

/// `logs` are those of the first members. The others made no recording.
pub(super) fn track(
    members: &[Member],
    reference: usize,
    carrier_hz: f64,
    logs: &[Log],
) -> anyhow::Result<Tracked> {
    let lines: Vec<Timeline> = logs.iter().enumerate().map(|(node, log)| log.with_bursts(node)).collect();
    let (shifts, assumed) = align(&lines);
    let mut heard: Vec<(f64, &Passage)> = Vec::new();
    for ((log, line), shift) in logs.iter().zip(&lines).zip(&shifts) {
        let others = log.passages.iter().filter(|passage| passage.ends[0].0 != passage.ends[1].0);
        heard.extend(others.map(|passage| (line.time_of(passage.centre_sample) + shift, passage)));
    }
    heard.sort_by(|a, b| a.0.total_cmp(&b.0));
    for &node in assumed.iter().filter(|&&node| !logs[node].passages.is_empty()) {
        terminal::warn(format_args!(
            "no burst or date ties the recording of `{}` to the others, so it is taken to end with them",
            members[node].name
        ));
    }
    let last = first_to_end(members, logs, &shifts);
    let instant = lines[last].end + shifts[last];

    let mut followers: BTreeMap<(usize, usize), Follower> = BTreeMap::new();
    let mut tunings: Vec<Vec<Tuning>> = vec![Vec::new(); members.len()];
    let mut steps = Vec::new();
    for &(time, passage) in &heard {
        let [(rx, _), (tx, _)] = passage.ends;
        let follower = followers.entry((rx.min(tx), rx.max(tx))).or_default();
        if time <= instant || follower.bursts < LEAST_BURSTS {
            follower.add(time, passage, &mut steps);
            for end in passage.ends {
                tunings[end.0].push(end);
                tunings[end.0].dedup();
            }
        }
    }
    followers.values_mut().for_each(|follower| follower.measure_step(&mut steps));
    let landings = landings(logs, &tunings, &steps, carrier_hz)?;

    // A landing's error is common to all of a node's links, so its doubt belongs to the node and not to them.
    let (to_hz, latest) =
        (1e-9 * carrier_hz, |node: usize| tunings[node].last().copied().unwrap_or((node, 0)));
    let mut links = Vec::new();
    for follower in followers.values() {
        let Some((ends, trend)) = follower.state() else { continue };
        let trend = trend.at(instant);
        let outdated: f64 = ends.iter().map(|&end| landings.variance([end, latest(end.0)])).sum();
        let (value, sigma) = (trend.offset() - landings.error(ends), (trend.variance() + outdated).sqrt());
        let [rx, tx] = ends.map(|(node, _)| node);
        let link = Link::scalar((tx as u32, 0), (rx as u32, 0), to_hz * value, to_hz * sigma);
        links.push(
            link.with_context(|| format!("the link of `{}` and `{}`", members[tx].name, members[rx].name))?,
        );
    }
    let retune_variance = |node| to_hz * to_hz * landings.variance([latest(reference), latest(node)]);
    Ok(Tracked {
        instant: Instant::at_end(&members[last].name, &lines[last]),
        links,
        retune_variances: (0..members.len()).map(retune_variance).collect(),
    })
}

impl Log {
    /// The timeline with every burst that `node` is known to have sent or heard.
    fn with_bursts(&self, node: usize) -> Timeline {
        let mut line = self.timeline.clone();
        for run in self.run.iter() {
            line.bursts.extend(run.sent.iter().map(|sent| ((node, run.instance, sent.counter), sent.time_s)));
        }
        let heard = self.passages.iter().map(|each| (each.burst, self.timeline.time_of(each.centre_sample)));
        line.bursts.extend(heard);
        line
    }
}

impl Instant {
    fn at_end(node: &str, line: &Timeline) -> Self {
        // Dates end with the year 9999.
        let unix_s =
            line.to_unix.map(|to_unix| line.end + to_unix).filter(|unix_s| (0.0..2.5e11).contains(unix_s));
        let date = |unix_s| humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_secs_f64(unix_s));
        let utc = unix_s.map(|unix_s| date(unix_s).to_string());
        Self { node: node.to_owned(), time_s: (line.end * 1e3).round() / 1e3, utc }
    }
}

/// The recording that ends first, of those that heard anything and still ran when the last of them began.
fn first_to_end(members: &[Member], logs: &[Log], shifts: &[f64]) -> usize {
    let hearing =
        || (0..logs.len()).filter(|&node| logs[node].passages.iter().any(|each| each.burst.0 != node));
    let end = |node: usize| logs[node].timeline.end + shifts[node];
    let last_start = hearing().map(|node| logs[node].timeline.start + shifts[node]).fold(f64::MIN, f64::max);
    let (early, sharing): (Vec<usize>, Vec<usize>) = hearing().partition(|&node| end(node) < last_start);
    for node in early {
        terminal::warn(format_args!(
            "the recording of `{}` ends {:.0} s before another begins, so its links are carried on along their drift",
            members[node].name,
            last_start - end(node)
        ));
    }
    sharing.into_iter().min_by(|&a, &b| end(a).total_cmp(&end(b))).unwrap_or(0)
}

/// `tunings` lists each node's in order. A live node starts with no shift; any other radio as it was first heard.
fn landings(
    logs: &[Log],
    tunings: &[Vec<Tuning>],
    steps: &[Step],
    carrier_hz: f64,
) -> anyhow::Result<Landings> {
    let live = logs.iter().any(|log| log.run.is_some());
    let mut priors = BTreeMap::new();
    for (node, tunings) in tunings.iter().enumerate() {
        let untuned = tunings.first().copied().filter(|_| !live).unwrap_or((node, 0));
        let run = logs.get(node).and_then(|log| log.run.as_ref());
        let step_hz = run.map_or(UNKNOWN_LO_STEP_HZ, |run| run.lo_step_hz).max(1e-3);
        let retuned = tunings.iter().filter(|&&tuning| tuning != untuned);
        priors.extend(retuned.map(|&tuning| (tuning, (1e9 * step_hz / carrier_hz).powi(2))));
    }
    ensure!(
        priors.len() <= MAX_REPLAY_TUNINGS,
        "the radios were retuned over the limit of {MAX_REPLAY_TUNINGS} times"
    );
    Landings::solve(&priors, steps).context("the radios' retunes cannot be measured")
}

/// One link, seen from the end that comes first in the network.
#[derive(Default)]
struct Follower {
    tracker: LinkTracker,
    bursts: usize,
    ends: Option<Ends>,
    retunes: u8,
    /// The link before a retune whose step is still to be measured, and the count of bursts then.
    before: Option<(Ends, Trend, usize)>,
}

impl Follower {
    fn add(&mut self, time: f64, passage: &Passage, steps: &mut Vec<Step>) {
        let [rx, tx] = passage.ends;
        let (ends, direction) =
            if rx.0 < tx.0 { ([rx, tx], Direction::Heard) } else { ([tx, rx], Direction::Reported) };
        if let Some((old, trend)) = self.state().filter(|(old, _)| *old != ends) {
            self.measure_step(steps);
            (self.before, self.retunes) = (Some((old, trend, self.bursts)), self.retunes.wrapping_add(1));
        }
        let (value, variance) = (passage.ppb, passage.variance);
        self.tracker.add(Observation { time, direction, value, variance, tunings: (self.retunes, 0) });
        (self.ends, self.bursts) = (Some(ends), self.bursts + 1);
        if self.before.is_some_and(|(_, _, bursts)| self.bursts >= bursts + BURSTS_FOR_A_STEP) {
            self.measure_step(steps);
        }
    }

    fn state(&self) -> Option<(Ends, Trend)> {
        Some((self.ends?, self.tracker.estimate()?.trend))
    }

    fn measure_step(&mut self, steps: &mut Vec<Step>) {
        if let (Some((before, earlier, _)), Some((after, later))) = (self.before.take(), self.state()) {
            let step = earlier.minus(&later);
            steps.push(Step { before, after, size: -step.offset(), variance: step.variance() });
        }
    }
}

#[cfg(test)]
mod tests;
