//! Telling what a file is, and settling what it holds.

use std::io;
use std::path::{Path, PathBuf};

use cfosync_calibration::limits::MAX_ANTENNAS;
use serde_json::Value;

use super::convert::Encoding;
use super::error::{empty, invalid};
use super::format::Format;
use super::input::Input;
use super::metadata::{Capture, Container, Extras, Metadata, Origin, Overrides, Stated};
use super::stream::Stream;
use super::{name, sdriq, sigmf, wav};

/// What a container yields.
#[derive(Default)]
pub(super) struct Contents {
    pub container: Container,
    pub streams: Vec<Stream>,
    pub rate_hz: Option<f64>,
    pub carrier_hz: Option<f64>,
    /// Empty, or in order from sample 0.
    pub captures: Vec<Capture>,
    /// Files that are read besides the one named.
    pub files: Vec<PathBuf>,
    pub sigmf: Option<Value>,
    pub extras: Extras,
    pub warnings: Vec<String>,
}

impl Contents {
    /// The encoding to read with: the user's format comes before the `stated` one.
    pub fn choose_encoding(&mut self, stated: Format, overrides: &Overrides) -> Encoding {
        let format = overrides.format.unwrap_or(stated);
        if format != stated {
            self.warnings.push(format!("it says that it holds {stated}, but is read as {format}, as asked"));
        }
        Encoding::new(format, self.container)
    }
}

/// Refuses a number of IQ channels that is past the limit.
pub(super) fn check_channels(channels: u64) -> io::Result<usize> {
    match usize::try_from(channels) {
        Ok(channels @ 1..=MAX_ANTENNAS) => Ok(channels),
        _ => Err(invalid(format!("it has {channels} channels, and the limit is 1 to {MAX_ANTENNAS}"))),
    }
}

pub(super) fn open(path: &Path, overrides: &Overrides) -> io::Result<(Metadata, Vec<Stream>, Vec<String>)> {
    let Contents {
        container,
        streams,
        rate_hz,
        carrier_hz,
        mut captures,
        mut files,
        sigmf,
        extras,
        mut warnings,
    } = identify(path, overrides)?;
    let channels = check_channels(streams.iter().map(|stream| stream.channels as u64).sum())?;
    let samples = streams.iter().filter_map(|stream| stream.samples).min();
    if samples == Some(0) {
        return Err(empty());
    }
    let named = name::parse(path, overrides.rate_hz.or(rate_hz));
    let rate = settle("rate", overrides.rate_hz, rate_hz, &named.rates_hz, &mut warnings);
    let carrier = settle("carrier", overrides.carrier_hz, carrier_hz, &named.carriers_hz, &mut warnings);
    captures.retain(|capture| samples.is_none_or(|samples| capture.start < samples));
    if captures.is_empty() {
        captures.push(Capture::default());
    }
    for capture in &mut captures {
        capture.carrier_hz =
            overrides.carrier_hz.or(capture.carrier_hz).or(carrier.map(|carrier| carrier.hz));
    }
    files.push(path.to_owned());
    let encoding = streams[0].encoding;
    let metadata = Metadata {
        path: path.to_owned(),
        files,
        container,
        format: encoding.format,
        channels,
        samples,
        rate,
        carrier,
        captures,
        sigmf,
        overrides: *overrides,
        encoding,
        extras,
    };
    Ok((metadata, streams, warnings))
}

/// The user's value, else the file's, else its name's. Recorders write 0 for a value that they do not know.
fn settle(
    what: &str,
    given: Option<f64>,
    stored: Option<f64>,
    named: &[f64],
    warnings: &mut Vec<String>,
) -> Option<Stated> {
    let from =
        |hz: Option<f64>, origin| hz.filter(|&hz| hz > 0.0 && hz.is_finite()).map(|hz| Stated { hz, origin });
    from(given, Origin::Override).or(from(stored, Origin::Metadata)).or_else(|| match named {
        [one, other, ..] => {
            warnings.push(format!("its name gives the {what} as both {one} and {other} Hz: give --{what}"));
            None
        }
        _ => from(named.first().copied(), Origin::Name),
    })
}

fn identify(path: &Path, overrides: &Overrides) -> io::Result<Contents> {
    if let Some(contents) = sigmf::open_by_name(path, overrides)? {
        return Ok(contents);
    }
    let mut input = Input::open(path)?;
    let is_file = input.remaining().is_some();
    let start = input.peek(512)?;
    let by_extension = Container::of_path(path);
    if start.is_empty() {
        Err(empty())
    } else if wav::is_wav(start) {
        wav::open(path, input, overrides)
    } else if sigmf::is_archive(start) && is_file {
        sigmf::open_archive(path, None, overrides)
    } else if sigmf::is_archive(start) {
        Err(invalid("an archive cannot be read from a pipe: name its file"))
    } else if sdriq::is_sdriq(start) {
        sdriq::open(input, overrides)
    } else if by_extension == Container::Sdriq {
        Err(invalid(
            "its .sdriq header is truncated or fails its checksum: give the samples after byte 32 as a raw file",
        ))
    } else if let Some(format) = overrides.format.or_else(|| Format::of_path(path)) {
        let stream = Stream::of_rest(input, Encoding::new(format, Container::Raw))?;
        Ok(Contents { streams: vec![stream], ..Contents::default() })
    } else {
        let cause = match (by_extension, start) {
            (_, [0x1f, 0x8b, 8, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', b'Z', ..])
            | (_, [b'P', b'K', 3, 4, ..] | [b'B', b'Z', b'h', ..]) => {
                "it looks compressed, so unpack it first"
            }
            (Container::Wav, _) => "its WAV header is truncated or missing",
            (Container::SigmfArchive, _) => "it is truncated, or not a tar archive",
            _ => "its sample format cannot be told",
        };
        Err(invalid(format!(
            "{cause}. For raw samples give --format, or use it as the extension: \
             cu8 (rtl_sdr), cs8 (HackRF), cs16 (USRP, bladeRF), cf32 (GNU Radio), ..."
        )))
    }
}
