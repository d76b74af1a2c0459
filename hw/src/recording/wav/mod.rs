//! WAV and RF64 files of IQ: each pair of audio channels is I and Q.

mod auxi;
mod walker;
mod write;

use std::io;
use std::path::Path;

pub(super) use walker::Walker;
pub(super) use write::Header;

use super::error::invalid;
use super::format::{Format, Number};
use super::input::{Input, little_endian};
use super::metadata::{Container, Overrides};
use super::name;
use super::open::{Contents, check_channels};
use super::stream::{Runs, Stream};

/// A chunk other than samples.
#[derive(Clone, Debug)]
pub(super) struct Chunk {
    id: [u8; 4],
    body: Vec<u8>,
}

pub(super) fn is_wav(start: &[u8]) -> bool {
    matches!(start.first_chunk(), Some(b"RIFF" | b"RF64" | b"BW64")) && start.get(8..12) == Some(b"WAVE")
}

pub(super) fn open(path: &Path, mut input: Input, overrides: &Overrides) -> io::Result<Contents> {
    if name::is_audio(path) && overrides.format.is_none() {
        return Err(invalid(
            "`_AF` in its name marks audio, not IQ: use the baseband file, or insist with --format",
        ));
    }
    let mut walker = Walker::start(&mut input)?;
    // A file is walked to its end first: that counts the samples, and finds chunks that follow them.
    let mut total_bytes = None;
    let mut survey = walker.clone();
    if input.remaining().is_some() {
        let total = total_bytes.insert(0);
        while let Some(length) = survey.next_samples(&mut input)? {
            *total += length;
            input.skip(length)?;
        }
        input = Input::open(path)?;
        walker = Walker::start(&mut input)?;
    }
    let body = |id: &[u8; 4]| survey.chunks.iter().find(|chunk| chunk.id == *id).map(|chunk| &chunk.body[..]);
    let (format, channels, rate_hz) = parse_fmt(body(b"fmt ").unwrap_or_default())?;
    let mut contents = Contents {
        container: Container::Wav,
        rate_hz: Some(rate_hz),
        carrier_hz: body(b"auxi").and_then(auxi::carrier_hz),
        warnings: survey.warning.into_iter().collect(),
        ..Contents::default()
    };
    contents.extras.chunks = survey.chunks.into_iter().filter(|chunk| chunk.id != *b"fmt ").collect();
    let encoding = contents.choose_encoding(format, overrides);
    contents.streams.push(Stream::new(input, Runs::Wav(Box::new(walker)), total_bytes, encoding, channels));
    Ok(contents)
}

/// The format, IQ channels and rate that a `fmt ` chunk gives.
fn parse_fmt(body: &[u8]) -> io::Result<(Format, usize, f64)> {
    const PCM: u64 = 1;
    const FLOAT: u64 = 3;
    const EXTENSIBLE: u64 = 0xfffe;
    let field = |range| {
        little_endian(body, range).ok_or_else(|| invalid("its WAV `fmt ` chunk is missing or truncated"))
    };
    let (tag, tracks, rate, frame, bits) =
        (field(0..2)?, field(2..4)?, field(4..8)?, field(12..14)?, field(14..16)?);
    let tag = if tag == EXTENSIBLE { field(24..26)? } else { tag };
    if tracks % 2 == 1 {
        return Err(invalid(format!(
            "it holds real-valued audio in {tracks} channel(s), not IQ, which takes a pair: record the baseband instead"
        )));
    }
    let channels = check_channels(tracks / 2)?;
    // A number may sit in the top of a wider word, as 24 bits in 4 bytes. The frame size shows that.
    let width = bits.div_ceil(8).max(if frame % tracks == 0 { frame / tracks } else { 0 });
    let number = match (tag, width) {
        (PCM, 1) => Number::U8,
        (PCM, 2) => Number::I16,
        (PCM, 3) => Number::I24,
        (PCM, 4) => Number::I32,
        (FLOAT, 4) => Number::F32,
        (FLOAT, 8) => Number::F64,
        _ => {
            return Err(invalid(format!(
                "its WAV format (tag {tag:#06x}, {bits} bits) is not plain PCM or float: convert it to one of those"
            )));
        }
    };
    Ok((Format::little_endian(number), channels, rate as f64))
}
