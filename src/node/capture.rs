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

/// Consecutive samples of every receive channel. Blocks go round between the two threads.
#[derive(Default)]
pub(super) struct Block {
    pub channels: Vec<Vec<Sample>>,
    /// When the last sample was taken, on the node's clock.
    pub end_time: f64,
    pub after_gap: bool,
    pub lo_shift_hz: f64,
}

pub(super) fn run(shared: &Shared, rig: &Rig, filled: &Sender<Block>, spent: &Receiver<Block>) {
    let info = &rig.info;
    let mut block = Block::default();
    let mut broken = true;
    let mut end_time = 0.0;
    while shared.is_running() {
        block.channels.resize_with(info.rx_channels, Vec::new);
        let Some(reception) = rig.radio().map(|radio| radio.receive(&mut block.channels)) else {
            broken = true;
            rig.reopen(shared);
            continue;
        };
        match reception {
            Ok(Reception::Samples { after_gap }) => {
                if after_gap && !broken && !rig.take_expected_gap() {
                    lock(&shared.counters).sample_gaps += 1;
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
        // A block is never read before it was taken, but may be read late. The samples know better.
        let samples = block.channels[0].len() as f64;
        end_time = if broken {
            shared.now()
        } else {
            shared.now().min(end_time + CLOCK_SLACK * samples / info.rate_hz)
        };
        (block.end_time, block.after_gap, block.lo_shift_hz) = (end_time, broken, rig.lo_shift_hz());

        let room = (QUEUE_SECONDS * info.rate_hz).min(QUEUE_SAMPLES / info.rx_channels as f64);
        if filled.is_full() || filled.len() as f64 * samples > room {
            lock(&shared.counters).sample_gaps += u64::from(!broken);
            broken = true;
        } else {
            broken =
                filled.try_send(std::mem::replace(&mut block, spent.try_recv().unwrap_or_default())).is_err();
        }
    }
}
