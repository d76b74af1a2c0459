//! An imitated radio's transmit stream.
//!
//! ```text
//! write -> held (a part of a buffer) -> queued (HackRF only) -> outgoing -> the air, just in time
//! ```
//!
//! Nothing reaches the air before its moment, so a retune or a stop catches what is still on its way.

use std::collections::VecDeque;

use super::board::{Board, Kind};
use super::tone::ToneMeter;
use crate::Sample;
use crate::air::{Air, RadioId};

/// Samples put on the air at a time.
const CHUNK: usize = 4096;
/// From a write to an idle transmitter until its first sample is on the air.
const LATENCY_S: f64 = 1e-3;
/// How far ahead of the present the air is filled, for the receivers' interpolation.
const AHEAD_S: f64 = 2e-4;
/// USB transfers that a HackRF keeps under way, and the samples inside the device itself.
const HACKRF_TRANSFERS: usize = 4;
const HACKRF_FIFO: usize = 16_384;
/// The bare carrier that a HackRF radiates whenever its transmitter is on.
const HACKRF_LEAKAGE: f32 = 0.02;

/// Samples for every channel.
type Block = Vec<Vec<Sample>>;

/// The radio, as its transmit stream needs it.
pub(super) struct Antenna<'a> {
    pub air: &'a mut Air,
    pub id: RadioId,
    pub meter: &'a mut ToneMeter,
    pub lo_hz: f64,
}

#[derive(Debug)]
pub(super) struct Tx {
    board: &'static Board,
    pub mtu: usize,
    pub active: bool,
    /// A read is waiting for a HackRF's queue to empty, and stops the transmitter at that very moment.
    pub stop_when_empty: bool,
    held: Block,
    queued: VecDeque<Block>,
    outgoing: VecDeque<Block>,
    outgoing_samples: usize,
    /// When the first outgoing sample is due, or when the last one sent ended.
    head_s: f64,
}

impl Tx {
    pub fn new(board: &'static Board, channels: usize) -> Self {
        Self {
            board,
            mtu: board.tx_mtu(channels),
            active: false,
            stop_when_empty: false,
            held: vec![Vec::new(); channels],
            queued: VecDeque::new(),
            outgoing: VecDeque::new(),
            outgoing_samples: 0,
            head_s: 0.0,
        }
    }

    pub fn channels(&self) -> usize {
        self.held.len()
    }

    /// Whether the next write goes into a buffer that the driver has already.
    pub fn has_open_buffer(&self) -> bool {
        !self.held[0].is_empty()
    }

    pub fn queue_is_empty(&self) -> bool {
        self.queued.is_empty()
    }

    pub fn start(&mut self, now_s: f64) {
        if !std::mem::replace(&mut self.active, true) && self.board.kind == Kind::HackRf {
            (self.head_s, self.stop_when_empty) = (now_s + LATENCY_S, false);
            (0..HACKRF_TRANSFERS).for_each(|_| self.send_on(&self.zeros(), now_s));
        }
    }

    /// Cancels what is on its way. What is held or queued goes out at the head of the next transmission.
    pub fn stop(&mut self) {
        (self.active, self.outgoing_samples) = (false, 0);
        self.outgoing.clear();
    }

    /// Takes what there is room for, and returns how much that was.
    pub fn write(&mut self, channels: &[&[Sample]], end_burst: bool, rate_hz: f64, now_s: f64) -> usize {
        let (kind, held) = (self.board.kind, self.held[0].len());
        let waiting = if kind == Kind::HackRf { self.queued.len() * self.mtu } else { self.outgoing_samples };
        let room = self.board.queue_samples(rate_hz, self.mtu).saturating_sub(waiting + held);
        let most = match kind {
            Kind::HackRf | Kind::Pluto => self.mtu - held,
            Kind::BladeRf => self.mtu,
            _ => usize::MAX,
        };
        let count = channels[0].len().min(most).min(room);
        self.held.iter_mut().zip(channels).for_each(|(held, samples)| held.extend(&samples[..count]));
        let mut ready = held + count;
        if end_burst && count == channels[0].len() && kind != Kind::HackRf {
            ready = ready.next_multiple_of(self.mtu);
            self.held.iter_mut().for_each(|held| held.resize(ready, Sample::ZERO));
        } else if kind != Kind::Usrp {
            ready -= ready % self.mtu;
        }
        if ready > 0 {
            let block: Block = self.held.iter_mut().map(|held| held.drain(..ready).collect()).collect();
            if kind == Kind::HackRf { self.queued.push_back(block) } else { self.send_on(&block, now_s) }
        }
        count
    }

    /// Puts on the air all that is due.
    pub fn radiate(&mut self, antenna: Antenna, now_s: f64) {
        let Antenna { air, id, meter, lo_hz } = antenna;
        air.tune_tx(id, lo_hz);
        while self.active && self.head_s < now_s + AHEAD_S {
            let Some(mut block) = self.outgoing.pop_front() else { break };
            self.outgoing_samples -= block[0].len();
            meter.push(&block[0], self.head_s, lo_hz, air.truth(id).rate_hz);
            block.iter_mut().for_each(|samples| self.convert(samples));
            self.head_s = air.transmit(id, self.head_s, &Vec::from_iter(block.iter().map(Vec::as_slice)));
            if self.board.kind == Kind::HackRf {
                self.refill_transfers();
            }
        }
        if self.outgoing.is_empty() && self.head_s < now_s {
            meter.interrupt();
        }
    }

    fn refill_transfers(&mut self) {
        if self.outgoing_samples <= (HACKRF_TRANSFERS - 1) * self.mtu + HACKRF_FIFO {
            let block = self.queued.pop_front().unwrap_or_else(|| self.zeros());
            self.send_on(&block, self.head_s);
            if self.stop_when_empty && self.queued.is_empty() {
                self.stop();
            }
        }
    }

    fn send_on(&mut self, block: &Block, now_s: f64) {
        if self.outgoing.is_empty() && self.head_s < now_s {
            self.head_s = now_s + LATENCY_S;
        }
        let length = block[0].len();
        for start in (0..length).step_by(CHUNK) {
            let chunk = start..length.min(start + CHUNK);
            self.outgoing.push_back(block.iter().map(|samples| samples[chunk.clone()].to_vec()).collect());
        }
        self.outgoing_samples += length;
    }

    fn zeros(&self) -> Block {
        vec![vec![Sample::ZERO; self.mtu]; self.channels()]
    }

    /// The converter: it drops the fraction, and wraps round beyond full scale.
    fn convert(&self, samples: &mut [Sample]) {
        let (levels, spare_bits) = ((1 << (self.board.bits - 1)) as f32, 32 - self.board.bits);
        let leakage = if self.board.kind == Kind::HackRf { HACKRF_LEAKAGE } else { 0.0 };
        let level = |value: f32| (((value * levels) as i32) << spare_bits >> spare_bits) as f32 / levels;
        samples
            .iter_mut()
            .for_each(|sample| *sample = Sample::new(level(sample.re) + leakage, level(sample.im)));
    }
}
