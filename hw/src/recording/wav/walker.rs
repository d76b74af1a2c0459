//! A walk through a WAV file's chunks that works on pipes too.
//!
//! Sizes are not trusted. KiwiSDR writes many `data` chunks, all of which count. A recorder that was stopped
//! leaves a size of 0, 0xFFFFFFFF or an earlier moment's, and a plain WAV past 4 GiB leaves one that has wrapped.
//! So where a `data` chunk is followed by something other than a chunk, the samples go on.

use std::io;

use super::super::error::invalid;
use super::super::input::{Input, little_endian};
use super::super::stream::TO_THE_END;
use super::Chunk;

/// The 32-bit size that stands for "see `ds64`" or "unknown".
pub(super) const UNSET: u32 = u32::MAX;
/// No chunk but `data` is believed to be larger.
const MAX_CHUNK_BYTES: u64 = 1 << 26;
/// How much description is kept, and in how many chunks.
const MAX_KEPT_BYTES: u64 = 1 << 20;
const MAX_KEPT_CHUNKS: usize = 64;
/// Padding, and chunks that would be wrong in a copy with other samples.
const NOT_KEPT: [&[u8; 4]; 6] = [b"JUNK", b"junk", b"PAD ", b"fact", b"PEAK", b"kiwi"];
const UNFINISHED: &str =
    "its WAV header is unfinished or gives too small a size: the samples are read to the end";

#[derive(Clone, Default)]
pub(in super::super) struct Walker {
    /// The descriptive chunks so far.
    pub chunks: Vec<Chunk>,
    /// What was wrong with the sizes.
    pub warning: Option<String>,
    /// RF64's size of the `data` chunk.
    long_size: Option<u64>,
    after_samples: bool,
}

impl Walker {
    /// Reads up to the header of the first `data` chunk.
    pub fn start(input: &mut Input) -> io::Result<Self> {
        let mut walker = Self::default();
        input.skip(12)?;
        loop {
            match peek_chunk(input)? {
                Some((id, _)) if id == *b"data" => return Ok(walker),
                Some((id, size)) => walker.pass_chunk(input, id, size)?,
                None => {
                    let at = input.position();
                    return Err(invalid(format!(
                        "it is truncated or damaged at byte {at}, before its WAV samples"
                    )));
                }
            }
        }
    }

    /// Moves to the next run of samples and gives its length. The previous run must have been consumed.
    pub fn next_samples(&mut self, input: &mut Input) -> io::Result<Option<u64>> {
        while let Some((id, size)) = peek_chunk(input)? {
            self.after_samples = id == *b"data";
            if self.after_samples {
                input.skip(8)?;
                return Ok(Some(self.data_length(size, input.remaining())));
            }
            self.pass_chunk(input, id, size)?;
        }
        let next = input.peek(8)?;
        if next.len() < 8 || next.starts_with(b"ID3") || next.starts_with(b"TAG") {
            return Ok(None);
        } else if !self.after_samples {
            let at = input.position();
            self.warning = Some(format!("it is damaged at byte {at}, and what follows is left out"));
            return Ok(None);
        }
        self.warning = Some(UNFINISHED.into());
        // A wrapped size is short by a multiple of 4 GiB, after which chunks may follow.
        Ok(Some(input.remaining().map_or(TO_THE_END, |remaining| remaining.min(1 << 32))))
    }

    fn data_length(&mut self, size: u64, remaining: Option<u64>) -> u64 {
        let stated = if size == u64::from(UNSET) { self.long_size } else { Some(size) };
        match (stated, remaining) {
            (Some(stated), Some(remaining)) if stated > remaining => {
                self.warning = Some(format!(
                    "it is truncated: {} bytes of the samples that its WAV header states are missing",
                    stated - remaining
                ));
                remaining
            }
            (Some(stated), _) => stated,
            (None, Some(remaining)) => {
                self.warning = Some(UNFINISHED.into());
                remaining
            }
            (None, None) => TO_THE_END,
        }
    }

    fn pass_chunk(&mut self, input: &mut Input, id: [u8; 4], size: u64) -> io::Result<()> {
        input.skip(8)?;
        let kept_bytes: u64 = self.chunks.iter().map(|chunk| chunk.body.len() as u64).sum();
        if id == *b"ds64" {
            self.long_size = little_endian(&input.read_up_to(size)?, 8..16);
        } else if NOT_KEPT.contains(&&id)
            || kept_bytes + size > MAX_KEPT_BYTES
            || self.chunks.len() == MAX_KEPT_CHUNKS
        {
            input.skip(size)?;
        } else {
            self.chunks.push(Chunk { id, body: input.read_up_to(size)? });
        }
        // Some writers leave out the byte that should pad a chunk of odd size.
        if size % 2 == 1
            && (input.peek(9)?.get(1..).and_then(parse_chunk).is_some() || peek_chunk(input)?.is_none())
        {
            input.skip(1)?;
        }
        Ok(())
    }
}

fn peek_chunk(input: &mut Input) -> io::Result<Option<([u8; 4], u64)>> {
    Ok(parse_chunk(input.peek(8)?))
}

/// The name and size of the chunk that `bytes` start with, if they look like one.
fn parse_chunk(bytes: &[u8]) -> Option<([u8; 4], u64)> {
    let (id, size) = (*bytes.first_chunk::<4>()?, little_endian(bytes, 4..8)?);
    let is_name = id.iter().all(|byte| byte.is_ascii_alphanumeric() || b" _-".contains(byte));
    (id == *b"data" || (is_name && size <= MAX_CHUNK_BYTES)).then_some((id, size))
}
