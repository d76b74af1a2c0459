//! The thread that empties the radio. It never waits on maths: if they fall behind, blocks are dropped.

use cfosync_hw::{Reception, Sample};
use crossbeam_channel::{Receiver, Sender};

use super::rig::Rig;
use super::shared::Shared;
use crate::lock;

/// The queue to the receiver holds at most this many blocks, seconds and samples.
pub(super) const QUEUE_BLOCKS: usize = 2048;
const QUEUE_SECONDS: f64 = 1.0;
const QUEUE_SAMPLES: f64 = 8e6;
/// How much later than its samples imply a block may be stamped, to catch up with samples lost unseen.
const CLOCK_SLACK: f64 = 1.01;
/// The most that the radio's crystal is taken to differ from the computer's.
const CRYSTAL_SPREAD: f64 = 150e-6;

/// Consecutive samples of every receive channel. Blocks go round between the threads.
#[derive(Default)]
pub(super) struct Block {
    pub channels: Vec<Vec<Sample>>,
    /// When the last sample was taken, on the node's clock.
    pub end_time: f64,
    pub after_gap: bool,
    /// About how many samples a fault cost just before it. A retune or a half-duplex turn is no fault.
    pub lost: u64,
    pub lo_shift_hz: f64,
}

impl Block {
    pub fn samples(&self) -> usize {
        self.channels.first().map_or(0, Vec::len)
    }

    pub fn start_time(&self, rate_hz: f64) -> f64 {
        self.end_time - self.samples() as f64 / rate_hz
    }
}

/// Samples a channel that a queue may hold: `seconds` of them, unless that takes too much memory.
pub(super) fn queue_samples(seconds: f64, rate_hz: f64, channels: usize) -> usize {
    (seconds * rate_hz.min(QUEUE_SAMPLES / channels as f64)) as usize
}

pub(super) fn run(shared: &Shared, rig: &Rig, filled: &Sender<Block>, spent: &Receiver<Block>) {
    let info = &rig.info;
    let room = queue_samples(QUEUE_SECONDS, info.rate_hz, info.rx_channels);
    let mut block = Block::default();
    let mut clock = SampleClock::default();
    let (mut broken, mut failed, mut just_turned, mut lost) = (true, false, false, 0);
    while shared.is_running() {
        block.channels.resize_with(info.rx_channels, Vec::new);
        let Some(reception) = rig.radio().map(|radio| radio.receive(&mut block.channels)) else {
            (broken, failed) = (true, true);
            rig.reopen(shared);
            continue;
        };
        match reception {
            Ok(Reception::Samples { after_gap }) => {
                // When one turn follows straight on another, the block between them has used up both notices.
                let between_turns = std::mem::replace(&mut just_turned, after_gap && info.half_duplex);
                if after_gap && !broken && !rig.take_expected_gap() && !between_turns {
                    lock(&shared.counters).sample_gaps += 1;
                    failed = true;
                }
                broken |= after_gap;
            }
            Ok(Reception::Idle) => continue,
            Ok(Reception::End) => return shared.stop(),
            Err(error) => {
                rig.report(&error);
                continue;
            }
        }
        let (samples, previous_end) = (block.samples(), clock.end_time);
        block.end_time = clock.stamp(shared.now(), samples as f64 / info.rate_hz, broken);
        *lock(&shared.radio_ahead_s) = clock.ahead_s;
        if std::mem::take(&mut failed) {
            lost += ((block.start_time(info.rate_hz) - previous_end) * info.rate_hz).max(1.0) as u64;
        }
        (block.after_gap, block.lost, block.lo_shift_hz) = (broken, lost, rig.lo_shift_hz());

        if filled.is_full() || filled.len() * samples > room {
            lock(&shared.counters).sample_gaps += u64::from(!broken);
            (broken, lost) = (true, lost + samples as u64);
        } else {
            let next = spent.try_recv().unwrap_or_default();
            (broken, lost) = (filled.try_send(std::mem::replace(&mut block, next)).is_err(), 0);
        }
    }
}

/// The radio's sample clock against the node's.
#[derive(Default)]
struct SampleClock {
    end_time: f64,
    /// How far the radio's crystal has run ahead of the computer's.
    ahead_s: f64,
    /// Seconds of samples beyond the time that they took, which may yet prove to be a block read late.
    unexplained_s: f64,
}

impl SampleClock {
    /// When the last of `seconds` of samples, read at `now`, was taken.
    fn stamp(&mut self, now: f64, seconds: f64, after_gap: bool) -> f64 {
        if after_gap {
            (self.end_time, self.unexplained_s) = (now, 0.0);
            return now;
        }
        // A block is never read before it was taken, but may be read late. The samples know better.
        let end_time = now.min(self.end_time + CLOCK_SLACK * seconds);
        self.unexplained_s += seconds - (end_time - self.end_time);
        let step = self.unexplained_s.clamp(-CRYSTAL_SPREAD * seconds, CRYSTAL_SPREAD * seconds);
        self.unexplained_s -= step;
        self.ahead_s += step;
        self.end_time = end_time;
        end_time
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn a_crystal_is_followed_for_an_hour_through_late_reads() {
        for error in [-58e-6, 100e-6] {
            let (mut clock, mut rng) = (SampleClock::default(), Xoshiro256PlusPlus::seed_from_u64(1));
            let mut now: f64 = 0.0;
            for block in 0..360_000 {
                now = now.max(f64::from(block) * 0.01 / (1.0 + error) + rng.random_range(0.0..0.03));
                clock.stamp(now, 0.01, block == 0);
            }
            assert!((clock.ahead_s - 3600.0 * error).abs() < 0.03, "{}", clock.ahead_s);
        }
    }
}
