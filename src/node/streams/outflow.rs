//! The received stream, corrected for the user.

use cfosync_calibration::nco::Nco;

use super::{Tap, lose_rx};
use crate::node::capture::Block;
use crate::node::shared::Shared;

pub(in crate::node) struct Outflow {
    rate_hz: f64,
    tap: Tap,
    nco: Nco,
}

impl Outflow {
    pub(super) fn new(rate_hz: f64, tap: Tap) -> Self {
        Self { rate_hz, tap, nco: Nco::new() }
    }

    /// Corrects `block` where it is, and offers it to the user. Nothing flows before the first lock.
    pub fn deliver(&mut self, shared: &Shared, block: &mut Block) {
        if !shared.has_locked() {
            return;
        }
        if block.lost > 0 {
            lose_rx(shared, block.lost as usize, "--rx-to: the radio or this computer dropped samples");
        }
        let rate_hz = self.rate_hz;
        let (hz, hz_per_s) = shared.baseband_hz(block.start_time(rate_hz), block.lo_shift_hz);
        self.nco.skip(block.lost);
        self.nco.set(-hz / rate_hz, -hz_per_s / (rate_hz * rate_hz));
        block.channels.iter_mut().for_each(|channel| self.nco.clone().mix(channel));
        self.nco.skip(block.samples() as u64);
        if !self.tap.offer(block) {
            lose_rx(shared, block.samples(), "--rx-to: the reader is too slow, so samples are lost");
        }
    }
}
