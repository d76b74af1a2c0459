//! The send loop: gets every sample to the air, whatever the driver does with a short or partial write.
//!
//! ```text
//! | driver's zeros | lead-in | the caller's samples | zeros to a whole buffer | flush buffers |
//! ```
//!
//! The zeros at the end also keep a LimeSDR from holding its last sample on the air. Only the very last write
//! ends the burst, and it is small enough that no driver clips it. No write is timed: two radios ignore that.

use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::driver::{StreamError, TxStream};
use super::{STALL, buffer_samples};
use crate::{Profile, Sample};

/// The least zeros after a transmission, and the size of the write that ends it.
const TAIL: usize = 64;
/// How far ahead of the air the writes run. Drivers' own queues can hold seconds.
const QUEUE_S: f64 = 0.1;
/// The most in one write.
const PIECE_S: f64 = 0.05;
/// The device's crystal may outrun the host's by this much, and must not run dry.
const CLOCK_MARGIN: f64 = 2e-4;
const WRITE_TIMEOUT: Duration = Duration::from_millis(100);
/// A stall takes this many fruitless writes as well as time, so that a suspended process does not see one.
const EMPTY_WRITES_TO_STALL: u32 = 10;

pub(super) struct Transmitter {
    stream: Box<dyn TxStream>,
    profile: Profile,
    rate_hz: f64,
    buffer: usize,
    /// Samples written into the driver's current buffer.
    offset: usize,
    sending: bool,
    /// When the samples written so far will have left the antenna.
    sent_by: Instant,
    staged: Vec<Vec<Sample>>,
}

impl Transmitter {
    pub fn new(stream: Box<dyn TxStream>, profile: &Profile, channels: usize, rate_hz: f64) -> Self {
        Self {
            buffer: buffer_samples(stream.as_ref(), profile),
            stream,
            profile: profile.clone(),
            rate_hz,
            offset: 0,
            sending: false,
            sent_by: Instant::now(),
            staged: vec![Vec::new(); channels],
        }
    }

    pub fn set_active(&mut self, active: bool) -> Result<(), String> {
        self.stream.set_active(active)
    }

    /// Whether a transmission has begun and not ended.
    pub fn is_sending(&self) -> bool {
        self.sending
    }

    /// When the samples written so far will have left the antenna, with one buffer to spare.
    pub fn sent_by(&self) -> Instant {
        self.sent_by + Duration::from_secs_f64(self.buffers_s(1))
    }

    /// When the driver will have passed on the last of them to the device, at the earliest.
    pub fn queue_empty_by(&self) -> Instant {
        self.sent_by - Duration::from_secs_f64(self.buffers_s(self.profile.lead_buffers))
    }

    /// Seconds from the first write until the caller's first sample is on the air.
    pub fn lead_s(&self) -> f64 {
        self.buffers_s(self.profile.lead_buffers) + self.profile.lead_in_s
    }

    /// About how long a half-duplex radio is deaf beyond the caller's samples.
    pub fn turnaround_s(&self) -> f64 {
        // A radio that turns back by itself does so once the flush has left the driver's queue, and cancels
        // as many buffers as it sent ahead.
        let cancelled = if self.profile.switches_itself { self.profile.lead_buffers } else { 0 };
        // The padding and the receive buffer that the turn cuts short come to at most two more.
        self.lead_s() + self.buffers_s((self.profile.flush_buffers + 2).saturating_sub(cancelled))
    }

    /// Writes `channels` after what went before. With `last`, also writes all that it takes to get them out.
    pub fn send(&mut self, channels: &[Vec<Sample>], last: bool) -> Result<(), String> {
        let mut lead_in = 0;
        if !std::mem::replace(&mut self.sending, !last) {
            self.sent_by =
                Instant::now() + Duration::from_secs_f64(self.buffers_s(self.profile.lead_buffers));
            lead_in = (self.profile.lead_in_s * self.rate_hz) as usize;
        }
        let mut length = lead_in + channels[0].len();
        if last {
            let padded = (self.offset + length + TAIL).next_multiple_of(self.buffer) - self.offset;
            length = padded + self.profile.flush_buffers * self.buffer;
        }
        for (staged, samples) in self.staged.iter_mut().zip(channels) {
            staged.clear();
            staged.resize(lead_in, Sample::ZERO);
            staged.extend(samples.iter().map(|&sample| limit(sample, self.profile.max_amplitude)));
            staged.resize(length, Sample::ZERO);
        }
        let tail_start = if last { length - TAIL } else { length };
        self.write_all(0..tail_start, false)?;
        self.write_all(tail_start..length, true)
    }

    fn write_all(&mut self, mut rest: Range<usize>, end_burst: bool) -> Result<(), String> {
        let (mut last_progress, mut empty_writes) = (Instant::now(), 0);
        while !rest.is_empty() {
            let ahead = Duration::from_secs_f64(QUEUE_S + self.buffers_s(self.profile.lead_buffers + 2));
            sleep(self.sent_by.saturating_duration_since(Instant::now() + ahead));
            let offered = self.piece(rest.len());
            let buffers: Vec<_> =
                self.staged.iter().map(|channel| &channel[rest.start..][..offered]).collect();
            let taken = match self.stream.write(&buffers, end_burst && offered == rest.len(), WRITE_TIMEOUT) {
                Ok(count) if Some(count) == self.profile.failed_write_count => 0,
                Ok(count) if count > offered => {
                    return Err("its driver wrote more samples than it was given".into());
                }
                Ok(count) => count,
                Err(StreamError::Timeout | StreamError::Lost) => 0,
                Err(StreamError::Failed(why)) => return Err(why),
            };
            if taken > 0 {
                (last_progress, empty_writes) = (Instant::now(), 0);
                let air_time = Duration::from_secs_f64(taken as f64 / self.rate_hz * (1.0 - CLOCK_MARGIN));
                self.sent_by = self.sent_by.max(last_progress) + air_time;
                self.offset = (self.offset + taken) % self.buffer;
                rest.start += taken;
                continue;
            }
            empty_writes += 1;
            if empty_writes >= EMPTY_WRITES_TO_STALL && last_progress.elapsed() > STALL + ahead {
                return Err(format!(
                    "it has taken no samples for {:.1} s",
                    last_progress.elapsed().as_secs_f64()
                ));
            }
            sleep(Duration::from_micros(200));
        }
        Ok(())
    }

    /// How many of `remaining` samples to offer in one write.
    fn piece(&self, remaining: usize) -> usize {
        let room = self.buffer - self.offset;
        let most =
            if self.profile.buffer_samples.is_some() { room } else { (PIECE_S * self.rate_hz) as usize };
        let offered = remaining.min(most);
        // Never invite an honest answer that reads as the failure code.
        match self.profile.failed_write_count {
            Some(code) if offered.min(room) == code => code - 1,
            _ => offered,
        }
    }

    fn buffers_s(&self, buffers: usize) -> f64 {
        (buffers * self.buffer) as f64 / self.rate_hz
    }
}

/// Limits a sample's magnitude and keeps its phase. What is not a number becomes silence.
fn limit(sample: Sample, most: f32) -> Sample {
    let power = sample.norm_sqr();
    if power <= most * most {
        sample
    } else if power.is_finite() {
        sample * (most / power.sqrt())
    } else {
        Sample::ZERO
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::super::driver::{DriverResult, Stream};
    use super::*;

    /// Takes at most 1,000 samples a call, on one call in three, and reports each write that it takes.
    struct Awkward(mpsc::Sender<(Vec<Sample>, bool)>, usize);

    impl Stream for Awkward {
        fn mtu(&self) -> DriverResult<usize> {
            Ok(4096)
        }

        fn set_active(&mut self, _: bool) -> DriverResult<()> {
            Ok(())
        }
    }

    impl TxStream for Awkward {
        fn write(
            &mut self,
            buffers: &[&[Sample]],
            end_burst: bool,
            _: Duration,
        ) -> Result<usize, StreamError> {
            self.1 += 1;
            let taken = &buffers[0][..buffers[0].len().min(1000)];
            match self.1 % 3 {
                0 => Ok(self.0.send((taken.to_vec(), end_burst)).map(|()| taken.len()).unwrap()),
                1 => Ok(3),
                _ => Err(StreamError::Timeout),
            }
        }
    }

    #[test]
    fn every_sample_is_written_once_within_the_limit_and_only_zeros_end_the_burst() {
        let (sender, writes) = mpsc::channel();
        let profile = Profile { lead_in_s: 0.0, ..Profile::for_driver("plutosdr") };
        let mut transmitter = Transmitter::new(Box::new(Awkward(sender, 0)), &profile, 1, 2e6);
        let ramp: Vec<Sample> = (1..=4003).map(|n| Sample::new(n as f32 * 1e-4, 0.0)).collect();
        transmitter.send(std::slice::from_ref(&ramp), false).unwrap();
        transmitter
            .send(&[vec![Sample::new(0.0, -2.0), Sample::new(f32::NAN, 0.1), Sample::new(0.1, 0.1)]], true)
            .unwrap();

        let (pieces, ends): (Vec<_>, Vec<_>) = writes.try_iter().unzip();
        let mut expected = [ramp, vec![Sample::new(0.0, -0.7), Sample::ZERO, Sample::new(0.1, 0.1)]].concat();
        expected.resize(4096, Sample::ZERO);
        assert_eq!(pieces.concat(), expected);
        assert_eq!(ends.iter().position(|&end| end), Some(ends.len() - 1));
        assert_eq!(pieces.last().unwrap().len(), TAIL);
    }
}
