//! The way in for the fuzz targets to the parsers that are otherwise reached only by opening a radio.

use crate::Profile;
use crate::device::DeviceArgs;

/// Panics unless device arguments that are read survive being written.
pub fn check_device(text: &str) {
    if let Ok(args) = DeviceArgs::parse(text) {
        assert_eq!(DeviceArgs::parse(&args.to_string()).ok(), Some(args));
    }
}

/// Panics if a profile passes its check with a value that is not a number.
pub fn check_profile(profile: &Profile) {
    let rates = profile.rates_hz.iter().flat_map(|&(lowest, highest)| [lowest, highest]);
    let mut numbers = rates.chain([profile.lead_in_s, profile.lo_step_hz]).chain(profile.bandwidth_ratio);
    assert!(profile.check().is_err() || !numbers.any(f64::is_nan), "{profile:?}");
}
