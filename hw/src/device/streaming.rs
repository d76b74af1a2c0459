//! An open device: its two streams, and the turns that a half-duplex radio takes between them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::receiver::Receiver;
use super::setup::{self, Setup};
use super::transmitter::Transmitter;
use super::{Connection, DeviceArgs};
use crate::profile::Duplex;
use crate::{RadioError, RadioInfo, RadioSettings, Reception, Sample};

/// Time for the last sample to clear the device, beyond what the sample count says.
const SETTLE: Duration = Duration::from_millis(50);

/// A device at work. Any call may hang inside the driver; the watchdog deals with that.
pub(super) struct Streaming {
    pub info: RadioInfo,
    /// The streams come before `setup`, so that they are closed before the device.
    transmitter: Mutex<Option<Transmitter>>,
    receiver: Mutex<Receiver>,
    /// Keeps the receiving thread away, since one read would turn a HackRF round in mid-burst.
    receiver_claimed: AtomicBool,
    switches_itself: bool,
    carrier_hz: f64,
    setup: Setup,
}

impl Streaming {
    pub fn open(args: &DeviceArgs, settings: &RadioSettings) -> Result<Self, RadioError> {
        let Connection { driver, profile } = super::connect(args)?;
        let profile = settings.profile.as_ref().unwrap_or(&profile);
        let duplex =
            if settings.listen_only { Duplex::ReceiveOnly } else { setup::duplex(driver.as_ref(), profile) };
        let (channels, sends) = (settings.channels.max(1), duplex != Duplex::ReceiveOnly);
        let serial = driver.serial();
        let setup = Setup::new(driver, profile, channels, sends)?;
        let rate_hz = setup.apply(settings, profile).map_err(RadioError::Invalid)?;

        let no_stream = |why| {
            RadioError::Device(format!(
                "cannot start the streams of the radio `{args}`: {why}\nCheck that no other program is using it."
            ))
        };
        let rx_stream = setup.driver.rx_stream(channels).map_err(no_stream)?;
        let tx_stream = sends.then(|| setup.driver.tx_stream(channels)).transpose().map_err(no_stream)?;
        let mut transmitter = tx_stream.map(|stream| Transmitter::new(stream, profile, channels, rate_hz));
        if let (Some(transmitter), Duplex::Full) = (&mut transmitter, duplex) {
            transmitter.set_active(true).map_err(no_stream)?;
        }
        let receiver = Receiver::start(rx_stream, profile, channels, rate_hz).map_err(no_stream)?;
        let half_duplex = duplex == Duplex::Half;
        let info = RadioInfo {
            driver: args.driver()?.into(),
            serial,
            rate_hz,
            carrier_hz: Some(settings.carrier_hz),
            rx_channels: channels,
            tx_channels: if sends { channels } else { 0 },
            half_duplex,
            tx_lead_s: transmitter.as_ref().map_or(0.0, Transmitter::lead_s),
            turnaround_s: transmitter.as_ref().filter(|_| half_duplex).map_or(0.0, Transmitter::turnaround_s),
            lo_step_hz: profile.lo_step_hz,
            max_amplitude: Some(profile.max_amplitude),
        };
        Ok(Self {
            info,
            transmitter: Mutex::new(transmitter),
            receiver: Mutex::new(receiver),
            receiver_claimed: AtomicBool::new(false),
            switches_itself: profile.switches_itself,
            carrier_hz: settings.carrier_hz,
            setup,
        })
    }

    pub fn receive(&self, channels: &mut [Vec<Sample>]) -> Result<Reception, String> {
        let claimed = || self.receiver_claimed.load(Ordering::SeqCst);
        // Checked again under the lock, in case a turn began in between.
        if let Some(mut receiver) = (!claimed()).then(|| lock(&self.receiver)).filter(|_| !claimed()) {
            return receiver.receive(channels);
        }
        sleep(Duration::from_millis(10));
        Ok(Reception::Idle)
    }

    /// With `last`, returns once the samples have left the antenna, so that a retune or a close cannot spoil them.
    pub fn transmit(&self, channels: &[Vec<Sample>], last: bool) -> Result<(), String> {
        let mut slot = lock(&self.transmitter);
        let transmitter = slot.as_mut().ok_or("its transmitter is off")?;
        let outcome = self.take_turn(transmitter, channels, last);
        if outcome.is_err() {
            // Closing the stream is the surest way to silence a transmitter in an unknown state.
            *slot = None;
        }
        outcome
    }

    fn take_turn(
        &self,
        transmitter: &mut Transmitter,
        channels: &[Vec<Sample>],
        last: bool,
    ) -> Result<(), String> {
        if !transmitter.is_sending() {
            if channels[0].is_empty() {
                return Ok(());
            }
            if self.info.half_duplex {
                let mut receiver = self.claim_receiver();
                if !self.switches_itself {
                    receiver.set_active(false)?;
                }
                transmitter.set_active(true)?;
            }
        }
        transmitter.send(channels, last)?;
        if !last {
            return Ok(());
        }
        if !(self.info.half_duplex && self.switches_itself) {
            sleep(transmitter.sent_by().saturating_duration_since(Instant::now()));
        }
        if self.info.half_duplex {
            let mut receiver = lock(&self.receiver);
            if !self.switches_itself {
                sleep(SETTLE);
                transmitter.set_active(false)?;
                receiver.set_active(true)?;
            }
            receiver.resume(transmitter.queue_empty_by())?;
            self.receiver_claimed.store(false, Ordering::SeqCst);
        }
        Ok(())
    }

    pub fn is_sending(&self) -> bool {
        lock(&self.transmitter).as_ref().is_some_and(Transmitter::is_sending)
    }

    pub fn retune(&self, shift_hz: f64) -> Result<(), String> {
        sleep(SETTLE);
        let mut receiver = self.claim_receiver();
        self.setup.tune(self.carrier_hz + shift_hz)?;
        receiver.discard_backlog();
        self.receiver_claimed.store(false, Ordering::SeqCst);
        Ok(())
    }

    /// Turns the transmitter off for good, without waiting for the receiver.
    pub fn stop_transmitter(&self) {
        *lock(&self.transmitter) = None;
    }

    fn claim_receiver(&self) -> MutexGuard<'_, Receiver> {
        self.receiver_claimed.store(true, Ordering::SeqCst);
        lock(&self.receiver)
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
