//! Frequencies as people type them.

use serde::{Deserialize, Deserializer};

/// Reads `915e6`, `915M`, `915 MHz`, `2Msps` or `915000000` as hertz.
pub(crate) fn parse_hz(text: &str) -> Result<f64, String> {
    let refusal = || format!("`{text}` is not a frequency: write it like 915e6, 915M, 915MHz or 915000000");
    let typed = text.trim().replace('\u{2212}', "-");
    let without_unit = ["hz", "sps", "s/s"]
        .iter()
        .find_map(|unit| {
            let (number, end) = typed.split_at_checked(typed.len().checked_sub(unit.len())?)?;
            end.eq_ignore_ascii_case(unit).then_some(number)
        })
        .unwrap_or(&typed);
    let (number, exponent) = match without_unit.char_indices().last() {
        Some((at, 'k' | 'K')) => (&without_unit[..at], 3),
        Some((at, 'M')) => (&without_unit[..at], 6),
        Some((at, 'g' | 'G')) => (&without_unit[..at], 9),
        Some((_, 'm')) => return Err(format!("`{text}` could be millihertz or megahertz: write M for mega")),
        _ => (without_unit, 0),
    };
    let number = number.trim_end();
    // Shifting the decimal exponent keeps 433.92M exact, where a multiplication would round twice.
    let value = format!("{number}e{exponent}")
        .parse()
        .or_else(|_| number.parse().map(|v: f64| v * 10f64.powi(exponent)));
    value.ok().filter(|hz| hz.is_finite()).ok_or_else(refusal)
}

/// As [`parse_hz`], for a rate or carrier.
pub(crate) fn parse_positive_hz(text: &str) -> Result<f64, String> {
    let hz = parse_hz(text)?;
    if hz > 0.0 { Ok(hz) } else { Err(format!("`{text}` must be above 0 Hz")) }
}

/// A frequency in a TOML file: a number, or a string as on the command line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hz(pub f64);

impl<'de> Deserialize<'de> for Hz {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a frequency such as 915e6 or \"915MHz\"")]
        enum Typed {
            Number(f64),
            Text(String),
        }
        let text = match Typed::deserialize(deserializer)? {
            Typed::Number(hz) => hz.to_string(),
            Typed::Text(text) => text,
        };
        parse_hz(&text).map(Hz).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_frequency() {
        for text in ["433.92e6", "433.92M", "433.92 MHz", "433920000", "433920k", "0.43392GHz", "433.92Msps"]
        {
            assert_eq!(parse_hz(text), Ok(433.92e6), "{text}");
        }
        assert_eq!(parse_hz("-1.5e1kHz"), Ok(-15e3));
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "M", "nan", "inf", "1e999", "915m", "9,5M", "é"] {
            assert!(parse_hz(text).is_err(), "{text}");
        }
    }
}
