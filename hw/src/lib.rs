//! Where samples come from and go to: SoapySDR radios, recordings and the virtual air, behind [`Radio`].
//!
//! This crate is a part of `cfosync`, which pins its exact version. Programs use the `cfosync` crate.

pub mod air;
mod profile;
mod radio;
mod settings;
mod atomic;
pub mod recording;

pub use atomic::{AtomicFile, refuse_overwrite};
pub use cfosync_calibration::Sample;
pub use profile::Profile;
pub use radio::{Radio, RadioError, RadioInfo, Reception};
pub use settings::{Gain, RadioSettings};

/// Opens and sets up the radio that `settings` name.
pub fn open(settings: &RadioSettings) -> Result<Box<dyn Radio>, RadioError> {
    Err(RadioError::Invalid(format!("this build has no back end for `{}`", settings.device)))
}
