//! The node's hold on its radio, which may fail and be opened again while other threads want it.

use std::sync::{Arc, Mutex};

use cfosync_hw::{Radio, RadioError, RadioInfo};

use super::shared::Shared;
use crate::{lock, terminal};

/// Seconds before the first attempt to reopen. Each failure doubles the wait, up to the second figure.
const BACK_OFF: (f64, f64) = (0.25, 8.0);
/// A radio that has worked for this many seconds starts from the shortest wait again.
const PROVEN_AFTER: f64 = 10.0;

pub(super) type Opener = Box<dyn Fn() -> Result<Box<dyn Radio>, RadioError> + Send + Sync>;

pub(super) struct Rig {
    /// The radio as it was first opened. The node's settings rest on it.
    pub info: RadioInfo,
    open: Opener,
    slot: Mutex<Slot>,
    /// Held while tuning or reopening, so that a reopened radio cannot miss a retune.
    tuning: Mutex<()>,
}

struct Slot {
    radio: Option<Arc<dyn Radio>>,
    /// Why the radio is out of use.
    trouble: Option<String>,
    lo_shift_hz: f64,
    /// A retune or a half-duplex turn has made a gap that is no fault.
    gap_expected: bool,
    opened: f64,
    back_off: f64,
}

impl Rig {
    pub fn open(open: Opener) -> Result<Self, RadioError> {
        let radio: Arc<dyn Radio> = open()?.into();
        let info = radio.info().clone();
        let slot = Slot {
            radio: Some(radio),
            trouble: None,
            lo_shift_hz: 0.0,
            gap_expected: false,
            opened: 0.0,
            back_off: BACK_OFF.0,
        };
        Ok(Self { info, open, slot: Mutex::new(slot), tuning: Mutex::default() })
    }

    /// The radio, unless it has failed. Hold it no longer than one call or transmission.
    pub fn radio(&self) -> Option<Arc<dyn Radio>> {
        let slot = lock(&self.slot);
        slot.radio.clone().filter(|_| slot.trouble.is_none())
    }

    pub fn lo_shift_hz(&self) -> f64 {
        lock(&self.slot).lo_shift_hz
    }

    pub fn expect_gap(&self) {
        lock(&self.slot).gap_expected = true;
    }

    pub fn take_expected_gap(&self) -> bool {
        std::mem::take(&mut lock(&self.slot).gap_expected)
    }

    pub fn trouble(&self) -> Option<String> {
        lock(&self.slot)
            .trouble
            .as_ref()
            .map(|cause| format!("the radio failed and is being reopened: {cause}"))
    }

    /// Takes the radio out of use until [`Self::reopen`] succeeds.
    pub fn report(&self, error: &RadioError) {
        lock(&self.slot).trouble.get_or_insert_with(|| error.to_string());
    }

    pub fn retune(&self, shift_hz: f64) {
        let _tuning = lock(&self.tuning);
        lock(&self.slot).lo_shift_hz = shift_hz;
        self.expect_gap();
        if let Some(Err(error)) = self.radio().map(|radio| radio.retune(shift_hz)) {
            self.report(&error);
        }
    }

    /// Closes the failed radio, waits, and tries once to open it again.
    pub fn reopen(&self, shared: &Shared) {
        let (failed, wait) = {
            let mut slot = lock(&self.slot);
            if slot.radio.is_some() && shared.now() - slot.opened > PROVEN_AFTER {
                slot.back_off = BACK_OFF.0;
            }
            let wait = slot.back_off;
            slot.back_off = (2.0 * wait).min(BACK_OFF.1);
            (slot.radio.take(), wait)
        };
        // A device can be opened only once, so the transmitting thread must let go of it first.
        while failed.as_ref().is_some_and(|radio| Arc::strong_count(radio) > 1) && shared.is_running() {
            shared.pause(0.01);
        }
        drop(failed);
        shared.pause(wait);
        if !shared.is_running() {
            return;
        }
        let _tuning = lock(&self.tuning);
        let opened = self.open_alike();
        let mut slot = lock(&self.slot);
        match opened {
            Ok(radio) => (slot.radio, slot.trouble, slot.opened) = (Some(radio.into()), None, shared.now()),
            Err(error) => return slot.trouble = Some(error.to_string()),
        }
        drop(slot);
        lock(&shared.counters).radio_reopens += 1;
        terminal::log("note", "the radio is open again");
    }

    fn open_alike(&self) -> Result<Box<dyn Radio>, RadioError> {
        let radio = (self.open)()?;
        let traits =
            |info: &RadioInfo| (info.serial.clone(), info.rate_hz, info.rx_channels, info.tx_channels);
        if traits(radio.info()) != traits(&self.info) {
            return Err(RadioError::Device("another radio answered; restart the node to use it".into()));
        }
        let shift_hz = self.lo_shift_hz();
        if shift_hz != 0.0 {
            radio.retune(shift_hz)?;
        }
        Ok(radio)
    }
}
