//! IQ files: raw, SigMF, WAV and `.sdriq`, read and written a block at a time.
//!
//! A container is known by its own marks or its extension, and never guessed from the samples. It yields one
//! or more streams of interleaved channels, and what it states about them. The caller's overrides come before
//! that, and the file's name after it. Integers are scaled so that full scale is 1; floats are left as they are.

mod convert;
mod error;
mod format;
mod input;
mod metadata;
mod name;
mod open;
mod radio;
mod sdriq;
mod sigmf;
mod stream;
mod wav;
mod writer;

use std::path::Path;

pub use error::RecordingError;
use error::{InFile, invalid};
pub use format::Format;
pub use metadata::{Capture, Container, Metadata, Origin, Overrides, Stated};
pub use radio::RecordedRadio;
pub use sigmf::Annotation;
use stream::Stream;
pub use writer::{Description, RecordingWriter, Written, annotate};

use crate::{Reception, Sample};

/// Samples a channel in one block: enough to hide the cost of a read, few enough to stay in the cache.
const BLOCK_SAMPLES: u64 = 1 << 15;

/// An open recording, read from start to end.
pub struct Recording {
    metadata: Metadata,
    streams: Vec<Stream>,
    position: u64,
    /// The capture that the last block lay in.
    capture: usize,
    warnings: Vec<String>,
    report: Option<fn(&str)>,
    keeps_non_finite: bool,
}

impl Recording {
    /// Opens a file or FIFO, or standard input for `-`. `ARCHIVE.sigmf/NAME` picks one recording of several.
    pub fn open(path: &Path, overrides: &Overrides) -> Result<Self, RecordingError> {
        let (metadata, streams, warnings) = open::open(path, overrides).in_file(path)?;
        Ok(Self {
            metadata,
            streams,
            position: 0,
            capture: 0,
            warnings,
            report: None,
            keeps_non_finite: false,
        })
    }

    /// What is known about the samples.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// Hands `report` each warning so far, and any that reading brings up.
    pub fn report_warnings(&mut self, report: fn(&str)) {
        self.report = Some(report);
        self.pass_on_warnings();
    }

    /// Hands on NaN and infinite samples, which are otherwise an error.
    pub fn keep_non_finite(&mut self) {
        self.keeps_non_finite = true;
    }

    /// The sample rate, or an error that says how to give one.
    pub fn require_rate(&self) -> Result<f64, RecordingError> {
        let unknown =
            || invalid("the sample rate is unknown: give --rate, or put it in the name, as in x_2Msps.cs8");
        self.metadata.rate_hz().ok_or_else(unknown).in_file(&self.metadata.path)
    }

    /// The carrier of the last block, which can change at a gap.
    pub fn carrier_hz(&self) -> Option<f64> {
        self.capture().carrier_hz
    }

    /// The capture that the last block lay in.
    pub fn capture(&self) -> &Capture {
        &self.metadata.captures[self.capture]
    }

    /// Samples a channel read so far.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Replaces the contents of `channels` (one buffer a channel) with the next block, reusing their memory.
    /// No block spans a gap, and the outcome is never [`Reception::Idle`].
    ///
    /// # Panics
    /// If there is not one buffer for each channel.
    pub fn read(&mut self, channels: &mut [Vec<Sample>]) -> Result<Reception, RecordingError> {
        assert_eq!(channels.len(), self.metadata.channels, "one buffer for each channel");
        let reception = self.read_block(channels);
        self.pass_on_warnings();
        reception.in_file(&self.metadata.path)
    }

    /// Every sample of each channel, unless there are more than `limit`.
    pub fn read_all(&mut self, limit: usize) -> Result<Vec<Vec<Sample>>, RecordingError> {
        let mut all = vec![Vec::new(); self.metadata.channels];
        let mut block = all.clone();
        while self.metadata.samples.unwrap_or(self.position) <= limit as u64 {
            if self.read(&mut block)? == Reception::End {
                return Ok(all);
            }
            all.iter_mut().zip(&block).for_each(|(all, block)| all.extend_from_slice(block));
        }
        Err(invalid(format!("it is longer than the limit of {limit} samples"))).in_file(&self.metadata.path)
    }

    fn read_block(&mut self, channels: &mut [Vec<Sample>]) -> std::io::Result<Reception> {
        let captures = &self.metadata.captures;
        let entered = captures.get(self.capture + 1).filter(|next| next.start == self.position);
        self.capture += usize::from(entered.is_some());
        let end = captures.get(self.capture + 1).map(|next| next.start).or(self.metadata.samples);
        let mut count = end.map_or(BLOCK_SAMPLES, |end| BLOCK_SAMPLES.min(end - self.position)) as usize;
        let mut first = 0;
        for stream in &mut self.streams {
            count = stream.read(count, &mut channels[first..][..stream.channels], &mut self.warnings)?;
            first += stream.channels;
        }
        channels.iter_mut().for_each(|channel| channel.truncate(count));
        if count == 0 {
            return if self.position == 0 { Err(error::empty()) } else { Ok(Reception::End) };
        }
        if !self.keeps_non_finite && self.streams.iter().any(|stream| stream.encoding.format.is_float()) {
            self.refuse_non_finite(channels)?;
        }
        self.position += count as u64;
        Ok(Reception::Samples { after_gap: entered.is_some_and(|capture| capture.after_gap) })
    }

    fn refuse_non_finite(&self, channels: &[Vec<Sample>]) -> std::io::Result<()> {
        for (channel, samples) in channels.iter().enumerate() {
            if let Some(index) = convert::first_non_finite(samples) {
                return Err(invalid(format!(
                    "sample {} of channel {channel} is {}: the file is damaged, or its format is not {}",
                    self.position + index as u64,
                    if samples[index].is_nan() { "NaN (not a number)" } else { "infinite" },
                    self.metadata.format
                )));
            }
        }
        Ok(())
    }

    fn pass_on_warnings(&mut self) {
        if let Some(report) = self.report {
            for warning in self.warnings.drain(..) {
                report(&format!("{}: {warning}", error::display_name(&self.metadata.path)));
            }
        }
    }
}

#[cfg(test)]
mod tests;
