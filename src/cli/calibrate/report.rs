//! What `calibrate` prints.

use std::io::{self, Write};
use std::time::UNIX_EPOCH;

use serde::Serialize;

use super::Outcome;
use crate::calibrate::store::Entry;
use crate::calibrate::{AllanPoint, Calibration, Setting, Trace, settings};
use crate::terminal::{self, printable};

#[derive(Serialize)]
pub(super) struct Report<'a> {
    #[serde(flatten)]
    calibration: &'a Calibration,
    settings: Vec<Setting>,
    /// Absent from a stored result.
    #[serde(flatten)]
    run: Option<Run>,
}

/// How the error behaved while it was watched.
#[derive(Serialize)]
struct Run {
    span_s: f64,
    range_ppm: [f64; 2],
    allan: Vec<AllanPoint>,
}

impl<'a> Report<'a> {
    fn new(calibration: &'a Calibration) -> Self {
        Self { calibration, settings: settings(calibration), run: None }
    }

    pub fn of_run(calibration: &'a Calibration, trace: &Trace) -> Self {
        let range_ppm = trace.range_hz().map(|hz| 1e6 * hz / calibration.carrier_hz);
        let run =
            Run { span_s: trace.span_s(), range_ppm, allan: trace.allan_deviation(calibration.carrier_hz) };
        Self { run: Some(run), ..Self::new(calibration) }
    }

    pub fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let Calibration { name, ppm, offset_hz, carrier_hz, .. } = self.calibration;
        let [driver, serial, reference] =
            [&self.calibration.driver, &self.calibration.serial, &self.calibration.reference].map(or_unknown);
        writeln!(out, "{} (driver {driver}, serial {serial})", printable(name))?;
        writeln!(
            out,
            "{} ppm against {reference}: {offset_hz:+.2} Hz at {} MHz",
            error(self.calibration),
            carrier_hz / 1e6
        )?;
        let (pace, tuning, signals) =
            if *ppm < 0.0 { ("slow", "low", "high") } else { ("fast", "high", "low") };
        writeln!(out, "Its crystal runs {pace}: it tunes {tuning}, and signals appear too {signals}.")?;
        if let Some(Run { span_s, range_ppm: [lowest, highest], .. }) =
            self.run.as_ref().filter(|run| run.span_s > 0.0)
        {
            writeln!(
                out,
                "That is the last value. Over {span_s:.0} s it ranged from {lowest:+.4} to {highest:+.4} ppm."
            )?;
        }
        writeln!(out)?;
        for Setting { program, radios, setting, applies, .. } in &self.settings {
            let mark = if *applies == Some(true) { '*' } else { ' ' };
            writeln!(out, "{mark} {program:<16} {radios:<21} {setting}")?;
        }
        writeln!(
            out,
            "\n* is for this radio. Values in ppm hold on any frequency, and the others at {} MHz only.",
            carrier_hz / 1e6
        )
    }
}

fn or_unknown(text: &Option<String>) -> String {
    printable(text.as_deref().unwrap_or("unknown"))
}

/// The error with its sigma, to the sigma's second digit.
fn error(calibration: &Calibration) -> String {
    let ppm = calibration.ppm;
    calibration.sigma_ppm.map_or(format!("{ppm:+.4}"), |sigma| {
        let places = (1.0 - sigma.log10().floor()).clamp(1.0, 7.0) as usize;
        format!("{ppm:+.places$} \u{b1} {sigma:.places$}")
    })
}

/// Prints the stored results, or the settings of the radios with one serial number.
pub(super) fn list(
    entries: &[Entry],
    serial: Option<&str>,
    json: bool,
    out: &mut dyn Write,
) -> anyhow::Result<Outcome> {
    let is_wanted = |entry: &&Entry| serial.is_none() || entry.calibration.serial.as_deref() == serial;
    let wanted: Vec<&Entry> = entries.iter().filter(is_wanted).collect();
    if json {
        terminal::write_json(out, &serde_json::json!({"radios": wanted}))?;
    } else if wanted.is_empty() {
        terminal::log("no result", "no such calibration is stored");
    } else if serial.is_some() {
        wanted.iter().try_for_each(|entry| Report::new(&entry.calibration).write_text(out))?;
    } else {
        let now_s = UNIX_EPOCH.elapsed()?.as_secs();
        let row = |Entry { calibration, stored_unix_s, .. }: &Entry| {
            let age_days = now_s.saturating_sub(*stored_unix_s) / 86_400;
            let [serial, driver, reference] =
                [&calibration.serial, &calibration.driver, &calibration.reference].map(or_unknown);
            vec![serial, driver, error(calibration), reference, age_days.to_string()]
        };
        let rows: Vec<_> = entries.iter().map(row).collect();
        terminal::write_table(out, &["serial", "driver", "ppm", "against", "days old"], &rows)?;
    }
    Ok(if wanted.is_empty() { Outcome::NoAnswer } else { Outcome::Done })
}
