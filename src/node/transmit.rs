//! The thread that sends bursts, tones and the user's signal, and retunes between them.
//!
//! The user's signal is one long transmission, written a little ahead of the air, into which the bursts are cut.
//! A node that carries such a signal sends *every* burst that much later, so the protocol knows each one's instant.

use std::sync::Arc;
use std::time::Duration;

use cfosync_calibration::burst::{self, BurstWriter, Header};
use cfosync_calibration::limits::MAX_ANTENNAS;
use cfosync_calibration::nco::Nco;
use cfosync_hw::{Radio, RadioInfo, Sample};
use crossbeam_channel::{Receiver, Select, Sender};

use super::rig::Rig;
use super::shared::{GLANCE, Shared};
use super::streams::{Inflow, Next};
use crate::lock;
use crate::replay::run::SentBurst;

pub(super) const TONE_SECONDS: f64 = 0.02;
/// A burst that has waited this many seconds is not sent: its message would be wrong about the time, and
/// it would crowd the next one, against the duty cycle.
const STALE_AFTER: f64 = 0.2;
/// Seconds of the user's signal that wait in the radio, to cover a late thread.
const CUSHION: f64 = 0.1;
/// Seconds of the cushion that a late source may use up before silence takes its place.
const SOURCE_SLACK: f64 = 0.03;
/// How long to wait for the air or the user's source to move on.
const BREATH: Duration = Duration::from_millis(4);

/// Seconds from asking for a burst until it is on the air.
pub(super) fn lead_s(radio: &RadioInfo, carries_signal: bool) -> f64 {
    // A driver that sends whole buffers ahead of a transmission also needs whole buffers waiting behind them.
    if carries_signal { 1.5 * radio.tx_lead_s + CUSHION } else { radio.tx_lead_s }
}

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
    /// From `--tx-from`.
    pub inflow: Option<Inflow>,
    /// To the recorder.
    pub sent: Option<Sender<SentBurst>>,
}

impl Transmitter {
    pub fn run(mut self, shared: &Shared, rig: &Rig) -> anyhow::Result<()> {
        let lead_s = lead_s(&rig.info, self.inflow.is_some());
        let mut line = Line { shared, rig, radio: None, head: 0.0, position: 0, radio_ahead_s: 0.0 };
        let mut writer = BurstWriter::new();
        let mut waiting: Option<Burst> = None;
        while shared.is_running() {
            if let Ok(shift_hz) = self.retunes.try_recv() {
                line.close();
                rig.retune(shift_hz);
                let _ = self.retuned.try_send(());
            }
            waiting = waiting.or_else(|| self.bursts.try_recv().ok());
            let on_air = line.next_air_time();
            if let Some(burst) = waiting.take_if(|burst| on_air >= burst.due + lead_s) {
                if on_air - (burst.due + lead_s) < STALE_AFTER {
                    self.send(&mut line, &mut writer, &burst)?;
                }
            } else if !self.carry_signal(&mut line, lead_s) {
                self.rest();
            }
        }
        line.close();
        Ok(())
    }

    fn rest(&self) {
        if self.inflow.is_some() {
            return std::thread::sleep(BREATH);
        }
        let mut select = Select::new();
        select.recv(&self.bursts);
        select.recv(&self.retunes);
        let _ = select.ready_timeout(GLANCE);
    }

    fn send(&mut self, line: &mut Line, writer: &mut BurstWriter, burst: &Burst) -> anyhow::Result<()> {
        let (shared, rate_hz) = (line.shared, line.rig.info.rate_hz);
        if f64::from(burst.header.lo_shift_hz) != line.rig.lo_shift_hz() {
            return Ok(());
        }
        let mut channels = writer.write(&burst.header, &burst.payload)?;
        let on_air = line.next_air_time();
        if let Some(tone_hz) = self.tone_hz {
            let tone = corrected_tone(shared, rate_hz, on_air + channels[0].len() as f64 / rate_hz, tone_hz);
            channels.iter_mut().for_each(|channel| channel.extend_from_slice(&tone));
        }
        if !line.write(&channels, !line.is_open()) {
            return Ok(());
        }
        lock(&shared.counters).bursts_sent += 1;
        if let Some(inflow) = &mut self.inflow {
            inflow.yield_to_burst(&burst.header, on_air, channels[0].len());
        }
        if let Some(sent) = &self.sent {
            let time_s = on_air + burst.header.training_centre() as f64 / rate_hz;
            let _ = sent.try_send(SentBurst { counter: burst.header.counter, time_s });
        }
        Ok(())
    }

    /// Takes one step with the user's signal. False if there is nothing to do for now.
    fn carry_signal(&mut self, line: &mut Line, lead_s: f64) -> bool {
        let Some(inflow) = &mut self.inflow else { return false };
        let (shared, on_air) = (line.shared, line.next_air_time());
        let ahead_s = on_air - shared.now();
        if !line.is_open() {
            inflow.note_closed(shared, on_air, line.rig.trouble().is_some());
        }
        if ahead_s > lead_s || line.rig.radio().is_none() {
            return false;
        }
        match inflow.next(shared, on_air, line.position, line.rig.lo_shift_hz()) {
            Next::Signal(channels) => drop(line.write(channels, false)),
            Next::Silence(channels) if ahead_s < lead_s - SOURCE_SLACK => drop(line.write(channels, false)),
            Next::Off if line.is_open() => line.close(),
            Next::Silence(_) | Next::Off => return false,
        }
        true
    }
}

/// The way to the antenna, and when what is written next will get there.
struct Line<'a> {
    shared: &'a Shared,
    rig: &'a Rig,
    /// The radio, during a transmission.
    radio: Option<Arc<dyn Radio>>,
    /// The air time of the next sample, on the node's clock.
    head: f64,
    /// That sample's number. Time between transmissions counts too.
    position: u64,
    /// What `head` already allows for of the radio's clock.
    radio_ahead_s: f64,
}

impl Line<'_> {
    fn is_open(&self) -> bool {
        self.radio.is_some()
    }

    fn next_air_time(&mut self) -> f64 {
        let (info, now) = (&self.rig.info, self.shared.now());
        let radio_ahead_s = *lock(&self.shared.radio_ahead_s);
        self.head -= radio_ahead_s - std::mem::replace(&mut self.radio_ahead_s, radio_ahead_s);
        if self.rig.radio().is_none() {
            self.radio = None;
        }
        if self.is_open() && self.head < now {
            self.shared
                .notice("--tx-from: this computer fell behind the radio, which sent silence meanwhile");
        }
        if !self.is_open() || self.head < now {
            let head = now + if self.is_open() { 0.0 } else { info.tx_lead_s };
            self.position += ((head - self.head) * info.rate_hz).round() as u64;
            self.head = head;
        }
        self.head
    }

    /// False if the radio is out of use.
    fn write(&mut self, channels: &[Vec<Sample>], last: bool) -> bool {
        let mut slices: [&[Sample]; MAX_ANTENNAS] = Default::default();
        slices.iter_mut().zip(channels).for_each(|(slice, channel)| *slice = channel);
        let starting = !self.is_open();
        let Some(radio) = self.radio.take().or_else(|| self.rig.radio()) else { return false };
        if starting && self.rig.info.half_duplex {
            self.rig.expect_gap();
        }
        if let Err(error) = radio.transmit(&slices[..self.rig.info.tx_channels], last) {
            self.rig.report(&error);
            return false;
        }
        self.radio = (!last).then_some(radio);
        self.head += slices[0].len() as f64 / self.rig.info.rate_hz;
        self.position += slices[0].len() as u64;
        true
    }

    fn close(&mut self) {
        if self.is_open() {
            self.write(&[], true);
        }
    }
}

/// A tone that will be `above_hz` over the network's carrier if it reaches the air at `on_air`.
fn corrected_tone(shared: &Shared, rate_hz: f64, on_air: f64, above_hz: f64) -> Vec<Sample> {
    let (hz, hz_per_s) = lock(&shared.correction).baseband_hz(on_air, above_hz);
    let mut tone = vec![Sample::from(burst::RMS); (TONE_SECONDS * rate_hz).round() as usize];
    let mut nco = Nco::new();
    nco.set(hz / rate_hz, hz_per_s / (rate_hz * rate_hz));
    nco.mix(&mut tone);
    tone
}
