//! The header of a WAV file that we write.
//!
//! `hound` writes the format, as for a stream of unknown length. To that come the chunks that it has no call
//! for: `auxi`, and RF64's `ds64`, whose place a `JUNK` chunk holds while the file may still stay under 4 GiB.

use std::io;

use super::super::error::invalid;
use super::super::writer::Description;
use super::walker::UNSET;
use super::{Chunk, auxi};

const DS64_BYTES: usize = 28;

pub(in super::super) struct Header {
    /// Every chunk between `ds64` and `data`.
    chunks: Vec<u8>,
    frame_bytes: u64,
    may_be_long: bool,
}

impl Header {
    pub fn new(description: &Description, inherited: &[Chunk]) -> io::Result<Self> {
        let (format, rate_hz) = (description.format, description.whole_rate()?);
        let frame_bytes = (format.sample_bytes() * description.channels) as u64;
        if u32::try_from(u64::from(rate_hz) * frame_bytes).is_err() {
            return Err(invalid(
                "WAV cannot state so many bytes a second: write SigMF (.sigmf-meta) instead",
            ));
        }
        let spec = hound::WavSpec {
            channels: 2 * description.channels as u16,
            sample_rate: rate_hz,
            bits_per_sample: 4 * format.sample_bytes() as u16,
            sample_format: if format.is_float() {
                hound::SampleFormat::Float
            } else {
                hound::SampleFormat::Int
            },
        };
        let plain = spec.into_header_for_infinite_file();
        let mut chunks = plain[12..plain.len() - 8].to_vec();
        let old = inherited.iter().find(|chunk| chunk.id == *b"auxi").map(|chunk| &chunk.body[..]);
        let new_carrier = description.carrier_hz.filter(|&hz| old.and_then(auxi::carrier_hz) != Some(hz));
        if let Some(hz) = new_carrier {
            push_chunk(&mut chunks, b"auxi", &auxi::stating(hz, rate_hz, old));
        }
        for chunk in inherited.iter().filter(|chunk| chunk.id != *b"auxi" || new_carrier.is_none()) {
            push_chunk(&mut chunks, &chunk.id, &chunk.body);
        }
        let mut header = Self { chunks, frame_bytes, may_be_long: false };
        header.may_be_long = description.samples.is_none_or(|samples| header.is_long(samples));
        Ok(header)
    }

    /// The header for `samples` a channel, which is equally long whatever their number.
    pub fn bytes(&self, samples: Option<u64>) -> io::Result<Vec<u8>> {
        let long = samples.filter(|&samples| self.is_long(samples));
        if long.is_some() && !self.may_be_long {
            return Err(invalid("it grew past the 4 GiB that its WAV header was planned for"));
        }
        let short = samples.filter(|_| long.is_none());
        let mut header = (if long.is_some() { b"RF64" } else { b"RIFF" }).to_vec();
        header.extend(short.map_or(UNSET, |samples| self.riff_bytes(samples) as u32).to_le_bytes());
        header.extend(b"WAVE");
        if let Some(samples) = long {
            let sizes =
                [self.riff_bytes(samples), samples * self.frame_bytes, samples, 0].map(u64::to_le_bytes);
            push_chunk(&mut header, b"ds64", &sizes.as_flattened()[..DS64_BYTES]);
        } else if self.may_be_long {
            push_chunk(&mut header, b"JUNK", &[0; DS64_BYTES]);
        }
        header.extend(&self.chunks);
        header.extend(b"data");
        header.extend(short.map_or(UNSET, |samples| (samples * self.frame_bytes) as u32).to_le_bytes());
        Ok(header)
    }

    /// The size of all that follows the file's first eight bytes.
    fn riff_bytes(&self, samples: u64) -> u64 {
        let ds64 = if self.may_be_long { 8 + DS64_BYTES } else { 0 };
        (4 + ds64 + self.chunks.len() + 8) as u64 + samples * self.frame_bytes
    }

    fn is_long(&self, samples: u64) -> bool {
        self.riff_bytes(samples) >= u64::from(UNSET)
    }
}

fn push_chunk(bytes: &mut Vec<u8>, id: &[u8; 4], body: &[u8]) {
    bytes.extend(id);
    bytes.extend((body.len() as u32).to_le_bytes());
    bytes.extend(body);
    bytes.resize(bytes.len() + body.len() % 2, 0);
}
