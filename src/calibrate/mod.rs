//! A radio's error as a number to type into other programs.
//!
//! The error is `offset_hz / carrier_hz`: positive when the radio's crystal runs fast, so that it tunes too high
//! and signals appear too low. It is measured against the network's reference, whose own error is unknown.

mod log;
mod settings;
mod stability;
pub(crate) mod store;

use anyhow::Context;
use serde::{Deserialize, Serialize};

pub(crate) use log::read_log;
pub(crate) use settings::{Setting, settings};
pub(crate) use stability::{AllanPoint, Trace};

use crate::status::{State, Status};

/// One radio's error at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Calibration {
    pub serial: Option<String>,
    pub driver: Option<String>,
    /// The node that the radio served.
    pub name: String,
    /// The node that the error is measured against.
    pub reference: Option<String>,
    pub ppm: f64,
    pub sigma_ppm: Option<f64>,
    pub carrier_hz: f64,
    pub offset_hz: f64,
    pub rate_hz: Option<f64>,
}

impl Calibration {
    /// The calibration in a status for which [`measured_offset_hz`] is some.
    pub fn of(status: &Status) -> anyhow::Result<Self> {
        let offset_hz = measured_offset_hz(status).context("the node is not locked")?;
        let carrier_hz =
            status.carrier_hz.filter(|&hz| hz > 0.0).context("the carrier is unknown: give --carrier")?;
        Ok(Self {
            serial: status.serial.clone().filter(|serial| !serial.is_empty()),
            driver: status.driver.clone(),
            name: status.name.clone(),
            reference: status.reference.clone(),
            ppm: 1e6 * offset_hz / carrier_hz,
            sigma_ppm: status.sigma_hz.first().copied().flatten().map(|sigma| 1e6 * sigma / carrier_hz),
            carrier_hz,
            offset_hz,
            rate_hz: status.rate_hz,
        })
    }
}

/// Whether the node sets the network's carrier, so that its offset is a definition and no measurement.
pub(crate) fn is_reference(status: &Status) -> bool {
    status.reference.as_ref() == Some(&status.name)
}

/// The first antenna's offset, if the node is locked to another.
pub(crate) fn measured_offset_hz(status: &Status) -> Option<f64> {
    (*status.offset_hz.first()?).filter(|_| status.state == State::Locked && !is_reference(status))
}
