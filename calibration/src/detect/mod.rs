//! Finds bursts of a known training at unknown times and offsets in a stream, and measures them.
//!
//! ```text
//! frame -> notch -> gate -> peak -> evidence -> measure -> merge with the neighbouring frames -> train
//! ```
//!
//! The stream is cut into overlapping frames at fixed positions, and each is scanned on its own. The results
//! therefore depend neither on the blocks that were pushed nor on the number of cores, and memory is bounded.
//! Of bursts that overlap in time only the best is reported, and none that a gap or an end of the stream cuts.

mod bank;
mod evidence;
mod gate;
mod measure;
mod notch;
mod peak;
mod scanner;
mod shape;
mod stream;
#[cfg(test)]
mod tests;
mod train;

use std::collections::VecDeque;

pub use self::scanner::Scanner;
pub use self::stream::Stream;
use self::stream::{Detection, Layout};
use self::train::Train;
use crate::Sample;
use crate::limits::{MAX_ANTENNAS, MAX_SEARCH_BINS};
use crate::measurement::Measurement;
use crate::training::Training;

/// Samples, over all channels and workers, beyond which no more workers are added.
const WORKER_BUDGET: usize = 1 << 20;

/// What to search for. Offsets are in cycles a sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DetectorSettings {
    /// Receive channels.
    pub channels: usize,
    /// The largest offset either way, from 0 to 0.5.
    pub max_cfo: f64,
    /// The weakest per-sample SNR worth finding, as a power ratio. Without it the search is as sensitive as it can be.
    pub min_snr: Option<f64>,
    /// The carrier over the sample rate. With it, the fit allows for the stretch of the sample clock.
    pub carrier: Option<f64>,
    /// All transmit antennas have one offset.
    pub shared_oscillator: bool,
    /// False bursts for each sample of noise. Up to three times as many may pass among true ones.
    pub false_alarms: f64,
}

impl DetectorSettings {
    /// The most sensitive search, with one false burst in 100 million samples.
    pub fn new(channels: usize, max_cfo: f64) -> Self {
        Self { channels, max_cfo, min_snr: None, carrier: None, shared_oscillator: false, false_alarms: 1e-8 }
    }
}

/// Why a search cannot be planned.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum DetectorError {
    /// There is no channel, or there are too many.
    #[error("a search covers 1 to {MAX_ANTENNAS} channels, not {0}")]
    Channels(usize),
    /// The range is negative, passes half the sample rate, or needs more than the stated limit of bins.
    #[error("with this training the search can cover 0 to {widest} cycles a sample either way")]
    Range {
        /// The largest `max_cfo` allowed.
        widest: f64,
    },
    /// The false-alarm rate is no small probability.
    #[error("the false-alarm rate must lie between 1e-30 and 1e-4 a sample, not {0:e}")]
    FalseAlarms(f64),
}

/// Calls [`Scanner::scan`] on every scanner, in any order or all at once.
pub type Runner = fn(&mut [Scanner], &Stream);

/// A streaming search. Call [`push`](Self::push) for each block, [`gap`](Self::gap) where samples were lost and
/// [`finish`](Self::finish) at the end; after each, [`poll`](Self::poll) until it gives nothing.
pub struct Detector {
    layout: Layout,
    scanners: Vec<Scanner>,
    runner: Runner,
    stream: Stream,
    /// The samples pushed before the last gap.
    origin: u64,
    /// The first start of the next frame.
    frame: i64,
    /// The latest burst, which one in the next frame may yet displace.
    latest: Option<Detection>,
    train: Train,
    ready: VecDeque<Measurement>,
}

impl Detector {
    /// Plans a search for `training`.
    pub fn new(training: &Training, settings: DetectorSettings) -> Result<Self, DetectorError> {
        let widest = (MAX_SEARCH_BINS as f64 / 2.0 / training.samples() as f64).min(0.5);
        if !(1..=MAX_ANTENNAS).contains(&settings.channels) {
            return Err(DetectorError::Channels(settings.channels));
        }
        if !(0.0..=widest).contains(&settings.max_cfo) {
            return Err(DetectorError::Range { widest });
        }
        if !(1e-30..=1e-4).contains(&settings.false_alarms) {
            return Err(DetectorError::FalseAlarms(settings.false_alarms));
        }
        let scanner = Scanner::new(training, &settings);
        Ok(Self {
            layout: scanner.layout,
            train: Train::new(training.samples(), scanner.layout.jitter, settings.max_cfo),
            frame: first_frame(&scanner.layout),
            scanners: vec![scanner],
            runner: |scanners, stream| scanners.iter_mut().for_each(|scanner| scanner.scan(stream)),
            stream: Stream::new(settings.channels),
            origin: 0,
            latest: None,
            ready: VecDeque::new(),
        })
    }

    /// Gathers up to `workers` frames at a time and hands them to `runner`, which may spread them over threads.
    /// The results are the same, and come that many frames later.
    pub fn with_workers(mut self, workers: usize, runner: Runner) -> Self {
        let affordable = (WORKER_BUDGET / (self.layout.hop * self.stream.channels())).max(2);
        self.scanners.resize(workers.clamp(1, affordable), self.scanners[0].clone());
        self.runner = runner;
        self
    }

    /// Takes the next samples: one slice a channel.
    ///
    /// # Panics
    ///
    /// If the slices differ in length, or their number is not the planned one.
    pub fn push(&mut self, channels: &[&[Sample]]) {
        assert_eq!(channels.len(), self.stream.channels(), "one slice a channel");
        let len = channels[0].len();
        assert!(channels.iter().all(|channel| channel.len() == len), "channels of one length");
        let Layout { samples, hop, margin, .. } = self.layout;
        let mut taken = 0;
        while taken < len {
            let needed = self.frame + (self.scanners.len() * hop + samples + margin) as i64;
            let count = (len - taken).min((needed - self.stream.end()) as usize);
            self.stream.append(channels, taken..taken + count);
            taken += count;
            if self.stream.end() == needed {
                self.scan(self.scanners.len());
            }
        }
    }

    /// Samples were lost here. Later bursts' `start_sample` still counts only the samples pushed.
    pub fn gap(&mut self) {
        self.finish();
    }

    /// Scans what is left.
    pub fn finish(&mut self) {
        let Layout { samples, hop, slack, .. } = self.layout;
        if self.stream.end() + 2 * slack as i64 >= samples as i64 {
            while let left @ 1.. = self.stream.end() - (samples / 2) as i64 - self.frame {
                self.scan((left as usize).div_ceil(hop).min(self.scanners.len()));
            }
        }
        self.release();
        self.train.interrupt();
        self.origin += self.stream.end() as u64;
        self.stream.restart();
        self.frame = first_frame(&self.layout);
    }

    /// The next burst, in time order.
    pub fn poll(&mut self) -> Option<Measurement> {
        self.ready.pop_front()
    }

    fn scan(&mut self, frames: usize) {
        for scanner in &mut self.scanners[..frames] {
            scanner.frame = self.frame;
            self.frame += self.layout.hop as i64;
        }
        (self.runner)(&mut self.scanners[..frames], &self.stream);
        for scanner in 0..frames {
            let mut found = std::mem::take(&mut self.scanners[scanner].found);
            found.drain(..).for_each(|detection| self.merge(detection, scanner));
            self.scanners[scanner].found = found;
        }
        let earliest_to_come = self.frame - self.layout.margin as i64;
        if self
            .latest
            .as_ref()
            .is_some_and(|latest| latest.member.start + (self.layout.samples as i64) < earliest_to_come)
        {
            self.release();
        }
        self.stream.forget_before(earliest_to_come);
    }

    fn merge(&mut self, mut next: Detection, scanner: usize) {
        let merit = |detection: &Detection| (detection.member.surplus > 0.0, detection.rank);
        match &self.latest {
            Some(latest) if next.member.start - latest.member.start < self.layout.separation as i64 => {
                if merit(&next) <= merit(latest) {
                    return;
                }
            }
            _ => self.release(),
        }
        if self.train.vouches_for(&next.member) {
            self.scanners[scanner].measure(&mut next);
        }
        self.latest = Some(next);
    }

    fn release(&mut self) {
        let Some(detection) = self.latest.take().filter(|detection| detection.whole) else { return };
        self.train.remember(detection.member);
        if let Some(burst) = detection.measurement {
            self.ready.push_back(Measurement { start_sample: self.origin + burst.start_sample, ..burst });
        }
    }
}

fn first_frame(layout: &Layout) -> i64 {
    -((layout.samples / 2) as i64)
}
