//! Turns a driver's reads into unbroken blocks, and marks every break between them.
//!
//! Timeouts and overflows are routine. Where the profile gives a buffer size, no read crosses a buffer's edge:
//! a HackRF may swallow the samples of such a read, and hands a half-read buffer back after a turn.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::driver::{RxStream, StreamError};
use super::stamps::Stamps;
use super::{STALL, buffer_samples};
use crate::{Profile, Reception, Sample};

/// The shortest block worth handing on.
const BLOCK_S: f64 = 0.01;
/// Also the longest that a half-duplex transmission waits for the radio.
const READ_TIMEOUT: Duration = Duration::from_millis(10);
/// A stall takes this many empty reads as well as time, so that a suspended process does not see one.
const EMPTY_READS_TO_STALL: u32 = 20;
/// The most that samples are taken to spend in the device, and the synthesiser to settle.
const DEVICE_LATENCY_S: f64 = 0.05;
/// The share of time left out of the backlog, so that losses and unequal clocks do not add up for ever.
const BACKLOG_LEAK: f64 = 0.01;

pub(super) struct Receiver {
    stream: Box<dyn RxStream>,
    rate_hz: f64,
    buffer: usize,
    whole_buffers: bool,
    /// Samples already read from the driver's current buffer.
    offset: usize,
    /// Samples to throw away before any more are handed on.
    stale: usize,
    stamps: Stamps,
    gap: bool,
    block: Vec<Vec<Sample>>,
    /// Whether `block` holds samples that have not been handed on.
    ready: bool,
    last_heard: Instant,
    /// The backlog at `last_heard`.
    behind_s: f64,
    empty_reads: u32,
}

impl Receiver {
    pub fn start(
        mut stream: Box<dyn RxStream>,
        profile: &Profile,
        channels: usize,
        rate_hz: f64,
    ) -> Result<Self, String> {
        let buffer = buffer_samples(stream.as_ref(), profile);
        stream.set_active(true)?;
        Ok(Self {
            stream,
            rate_hz,
            buffer,
            whole_buffers: profile.buffer_samples.is_some(),
            offset: 0,
            stale: 0,
            stamps: Stamps::default(),
            gap: false,
            block: vec![Vec::new(); channels],
            ready: false,
            last_heard: Instant::now(),
            behind_s: 0.0,
            empty_reads: 0,
        })
    }

    pub fn set_active(&mut self, active: bool) -> Result<(), String> {
        self.stream.set_active(active)
    }

    pub fn receive(&mut self, channels: &mut [Vec<Sample>]) -> Result<Reception, String> {
        if !self.ready {
            self.fill()?;
        }
        if !std::mem::take(&mut self.ready) {
            return Ok(Reception::Idle);
        }
        channels.swap_with_slice(&mut self.block);
        Ok(Reception::Samples { after_gap: std::mem::take(&mut self.gap) })
    }

    /// Reads until samples come again after a transmission. Any that come before `deaf_until` are from before it.
    pub fn resume(&mut self, deaf_until: Instant) -> Result<(), String> {
        self.mark_gap();
        self.stale = if self.whole_buffers { (self.buffer - self.offset) % self.buffer } else { 0 };
        (self.last_heard, self.behind_s) = (Instant::now(), 0.0);
        while !self.ready || Instant::now() < deaf_until {
            self.fill()?;
            self.last_heard = self.last_heard.max(deaf_until);
        }
        Ok(())
    }

    /// Arranges to throw away everything that the device took before this call.
    pub fn discard_backlog(&mut self) {
        // Besides the driver's queue there are the device's own, and the buffer that it is filling.
        let backlog = ((self.backlog_s() + DEVICE_LATENCY_S) * self.rate_hz) as usize + self.buffer;
        self.stale = (self.offset + backlog).next_multiple_of(self.buffer) - self.offset;
        self.mark_gap();
    }

    /// How far the reads are behind the antenna. No driver says, and some never time out, so this is the time that
    /// has passed less the samples that have come. Lost samples inflate it, which errs on the safe side.
    fn backlog_s(&self) -> f64 {
        let deepest_queue_s = (16.0 * self.buffer as f64 / self.rate_hz).max(1.0);
        (self.behind_s + self.last_heard.elapsed().as_secs_f64() * (1.0 - BACKLOG_LEAK)).min(deepest_queue_s)
    }

    fn mark_gap(&mut self) {
        (self.gap, self.ready) = (true, false);
        self.stamps.restart();
    }

    /// Reads a block, or what comes before a timeout.
    fn fill(&mut self) -> Result<(), String> {
        let wanted = ((BLOCK_S * self.rate_hz) as usize).next_multiple_of(self.buffer);
        self.block.iter_mut().for_each(|channel| channel.resize(wanted, Sample::ZERO));
        let (start, mut filled) = (Instant::now(), 0);
        while filled < wanted && start.elapsed() < 5 * READ_TIMEOUT {
            let mut room = wanted - filled;
            if self.whole_buffers {
                room = room.min(self.buffer - self.offset);
            }
            if self.stale > 0 {
                room = room.min(self.stale);
            }
            let mut buffers: Vec<_> =
                self.block.iter_mut().map(|channel| &mut channel[filled..][..room]).collect();
            match self.stream.read(&mut buffers, READ_TIMEOUT) {
                Ok((0, _)) | Err(StreamError::Timeout) => {
                    self.note_empty_read(start)?;
                    break;
                }
                Ok((count, _)) if count > room => {
                    return Err("its driver read more samples than were asked for".into());
                }
                Ok((count, stamp_ns)) => filled = self.accept(filled, count, stamp_ns),
                Err(StreamError::Lost) => {
                    self.mark_gap();
                    self.note_empty_read(start)?;
                    filled = 0;
                }
                Err(StreamError::Failed(why)) => return Err(why),
            }
        }
        self.block.iter_mut().for_each(|channel| channel.truncate(filled));
        self.ready = filled > 0;
        Ok(())
    }

    /// Takes in `count` samples read after the first `filled`, and returns the block's new length.
    fn accept(&mut self, filled: usize, count: usize, stamp_ns: i64) -> usize {
        self.behind_s = (self.backlog_s() - count as f64 / self.rate_hz).max(0.0);
        (self.last_heard, self.empty_reads) = (Instant::now(), 0);
        self.offset = (self.offset + count) % self.buffer;
        let jumped = self.stamps.jumped(stamp_ns, count, self.rate_hz);
        if self.stale > 0 {
            self.stale -= count;
            0
        } else if jumped {
            self.gap = true;
            self.block.iter_mut().for_each(|channel| channel.copy_within(filled..filled + count, 0));
            count
        } else {
            filled + count
        }
    }

    fn note_empty_read(&mut self, start: Instant) -> Result<(), String> {
        self.empty_reads += 1;
        let silent = self.last_heard.elapsed();
        let patience = STALL + Duration::from_secs_f64(2.0 * self.buffer as f64 / self.rate_hz);
        if self.empty_reads >= EMPTY_READS_TO_STALL && silent > patience {
            return Err(format!("it has given no samples for {:.1} s", silent.as_secs_f64()));
        }
        // Some drivers come back at once, whatever the timeout.
        sleep(Duration::from_millis(1).saturating_sub(start.elapsed()));
        Ok(())
    }
}
