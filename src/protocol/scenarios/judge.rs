//! Comparing what nodes say and radiate with the truth.

use std::collections::BTreeMap;

use super::world::{CARRIER_HZ, Station};
use crate::protocol::Correction;
use crate::protocol::message::NodeKey;
use crate::status::State;

/// The carrier that a node sets while it is the reference. If it dies, this is where it would be.
struct Leader {
    node: usize,
    started: f64,
    lo_hz: f64,
    correction: Correction,
}

#[derive(Default)]
pub struct Judge {
    leaders: BTreeMap<NodeKey, Leader>,
    pub tally: Tally,
}

/// What followers reported, twice a second.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub locked: u64,
    /// Reports of any node in another state.
    pub unlocked: u64,
    /// Locked reports more than 5 stated sigma from the truth.
    pub overconfident: u64,
    radiated_squares: f64,
    sigma_squares: f64,
}

impl Tally {
    /// The RMS distance of locked nodes' radiated carriers from the reference's, in ppb.
    pub fn rms_ppb(&self) -> f64 {
        (self.radiated_squares / self.locked as f64).sqrt()
    }

    /// The RMS of the error over the stated sigma.
    pub fn error_over_sigma(&self) -> f64 {
        (self.sigma_squares / self.locked as f64).sqrt()
    }
}

fn carrier_hz(station: &Station, time: f64, tuned_hz: f64) -> f64 {
    (CARRIER_HZ + tuned_hz) * (1.0 + station.oscillator.error(time))
}

/// The carrier on which a node's corrected signal would go out.
pub fn radiated_hz(station: &Station, time: f64) -> f64 {
    let local = time - station.started;
    let baseband_hz = station.machine.as_ref().unwrap().correction(local).baseband_hz(local, 0.0).0;
    carrier_hz(station, time, station.lo_hz + baseband_hz)
}

impl Judge {
    pub fn note_leader(&mut self, node: usize, station: &Station) {
        let Some(machine) = station.machine.as_ref() else { return };
        if machine.view.as_ref().is_some_and(|view| view.reference.key == machine.key) {
            let correction = machine.correction(machine.next_wakeup());
            self.leaders.insert(
                machine.key,
                Leader { node, started: station.started, lo_hz: station.lo_hz, correction },
            );
        }
    }

    pub fn look(&mut self, now: f64, stations: &[Station]) {
        for station in stations.iter().filter(|station| now >= station.started) {
            let Some(machine) = &station.machine else { continue };
            let status = machine.status(now - station.started);
            if status.state != State::Locked {
                self.tally.unlocked += 1;
            } else if status.hops != Some(0) {
                let leader = &self.leaders[&machine.view.as_ref().unwrap().reference.key];
                let baseband_hz = leader.correction.baseband_hz(now - leader.started, 0.0).0;
                let network_hz = carrier_hz(&stations[leader.node], now, leader.lo_hz + baseband_hz);
                // The node counts hertz by the network's carrier, which is its only standard.
                let truth_hz = (carrier_hz(station, now, 0.0) / network_hz - 1.0) * CARRIER_HZ;
                let sigmas = (status.offset_hz[0].unwrap() - truth_hz) / status.sigma_hz[0].unwrap();
                self.tally.locked += 1;
                self.tally.overconfident += u64::from(sigmas.abs() > 5.0);
                self.tally.sigma_squares += sigmas * sigmas;
                self.tally.radiated_squares += (1e9 * (radiated_hz(station, now) / network_hz - 1.0)).powi(2);
            }
        }
    }
}
