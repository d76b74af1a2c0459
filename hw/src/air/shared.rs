//! The virtual air behind the [`Radio`] trait, under a clock that the caller advances.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Air, RadioId};
use crate::{Radio, RadioError, RadioInfo, Reception, Sample};

const BLOCK: u64 = 16_384;

struct World {
    air: Air,
    now_s: f64,
}

/// An [`Air`] with a virtual clock, which several radios and threads share.
#[derive(Clone)]
pub struct SharedAir(Arc<Mutex<World>>);

impl SharedAir {
    /// Starts the clock at 0.
    pub fn new(air: Air) -> Self {
        Self(Arc::new(Mutex::new(World { air, now_s: 0.0 })))
    }

    /// Moves the clock on. Radios receive up to the present, and are then idle.
    pub fn advance_to(&self, time_s: f64) {
        let mut world = self.lock();
        world.now_s = world.now_s.max(time_s);
    }

    /// Lends the air itself, to change links, skip silence or forget old transmissions.
    pub fn with<T>(&self, action: impl FnOnce(&mut Air) -> T) -> T {
        action(&mut self.lock().air)
    }

    /// One of the air's radios. Its transmissions start at the present, or after those already queued.
    pub fn radio(&self, id: RadioId) -> Box<dyn Radio> {
        let world = self.lock();
        let model = world.air.truth(id);
        let deaf = model.half_duplex.unwrap_or_default();
        let info = RadioInfo {
            driver: "virtual".into(),
            rate_hz: model.rate_hz,
            carrier_hz: Some(model.carrier_hz),
            rx_channels: model.oscillators.len(),
            tx_channels: model.oscillators.len(),
            half_duplex: model.half_duplex.is_some(),
            tx_lead_s: deaf.before_s,
            turnaround_s: deaf.before_s + deaf.after_s,
            ..RadioInfo::default()
        };
        Box::new(AirRadio { air: self.clone(), id, info, streams: Mutex::default() })
    }

    fn lock(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct AirRadio {
    air: SharedAir,
    id: RadioId,
    info: RadioInfo,
    streams: Mutex<Streams>,
}

#[derive(Default)]
struct Streams {
    sent_until_s: f64,
    sending: bool,
    gap: bool,
}

impl AirRadio {
    fn lock(&self) -> (MutexGuard<'_, World>, MutexGuard<'_, Streams>) {
        (self.air.lock(), self.streams.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Radio for AirRadio {
    fn info(&self) -> &RadioInfo {
        &self.info
    }

    fn receive(&self, channels: &mut [Vec<Sample>]) -> Result<Reception, RadioError> {
        let (mut world, mut streams) = self.lock();
        let count = world.air.samples_before(self.id, world.now_s).min(BLOCK);
        if count == 0 {
            return Ok(Reception::Idle);
        }
        world.air.render(self.id, count as usize, channels);
        Ok(Reception::Samples { after_gap: std::mem::take(&mut streams.gap) })
    }

    fn transmit(&self, channels: &[&[Sample]], last: bool) -> Result<(), RadioError> {
        let (mut world, mut streams) = self.lock();
        let lead_s = if streams.sending { 0.0 } else { self.info.tx_lead_s };
        let at_s = streams.sent_until_s.max(world.now_s + lead_s);
        streams.sent_until_s = world.air.transmit(self.id, at_s, channels);
        streams.sending = !last;
        Ok(())
    }

    fn retune(&self, shift_hz: f64) -> Result<(), RadioError> {
        let (mut world, mut streams) = self.lock();
        let World { air, now_s } = &mut *world;
        air.tune(self.id, air.truth(self.id).carrier_hz + shift_hz);
        air.skip_to(self.id, *now_s);
        streams.gap = true;
        Ok(())
    }
}
