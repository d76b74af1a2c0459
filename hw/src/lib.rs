//! Where samples come from and go to: SoapySDR radios, recordings and the virtual air, behind [`Radio`].
//!
//! This crate is a part of `cfosync`, which pins its exact version. Programs use the `cfosync` crate.

mod radio;

pub use cfosync_calibration::Sample;
pub use radio::{Radio, RadioError, RadioInfo, Reception};
