//! The bursts and messages that the machine sends.

use std::ops::Bound;

use cfosync_calibration::burst::Header;
use rand::RngExt;

use super::message::{self, MAX_INTERVAL, Message, WireTrend, encode};
use super::seal::MAX_BODY_BYTES;
use super::{Action, Machine, TICK, draw, schedule};

const MAX_GROWTH: f64 = 1.3;

impl Machine {
    pub(super) fn send_burst(&mut self, now: f64) {
        if now < self.tuned_since {
            self.next_burst = now + TICK;
            return;
        }
        let settings = &self.settings;
        let header = Header {
            instance: message::instance_of(self.run),
            counter: self.burst_counter,
            tuning: self.steering.tuning,
            lo_shift_hz: self.steering.lo_shift_hz as i32,
            ..Header::new(self.sender, settings.tx_antennas, settings.training)
        };
        let on_air = now + settings.tx_lead_s;
        let payload_bytes = if settings.messages_in_bursts { self.send_message(on_air) } else { 0 };
        self.actions.push_back(Action::SendBurst(Header { payload_bytes, ..header }));
        self.burst_counter = self.burst_counter.wrapping_add(1);

        let crowd = self.table.busiest_crowd(now, &self.radio);
        let interval = schedule::mean_interval(&self.settings, self.settings.air_time(payload_bytes), crowd);
        // Neighbours time us out by the interval that they last heard of, so it may only grow by degrees.
        let longest =
            (MAX_GROWTH * f64::from(self.radio.burst_interval.unwrap_or_default())).min(MAX_INTERVAL);
        let interval = interval.min(longest.max(self.settings.longest_lone_interval()));
        self.radio.burst_interval = Some(interval as f32);
        if self.settings.messages_in_bursts {
            self.radio.message_interval = interval as f32;
        }
        self.next_burst = now + schedule::jittered(interval, self.rng.random());
    }

    /// Queues a message that describes the instant `time`, and returns its length.
    pub(super) fn send_message(&mut self, time: f64) -> usize {
        self.sequence += 1;
        let mut view = self.view.clone();
        if let Some(view) = &mut view {
            if view.reference.key == self.key {
                view.beat = self.sequence;
            }
            view.fix = self.standing.fix.as_ref().map(|fix| message::Fix {
                trend: WireTrend::new(&fix.trend.at(time)),
                origin: if fix.ancestors.is_empty() { self.sequence } else { fix.origin },
                ancestors: fix.ancestors.clone(),
            });
        }
        let mut message = Message {
            name: self.settings.name.clone(),
            run: self.run,
            sequence: self.sequence,
            sent_ms: (time * 1e3).round() as u64,
            challenge: self.challenges.current(time, || draw(&mut self.tokens)),
            radio: self.radio,
            view,
            epoch: self.run_epoch_round(time),
            entries: Vec::new(),
        };
        self.add_entries(time, &mut message);
        let sealed = self.settings.key.seal(&encode(&message));
        let length = sealed.len();
        self.actions.push_back(Action::SendMessage(sealed));
        self.counters.messages_sent += 1;
        length
    }

    /// Adds an entry for each neighbour while there is room. The next message goes on where this one stops.
    fn add_entries(&mut self, time: f64, message: &mut Message) {
        let mut room = MAX_BODY_BYTES.saturating_sub(encode(message).len());
        let later = self.table.range((Bound::Excluded(self.last_addressed), Bound::Unbounded));
        let in_turn = later.chain(self.table.range(..=self.last_addressed));
        for (&key, neighbour) in in_turn.filter(|(_, n)| n.is_recent(time, n.last_noticed, &self.radio)) {
            let entry = message::Entry { frozen: self.epochs.offer_to(key), ..neighbour.entry(key, time) };
            let Some(left) = room.checked_sub(encode(&entry).len()) else { break };
            room = left;
            message.entries.push(entry);
        }
        self.last_addressed = message.entries.last().map_or(self.last_addressed, |entry| entry.to);
    }
}
