//! The flags of every command that reads a recording.

use std::path::Path;

use cfosync_hw::recording::{Container, Format, Metadata, Origin, Overrides, Recording, Stated};

use crate::terminal;
use crate::units::parse_positive_hz;

/// What the user says about a recording.
#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct RecordingArgs {
    /// Sample format, in place of what the file or its name says: cu8, cs8, cs16, cf32, cf64, cu16, cs24, cs32
    /// or cu32, with _be if big-endian
    #[arg(long, value_name = "FORMAT", value_parser = parse_format)]
    format: Option<FormatFlag>,
    /// Sample rate, in place of what the file or its name says
    #[arg(long, value_name = "HZ", value_parser = parse_positive_hz)]
    rate: Option<f64>,
    /// Centre frequency, in place of what the file or its name says
    #[arg(long, value_name = "HZ", value_parser = parse_positive_hz)]
    carrier: Option<f64>,
}

/// A sample format; or none, where the flag names a container, which is recognised without being named.
#[derive(Clone, Copy, Debug)]
struct FormatFlag(Option<Format>);

fn parse_format(text: &str) -> Result<FormatFlag, String> {
    if ["wav", "sigmf", "sdriq"].iter().any(|container| text.eq_ignore_ascii_case(container)) {
        return Ok(FormatFlag(None));
    }
    text.parse().map(|format| FormatFlag(Some(format)))
}

impl RecordingArgs {
    /// What the flags say.
    pub fn overrides(&self) -> Overrides {
        Overrides {
            format: self.format.and_then(|flag| flag.0),
            rate_hz: self.rate,
            carrier_hz: self.carrier,
        }
    }

    /// Opens the recording at `path`. Its warnings go to standard error.
    pub fn open(&self, path: &Path) -> anyhow::Result<Recording> {
        let mut recording = Recording::open(path, &self.overrides())?;
        recording.report_warnings(|warning| terminal::warn(warning));
        Ok(recording)
    }
}

/// One line that gives the format, rate and carrier, and where the last two came from.
pub(crate) fn describe(recording: &Recording) -> String {
    let metadata = recording.metadata();
    format!("{}, rate {}, carrier {}", metadata.format, rate_text(metadata), carrier_text(metadata))
}

/// The rate and its origin, for a person.
pub(super) fn rate_text(metadata: &Metadata) -> String {
    stated_text(metadata.rate, "S/s", "--rate", metadata.container)
}

/// The carrier and its origin, for a person.
pub(super) fn carrier_text(metadata: &Metadata) -> String {
    stated_text(metadata.carrier, "Hz", "--carrier", metadata.container)
}

fn stated_text(stated: Option<Stated>, unit: &str, flag: &str, container: Container) -> String {
    let Some(Stated { hz, origin }) = stated else { return format!("unknown (give {flag})") };
    let source = match (origin, container) {
        (Origin::Override, _) => flag,
        (Origin::Name, _) => "the file name",
        (Origin::Metadata, Container::Wav) => "the WAV header",
        (Origin::Metadata, Container::Sdriq) => "the .sdriq header",
        (Origin::Metadata, _) => "the SigMF metadata",
    };
    let (scale, prefix) =
        [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter().find(|&(scale, _)| hz >= scale).unwrap_or((1.0, ""));
    let digits = format!("{:.10}", hz / scale);
    format!("{} {prefix}{unit} (from {source})", digits.trim_end_matches('0').trim_end_matches('.'))
}
