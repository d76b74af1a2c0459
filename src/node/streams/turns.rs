//! When the user's signal may be on the air. Time is an argument: the air time of the next sample.
//!
//! A half-duplex radio is deaf while it sends, and a full-duplex one may be deafened by its own leakage. So the
//! signal pauses whenever a neighbour is overdue, until that one has been heard. It also pauses regularly
//! where a newcomer could go unnoticed, and where messages travel in bursts: a training can be measured through the
//! signal, but a message that a neighbour gets from somebody else cannot be read. A stated duty cycle is a budget of
//! air time, from which the bursts draw first.

use cfosync_calibration::burst::Header;
use cfosync_hw::RadioInfo;

use super::roll_call::{Pace, RollCall};

/// Seconds of signal between pauses, on a half-duplex radio or without a lock.
const DEAF_TURN: f64 = 3.0;
/// The same in burst intervals where messages travel in bursts. The protocol waits for twice as many.
const MESSAGE_TURN: f64 = 4.0;
/// Such a pause lasts this many burst intervals, which is just over the longest gap between two bursts.
const PAUSE: f64 = 1.5;
/// Seconds of silence that a transmission is kept going for, to keep its phase; and where that has a price.
const LONG_SILENCE: f64 = 5.0;
const SHORT_SILENCE: f64 = 0.2;
/// The duty cycle holds over any time much longer than this many seconds, plus a few turnarounds.
const BUDGET_SECONDS: f64 = 1.0;

pub(super) struct Turns {
    /// `None` for a full-duplex radio.
    turnaround_s: Option<f64>,
    messages_in_bursts: bool,
    budget: Option<Budget>,
    own_bursts: Option<Pace>,
    /// When the signal last began.
    began: Option<f64>,
    listen_until: f64,
}

/// Seconds of air time in hand.
struct Budget {
    share: f64,
    most: f64,
    credit: f64,
    time: f64,
}

impl Budget {
    fn credit_at(&mut self, time: f64) -> f64 {
        self.credit = self.most.min(self.credit + self.share * (time - self.time).max(0.0));
        self.time = self.time.max(time);
        self.credit
    }
}

impl Turns {
    pub fn new(radio: &RadioInfo, messages_in_bursts: bool, duty_cycle: Option<f64>) -> Self {
        let window_s = BUDGET_SECONDS + 4.0 * radio.turnaround_s;
        let budget = |share| Budget { share, most: share * window_s, credit: 0.0, time: 0.0 };
        Self {
            turnaround_s: radio.half_duplex.then_some(radio.turnaround_s),
            messages_in_bursts,
            budget: duty_cycle.filter(|&share| share < 1.0).map(budget),
            own_bursts: None,
            began: None,
            listen_until: 0.0,
        }
    }

    pub fn allows(&mut self, time: f64, locked: bool, neighbours: &mut RollCall) -> bool {
        let interval = self.own_bursts.map_or(0.0, |pace| pace.interval);
        let mut longest_turn = if self.messages_in_bursts { MESSAGE_TURN * interval } else { f64::INFINITY };
        if self.turnaround_s.is_some() || !locked {
            longest_turn = longest_turn.min(DEAF_TURN.max(2.0 * interval));
        }
        if self.began.is_some_and(|began| time - began > longest_turn) {
            self.listen_until = time + PAUSE * interval;
        }
        // A turn starts with half the budget in hand, so that it is worth starting.
        let reserve = if self.began.is_some() { 0.0 } else { 0.5 };
        let affordable =
            self.budget.as_mut().is_none_or(|budget| budget.credit_at(time) > reserve * budget.most);
        let allowed = affordable && time >= self.listen_until && !neighbours.misses_anyone(time, interval);
        self.began = self.began.filter(|_| allowed);
        allowed
    }

    /// How long a transmission may go on with nothing to send, while the signal is `allowed` or not.
    pub fn longest_silence(&self, allowed: bool) -> f64 {
        match (self.turnaround_s.is_some() || self.budget.is_some(), allowed) {
            (false, _) => LONG_SILENCE,
            (true, true) => SHORT_SILENCE,
            (true, false) => 0.0,
        }
    }

    pub fn send_signal(&mut self, time: f64, seconds: f64) {
        self.began.get_or_insert(time);
        self.spend(time, seconds);
    }

    pub fn send_burst(&mut self, header: &Header, time: f64, seconds: f64) {
        self.own_bursts.get_or_insert(Pace::new(header, time)).advance(header, time);
        self.spend(time, seconds);
    }

    /// The signal's transmission has ended. A half-duplex radio now listens for longer than the turn cost it.
    pub fn close(&mut self, time: f64) {
        self.began = None;
        self.listen_until = self.listen_until.max(time + 2.0 * self.turnaround_s.unwrap_or(0.0));
    }

    fn spend(&mut self, time: f64, seconds: f64) {
        if let Some(budget) = &mut self.budget {
            budget.credit = budget.credit_at(time) - seconds;
        }
    }
}

#[cfg(test)]
mod tests {
    use cfosync_calibration::burst::TrainingLength;

    use super::*;

    /// 100 s with bursts of 10 ms each half second at both ends. Gives the signal's share of the time, and the
    /// longest that the neighbour went unheard.
    fn simulate(
        half_duplex: bool,
        deafened: bool,
        neighbour_until: f64,
        duty_cycle: Option<f64>,
    ) -> (f64, f64) {
        let radio = RadioInfo { half_duplex, ..RadioInfo::default() };
        let (mut turns, mut neighbours) = (Turns::new(&radio, false, duty_cycle), RollCall::default());
        let (mut share, mut last_heard, mut longest) = (0.0, 0.0, 0.0_f64);
        for step in 0..10_000 {
            let time = f64::from(step) * 0.01;
            let header = Header { counter: step / 50, ..Header::new(1, 1, TrainingLength::nearest(1024.0)) };
            if step % 50 == 0 {
                turns.send_burst(&header, time, 0.01);
                continue;
            }
            let sending = time > 2.0 && turns.allows(time, true, &mut neighbours);
            if sending {
                turns.send_signal(time, 0.01);
                share += 1e-4;
            }
            if step % 50 == 20 && time < neighbour_until && !(sending && deafened) {
                neighbours.hear(&header, time);
                (longest, last_heard) = (longest.max(time - last_heard), time);
            }
        }
        (share, longest)
    }

    #[test]
    fn a_radio_that_hears_through_its_signal_never_pauses() {
        assert!(simulate(false, false, 100.0, None).0 > 0.96);
    }

    #[test]
    fn a_deafened_radio_pauses_before_the_link_goes_stale() {
        for half_duplex in [false, true] {
            let (share, longest) = simulate(half_duplex, true, 100.0, None);
            assert!(share > 0.6 && longest < 2.1, "{share} {longest}");
        }
    }

    #[test]
    fn a_neighbour_that_leaves_costs_one_pause_but_half_duplex_still_listens() {
        assert!(simulate(false, false, 50.0, None).0 > 0.93);
        assert!((0.7..0.82).contains(&simulate(true, true, 1.0, None).0));
    }

    #[test]
    fn a_stated_duty_cycle_covers_signal_and_bursts_together() {
        let (share, _) = simulate(false, false, 100.0, Some(0.1));
        assert!((0.095..=0.1).contains(&(share + 0.02)), "{share}");
    }
}
