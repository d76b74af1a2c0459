//! Device arguments: `key=value` pairs between commas.

use std::fmt;

use crate::RadioError;

/// The arguments that name a device, in the order typed.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct DeviceArgs(pub Vec<(String, String)>);

impl DeviceArgs {
    pub fn parse(text: &str) -> Result<Self, RadioError> {
        let refuse = |why: String| {
            Err(RadioError::Invalid(format!(
                "the device `{text}` {why}: write it like driver=hackrf,serial=1234"
            )))
        };
        if text.contains(char::is_control) {
            return refuse("holds a control character".into());
        }
        let mut args = Self::default();
        for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
            // SoapySDR allows a key with no value.
            let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
            let key = key.trim();
            if key.is_empty() {
                return refuse("has a value with no key".into());
            }
            if args.get(key).is_some() {
                return refuse(format!("gives `{key}` twice"));
            }
            args.0.push((key.into(), value.trim().into()));
        }
        Ok(args)
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    /// The `driver=` value. Without one, SoapySDR would set every installed driver searching, some on the network.
    pub fn driver(&self) -> Result<&str, RadioError> {
        self.get("driver").filter(|driver| !driver.is_empty()).ok_or_else(|| {
            RadioError::Invalid(format!(
                "the device `{self}` names no driver: start it with driver=NAME, where NAME is {}, virtual or \
                 another SoapySDR driver",
                crate::Profile::drivers().collect::<Vec<_>>().join(", ")
            ))
        })
    }
}

impl fmt::Display for DeviceArgs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pair = |(key, value): &(String, String)| match value.as_str() {
            "" => key.clone(),
            _ => format!("{key}={value}"),
        };
        f.write_str(&self.0.iter().map(pair).collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn unknown_arguments_are_kept_and_a_driver_is_required() {
        let args = DeviceArgs::parse(" driver = uhd, remote:x=a=b,,bias").unwrap();
        assert_eq!(
            (args.driver().unwrap(), args.to_string().as_str()),
            ("uhd", "driver=uhd,remote:x=a=b,bias")
        );
        assert!(
            DeviceArgs::parse("hackrf").unwrap().driver().unwrap_err().to_string().contains("driver=NAME")
        );
        assert!(DeviceArgs::parse("driver=a,driver=b").is_err() && DeviceArgs::parse("driver=a\0").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn whatever_is_read_survives_being_written(text in "[abé=, \n]{0,12}") {
            if let Ok(args) = DeviceArgs::parse(&text) {
                prop_assert_eq!(DeviceArgs::parse(&args.to_string()).ok(), Some(args));
            }
        }
    }
}
