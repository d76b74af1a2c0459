//! A saved log of `node --json`: one status a line.

use std::path::Path;

use anyhow::{Context, bail};
use cfosync_calibration::limits::MAX_TABLE_BYTES;

use super::Trace;
use crate::status::Status;
use crate::{terminal, text};

/// The trace of the node called `name`, or of the log's only node. `carrier_hz` fills in where a line has none.
pub(crate) fn read_log(path: &Path, name: Option<&str>, carrier_hz: Option<f64>) -> anyhow::Result<Trace> {
    let text = text::read_text_up_to(path, MAX_TABLE_BYTES)?;
    let (trace, skipped) = parse(&text, name, carrier_hz).with_context(|| path.display().to_string())?;
    if let Some(first) = skipped.first() {
        let count = skipped.len();
        terminal::warn(format_args!(
            "{}: left out {count} line(s) with no status, from line {first}",
            path.display()
        ));
    }
    Ok(trace)
}

/// The trace, and the lines that were not statuses.
fn parse(text: &str, name: Option<&str>, carrier_hz: Option<f64>) -> anyhow::Result<(Trace, Vec<usize>)> {
    let (mut trace, mut skipped) = (Trace::default(), Vec::new());
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
        // A journal puts the time and the unit before each line.
        let status = line.find('{').and_then(|start| serde_json::from_str::<Status>(&line[start..]).ok());
        let Some(status) = status.filter(|status| !status.name.is_empty()) else {
            skipped.push(number);
            continue;
        };
        if name.is_some_and(|name| name != status.name) {
            continue;
        } else if let Some(other) = trace.latest.as_ref().filter(|other| other.name != status.name) {
            bail!(
                "line {number} is of `{}`, and earlier ones of `{}`: choose with --name",
                status.name,
                other.name
            );
        }
        trace.push(Status { carrier_hz: status.carrier_hz.or(carrier_hz), ..status });
    }
    match (&trace.latest, name) {
        (None, Some(name)) => bail!("no line is a status of `{name}`"),
        (None, None) => {
            bail!("it is empty, or no line is a status: save the output of `cfosync node --json`")
        }
        _ => Ok((trace, skipped)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn line(name: &str, time_s: u32) -> String {
        format!(r#"{{"time_s": {time_s}, "name": "{name}", "state": "locked", "offset_hz": [{time_s}.5]}}"#)
    }

    #[test]
    fn a_log_of_two_nodes_needs_a_name() {
        let text =
            [line("a", 1), line("b", 2), format!("May 1 host cfosync[7]: {}", line("a", 4))].join("\n");
        assert!(parse(&text, None, None).err().unwrap().to_string().contains("--name"));
        assert_eq!(parse(&text, Some("a"), None).unwrap().0.range_hz(), [1.5, 4.5]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn stray_and_cut_lines_are_left_out(stray in "[x{}\\[\":é1]{1,20}", cut in 1..60usize) {
            let text = [&line("a", 1), &stray, &line("a", 2), &line("a", 3)[..cut]].join("\n");
            let (trace, skipped) = parse(&text, None, None).unwrap();
            prop_assert_eq!((trace.range_hz(), skipped), ([1.5, 2.5], vec![2, 4]));
        }
    }
}
