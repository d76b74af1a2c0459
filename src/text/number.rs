//! Numbers as spreadsheets write them in any country.
//!
//! Most numbers can be read in only one way: `0,25`, `1,204.5`, `1 204,5`. Those such as `1,204` have two
//! readings, and take their decimal mark from the other numbers of their file.

/// What a cell can mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Readings {
    /// Its value if the point is the decimal mark.
    pub with_point: Option<f64>,
    /// Its value if the comma is the decimal mark.
    pub with_comma: Option<f64>,
}

impl Readings {
    /// Both readings of `cell`. `hertz` allows a unit, as in `1,5 kHz`.
    pub fn of(cell: &str, hertz: bool) -> Self {
        Self { with_point: read(cell, '.', ',', hertz), with_comma: read(cell, ',', '.', hertz) }
    }
}

/// The finite value of `cell`, if it is well formed under these marks.
fn read(cell: &str, decimal: char, thousands: char, hertz: bool) -> Option<f64> {
    let is_separator = |c: char| c == thousands || " '\u{2019}\u{a0}\u{202f}\u{2009}".contains(c);
    let (sign, unsigned) = match cell.strip_prefix(['-', '\u{2212}', '\u{2013}']) {
        Some(rest) => (-1.0, rest),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let whole_end =
        unsigned.find(|c: char| !c.is_ascii_digit() && !is_separator(c)).unwrap_or(unsigned.len());
    let (whole, rest) = unsigned.split_at(whole_end);
    let whole = if rest.starts_with(char::is_alphabetic) { whole.trim_end() } else { whole };
    let mut groups = whole.split(is_separator);
    let mut plain = groups.next()?.to_owned();
    let may_lead_groups = (1..=3).contains(&plain.len()) && !plain.starts_with('0');
    for group in groups {
        if !may_lead_groups || group.len() != 3 {
            return None;
        }
        plain.push_str(group);
    }
    if rest.contains(thousands) || (whole.is_empty() && !rest.starts_with(decimal)) {
        return None;
    }
    plain.extend(rest.chars().map(|c| match c {
        ',' => '.',
        '\u{2212}' => '-',
        other => other,
    }));
    let value = plain.parse().ok().or_else(|| crate::units::parse_hz(&plain).ok().filter(|_| hertz))?;
    Some(sign * value).filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn each_spelling_has_the_readings_that_a_person_would_give_it() {
        for (cell, with_point, with_comma) in [
            ("12", Some(12.0), Some(12.0)),
            ("0.250", Some(0.25), None),
            ("\u{2212}1204,31", None, Some(-1204.31)),
            ("1,204", Some(1204.0), Some(1.204)),
            ("1.204,5", None, Some(1204.5)),
            ("+1'204.5", Some(1204.5), None),
            ("1\u{a0}204,5", None, Some(1204.5)),
            ("1,5E-03", None, Some(0.0015)),
            ("1,5 kHz", None, Some(1500.0)),
            ("12 Hz", Some(12.0), Some(12.0)),
        ] {
            assert_eq!(Readings::of(cell, true), Readings { with_point, with_comma }, "{cell}");
        }
        for cell in ["", "-", "--1", "nan", "inf", "1e999", "1,2,3", "1 2", "12%", "(5)", "5-", "3k"] {
            assert_eq!(Readings::of(cell, false), Readings { with_point: None, with_comma: None }, "{cell}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn printed_numbers_come_back_under_either_mark(value in -1e9..1e9f64) {
            for text in [format!("{value}"), format!("{value:E}")] {
                prop_assert_eq!(Readings::of(&text, false).with_point, Some(value));
                prop_assert_eq!(Readings::of(&text.replace('.', ","), false).with_comma, Some(value));
            }
        }
    }
}
