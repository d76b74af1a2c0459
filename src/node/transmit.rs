//! The thread that sends bursts and tones, and retunes between them.

use cfosync_calibration::burst::{BurstWriter, Header};
use cfosync_calibration::nco::Nco;
use cfosync_hw::Sample;
use crossbeam_channel::{Receiver, Sender};

use super::rig::Rig;
use super::shared::{GLANCE, Shared};
use crate::lock;

pub(super) const TONE_SECONDS: f64 = 0.02;
/// The tone has the burst's mean power.
const TONE_AMPLITUDE: f32 = 0.5;
/// A burst that has waited this many seconds is not sent: its message would be wrong about the time, and
/// it would crowd the next one, against the duty cycle.
const STALE_AFTER: f64 = 0.2;

pub(super) struct Burst {
    pub header: Header,
    pub payload: Vec<u8>,
    /// When it was asked for, on the node's clock.
    pub due: f64,
}

pub(super) struct Transmitter {
    pub bursts: Receiver<Burst>,
    pub retunes: Receiver<f64>,
    pub retuned: Sender<()>,
    pub tone_hz: Option<f64>,
}

impl Transmitter {
    pub fn run(self, shared: &Shared, rig: &Rig) -> anyhow::Result<()> {
        let mut writer = BurstWriter::new();
        while shared.is_running() {
            crossbeam_channel::select! {
                recv(self.retunes) -> shift_hz => if let Ok(shift_hz) = shift_hz {
                    rig.retune(shift_hz);
                    let _ = self.retuned.try_send(());
                },
                recv(self.bursts) -> burst => if let Ok(burst) = burst {
                    self.send(shared, rig, &mut writer, &burst)?;
                },
                default(GLANCE) => {}
            }
        }
        Ok(())
    }

    fn send(
        &self,
        shared: &Shared,
        rig: &Rig,
        writer: &mut BurstWriter,
        burst: &Burst,
    ) -> anyhow::Result<()> {
        let current = shared.now() - burst.due < STALE_AFTER
            && f64::from(burst.header.lo_shift_hz) == rig.lo_shift_hz();
        let Some(radio) = rig.radio().filter(|_| current) else { return Ok(()) };
        let mut channels = writer.write(&burst.header, &burst.payload)?;
        if let Some(tone_hz) = self.tone_hz {
            let on_air = shared.now() + rig.info.tx_lead_s + channels[0].len() as f64 / rig.info.rate_hz;
            let tone = corrected_tone(shared, rig.info.rate_hz, on_air, tone_hz);
            channels.iter_mut().for_each(|channel| channel.extend_from_slice(&tone));
        }
        if rig.info.half_duplex {
            rig.expect_gap();
        }
        match radio.transmit(&channels.iter().map(Vec::as_slice).collect::<Vec<_>>(), true) {
            Ok(()) => lock(&shared.counters).bursts_sent += 1,
            Err(error) => rig.report(&error),
        }
        Ok(())
    }
}

/// A tone that will be `above_hz` over the network's carrier if it reaches the air at `on_air`.
fn corrected_tone(shared: &Shared, rate_hz: f64, on_air: f64, above_hz: f64) -> Vec<Sample> {
    let (hz, hz_per_s) = lock(&shared.correction).baseband_hz(on_air, above_hz);
    let mut tone = vec![Sample::from(TONE_AMPLITUDE); (TONE_SECONDS * rate_hz).round() as usize];
    let mut nco = Nco::new();
    nco.set(hz / rate_hz, hz_per_s / (rate_hz * rate_hz));
    nco.mix(&mut tone);
    tone
}
