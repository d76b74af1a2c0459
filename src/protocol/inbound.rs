//! What the machine does with bursts and messages that arrive.

use cfosync_calibration::burst::sender_id;

use super::message::{Message, instance_of, node_key};
use super::seal::Unopened;
use super::session::Admission;
use super::{Machine, Sighting};

/// How far a neighbour's carrier and rate may be from ours, as drivers round them.
const SAME_CARRIER: f64 = 1e-8;
const SAME_RATE: f64 = 1e-5;

/// The last signs of nodes that cannot be used, which explain a node that does not lock.
#[derive(Debug, Default)]
pub(super) struct Strangers {
    /// A message under another key.
    pub wrong_key: Option<f64>,
    /// A message from a node that is out of radio range.
    pub unheard: Option<(f64, String)>,
    /// A message from a node on another carrier or rate, described.
    pub mistuned: Option<(f64, String)>,
}

impl Machine {
    /// Takes a burst that the receiver measured.
    pub fn handle_burst(&mut self, sighting: Sighting) {
        let key = node_key(sighting.sender, sighting.instance);
        if key == self.key || sighting.time < self.tuned_since {
            return;
        }
        let Some(neighbour) = self.table.row(sighting.time, key, sighting.sender) else {
            self.counters.dropped_overflow += 1;
            return;
        };
        match neighbour.sight(sighting, self.radio.tuning) {
            true => self.counters.bursts_heard += 1,
            false => self.counters.dropped_replayed += 1,
        }
    }

    /// Takes bytes that reached the control link at `arrival`. Returns whether they were made with the key.
    pub fn handle_message(&mut self, arrival: f64, sealed: &[u8]) -> bool {
        match self.settings.key.open(sealed).map(Message::decode) {
            Err(Unopened::WrongKey) => {
                self.counters.dropped_unauthenticated += 1;
                self.strangers.wrong_key = Some(arrival);
            }
            Err(Unopened::Malformed) | Ok(None) => self.counters.dropped_malformed += 1,
            Ok(Some(message)) if !message.is_valid() => self.counters.dropped_invalid += 1,
            Ok(Some(message)) => {
                self.consider(arrival, &message);
                return message.run != self.run;
            }
        }
        false
    }

    fn consider(&mut self, arrival: f64, message: &Message) {
        let sender = sender_id(&message.name);
        let key = node_key(sender, instance_of(message.run));
        let entry = message.entries.iter().find(|entry| entry.to == self.key);
        if key == self.key || !self.is_tuned_alike(arrival, message) {
            self.counters.messages_unused += 1;
            return;
        }
        // A namesake is answered even from out of range: its echo shows that it is alive and no recording.
        if entry.is_none() && sender != self.sender && !self.table.contains_key(&key) {
            self.strangers.unheard = Some((arrival, message.name.clone()));
            self.counters.messages_unused += 1;
            return;
        }
        let Some(neighbour) = self.table.row(arrival, key, sender) else {
            self.counters.dropped_overflow += 1;
            return;
        };
        let echo = entry.and_then(|entry| entry.echo);
        // A node that can send nothing cannot challenge. It has only the bursts, which anyone can replay.
        let mute = self.settings.messages_in_bursts && self.settings.tx_antennas == 0;
        let echoes_us = mute || echo.is_some_and(|echo| self.challenges.is_valid(arrival, echo));
        match neighbour.session.admit(arrival, message, echoes_us) {
            Admission::Replayed => self.counters.dropped_replayed += 1,
            Admission::Unproven if echo.is_some() => self.counters.dropped_replayed += 1,
            Admission::Unproven => {
                neighbour.last_noticed = arrival;
                self.counters.messages_unused += 1;
            }
            Admission::Fresh(time) => {
                neighbour.last_noticed = arrival;
                neighbour.hear(arrival, time, message, entry);
                self.counters.messages_received += 1;
                self.hear_epoch(arrival, time, key, message, entry);
            }
        }
    }

    fn is_tuned_alike(&mut self, now: f64, message: &Message) -> bool {
        let (theirs, ours) = (&message.radio, &self.radio);
        let alike = (theirs.carrier_hz / ours.carrier_hz - 1.0).abs() < SAME_CARRIER
            && (f64::from(theirs.rate_hz / ours.rate_hz) - 1.0).abs() < SAME_RATE;
        if !alike {
            let (name, carrier, rate) = (&message.name, theirs.carrier_hz, theirs.rate_hz);
            self.strangers.mistuned =
                Some((now, format!("{name} runs at {carrier} Hz and {rate} samples a second")));
        }
        alike
    }
}
