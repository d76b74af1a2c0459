//! The thread that owns the protocol's state machine, and carries out what it asks for.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};

use super::plan::Links;
use super::rig::Rig;
use super::shared::{GLANCE, Shared};
use super::transmit::Burst;
use crate::link::{ControlLink, Delivery};
use crate::lock;
use crate::protocol::{Action, Machine, Sighting};
use crate::status::Status;

/// Seconds between telling the link who is in range.
const LINK_UPDATE_INTERVAL: f64 = 0.5;

pub(super) struct Controller {
    pub machine: Machine,
    pub links: Links,
    pub rig: Arc<Rig>,
    pub sightings: Receiver<Sighting>,
    pub deliveries: Receiver<Delivery>,
    pub retuned: Receiver<()>,
    pub bursts: Sender<Burst>,
    pub retunes: Sender<f64>,
}

impl Controller {
    pub fn run(mut self, shared: &Shared) {
        let mut next_link_update = 0.0;
        while shared.is_running() {
            let now = shared.now();
            if now >= self.machine.next_wakeup() {
                self.machine.set_radio_works(self.rig.trouble().is_none());
                let actions: Vec<Action> = std::iter::from_fn(|| self.machine.poll(now)).collect();
                *lock(&shared.correction) = self.machine.correction(now);
                actions.into_iter().for_each(|action| self.carry_out(shared, action, now));
                let status = self.status(shared, now);
                if now >= next_link_update {
                    next_link_update = now + LINK_UPDATE_INTERVAL;
                    self.links.control.update(&self.machine.peers(now), &status);
                }
                *lock(&shared.status) = status;
                if let Some(ppb) = self.machine.locked_ppb(now) {
                    *lock(&shared.unsaved_ppb) = Some(ppb);
                    shared.note_lock();
                }
            }
            self.take_one_input(shared);
        }
    }

    /// The queues are separate, so that a flood on the control link cannot displace a measurement.
    fn take_one_input(&mut self, shared: &Shared) {
        let wait =
            shared.instant(self.machine.next_wakeup()).saturating_duration_since(std::time::Instant::now());
        crossbeam_channel::select! {
            recv(self.sightings) -> sighting => if let Ok(sighting) = sighting {
                self.machine.handle_burst(sighting);
            },
            recv(self.deliveries) -> delivery => if let Ok(delivery) = delivery
                && self.machine.handle_message(shared.seconds(delivery.arrival), &delivery.bytes)
            {
                self.links.control.vouch_for(&delivery);
            },
            recv(self.retuned) -> _ => self.machine.handle_retuned(shared.now()),
            default(wait) => {}
        }
    }

    fn carry_out(&self, shared: &Shared, action: Action, now: f64) {
        let queued = match action {
            Action::SendMessage(message) => return self.links.control.send(&message),
            Action::SendBurst(header) => {
                let payload = self.links.air.as_ref().map(|air| air.take_payload()).unwrap_or_default();
                self.bursts.try_send(Burst { header, payload, due: now }).is_ok()
            }
            Action::Retune(shift_hz) => self.retunes.try_send(shift_hz).is_ok(),
        };
        lock(&shared.counters).dropped_overflow += u64::from(!queued);
    }

    fn status(&self, shared: &Shared, now: f64) -> Status {
        let mut status = self.machine.status(now);
        (status.driver, status.serial) = (Some(self.rig.info.driver.clone()), self.rig.info.serial.clone());
        status.warnings.extend(self.rig.trouble().into_iter().chain(self.links.control.trouble()));
        status.warnings.extend(lock(&shared.notices).current(now));
        status.counters = lock(&shared.counters).plus(&status.counters);
        status
    }
}

/// The thread that waits on the control link.
pub(super) fn relay_deliveries(shared: &Shared, link: &dyn ControlLink, deliveries: &Sender<Delivery>) {
    while shared.is_running() {
        if link.receive(GLANCE).is_some_and(|delivery| deliveries.send_timeout(delivery, GLANCE).is_err()) {
            lock(&shared.counters).dropped_overflow += 1;
        }
    }
}
