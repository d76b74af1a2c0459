//! Runs a detector over a recording: the step that `estimate` and `replay` share.

pub(crate) mod combine;

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use cfosync_calibration::detect::{Detector, DetectorError, DetectorSettings};
use cfosync_calibration::limits::{MAX_ANTENNAS, MAX_TRAINING_SAMPLES};
use cfosync_calibration::measurement::Measurement;
use cfosync_calibration::training::{Training, TrainingError};
use cfosync_hw::recording::{Container, Format, Origin, Overrides, Recording};
use cfosync_hw::{Reception, Sample};
use rayon::prelude::*;

use crate::terminal;

/// The default search, as a share of the carrier, or of the rate if the carrier is unknown.
const DEFAULT_OF_CARRIER: f64 = 120e-6;
const DEFAULT_OF_RATE: f64 = 0.05;
/// An offset past this share of the range draws a warning.
const EDGE: f64 = 0.97;
/// A pipe slower than this is searched on one core, which reports each burst soonest.
const FAST_PIPE_HZ: f64 = 1e6;

/// Reads one waveform an antenna from each channel of each file. A raw file that names no format is cf32.
pub(crate) fn load_training(paths: &[PathBuf], rate_hz: f64) -> anyhow::Result<Training> {
    if paths.len() > MAX_ANTENNAS {
        bail!("{} training files are over the limit of {MAX_ANTENNAS} antennas", paths.len());
    }
    let (mut waveforms, mut sources) = (Vec::new(), Vec::new());
    for path in paths {
        let unnamed = Container::of_path(path) == Container::Raw && Format::of_path(path).is_none();
        let overrides = Overrides { format: unnamed.then_some(Format::CF32), ..Overrides::default() };
        let mut file = Recording::open(path, &overrides).context("cannot read the training")?;
        file.report_warnings(|warning| terminal::warn(warning));
        // A name may hold any number, so only a header's rate is held against the recording's.
        let stated = file.metadata().rate.filter(|rate| rate.origin == Origin::Metadata);
        if let Some(stated) = stated.filter(|stated| (stated.hz / rate_hz - 1.0).abs() > 1e-3) {
            bail!(
                "{}: the training is at {} S/s and the recording at {rate_hz} S/s: resample the training",
                path.display(),
                stated.hz
            );
        }
        waveforms.extend(file.read_all(MAX_TRAINING_SAMPLES).context("cannot read the training")?);
        sources.resize(waveforms.len(), path);
        if waveforms.len() > MAX_ANTENNAS {
            break;
        }
    }
    Training::new(waveforms).map_err(|error| {
        let source = match error {
            TrainingError::Silent(antenna) | TrainingError::NotFinite { antenna, .. } => sources.get(antenna),
            _ => sources.last(),
        };
        source.map_or(anyhow!("{error}"), |path| anyhow!("{}: {error}", path.display()))
    })
}

/// What the user asked of a search.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Search {
    pub max_cfo_hz: Option<f64>,
    pub min_snr_db: Option<f64>,
    /// All transmit antennas have one offset.
    pub shared_oscillator: bool,
}

impl Search {
    /// The largest offset that is sought either way, in hertz.
    pub fn range_hz(&self, rate_hz: f64, carrier_hz: Option<f64>) -> f64 {
        let default = carrier_hz.map_or(DEFAULT_OF_RATE * rate_hz, |carrier| DEFAULT_OF_CARRIER * carrier);
        self.max_cfo_hz.unwrap_or(default.min(rate_hz / 2.0))
    }

    /// Calls `found` with each burst of `training` in the rest of `recording`, in time order.
    pub fn run(
        &self,
        recording: &mut Recording,
        training: &Training,
        found: &mut dyn FnMut(Measurement) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let rate_hz = recording.require_rate()?;
        let range_hz = self.range_hz(rate_hz, recording.metadata().carrier_hz());
        let mut detector = self.plan(recording, training, rate_hz, range_hz)?;
        let (name, mut warned) = (recording.metadata().path.clone(), range_hz >= rate_hz / 2.0);
        feed(recording, &mut |event| {
            match event {
                Event::Samples(channels) => detector.push(channels),
                Event::Gap => detector.gap(),
                Event::End => detector.finish(),
            }
            while let Some(burst) = detector.poll() {
                let at_edge =
                    heard(&burst).map(|pair| pair.cfo * rate_hz).find(|hz| hz.abs() > EDGE * range_hz);
                if let Some(hz) = at_edge.filter(|_| !std::mem::replace(&mut warned, true)) {
                    terminal::warn(format_args!(
                        "{}: the burst at sample {} has an offset of {hz:.1} Hz, near or past the edge of the search \
                         (±{range_hz:.1} Hz). Bursts may be missed or misread: raise --max-cfo",
                        name.display(),
                        burst.start_sample
                    ));
                }
                found(burst)?;
            }
            Ok(())
        })
    }

    fn plan(
        &self,
        recording: &Recording,
        training: &Training,
        rate_hz: f64,
        range_hz: f64,
    ) -> anyhow::Result<Detector> {
        let metadata = recording.metadata();
        let settings = DetectorSettings {
            min_snr: self.min_snr_db.map(|db| 10f64.powf(db / 10.0)),
            carrier: metadata.carrier_hz().map(|carrier| carrier / rate_hz),
            shared_oscillator: self.shared_oscillator,
            ..DetectorSettings::new(metadata.channels, range_hz / rate_hz)
        };
        let detector = Detector::new(training, settings).map_err(|error| match error {
            DetectorError::Range { widest } => anyhow!(
                "a search of ±{range_hz:?} Hz is outside the limit of 0 to {} Hz for a training of {} samples at \
                 {rate_hz} S/s: give a --max-cfo within it",
                (widest * rate_hz).floor(),
                training.samples()
            ),
            other => other.into(),
        })?;
        if rayon::current_num_threads() == 1 || (metadata.samples.is_none() && rate_hz < FAST_PIPE_HZ) {
            return Ok(detector);
        }
        Ok(detector.with_workers(rayon::current_num_threads(), |scanners, stream| {
            scanners.par_iter_mut().for_each(|scanner| scanner.scan(stream));
        }))
    }
}

/// What reading a recording brings.
pub(crate) enum Event<'a> {
    /// The next samples of each channel.
    Samples(&'a [&'a [Sample]]),
    /// Samples were lost.
    Gap,
    /// There are no more.
    End,
}

/// Reads the rest of `recording` into `sink`, with a progress bar.
pub(crate) fn feed(
    recording: &mut Recording,
    sink: &mut dyn FnMut(Event) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let progress = terminal::progress(recording.metadata().samples, "samples");
    let mut block = vec![Vec::new(); recording.metadata().channels];
    while let Reception::Samples { after_gap } = recording.read(&mut block)? {
        if after_gap {
            sink(Event::Gap)?;
        }
        let slices: [&[Sample]; MAX_ANTENNAS] =
            std::array::from_fn(|i| block.get(i).map_or(&[][..], Vec::as_slice));
        sink(Event::Samples(&slices[..block.len()]))?;
        progress.set_position(recording.position());
    }
    sink(Event::End)
}

/// One transmit antenna as one receive channel heard it. Offsets are in cycles a sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    pub channel: usize,
    pub antenna: usize,
    pub cfo: f64,
    pub sigma: f64,
    pub snr: f64,
}

/// The pairs of antennas that were heard in `burst`.
pub(crate) fn heard(burst: &Measurement) -> impl Iterator<Item = Pair> {
    burst.channels.iter().enumerate().flat_map(|(channel, of)| {
        (0..of.heard.len()).filter(|&antenna| of.heard[antenna]).map(move |antenna| Pair {
            channel,
            antenna,
            cfo: of.cfo[antenna],
            sigma: of.covariance[(antenna, antenna)].sqrt(),
            snr: of.snr[antenna],
        })
    })
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::heap;

    #[test]
    fn in_the_steady_state_only_a_burst_allocates_and_memory_stays_flat() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut noise = |len| -> Vec<Sample> {
            (0..len).map(|_| Sample::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0))).collect()
        };
        let (word, quiet) = (noise(256), noise(100_000));
        let mut busy = quiet.clone();
        busy[500..756].copy_from_slice(&word);
        let mut detector =
            Detector::new(&Training::new(vec![word]).unwrap(), DetectorSettings::new(1, 0.01)).unwrap();
        let mut search = |air: &[Sample]| {
            let before = (heap::requests(), heap::in_use());
            let mut bursts = 0;
            for block in air.chunks(1000).cycle().take(2000) {
                detector.push(&[block]);
                bursts += std::iter::from_fn(|| detector.poll()).count();
            }
            (bursts, heap::requests() - before.0, heap::in_use() - before.1)
        };
        search(&busy);
        let (bursts, _, growth) = search(&busy);
        assert!(bursts == 20 && growth < 1000, "{bursts} bursts, {growth} bytes");
        search(&quiet);
        assert_eq!(search(&quiet), (0, 0, 0));
    }
}
