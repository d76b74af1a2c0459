//! How a kind of radio behaves, as data: what its driver does not say, or says wrongly.

use serde::{Deserialize, Serialize};

use crate::Gain;

/// By `driver=` value, since several drivers report another name of themselves.
const BUILT_IN: [(&str, &str); 6] = [
    ("bladerf", include_str!("../profiles/bladerf.toml")),
    ("hackrf", include_str!("../profiles/hackrf.toml")),
    ("lime", include_str!("../profiles/lime.toml")),
    ("plutosdr", include_str!("../profiles/plutosdr.toml")),
    ("rtlsdr", include_str!("../profiles/rtlsdr.toml")),
    ("uhd", include_str!("../profiles/uhd.toml")),
];
const GENERIC: &str = include_str!("../profiles/generic.toml");

/// The largest buffer that a profile or a driver may ask for.
pub(crate) const MAX_BUFFER_SAMPLES: usize = 1 << 20;

/// Whether a radio can send, and hear while it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Duplex {
    Full,
    Half,
    ReceiveOnly,
    /// Believe the driver.
    Ask,
}

/// How a kind of radio behaves. `docs/radios.md` describes each key.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    /// What people call the radio.
    pub name: String,
    pub(crate) duplex: Duplex,
    /// Half duplex only: writes and reads turn the radio round, with no activation between them.
    pub(crate) switches_itself: bool,
    /// Set where no read or write may cross the edge of one of the driver's buffers.
    pub(crate) buffer_samples: Option<usize>,
    /// Buffers of zeros that the driver sends ahead of a transmission.
    pub(crate) lead_buffers: usize,
    /// Zeros that we send ahead, so that a late thread does not tear the start of a burst.
    pub(crate) lead_in_s: f64,
    /// Whole buffers of zeros that must follow a transmission for it to reach the air.
    pub(crate) flush_buffers: usize,
    /// A count of samples written that really means failure.
    pub(crate) failed_write_count: Option<usize>,
    /// The magnitude at which samples are limited. Several drivers wrap round above 1.
    pub(crate) max_amplitude: f32,
    /// Lowest and highest of each span of sample rates. Empty leaves it to the driver.
    pub(crate) rates_hz: Vec<(f64, f64)>,
    /// How far from the request the local oscillator may land.
    pub(crate) lo_step_hz: f64,
    pub(crate) rx_gain: Option<Gain>,
    pub(crate) tx_gain: Option<Gain>,
    /// The analogue filter's width over the sample rate. Unset leaves the filter to the driver.
    pub(crate) bandwidth_ratio: Option<f64>,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            name: "custom".into(),
            duplex: Duplex::Ask,
            switches_itself: false,
            buffer_samples: None,
            lead_buffers: 0,
            lead_in_s: 0.01,
            flush_buffers: 0,
            failed_write_count: None,
            max_amplitude: 0.7,
            rates_hz: Vec::new(),
            lo_step_hz: 1000.0,
            rx_gain: None,
            tx_gain: None,
            bandwidth_ratio: None,
        }
    }
}

impl Profile {
    /// The built-in profile for a `driver=` value, or the generic one.
    pub(crate) fn for_driver(driver: &str) -> Self {
        let text = BUILT_IN.iter().find(|(name, _)| *name == driver).map_or(GENERIC, |(_, text)| text);
        toml::from_str(text).expect("the built-in profiles are valid")
    }

    /// The `driver=` values that have a profile of their own.
    pub fn drivers() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(driver, _)| *driver)
    }

    /// Names the first key whose value is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        let rules = [
            (
                self.buffer_samples.is_none_or(|samples| (1..=MAX_BUFFER_SAMPLES).contains(&samples)),
                "buffer_samples must be from 1 to 1048576",
            ),
            (self.lead_buffers <= 32, "lead_buffers must be at most 32"),
            (self.flush_buffers <= 32, "flush_buffers must be at most 32"),
            ((0.0..=1.0).contains(&self.lead_in_s), "lead_in_s must be from 0 to 1"),
            (self.failed_write_count.is_none_or(|count| count > 1), "failed_write_count must be above 1"),
            (
                self.max_amplitude > 0.0 && self.max_amplitude <= 1.0,
                "max_amplitude must be above 0 and at most 1",
            ),
            (
                self.rates_hz.iter().all(|(low, high)| *low > 0.0 && low <= high),
                "rates_hz must hold pairs of [lowest, highest] above 0",
            ),
            ((0.0..=1e6).contains(&self.lo_step_hz), "lo_step_hz must be from 0 to 1e6"),
            (
                self.bandwidth_ratio.is_none_or(|ratio| (0.1..=10.0).contains(&ratio)),
                "bandwidth_ratio must be from 0.1 to 10",
            ),
        ];
        match rules.iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(format!("in the profile `{}`, {rule}", self.name)),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_driver_has_a_valid_profile_and_the_rest_get_the_generic_one() {
        for driver in Profile::drivers() {
            let profile = Profile::for_driver(driver);
            assert_eq!(profile.check(), Ok(()));
            assert_ne!(profile.duplex, Duplex::Ask, "{driver}");
        }
        assert_eq!(Profile::for_driver("airspy").name, "generic");
    }

    #[test]
    fn a_value_out_of_range_is_named() {
        for line in
            ["buffer_samples = 0", "max_amplitude = nan", "rates_hz = [[2e6, 1e6]]", "lead_in_s = -1.0"]
        {
            let refusal = toml::from_str::<Profile>(line).unwrap().check().unwrap_err();
            assert!(refusal.contains(line.split(' ').next().unwrap()), "{refusal}");
        }
    }
}
