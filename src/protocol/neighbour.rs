//! What a node knows of one neighbour: the radio link to it, and what it last said.

use std::collections::VecDeque;

use cfosync_calibration::track::{Direction, LinkEstimate, LinkTracker, Observation, Trend};

use super::Sighting;
use super::message::{Entry, Fix, Message, NodeKey, REPORTS_PER_ENTRY, RadioFacts, Report, View};
use super::session::Session;

/// Messages are taken to have stopped after this many intervals. A HackRF misses one in three over the air.
const MISSED_MESSAGES: f64 = 13.0;
/// The same for one end's bursts.
const MISSED_BURSTS: f64 = 8.0;
/// A link that is measured both ways is lost sooner: after this many of the quicker and the slower end's bursts.
const MISSED_BOTH_WAYS: (f64, f64) = (6.0, 3.0);
/// Never sooner than this many seconds, so that a busy computer is not taken for a dead one.
const LEAST_PATIENCE: f64 = 3.0;
/// Bursts to wait for a link's second direction, without which Doppler would pass for offset.
const SECOND_DIRECTION_WAIT: f64 = 5.0;
/// Measurements older than this many seconds are not fed back.
const REPORT_LIFETIME: f64 = 30.0;

fn patience(interval: f64) -> f64 {
    LEAST_PATIENCE.max(MISSED_MESSAGES * interval)
}

/// Whether a 16-bit counter has moved on.
fn is_newer(counter: u16, last: Option<u16>) -> bool {
    last.is_none_or(|last| counter.wrapping_sub(last).cast_signed() > 0)
}

/// A number that only proves life by advancing. Whatever repeats it in a circle cannot keep it alive.
#[derive(Clone, Copy, Debug, Default)]
struct Pulse {
    highest: Option<u64>,
    advanced: Option<f64>,
}

impl Pulse {
    fn feel(&mut self, now: f64, value: u64) {
        if self.highest.is_some_and(|highest| value > highest) {
            self.advanced = Some(now);
        }
        self.highest = self.highest.max(Some(value));
    }

    fn is_alive(&self, now: f64, view: &View) -> bool {
        self.advanced.is_some_and(|advanced| now - advanced < patience(view.pace.into()))
    }
}

/// The neighbour's newest admitted message.
#[derive(Debug)]
pub(super) struct Said {
    /// The instant that it describes, on our clock.
    pub time: f64,
    pub name: String,
    pub radio: RadioFacts,
    pub view: Option<View>,
}

#[derive(Debug, Default)]
pub(super) struct Neighbour {
    /// The hash of its name.
    pub sender: u32,
    pub first_seen: f64,
    /// Its last burst or admitted message.
    pub last_active: f64,
    /// Its last burst or message of any kind.
    pub last_noticed: f64,
    pub session: Session,
    pub said: Option<Said>,
    /// Its newest bursts, with our tuning at the time.
    pub sightings: VecDeque<(Sighting, u8)>,
    /// The counter of our newest burst that it reported, and when we learnt of it.
    pub reported: Option<(u16, f64)>,
    /// Whether the link has been believed at some time.
    pub once_confirmed: bool,
    /// Whether its opinion has agreed with our lock at some time.
    pub once_agreed: bool,
    tracker: LinkTracker,
    beat: Pulse,
    origin: Pulse,
}

impl Neighbour {
    pub fn new(now: f64, sender: u32) -> Self {
        Self { sender, first_seen: now, last_active: f64::NEG_INFINITY, last_noticed: now, ..Self::default() }
    }

    /// Takes one of its bursts. Returns false for one that has been heard before.
    pub fn sight(&mut self, sighting: Sighting, own_tuning: u8) -> bool {
        let last = self.sightings.back().filter(|(last, _)| sighting.time - last.time < REPORT_LIFETIME);
        if !is_newer(sighting.counter, last.map(|(last, _)| last.counter)) {
            return false;
        }
        if self.sightings.len() == REPORTS_PER_ENTRY {
            self.sightings.pop_front();
        }
        self.sightings.push_back((sighting, own_tuning));
        (self.last_active, self.last_noticed) = (sighting.time, sighting.time);
        self.tracker.add(Observation {
            time: sighting.time,
            direction: Direction::Heard,
            value: sighting.ppb,
            variance: sighting.variance,
            tunings: (own_tuning, sighting.tuning),
        });
        true
    }

    /// Takes an admitted message about the instant `time`, and its entry for us.
    pub fn hear(&mut self, now: f64, time: f64, message: &Message, entry: Option<&Entry>) {
        self.last_active = now;
        for report in entry.iter().flat_map(|entry| &entry.reports) {
            let last = self.reported.filter(|(_, learnt)| now - learnt < 2.0 * REPORT_LIFETIME);
            if is_newer(report.counter, last.map(|(counter, _)| counter)) {
                self.reported = Some((report.counter, now));
                self.tracker.add(Observation {
                    time: time - f64::from(report.age),
                    direction: Direction::Reported,
                    value: report.value,
                    variance: f64::from(report.sigma).powi(2),
                    tunings: report.tunings,
                });
            }
        }
        let reference = |view: &Option<View>| view.as_ref().map(|view| view.reference.key);
        if self.said.as_ref().and_then(|said| reference(&said.view)) != reference(&message.view) {
            (self.beat, self.origin) = Default::default();
        }
        if let Some(view) = &message.view {
            self.beat.feel(now, view.beat);
            self.origin.feel(now, view.fix.as_ref().map_or(0, |fix| fix.origin));
        }
        self.said =
            Some(Said { time, name: message.name.clone(), radio: message.radio, view: message.view.clone() });
    }

    /// What to tell it in a message about the instant `time`.
    pub fn entry(&self, key: NodeKey, time: f64) -> Entry {
        let fresh = self.sightings.iter().filter(|(sighting, _)| time - sighting.time < REPORT_LIFETIME);
        let reports = fresh.map(|(sighting, own_tuning)| Report {
            counter: sighting.counter,
            age: (time - sighting.time).max(0.0) as f32,
            value: sighting.ppb,
            sigma: sighting.variance.sqrt() as f32,
            tunings: (sighting.tuning, *own_tuning),
        });
        Entry { to: key, echo: self.session.challenge, reports: reports.collect(), frozen: None }
    }

    /// The quicker and the slower of the two ends' intervals between bursts; 0 for an end that sends none.
    fn intervals(&self, own: &RadioFacts) -> (f64, f64) {
        let theirs = self.said.as_ref().map_or(Some(1.0), |said| said.radio.burst_interval);
        let [own, theirs] = [own.burst_interval, theirs].map(|interval| f64::from(interval.unwrap_or(0.0)));
        (own.min(theirs), own.max(theirs))
    }

    /// Whether `silence` is within `allowed`, or may be only messages that were lost.
    fn excuses(&self, silence: f64, allowed: f64, own: &RadioFacts) -> bool {
        let messages = self.said.as_ref().map_or(own.message_interval, |said| said.radio.message_interval);
        silence < patience(messages.into()).max(allowed)
    }

    /// Whether something that recurs with one end's bursts, and last happened at `time`, still goes on.
    pub fn is_recent(&self, now: f64, time: f64, own: &RadioFacts) -> bool {
        self.excuses(now - time, MISSED_BURSTS * self.intervals(own).1, own)
    }

    /// The radio link, while either end still hears the other.
    pub fn in_range(&self, now: f64, own: &RadioFacts) -> Option<&LinkEstimate> {
        let (quicker, slower) = self.intervals(own);
        let both_ways = (MISSED_BOTH_WAYS.0 * quicker).max(MISSED_BOTH_WAYS.1 * slower);
        self.tracker.estimate().filter(|link| match link.two_way {
            true => self.excuses(now - link.trend.time, both_ways, own),
            false => self.is_recent(now, link.trend.time, own),
        })
    }

    /// What it said, while its messages still arrive.
    pub fn speaking(&self, now: f64) -> Option<&Said> {
        self.said.as_ref().filter(|said| now - said.time < patience(said.radio.message_interval.into()))
    }

    /// Its oscillator minus ours, and whether that may be believed, while both hold for the present tunings.
    pub fn link(&self, now: f64, own: &RadioFacts) -> Option<(&Trend, bool)> {
        let (link, said) = (self.in_range(now, own)?, self.speaking(now)?);
        let one_way_is_all = own.burst_interval.is_none()
            || said.radio.burst_interval.is_none()
            || now - self.first_seen > SECOND_DIRECTION_WAIT * self.intervals(own).1;
        let believed = link.confirmed && (link.two_way || one_way_is_all);
        (link.tunings == (own.tuning, said.radio.tuning)).then_some((&link.trend, believed))
    }

    /// Whom it follows, while it is in range and that reference is alive.
    pub fn view(&self, now: f64, own: &RadioFacts) -> Option<&View> {
        self.in_range(now, own)?;
        self.speaking(now)?.view.as_ref().filter(|view| self.beat.is_alive(now, view))
    }

    /// Its fix against `reference` and the instant of that, while the fix is being renewed from there.
    pub fn fix(&self, now: f64, own: &RadioFacts, reference: NodeKey) -> Option<(&Fix, f64)> {
        let view = self.view(now, own).filter(|view| view.reference.key == reference)?;
        Some((view.fix.as_ref().filter(|_| self.origin.is_alive(now, view))?, self.said.as_ref()?.time))
    }
}
