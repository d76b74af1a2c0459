//! The end of the output for a person: the combined offset, and what to do with it.

use std::collections::BTreeMap;
use std::io::{self, Write};

use cfosync_hw::recording::{Container, Format, Metadata, Origin};

use crate::search::combine::{Group, Series};
use crate::terminal;

/// Paths that are summed up; any beyond appear in the list of bursts only.
const MAX_PATHS: usize = 512;
/// Groups shown for one path.
const MAX_GROUPS: usize = 4;

/// The offsets so far, by sender and pair of antennas.
#[derive(Default)]
pub(super) struct Summary {
    paths: BTreeMap<String, Series>,
}

/// Decimal places that show two digits of `sigma`.
pub(super) fn decimals(sigma: f64) -> usize {
    (1.0 - sigma.log10().floor()).clamp(0.0, 9.0) as usize
}

impl Summary {
    pub fn add(&mut self, path: String, hz: f64, sigma_hz: f64) {
        if self.paths.len() < MAX_PATHS || self.paths.contains_key(&path) {
            self.paths.entry(path).or_default().add(hz, sigma_hz);
        }
    }

    pub fn write(&self, out: &mut dyn Write, metadata: &Metadata) -> io::Result<()> {
        let one_carrier =
            |carrier: &f64| metadata.captures.iter().all(|capture| capture.carrier_hz == Some(*carrier));
        let carrier_hz = metadata.carrier_hz().filter(one_carrier);
        writeln!(out)?;
        let mut leading = Vec::new();
        for (path, series) in &self.paths {
            let groups = series.groups();
            write_path(out, path, series.bursts(), &groups, carrier_hz)?;
            leading.extend(groups.first().map(|&group| (path, group)));
        }
        let Some((path, best)) = leading.iter().min_by(|a, b| a.1.sigma_hz.total_cmp(&b.1.sigma_hz)) else {
            return Ok(());
        };

        let places = decimals(best.sigma_hz);
        let which = if leading.len() > 1 { format!(" of {path}") } else { String::new() };
        let input = shell_word(&metadata.path.to_string_lossy()) + &overrides(metadata);
        writeln!(out, "\nTo remove the offset{which}:")?;
        writeln!(
            out,
            "  from this recording  cfosync correct {input} corrected.sigmf-meta --cfo {:.places$}",
            best.hz
        )?;
        let direction = if best.hz < 0.0 { "lower" } else { "higher" };
        writeln!(out, "  at the radio         tune the receiver {:.places$} Hz {direction}", best.hz.abs())?;
        match carrier_hz {
            Some(carrier) => {
                let (ppm, places) =
                    (1e6 * best.hz / (carrier - best.hz), decimals(1e6 * best.sigma_hz / carrier));
                let pace = if ppm < 0.0 { "fast" } else { "slow" };
                writeln!(
                    out,
                    "If the transmitter is exact, the receiver's crystal is {:.places$} ppm {pace}.",
                    ppm.abs()
                )
            }
            None if metadata.carrier_hz().is_some() => {
                writeln!(out, "The carrier changes, so no ppm is given.")
            }
            None => writeln!(out, "Give --carrier to see the offset in ppm."),
        }
    }
}

fn write_path(
    out: &mut dyn Write,
    path: &str,
    total: u64,
    groups: &[Group],
    carrier_hz: Option<f64>,
) -> io::Result<()> {
    // A group of one burst among many is more likely a false peak than a transmitter.
    let substantial = |group: &&Group| total <= 4 || (group.bursts >= 2 && 20 * group.bursts >= total);
    let shown = &groups[..groups.iter().take_while(substantial).count().clamp(1, MAX_GROUPS)];
    let name = if path.is_empty() { "Offset".into() } else { format!("Offset of {path}") };
    for group in shown {
        let in_ppm = carrier_hz
            .map_or(String::new(), |carrier| format!(" ({} ppm)", with_sigma(group, 1e6 / carrier)));
        let bursts = if group.bursts == 1 { "burst" } else { "bursts" };
        writeln!(out, "{name}: {} Hz{in_ppm}, from {} {bursts}", with_sigma(group, 1.0), group.bursts)?;
        if let Some(scatter) = group.excess_scatter_hz {
            let places = decimals(scatter);
            writeln!(
                out,
                "  They scatter by {scatter:.places$} Hz, more than noise explains: an oscillator may drift."
            )?;
        }
    }
    if shown.len() > 1 {
        writeln!(
            out,
            "  The bursts disagree, as if from {} transmitters. The advice below is for the first.",
            shown.len()
        )?;
    }
    match total.saturating_sub(shown.iter().map(|group| group.bursts).sum()) {
        0 => Ok(()),
        strays => {
            writeln!(out, "  Left out, as too rough or agreeing with few others: {strays} of {total} bursts.")
        }
    }
}

fn with_sigma(group: &Group, scale: f64) -> String {
    let places = decimals(group.sigma_hz * scale);
    format!("{:+.places$} ± {:.places$}", group.hz * scale, group.sigma_hz * scale)
}

/// The flags without which the recording cannot be read again.
fn overrides(metadata: &Metadata) -> String {
    let mut flags = String::new();
    if metadata.container == Container::Raw && Format::of_path(&metadata.path) != Some(metadata.format) {
        flags += &format!(" --format {}", metadata.format);
    }
    for (flag, stated) in [("rate", metadata.rate), ("carrier", metadata.carrier)] {
        if let Some(stated) = stated.filter(|stated| stated.origin == Origin::Override) {
            flags += &format!(" --{flag} {}", stated.hz);
        }
    }
    flags
}

/// `text` as one word that a shell takes literally.
fn shell_word(text: &str) -> String {
    let text = terminal::printable(text);
    let plain = text.chars().all(|c| c.is_alphanumeric() || "-_./+,=@:".contains(c));
    if plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
