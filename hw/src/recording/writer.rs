//! Writing a recording a block at a time. Its files appear only when it is finished.

use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::convert::Encoding;
use super::error::{InFile, RecordingError, invalid};
use super::format::Format;
use super::metadata::{Container, Metadata};
use super::open::check_channels;
use super::sigmf::{self, Annotation, ArchiveLayout, Document};
use super::{BLOCK_SAMPLES, Recording, sdriq, wav};
use crate::{AtomicFile, Reception, Sample, refuse_overwrite};

/// What a new recording holds.
#[derive(Clone, Copy, Debug)]
pub struct Description {
    /// How to store the samples.
    pub format: Format,
    /// IQ channels.
    pub channels: usize,
    /// The sample rate.
    pub rate_hz: Option<f64>,
    /// The centre frequency.
    pub carrier_hz: Option<f64>,
    /// Samples a channel, if that is known beforehand.
    pub samples: Option<u64>,
}

impl Description {
    /// The rate as WAV and `.sdriq` headers hold it.
    pub(super) fn whole_rate(&self) -> io::Result<u32> {
        match self.rate_hz.map(f64::round) {
            Some(rate) if (1.0..=f64::from(u32::MAX)).contains(&rate) => Ok(rate as u32),
            _ => Err(invalid("its header needs a sample rate from 1 Hz to 4.29 GHz: give --rate")),
        }
    }
}

/// What a finished recording came to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Written {
    /// Samples a channel.
    pub samples: u64,
    /// Values of I or Q that were beyond an integer format's range, and were held at its end.
    pub clipped: u64,
}

/// What goes round the samples.
enum Wrapper {
    /// Nothing, or a header that never changes.
    Plain,
    Wav(wav::Header),
    Sigmf {
        meta: PathBuf,
    },
    Archive(ArchiveLayout),
}

/// A recording being written. Dropped before [`finish`](Self::finish), it leaves no file.
///
/// The extension chooses the container, and `-` is raw standard output. Only SigMF keeps gaps, annotations and keys.
pub struct RecordingWriter {
    path: PathBuf,
    file: AtomicFile,
    wrapper: Wrapper,
    document: Document,
    encoding: Encoding,
    channels: usize,
    written: Written,
    interleaved: Vec<Sample>,
    bytes: Vec<u8>,
}

impl RecordingWriter {
    /// Starts a recording at `path`, unless one of its files is among `inputs`.
    pub fn create(
        path: &Path,
        description: &Description,
        inputs: &[PathBuf],
    ) -> Result<Self, RecordingError> {
        Self::start(path, description, inputs, None).writing(path)
    }

    /// Starts a recording of as many samples as `source`, with as much of its metadata as the container holds.
    pub fn create_like(path: &Path, source: &Metadata, format: Format) -> Result<Self, RecordingError> {
        Self::start(path, &describe(source, format), &source.files, Some(source)).writing(path)
    }

    fn start(
        path: &Path,
        description: &Description,
        inputs: &[PathBuf],
        source: Option<&Metadata>,
    ) -> io::Result<Self> {
        let container = Container::of_path(path);
        check_fit(path, container, description)?;
        let extras = source.map(|source| source.extras.clone()).unwrap_or_default();
        let mut data = path.to_owned();
        let (wrapper, head) = match container {
            Container::Raw => (Wrapper::Plain, Vec::new()),
            Container::Sdriq => (Wrapper::Plain, sdriq::header(description, extras.start_ms)?),
            Container::Wav => {
                let header = wav::Header::new(description, &extras.chunks)?;
                let head = header.bytes(description.samples)?;
                (Wrapper::Wav(header), head)
            }
            Container::Sigmf => {
                let meta;
                (meta, data) = sigmf::pair(path);
                refuse_overwrite(&meta, inputs)?;
                (Wrapper::Sigmf { meta }, Vec::new())
            }
            Container::SigmfArchive => {
                let layout = ArchiveLayout::new(path);
                let head = layout.head(0)?;
                (Wrapper::Archive(layout), head)
            }
            Container::SigmfCollection => {
                return Err(invalid(
                    "collections are only read: name a .sigmf-meta file, which holds every channel",
                ));
            }
        };
        refuse_overwrite(&data, inputs)?;
        let mut file =
            if path == Path::new("-") { AtomicFile::standard_output()? } else { AtomicFile::create(&data)? };
        if container == Container::SigmfArchive && file.hidden_path().is_none() {
            return Err(invalid("an archive cannot be written to a pipe"));
        }
        file.write_all(&head)?;
        let mut encoding = Encoding::new(description.format, container);
        // Containers differ by half a step on the zero of unsigned formats. Moving it would round every value.
        if let Some(source) = source.filter(|source| source.format == description.format) {
            encoding.bias = source.encoding.bias;
        }
        Ok(Self {
            path: path.to_owned(),
            file,
            wrapper,
            document: Document::new(description, source),
            encoding,
            channels: description.channels,
            written: Written::default(),
            interleaved: Vec::new(),
            bytes: Vec::new(),
        })
    }

    /// Appends one slice a channel.
    ///
    /// # Panics
    /// Unless there is one slice for each channel, all of one length.
    pub fn write(&mut self, channels: &[impl AsRef<[Sample]>]) -> Result<(), RecordingError> {
        assert_eq!(channels.len(), self.channels, "one slice for each channel");
        let length = channels[0].as_ref().len();
        assert!(channels.iter().all(|channel| channel.as_ref().len() == length), "channels of one length");
        for start in (0..length).step_by(BLOCK_SAMPLES as usize) {
            let block = start..length.min(start + BLOCK_SAMPLES as usize);
            let samples = if let [only] = channels {
                &only.as_ref()[block.clone()]
            } else {
                self.interleaved.resize(block.len() * self.channels, Sample::ZERO);
                for (index, channel) in channels.iter().enumerate() {
                    interleave(
                        &channel.as_ref()[block.clone()],
                        &mut self.interleaved[index..],
                        self.channels,
                    );
                }
                &self.interleaved
            };
            self.bytes.resize(samples.len() * self.encoding.format.sample_bytes(), 0);
            self.written.clipped += self.encoding.encode(samples, &mut self.bytes);
            self.file.write_all(&self.bytes).writing(&self.path)?;
            self.written.samples += block.len() as u64;
        }
        Ok(())
    }

    /// Marks a gap before the next sample: of `lost` samples if that is known, and to a new centre if one is given.
    pub fn gap(&mut self, lost: Option<u64>, carrier_hz: Option<f64>) {
        self.document.gap(self.written.samples, lost, carrier_hz);
    }

    /// Starts a SigMF capture at the next sample, with no gap before it, unless one starts there already.
    pub fn start_capture(&mut self) {
        self.document.start_capture(self.written.samples);
    }

    /// Sets a key of the newest SigMF capture, such as `core:datetime`.
    pub fn set_capture(&mut self, key: &str, value: Value) {
        self.document.set_capture(key, value);
    }

    /// Adds an annotation, in any order.
    pub fn annotate(&mut self, annotation: Annotation) {
        self.document.annotate(annotation);
    }

    /// Sets a key of SigMF's `global` object, such as `cfosync:node`.
    pub fn set_global(&mut self, key: &str, value: Value) {
        self.document.set_global(key, value);
    }

    /// The unfinished file, for a signal handler to remove.
    pub fn unfinished_file(&self) -> Option<&Path> {
        self.file.hidden_path()
    }

    /// Makes a SigMF pair or a raw file appear as far as it has come, so that it outlives a killed process.
    pub fn checkpoint(&mut self) -> Result<(), RecordingError> {
        match &self.wrapper {
            Wrapper::Plain => self.file.commit(),
            Wrapper::Sigmf { meta } => write_metadata(meta, &self.document, Some(&mut self.file)),
            Wrapper::Wav(_) | Wrapper::Archive(_) => Ok(()),
        }
        .writing(&self.path)
    }

    /// Completes the recording and puts it in its place.
    pub fn finish(mut self) -> Result<Written, RecordingError> {
        self.complete().writing(&self.path).map(|()| self.written)
    }

    fn complete(&mut self) -> io::Result<()> {
        let head = match &self.wrapper {
            Wrapper::Plain => Vec::new(),
            Wrapper::Sigmf { meta } => return write_metadata(meta, &self.document, Some(&mut self.file)),
            Wrapper::Wav(header) => header.bytes(Some(self.written.samples))?,
            Wrapper::Archive(layout) => {
                let data_bytes =
                    self.written.samples * (self.channels * self.encoding.format.sample_bytes()) as u64;
                self.file.write_all(&layout.tail(data_bytes, &self.document.to_json())?)?;
                layout.head(data_bytes)?
            }
        };
        if self.file.hidden_path().is_some() {
            self.file.rewind()?;
            self.file.write_all(&head)?;
        }
        self.file.commit()
    }
}

fn describe(source: &Metadata, format: Format) -> Description {
    let (rate_hz, carrier_hz) = (source.rate_hz(), source.carrier_hz());
    Description { format, channels: source.channels, rate_hz, carrier_hz, samples: source.samples }
}

/// Refuses a file that would be misread later.
fn check_fit(path: &Path, container: Container, description: &Description) -> io::Result<()> {
    let Description { format, channels, .. } = *description;
    check_channels(channels as u64)?;
    let fitting = Format::of_path(path).unwrap_or(container.nearest_format(format));
    if fitting != format {
        return Err(invalid(format!("a file with that extension cannot hold {format}: use {fitting}")));
    }
    let is_stream = path == Path::new("-") || path.metadata().is_ok_and(|existing| !existing.is_file());
    if channels > 1 && (container == Container::Sdriq || (container == Container::Raw && !is_stream)) {
        return Err(invalid(format!(
            "such a file holds one channel, not {channels}: name a .sigmf-meta or .wav file"
        )));
    }
    Ok(())
}

fn interleave(channel: &[Sample], frames: &mut [Sample], stride: usize) {
    frames.iter_mut().step_by(stride).zip(channel).for_each(|(slot, &sample)| *slot = sample);
}

/// Writes the metadata in full before either file appears, and lets the data appear first.
fn write_metadata(meta: &Path, document: &Document, data: Option<&mut AtomicFile>) -> io::Result<()> {
    let mut file = AtomicFile::create(meta)?;
    file.write_all(&document.to_json())?;
    data.map_or(Ok(()), AtomicFile::commit)?;
    file.commit()
}

/// Writes a SigMF copy of `source` with `annotations` added to its own, for a viewer to open.
/// The samples of a pipe are gone by now, so it gets the metadata alone.
pub fn annotate(source: &Metadata, path: &Path, annotations: Vec<Annotation>) -> Result<(), RecordingError> {
    let container = Container::of_path(path);
    if container != Container::Sigmf && (container != Container::SigmfArchive || source.samples.is_none()) {
        return Err(invalid("annotations go in a SigMF file: name one that ends in .sigmf-meta"))
            .writing(path);
    }
    let format = container.nearest_format(source.format);
    if source.samples.is_none() {
        let mut document = Document::new(&describe(source, format), Some(source));
        document.set_global("core:metadata_only", true.into());
        annotations.into_iter().for_each(|annotation| document.annotate(annotation));
        let (meta, _) = sigmf::pair(path);
        return refuse_overwrite(&meta, &source.files)
            .and_then(|()| write_metadata(&meta, &document, None))
            .writing(path);
    }
    let mut writer = RecordingWriter::create_like(path, source, format)?;
    annotations.into_iter().for_each(|annotation| writer.annotate(annotation));
    let mut recording = Recording::open(&source.path, &source.overrides)?;
    let mut block = vec![Vec::new(); recording.metadata().channels];
    while recording.read(&mut block)? != Reception::End {
        writer.write(&block)?;
    }
    writer.finish().map(drop)
}
