//! One imitated radio: who has it open, its streams, its half-duplex turns and its faults.

use super::Fault;
use super::board::{Board, Kind};
use super::controls::Controls;
use super::rx::{Attempt, Rx};
use super::tone::ToneMeter;
use super::tx::{Antenna, Tx};
use super::wire::TIMEOUT;
use crate::Sample;
use crate::air::{Air, RadioId};
use crate::device::driver::{Direction, Quantity};

/// How soon a waiting call looks again when it cannot tell how long it must wait.
pub(super) const POLL_S: f64 = 0.005;
/// What a Pluto's write returns when its buffer could not be sent.
const PLUTO_FAILED_PUSH: i64 = 3;

pub(super) struct Unit {
    pub serial: String,
    pub board: &'static Board,
    pub id: RadioId,
    pub meter: ToneMeter,
    /// Counts the openings. Only the latest one's connections are served.
    pub session: u64,
    pub is_open: bool,
    pub controls: Controls,
    /// Each fault, and when it ends.
    faults: Vec<(Fault, f64)>,
    /// For each direction, whether the last call was spoilt by [`Fault::Timeouts`].
    timed_out: [bool; 2],
    rx: Option<Rx>,
    tx: Option<Tx>,
}

impl Unit {
    pub fn new(serial: String, board: &'static Board, id: RadioId) -> Self {
        Self {
            serial,
            board,
            id,
            meter: ToneMeter::default(),
            session: 0,
            is_open: false,
            controls: Controls::new(board),
            faults: Vec::new(),
            timed_out: [false; 2],
            rx: None,
            tx: None,
        }
    }

    pub fn suffers(&self, fault: Fault, now_s: f64) -> bool {
        self.faults.iter().any(|&(known, until_s)| known == fault && now_s < until_s)
    }

    pub fn inject(&mut self, air: &mut Air, fault: Fault, now_s: f64, duration_s: f64) {
        self.faults.retain(|&(_, until_s)| until_s > now_s);
        self.faults.push((fault, now_s + duration_s));
        match (fault, &mut self.rx) {
            (Fault::Unplug, _) => self.close(),
            (Fault::Overflow, Some(rx)) if rx.active => rx.lose_all(air, now_s),
            _ => {}
        }
    }

    pub fn open(&mut self) -> Result<u64, String> {
        if std::mem::replace(&mut self.is_open, true) {
            return Err("it is busy: another program has it open".into());
        }
        self.session += 1;
        self.controls = Controls::new(self.board);
        Ok(self.session)
    }

    pub fn close(&mut self) {
        (self.is_open, self.rx, self.tx) = (false, None, None);
        self.meter.interrupt();
    }

    /// Brings the radio up to the present. Returns the time of the oldest sample that it has yet to render.
    pub fn catch_up(&mut self, air: &mut Air, now_s: f64) -> f64 {
        if let Some(tx) = &mut self.tx {
            let lo_hz = self.controls.centre_hz(Direction::Tx);
            tx.radiate(Antenna { air, id: self.id, meter: &mut self.meter, lo_hz }, now_s);
        }
        self.rx.as_mut().filter(|rx| rx.active).map_or(now_s, |rx| rx.overflow(air, now_s))
    }

    pub fn set(
        &mut self,
        air: &mut Air,
        now_s: f64,
        direction: Direction,
        quantity: Quantity,
        value: f64,
    ) -> Result<(), String> {
        let before_hz = self.controls.centre_hz(Direction::Rx);
        self.controls.set(direction, quantity, value)?;
        let after_hz = self.controls.centre_hz(Direction::Rx);
        if let Some(rx) = self.rx.as_mut().filter(|_| after_hz != before_hz) {
            rx.retune(now_s, after_hz);
        }
        self.apply_rate(air, now_s);
        Ok(())
    }

    /// Returns the stream's MTU.
    pub fn open_stream(&mut self, direction: Direction, channels: usize) -> Result<usize, String> {
        let (rx, tx) = (self.rx.as_ref().map(Rx::channels), self.tx.as_ref().map(Tx::channels));
        let (this, other) = if direction == Direction::Rx { (rx, tx) } else { (tx, rx) };
        if this.is_some() {
            return Err("the stream is open already".into());
        } else if !(1..=self.controls.chain(direction).channels).contains(&channels) {
            return Err("invalid channel selection".into());
        } else if self.board.kind == Kind::Usrp && other.is_some_and(|other| other != channels) {
            return Err("2 RX with 1 TX, or 1 RX with 2 TX, is not possible".into());
        }
        Ok(match direction {
            Direction::Rx => {
                self.rx.insert(Rx::new(self.board, self.id, channels, self.controls.rate_hz())).mtu
            }
            Direction::Tx => self.tx.insert(Tx::new(self.board, channels)).mtu,
        })
    }

    pub fn close_stream(&mut self, direction: Direction) {
        match direction {
            Direction::Rx => self.rx = None,
            Direction::Tx => {
                self.tx = None;
                self.meter.interrupt();
            }
        }
    }

    /// On a HackRF, this turns the radio round at once, without draining.
    pub fn activate(&mut self, air: &mut Air, now_s: f64, direction: Direction) {
        let other = if direction == Direction::Rx { Direction::Tx } else { Direction::Rx };
        let turning = self.is_active(other) || self.tx.as_ref().is_some_and(|tx| tx.stop_when_empty);
        if self.board.kind == Kind::HackRf && turning {
            self.deactivate(other);
            self.controls.turn_to(direction);
        }
        self.apply_rate(air, now_s);
        match (direction, &mut self.rx, &mut self.tx) {
            (Direction::Rx, Some(rx), _) => rx.start(air, now_s, self.controls.centre_hz(direction)),
            (Direction::Tx, _, Some(tx)) => tx.start(now_s),
            _ => {}
        }
    }

    pub fn deactivate(&mut self, direction: Direction) {
        match (direction, &mut self.rx, &mut self.tx) {
            (Direction::Rx, Some(rx), _) => rx.active = false,
            (Direction::Tx, _, Some(tx)) => {
                tx.stop();
                tx.stop_when_empty = false;
                self.meter.interrupt();
            }
            _ => {}
        }
    }

    /// What a fault makes of a stream call as it begins: an exception, an early return, or nothing.
    pub fn spoil(&mut self, direction: Direction, now_s: f64) -> Result<Option<i64>, String> {
        if self.suffers(Fault::Exceptions, now_s) {
            return Err("an injected exception".into());
        }
        let spoilt = self.suffers(Fault::Timeouts, now_s) && !self.timed_out[direction as usize];
        self.timed_out[direction as usize] = spoilt;
        let is_push = (self.board.kind, direction) == (Kind::Pluto, Direction::Tx);
        Ok(spoilt.then_some(if is_push { PLUTO_FAILED_PUSH } else { TIMEOUT }))
    }

    pub fn read(
        &mut self,
        air: &mut Air,
        now_s: f64,
        wanted: usize,
        last_try: bool,
        out: &mut Vec<Sample>,
    ) -> Attempt {
        let idle = if last_try { Attempt::Done(TIMEOUT, None) } else { Attempt::Wait { seconds: POLL_S } };
        let (kind, stalled) = (self.board.kind, self.suffers(Fault::Stall, now_s));
        let Some(rx) = &self.rx else { return idle };
        if kind == Kind::HackRf && !rx.active && !rx.has_open_buffer() {
            if let Some(tx) = self.tx.as_mut().filter(|tx| tx.active && !tx.queue_is_empty()) {
                tx.stop_when_empty = !last_try;
                return idle;
            }
            self.activate(air, now_s, Direction::Rx);
        }
        match &mut self.rx {
            Some(rx) if stalled => {
                if rx.active && air.samples_before(self.id, now_s) > 0 {
                    rx.lose_all(air, now_s);
                }
                idle
            }
            // A Pluto ignores the timeout.
            Some(rx) if rx.active || rx.has_open_buffer() => {
                rx.read(air, now_s, wanted, last_try && kind != Kind::Pluto, out)
            }
            _ if kind == Kind::Pluto => Attempt::Done(0, None),
            _ => idle,
        }
    }

    /// Returns how many samples were taken; 0 means that there is no room yet.
    pub fn write(&mut self, air: &mut Air, now_s: f64, channels: &[&[Sample]], end_burst: bool) -> usize {
        if self.board.kind == Kind::HackRf
            && self.tx.as_ref().is_some_and(|tx| !tx.active && !tx.has_open_buffer())
        {
            self.activate(air, now_s, Direction::Tx);
        }
        let (offered, stalled) = (channels[0].len(), self.suffers(Fault::Stall, now_s));
        let most =
            if self.suffers(Fault::PartialWrites, now_s) { offered.min(offered / 2 + 8) } else { offered };
        let Some(tx) = self.tx.as_mut().filter(|tx| !stalled && (tx.active || tx.has_open_buffer())) else {
            return 0;
        };
        let clipped: Vec<&[Sample]> = channels.iter().map(|samples| &samples[..most]).collect();
        tx.write(&clipped, end_burst && most == offered, self.controls.rate_hz(), now_s)
    }

    fn is_active(&self, direction: Direction) -> bool {
        match direction {
            Direction::Rx => self.rx.as_ref().is_some_and(|rx| rx.active),
            Direction::Tx => self.tx.as_ref().is_some_and(|tx| tx.active),
        }
    }

    fn apply_rate(&self, air: &mut Air, now_s: f64) {
        if air.truth(self.id).rate_hz != self.controls.rate_hz() {
            air.set_rate(self.id, self.controls.rate_hz(), now_s);
        }
    }
}
