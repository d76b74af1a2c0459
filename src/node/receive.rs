//! The thread that finds and measures bursts in the received blocks, and hands the blocks on to their users.

use std::sync::Arc;

use cfosync_calibration::burst::{BurstReceiver, Heard, Payload};
use crossbeam_channel::{Receiver, Sender};

use super::capture::Block;
use super::overload::Overload;
use super::shared::{GLANCE, Shared};
use super::spectrum::PeakSpectrum;
use super::streams::{Outflow, Tap};
use crate::link::AirLink;
use crate::lock;
use crate::protocol::Sighting;

pub(super) struct Listener {
    pub bursts: BurstReceiver,
    pub rate_hz: f64,
    pub carrier_hz: f64,
    pub sightings: Sender<Sighting>,
    pub air: Option<Arc<AirLink>>,
    /// To the recorder, which gets the samples as they came.
    pub record: Option<Tap>,
    /// To `--rx-to`.
    pub outflow: Option<Outflow>,
}

impl Listener {
    pub fn run(mut self, shared: &Shared, filled: &Receiver<Block>, spent: &Sender<Block>) {
        let (mut spectrum, mut overload) = (PeakSpectrum::new(self.rate_hz), Overload::default());
        while shared.is_running() {
            let Ok(mut block) = filled.recv_timeout(GLANCE) else { continue };
            if block.after_gap {
                self.bursts.gap();
            }
            self.bursts.set_lo_shift(block.lo_shift_hz);
            overload.push(self.bursts.position(), &block.channels);
            self.bursts.push(&block.channels);
            while let Some(heard) = self.bursts.poll() {
                let start = heard.measurement.start_sample;
                if overload.struck(start..start + heard.header.burst_samples() as u64) {
                    shared
                        .notice("a neighbour's bursts clip the receiver; lower --rx-gain, or its --tx-gain");
                }
                self.pass_on(shared, heard, block.end_time);
            }
            spectrum.push(&block.channels[0], &shared.spectrum_db);
            if self.record.as_mut().is_some_and(|tap| !tap.offer(&block)) {
                shared.notice("--record: the disk is too slow for this rate, so the recording has gaps");
            }
            if let Some(outflow) = &mut self.outflow {
                outflow.deliver(shared, &mut block);
            }
            let _ = spent.try_send(block);
        }
    }

    fn pass_on(&self, shared: &Shared, heard: Heard, end_time: f64) {
        let time_of =
            |sample: u64| end_time - self.bursts.position().saturating_sub(sample) as f64 / self.rate_hz;
        let time = time_of(heard.centre_sample);
        let sighting = Sighting::of(&heard, time, self.rate_hz, self.carrier_hz);
        if sighting.is_some() && (self.air.is_none() || heard.payload != Payload::Damaged) {
            lock(&shared.roll_call).hear(&heard.header, time);
        }
        let mut queued = sighting.is_none_or(|sighting| self.sightings.try_send(sighting).is_ok());
        match (heard.payload, &self.air) {
            (Payload::Bytes(bytes), Some(air)) => {
                queued &= air.deliver(bytes, shared.instant(time_of(heard.measurement.start_sample)));
            }
            (Payload::Damaged, Some(_)) => lock(&shared.counters).dropped_malformed += 1,
            _ => {}
        }
        lock(&shared.counters).dropped_overflow += u64::from(!queued);
    }
}
