//! TOML files that users write.

use std::ops::Range;
use std::path::Path;

use anyhow::anyhow;
use cfosync_calibration::limits::{MAX_TOML_BYTES, MAX_TOML_DEPTH};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::decode::read_text_up_to;
use super::{closest, excerpt, line_at};

/// What is wrong, and where in the text.
#[derive(Debug)]
struct Fault {
    message: String,
    span: Option<Range<usize>>,
}

impl Fault {
    fn at(span: Range<usize>, message: String) -> Self {
        Self { message, span: Some(span) }
    }
}

impl From<toml::de::Error> for Fault {
    fn from(error: toml::de::Error) -> Self {
        Self { message: error.message().trim().to_owned(), span: error.span() }
    }
}

/// Reads a TOML file into `T`, which should deny unknown fields. Errors name the file, line and remedy.
///
/// Hyphens in keys are read as underscores, so that a key may be spelt like its flag. An optional
/// `version = 1` is checked here and never reaches `T`.
pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path) -> anyhow::Result<T> {
    let text = read_text_up_to(path, MAX_TOML_BYTES)?;
    parse(&text).map_err(|fault| anyhow!("{}{}", path.display(), explain(&text, &fault)))
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    Ok(T::deserialize(Deserializer::from(document(text)?))?)
}

fn document(text: &str) -> Result<Spanned<DeTable<'_>>, Fault> {
    let mut root = DeTable::parse(text)?;
    unify_keys(root.get_mut(), 1)?;
    if let Some(version) = root.get_mut().remove("version")
        && version.get_ref().as_integer().is_none_or(|number| number.as_str() != "1")
    {
        let message = "this cfosync reads only `version = 1`: a later version needs a newer cfosync";
        return Err(Fault::at(version.span(), message.into()));
    }
    Ok(root)
}

fn unify_keys(table: &mut DeTable<'_>, depth: usize) -> Result<(), Fault> {
    for (key, mut value) in std::mem::take(table) {
        unify_keys_within(&mut value, depth)?;
        let name = key.get_ref().replace('-', "_");
        if table.insert(Spanned::new(key.span(), name.clone().into()), value).is_some() {
            return Err(Fault::at(key.span(), format!("`{name}` is given twice: keep one")));
        }
    }
    Ok(())
}

fn unify_keys_within(value: &mut Spanned<DeValue<'_>>, depth: usize) -> Result<(), Fault> {
    if depth > MAX_TOML_DEPTH {
        return Err(Fault::at(value.span(), format!("nesting is past the limit of {MAX_TOML_DEPTH} levels")));
    }
    match value.get_mut() {
        DeValue::Table(table) => unify_keys(table, depth + 1),
        DeValue::Array(items) => items.iter_mut().try_for_each(|item| unify_keys_within(item, depth + 1)),
        _ => Ok(()),
    }
}

/// The rest of a message that starts with the file's name.
fn explain(text: &str, fault: &Fault) -> String {
    let message =
        fault.message.replace("unknown field", "unknown key").replace("missing field", "missing key");
    // A key that is missing from the top level is blamed on an empty span at the start.
    let Some(span) = fault.span.as_ref().filter(|span| span.end > 0 || !message.starts_with("missing"))
    else {
        return format!(": {message}{}", if text.trim().is_empty() { " (the file is empty)" } else { "" });
    };
    let number = line_at(text.as_bytes(), span.start);
    let line = text.lines().nth(number - 1).unwrap_or_default().trim_matches([' ', '\t']);
    let remedy = remedy(&message, line).map(|remedy| format!("\n  {remedy}")).unwrap_or_default();
    format!(", line {number}: {message}\n    {}{remedy}", excerpt(line))
}

/// Advice for the mistakes that editors and habit put into TOML.
fn remedy(message: &str, line: &str) -> Option<String> {
    if message.starts_with("unknown") {
        let mut quoted = message.split('`').skip(1).step_by(2);
        return closest(quoted.next()?, quoted).map(|known| format!("Did you mean `{known}`?"));
    }
    let value = line.split_once('=').and_then(|(_, rest)| rest.split('#').next()).unwrap_or_default().trim();
    let numeric = |c: char| c.is_ascii_digit() || "+-.,eE".contains(c);
    let advice = if line.contains(['\u{201c}', '\u{201d}', '\u{201e}', '\u{2018}', '\u{2019}']) {
        "Replace the curly quotes with straight ones (\")."
    } else if line.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{3000}']) {
        "The line holds a no-break or invisible space: type it again."
    } else if line.contains(['\u{2212}', '\u{2013}']) {
        "Replace the long dash with a plain minus sign (-)."
    } else if value.starts_with('"') && value.contains('\\') {
        "Put a path with backslashes in single quotes, or use forward slashes."
    } else if value.contains(',') && value.chars().all(numeric) {
        "Write numbers with a decimal point and no thousands separator."
    } else if ["True", "False", "TRUE", "FALSE", "yes", "no"].contains(&value) {
        "Write true or false, in lower case."
    } else if value.starts_with(char::is_alphanumeric) && value.parse::<toml::Value>().is_err() {
        "Put text, and numbers that have a unit, in quotes: \"915MHz\"."
    } else if message.contains("expected a sequence") {
        "Write a list in square brackets, and a repeated section as [[name]]."
    } else {
        return None;
    };
    Some(advice.into())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Settings {
        carrier_hz: f64,
        name: Option<String>,
    }

    fn read(text: &str) -> Result<Settings, String> {
        parse(text).map_err(|fault| explain(text, &fault))
    }

    #[test]
    fn a_key_may_be_spelt_like_its_flag() {
        assert_eq!(read("version = 1\ncarrier-hz = 5"), Ok(Settings { carrier_hz: 5.0, name: None }));
    }

    #[test]
    fn each_mistake_gets_its_line_and_remedy() {
        let deep = format!("x = {}{}", "[".repeat(30), "]".repeat(30));
        for (line, remedy) in [
            ("carier_hz = 1", "Did you mean `carrier_hz`"),
            ("Carrier_Hz = 1", "Did you mean `carrier_hz`"),
            ("carrier_hz = 9,5", "decimal point"),
            ("carrier_hz = 915M", "in quotes"),
            ("name = \u{201c}a\u{201d}", "curly"),
            ("name = \"C:\\Users\\x\"", "single quotes"),
            ("version = 2", "newer cfosync"),
            (&deep, "limit"),
        ] {
            let message = read(&format!("# title\n{line}\n")).unwrap_err();
            assert!(message.starts_with(", line 2:") && message.contains(remedy), "{message}");
        }
        assert!(read("carrier_hz = 1\ncarrier-hz = 2").unwrap_err().contains("twice"));
        assert!(read("").unwrap_err().contains("empty"));
    }

    #[test]
    fn extreme_nesting_is_refused_without_overflowing_the_stack() {
        for text in [format!("x = {}", "[".repeat(100_000)), format!("{}a = 1", "a.".repeat(100_000))] {
            assert!(read(&text).is_err());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_stray_line_never_changes_a_value(line in "[a-cé=\"'\\[\\]{}.,# 0-9\\\\-]{0,20}") {
            match read(&format!("carrier_hz = 7\n{line}")) {
                Ok(settings) => prop_assert_eq!(settings.carrier_hz, 7.0),
                Err(message) => prop_assert!(message.starts_with(", line 2"), "{}", message),
            }
        }
    }
}
