//! One file's interleaved channels, gathered from the runs of bytes that hold them.

use std::io::{self, Read};

use super::convert::Encoding;
use super::error::invalid;
use super::input::Input;
use super::wav::Walker;
use crate::Sample;

/// The length of a run that lasts until a pipe closes.
pub(super) const TO_THE_END: u64 = u64::MAX;

/// Bytes of samples, and the bytes to pass over first.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub skip: u64,
    pub length: u64,
}

/// Where the next run comes from.
pub(super) enum Runs {
    Listed(std::vec::IntoIter<Run>),
    Wav(Box<Walker>),
}

pub(super) struct Stream {
    pub encoding: Encoding,
    pub channels: usize,
    /// Samples a channel; unknown for a pipe.
    pub samples: Option<u64>,
    input: Input,
    runs: Runs,
    left_in_run: u64,
    bytes: Vec<u8>,
    interleaved: Vec<Sample>,
}

impl Stream {
    /// A stream whose runs hold `total_bytes` together.
    pub fn new(
        input: Input,
        runs: Runs,
        total_bytes: Option<u64>,
        encoding: Encoding,
        channels: usize,
    ) -> Self {
        let samples = total_bytes.map(|bytes| bytes / (channels * encoding.format.sample_bytes()) as u64);
        let (bytes, interleaved) = (Vec::new(), Vec::new());
        Self { encoding, channels, samples, input, runs, left_in_run: 0, bytes, interleaved }
    }

    /// A stream of `runs`, which must end on a whole sample.
    pub fn of_runs(input: Input, runs: Vec<Run>, encoding: Encoding, channels: usize) -> io::Result<Self> {
        let total = input.remaining().map(|_| runs.iter().map(|run| run.length).sum::<u64>());
        let frame = (channels * encoding.format.sample_bytes()) as u64;
        if let Some(stray) = total.map(|total| total % frame).filter(|&stray| stray > 0) {
            return Err(invalid(format!(
                "it is truncated, or not {}: the last sample has {stray} of its {frame} bytes. \
                 If the format is right, cut those off with `truncate -s -{stray} FILE`",
                encoding.format
            )));
        }
        Ok(Self::new(input, Runs::Listed(runs.into_iter()), total, encoding, channels))
    }

    /// The rest of `input`, as one channel.
    pub fn of_rest(input: Input, encoding: Encoding) -> io::Result<Self> {
        let run = Run { skip: 0, length: input.remaining().unwrap_or(TO_THE_END) };
        Self::of_runs(input, vec![run], encoding, 1)
    }

    /// Puts up to `wanted` samples into each of `channels`; fewer only at the end of a pipe.
    pub fn read(
        &mut self,
        wanted: usize,
        channels: &mut [Vec<Sample>],
        warnings: &mut Vec<String>,
    ) -> io::Result<usize> {
        let frame = self.channels * self.encoding.format.sample_bytes();
        let filled = self.fill(wanted * frame, warnings)?;
        if filled < wanted * frame && self.samples.is_some() {
            return Err(invalid("it was truncated while it was being read"));
        } else if filled % frame != 0 {
            warnings.push("it is truncated inside its last sample, which is left out".into());
        }
        let count = filled / frame;
        let decoded = if let [only] = channels { only } else { &mut self.interleaved };
        decoded.resize(count * self.channels, Sample::ZERO);
        self.encoding.decode(&mut self.bytes[..count * frame], decoded);
        if self.channels > 1 {
            for (index, channel) in channels.iter_mut().enumerate() {
                channel.clear();
                channel.extend(self.interleaved.chunks_exact(self.channels).map(|frame| frame[index]));
            }
        }
        Ok(count)
    }

    /// Gathers up to `wanted` bytes of samples, and says how many there were.
    fn fill(&mut self, wanted: usize, warnings: &mut Vec<String>) -> io::Result<usize> {
        if self.bytes.len() < wanted {
            self.bytes.resize(wanted, 0);
        }
        let mut filled = 0;
        while filled < wanted {
            if self.left_in_run == 0 {
                let Some(length) = self.next_run(warnings)? else { break };
                self.left_in_run = length;
                continue;
            }
            let room = self.left_in_run.min((wanted - filled) as u64) as usize;
            match self.input.read(&mut self.bytes[filled..][..room]) {
                Ok(0) => {
                    if self.left_in_run != TO_THE_END {
                        warnings.push("it is truncated: the samples end sooner than stated".into());
                    }
                    (self.runs, self.left_in_run) = (Runs::Listed(Vec::new().into_iter()), 0);
                }
                Ok(count) => {
                    filled += count;
                    if self.left_in_run != TO_THE_END {
                        self.left_in_run -= count as u64;
                    }
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    fn next_run(&mut self, warnings: &mut Vec<String>) -> io::Result<Option<u64>> {
        match &mut self.runs {
            Runs::Listed(runs) => {
                runs.next().map(|run| self.input.skip(run.skip).map(|()| run.length)).transpose()
            }
            Runs::Wav(walker) => {
                let length = walker.next_samples(&mut self.input)?;
                // A file was walked once already when it was opened, and warned of then.
                warnings.extend(walker.warning.take().filter(|_| self.samples.is_none()));
                Ok(length)
            }
        }
    }
}
