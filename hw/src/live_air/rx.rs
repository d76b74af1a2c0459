//! An imitated radio's receive stream.
//!
//! Samples are rendered when they are read, so the driver's queue is only a count: the samples between the
//! stream's place and the present. A reader that falls too far behind loses some, as each driver would.

use std::collections::VecDeque;

use super::board::{Board, Kind};
use super::wire::{OVERFLOW, TIMEOUT};
use crate::Sample;
use crate::air::{Air, RadioId};

/// How a stream call ends, or how long it must wait first.
pub(super) enum Attempt {
    /// SoapySDR's return value, and the timestamp where the driver gives one.
    Done(i64, Option<i64>),
    Wait {
        seconds: f64,
    },
}

#[derive(Debug)]
pub(super) struct Rx {
    board: &'static Board,
    id: RadioId,
    pub mtu: usize,
    pub active: bool,
    /// Samples were lost, and the reader has not been told.
    lost: bool,
    /// The stream's samples that have been rendered or lost.
    position: u64,
    /// When each retune was made, and where to. Samples taken before it keep the old carrier.
    retunes: VecDeque<(f64, f64)>,
    /// The driver's current buffers. What is left of them survives a turn or a restart.
    current: Vec<Vec<Sample>>,
    consumed: usize,
    scratch: Vec<Vec<Sample>>,
}

impl Rx {
    pub fn new(board: &'static Board, id: RadioId, channels: usize, rate_hz: f64) -> Self {
        Self {
            board,
            id,
            mtu: board.rx_mtu(rate_hz, channels),
            active: false,
            lost: false,
            position: 0,
            retunes: VecDeque::new(),
            current: vec![Vec::new(); channels],
            consumed: 0,
            scratch: vec![Vec::new(); channels],
        }
    }

    pub fn channels(&self) -> usize {
        self.current.len()
    }

    /// Whether the next read is served from a buffer that the driver has already.
    pub fn has_open_buffer(&self) -> bool {
        self.consumed < self.current[0].len()
    }

    pub fn start(&mut self, air: &mut Air, now_s: f64, lo_hz: f64) {
        if !std::mem::replace(&mut self.active, true) {
            air.listen_from(self.id, now_s);
            air.tune_rx(self.id, lo_hz);
            self.retunes.clear();
            self.lost = false;
        }
    }

    pub fn retune(&mut self, now_s: f64, lo_hz: f64) {
        if self.active {
            self.retunes.push_back((now_s, lo_hz));
        }
    }

    /// Loses everything that is waiting, and at least one buffer.
    pub fn lose_all(&mut self, air: &mut Air, now_s: f64) {
        self.lose(air, air.samples_before(self.id, now_s).max(self.mtu as u64));
    }

    /// Loses what the driver's queue cannot hold. Returns the time of the oldest sample left.
    pub fn overflow(&mut self, air: &mut Air, now_s: f64) -> f64 {
        let waiting = air.samples_before(self.id, now_s);
        let capacity = self.board.queue_samples(air.truth(self.id).rate_hz, self.mtu) as u64;
        if waiting > capacity {
            let oldest = (waiting - capacity).next_multiple_of(self.mtu as u64);
            self.lose(
                air,
                if matches!(self.board.kind, Kind::RtlSdr | Kind::Usrp) { waiting } else { oldest },
            );
        }
        air.rx_time_s(self.id)
    }

    /// Appends up to `wanted` samples of each channel in turn to `out`. With `last_try`, it never waits.
    pub fn read(
        &mut self,
        air: &mut Air,
        now_s: f64,
        wanted: usize,
        last_try: bool,
        out: &mut Vec<Sample>,
    ) -> Attempt {
        let (kind, rate_hz) = (self.board.kind, air.truth(self.id).rate_hz);
        let waiting = air.samples_before(self.id, now_s) as usize;
        let left = self.current[0].len() - self.consumed;
        if kind == Kind::HackRf && left > 0 && wanted > left && waiting < self.mtu {
            // Older drivers time out on the next buffer after they have used up this one.
            self.consumed += left;
            return Attempt::Done(TIMEOUT, None);
        }
        if left == 0 {
            if std::mem::take(&mut self.lost) && !matches!(kind, Kind::Lime | Kind::Pluto) {
                return Attempt::Done(OVERFLOW, None);
            }
            let needed = if self.board.gathers() { wanted.next_multiple_of(self.mtu) } else { self.mtu };
            let count = needed.min(waiting - waiting % self.mtu);
            if count < needed && !last_try {
                return Attempt::Wait { seconds: (needed - waiting) as f64 / rate_hz };
            } else if count == 0 {
                return Attempt::Done(TIMEOUT, None);
            }
            self.render(air, count);
        }
        let left = self.current[0].len() - self.consumed;
        let (count, first) = (left.min(wanted), self.position - left as u64);
        self.current.iter().for_each(|samples| out.extend(&samples[self.consumed..][..count]));
        self.consumed += count;
        let stamp_ns = match kind {
            Kind::HackRf | Kind::Pluto => None,
            Kind::BladeRf if self.channels() > 1 => {
                Some((first.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20) as i64)
            }
            _ => Some((first as f64 / rate_hz * 1e9).round() as i64),
        };
        Attempt::Done(count as i64, stamp_ns)
    }

    fn lose(&mut self, air: &mut Air, count: u64) {
        air.skip(self.id, count);
        self.position += count;
        // Its stamps would otherwise be counted from the wrong side of the gap.
        self.consumed = self.current[0].len();
        self.lost = true;
    }

    fn render(&mut self, air: &mut Air, count: usize) {
        self.current.iter_mut().for_each(Vec::clear);
        (self.consumed, self.position) = (0, self.position + count as u64);
        while let remaining @ 1.. = count - self.current[0].len() {
            let until_retune =
                self.retunes.front().map(|&(at_s, lo_hz)| (air.samples_before(self.id, at_s), lo_hz));
            if let Some((0, lo_hz)) = until_retune {
                air.tune_rx(self.id, lo_hz);
                self.retunes.pop_front();
                continue;
            }
            let part = until_retune.map_or(remaining, |(samples, _)| remaining.min(samples as usize));
            air.render(self.id, part, &mut self.scratch);
            self.current.iter_mut().zip(&self.scratch).for_each(|(current, part)| current.extend(part));
        }
    }
}
