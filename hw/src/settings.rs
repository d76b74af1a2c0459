//! What a user asks of a radio.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Profile;

/// How to open a radio. What is left at `None` comes from the profile, or stays as the driver has it.
#[derive(Clone, Debug, Default)]
pub struct RadioSettings {
    /// SoapySDR's device arguments, such as `driver=hackrf,serial=1234`. All of them reach the driver.
    pub device: String,
    /// The nominal carrier.
    pub carrier_hz: f64,
    /// The sample rate.
    pub rate_hz: f64,
    /// Antennas to use, in both directions alike. 0 means 1.
    pub channels: usize,
    /// Never set up the transmitter.
    pub listen_only: bool,
    /// The receiver's gain.
    pub rx_gain: Option<Gain>,
    /// The transmitter's gain. The profiles' defaults are low.
    pub tx_gain: Option<Gain>,
    /// The receiver's port, by the driver's name for it.
    pub rx_antenna: Option<String>,
    /// The transmitter's port.
    pub tx_antenna: Option<String>,
    /// The analogue filter's width.
    pub bandwidth_hz: Option<f64>,
    /// Where the reference clock comes from, by the driver's name for it.
    pub clock_source: Option<String>,
    /// A profile to use in place of the one that `driver=` selects.
    pub profile: Option<Profile>,
}

/// A gain in dB, typed as `30` or as `LNA=16,VGA=20`.
#[derive(Clone, Debug, PartialEq)]
pub enum Gain {
    /// The driver spreads it over its stages.
    Total(f64),
    /// Stages by name. Those not named keep the profile's default.
    Stages(Vec<(String, f64)>),
}

impl FromStr for Gain {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refusal =
            || format!("`{text}` is not a gain: write dB in total, like 30, or by stage, like LNA=16,VGA=20");
        let decibels = |typed: &str| {
            let typed = typed.trim().to_ascii_lowercase();
            let number = typed.strip_suffix("db").unwrap_or(&typed).trim_end();
            number.parse().ok().filter(|db: &f64| db.is_finite()).ok_or_else(refusal)
        };
        if !text.contains('=') {
            return decibels(text).map(Self::Total);
        }
        let mut stages: Vec<(String, f64)> = Vec::new();
        for stage in text.split(',') {
            let (name, db) =
                stage.split_once('=').filter(|(name, _)| !name.trim().is_empty()).ok_or_else(refusal)?;
            let name = name.trim();
            if stages.iter().any(|(earlier, _)| earlier.eq_ignore_ascii_case(name)) {
                return Err(format!("`{text}` names the stage {name} twice"));
            }
            stages.push((name.to_owned(), decibels(db)?));
        }
        Ok(Self::Stages(stages))
    }
}

impl fmt::Display for Gain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Total(db) => write!(f, "{db}"),
            Self::Stages(stages) => {
                let typed: Vec<String> = stages.iter().map(|(name, db)| format!("{name}={db}")).collect();
                f.write_str(&typed.join(","))
            }
        }
    }
}

impl<'de> Deserialize<'de> for Gain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a gain such as 30 or \"LNA=16,VGA=20\"")]
        enum Typed {
            Number(f64),
            Text(String),
        }
        let text = match Typed::deserialize(deserializer)? {
            Typed::Number(db) => db.to_string(),
            Typed::Text(text) => text,
        };
        text.parse().map_err(serde::de::Error::custom)
    }
}

impl Serialize for Gain {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn gains_are_read_in_total_or_by_stage() {
        assert_eq!(" -3.5 dB".parse(), Ok(Gain::Total(-3.5)));
        assert_eq!(
            "LNA=16, vga = 20dB".parse(),
            Ok(Gain::Stages(vec![("LNA".into(), 16.0), ("vga".into(), 20.0)]))
        );
        for text in ["", "loud", "nan", "LNA=", "=3", "LNA=1,", "LNA=1,lna=2", "3,5"] {
            assert!(text.parse::<Gain>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn whatever_is_read_as_a_gain_survives_being_written(text in "([Aé ]{0,2}=)?[-0-9.edB]{0,4}(,[BC]=[0-9]{0,2})?") {
            if let Ok(gain) = text.parse::<Gain>() {
                prop_assert_eq!(gain.to_string().parse(), Ok(gain));
            }
        }
    }
}
