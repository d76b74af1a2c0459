//! Bytes from a file, a part of one or a pipe, with a little look-ahead.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use super::error::invalid;

pub(super) struct Input {
    reader: BufReader<File>,
    /// Bytes that were peeked at, and come before the reader's.
    ahead: Vec<u8>,
    position: u64,
    length: Option<u64>,
}

impl Input {
    /// Opens `path`, or standard input for `-`.
    pub fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::new(crate::atomic::duplicate(io::stdin())?, None));
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(invalid("it is a folder: name a recording in it"));
        }
        Ok(Self::new(file, metadata.is_file().then_some(metadata.len())))
    }

    /// Opens the bytes `range` of a file as if they were a file of their own.
    pub fn open_part(path: &Path, range: Range<u64>) -> io::Result<Self> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(range.start))?;
        Ok(Self::new(file, Some(range.end - range.start)))
    }

    fn new(file: File, length: Option<u64>) -> Self {
        Self { reader: BufReader::new(file), ahead: Vec::new(), position: 0, length }
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// The bytes that are left; unknown for a pipe.
    pub fn remaining(&self) -> Option<u64> {
        self.length.map(|length| length.saturating_sub(self.position))
    }

    /// The next `count` bytes, or all that are left, without consuming them.
    pub fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        let missing = count.saturating_sub(self.ahead.len());
        self.reader.by_ref().take(missing as u64).read_to_end(&mut self.ahead)?;
        Ok(&self.ahead[..count.min(self.ahead.len())])
    }

    /// The next `count` bytes, or all that are left.
    pub fn read_up_to(&mut self, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let count = count.min(self.remaining().unwrap_or(count));
        self.by_ref().take(count).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Passes over `count` bytes, or all that are left.
    pub fn skip(&mut self, count: u64) -> io::Result<()> {
        let Some(remaining) = self.remaining() else {
            return io::copy(&mut self.by_ref().take(count), &mut io::sink()).map(drop);
        };
        let count = count.min(remaining);
        let peeked = count.min(self.ahead.len() as u64);
        self.ahead.drain(..peeked as usize);
        self.position += count;
        self.reader.seek_relative((count - peeked) as i64)
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if self.ahead.is_empty() {
            self.reader.read(buffer)?
        } else {
            let count = self.ahead.as_slice().read(buffer)?;
            self.ahead.drain(..count);
            count
        };
        self.position += count as u64;
        Ok(count)
    }
}

/// The little-endian number in `bytes[range]`, where `bytes` is long enough.
pub(super) fn little_endian(bytes: &[u8], range: Range<usize>) -> Option<u64> {
    Some(bytes.get(range)?.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)))
}
