//! A recording as a radio that only listens.

use std::sync::{Mutex, PoisonError};

use super::{Recording, RecordingError};
use crate::{Radio, RadioError, RadioInfo, Reception, Sample};

/// A [`Recording`] behind [`Radio`]. It yields samples as fast as they are asked for.
pub struct RecordedRadio {
    info: RadioInfo,
    recording: Mutex<Recording>,
}

impl Recording {
    /// This recording as a radio. Its rate must be known.
    pub fn into_radio(self) -> Result<RecordedRadio, RecordingError> {
        let info = RadioInfo {
            driver: "recording".into(),
            rate_hz: self.require_rate()?,
            carrier_hz: self.metadata.carrier_hz(),
            rx_channels: self.metadata.channels,
            ..RadioInfo::default()
        };
        Ok(RecordedRadio { info, recording: Mutex::new(self) })
    }
}

impl Radio for RecordedRadio {
    fn info(&self) -> &RadioInfo {
        &self.info
    }

    fn receive(&self, channels: &mut [Vec<Sample>]) -> Result<Reception, RadioError> {
        Ok(self.recording.lock().unwrap_or_else(PoisonError::into_inner).read(channels)?)
    }

    fn transmit(&self, _channels: &[&[Sample]], _last: bool) -> Result<(), RadioError> {
        Err(RadioError::Invalid("a recording cannot transmit".into()))
    }

    fn retune(&self, _shift_hz: f64) -> Result<(), RadioError> {
        Err(RadioError::Invalid("a recording cannot be retuned".into()))
    }
}
