//! What is known about a recording, and who said so.

use std::fmt;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::convert::Encoding;
use super::format::{Format, Number};
use super::wav::Chunk;

/// What the user says, which comes before anything that the file or its name says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides {
    /// How the samples are stored.
    pub format: Option<Format>,
    /// The sample rate.
    pub rate_hz: Option<f64>,
    /// The centre frequency.
    pub carrier_hz: Option<f64>,
}

/// The kind of file round the samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Container {
    /// Samples alone.
    #[default]
    Raw,
    /// A `.sigmf-meta` file and its data.
    Sigmf,
    /// A `.sigmf` archive.
    SigmfArchive,
    /// A `.sigmf-collection` of several recordings.
    SigmfCollection,
    /// WAV or RF64.
    Wav,
    /// SDRangel's `.sdriq`.
    Sdriq,
}

impl Container {
    /// The container that the extension of `path` stands for.
    pub fn of_path(path: &Path) -> Self {
        match super::name::extension(path).as_str() {
            "sigmf-meta" | "sigmf-data" => Self::Sigmf,
            "sigmf" => Self::SigmfArchive,
            "sigmf-collection" => Self::SigmfCollection,
            "wav" | "wave" | "rf64" => Self::Wav,
            "sdriq" => Self::Sdriq,
            _ => Self::Raw,
        }
    }

    /// The format nearest to `format` in which this container can be written.
    pub fn nearest_format(self, format: Format) -> Format {
        use Number::{F32, F64, I8, I16, I24, I32, U8, U16, U32};
        Format::little_endian(match (self, format.number) {
            (Self::Wav, I8) => U8,
            (Self::Wav, U16) | (Self::Sdriq, U8 | I8 | U16 | I16) => I16,
            (Self::Wav, U32) | (Self::Sdriq, _) | (Self::Sigmf | Self::SigmfArchive, I24) => I32,
            (Self::Wav, F64) => F32,
            (Self::Wav, number) => number,
            _ => return format,
        })
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Raw => "raw",
            Self::Sigmf => "sigmf",
            Self::SigmfArchive => "sigmf-archive",
            Self::SigmfCollection => "sigmf-collection",
            Self::Wav => "wav",
            Self::Sdriq => "sdriq",
        })
    }
}

/// Where a rate or carrier came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The user's [`Overrides`].
    Override,
    /// The file's header or SigMF metadata.
    Metadata,
    /// The file's name.
    Name,
}

/// A rate or carrier, and where it came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stated {
    /// The value, finite and above 0.
    pub hz: f64,
    /// Who stated it.
    pub origin: Origin,
}

/// A stretch of samples taken with one setting.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Capture {
    /// Its first sample, counted from the file's first.
    pub start: u64,
    /// Its centre frequency.
    pub carrier_hz: Option<f64>,
    /// Whether samples were lost, or the centre changed, just before it.
    pub after_gap: bool,
    /// How many samples were lost just before it, where the file says.
    pub lost_samples: u64,
    /// Its SigMF keys, as the file has them.
    pub keys: Map<String, Value>,
}

/// What is known about an open recording.
#[derive(Clone, Debug)]
pub struct Metadata {
    /// The path that was opened.
    pub path: PathBuf,
    /// Every file that is read, so that no output replaces one.
    pub files: Vec<PathBuf>,
    /// The kind of file.
    pub container: Container,
    /// How the samples are stored.
    pub format: Format,
    /// IQ channels.
    pub channels: usize,
    /// Samples a channel; unknown for a pipe.
    pub samples: Option<u64>,
    /// The sample rate.
    pub rate: Option<Stated>,
    /// The centre frequency at the start.
    pub carrier: Option<Stated>,
    /// At least one capture, in order, the first at sample 0.
    pub captures: Vec<Capture>,
    /// The whole SigMF document, where there is one.
    pub sigmf: Option<Value>,
    pub(super) overrides: Overrides,
    pub(super) encoding: Encoding,
    pub(super) extras: Extras,
}

/// What only a copy of the recording needs.
#[derive(Clone, Debug, Default)]
pub(super) struct Extras {
    /// The index that SigMF gives to the first sample.
    pub first_index: u64,
    /// WAV chunks that describe the recording.
    pub chunks: Vec<Chunk>,
    /// When an `.sdriq` file began, in milliseconds since 1970.
    pub start_ms: u64,
}

impl Metadata {
    /// The sample rate, if anything states it.
    pub fn rate_hz(&self) -> Option<f64> {
        self.rate.map(|rate| rate.hz)
    }

    /// The centre frequency at the start, if anything states it.
    pub fn carrier_hz(&self) -> Option<f64> {
        self.carrier.map(|carrier| carrier.hz)
    }

    /// How many gaps and changes of centre there are.
    pub fn gaps(&self) -> usize {
        self.captures.iter().filter(|capture| capture.after_gap).count()
    }
}
