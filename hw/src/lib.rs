//! Where samples come from and go to: SoapySDR radios, recordings and the virtual air, behind [`Radio`].
//!
//! This crate is a part of `cfosync`, which pins its exact version. Programs use the `cfosync` crate.

pub mod air;
mod atomic;
mod device;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
pub mod live_air;
mod profile;
mod radio;
pub mod recording;
mod settings;

pub use atomic::{AtomicFile, refuse_overwrite};
pub use cfosync_calibration::Sample;
pub use device::{FoundRadio, Offers, Side, Stage, open, survey};
pub use profile::Profile;
pub use radio::{Radio, RadioError, RadioInfo, Reception};
pub use settings::{Gain, RadioSettings};
