//! The streaming receiver: samples in, [`Heard`] bursts out.
//!
//! All work is done at fixed multiples of the preamble's period in the stream, so the results do not depend on
//! how the caller cuts it into blocks.

use std::collections::VecDeque;

use super::acquire::{Acquirer, Arrival};
use super::coding::{Decoder, SYMBOL_BITS};
use super::fit::{Announced, Fitter};
use super::fourier::Fourier;
use super::header::{HEADER_BYTES, HeaderFault};
use super::history::History;
use super::layout::{HEADER_SYMBOLS, PERIOD, RAMP, TRAINING_START};
use super::search::{Candidate, Search};
use super::{BurstError, Header, Heard};
use crate::Sample;
use crate::limits::MAX_ANTENNAS;

/// The offset between neighbours that a receiver must cover unless it is told another.
const REQUIRED_RANGE: f64 = 120e-6;
/// What it covers where the rate allows.
const DEFAULT_RANGE: f64 = 250e-6;
/// In cycles a sample. Further out, under half of a burst is inside a radio's passband.
const WIDEST_SEARCH: f64 = 0.45;
/// Holds the longest burst.
const HISTORY_SAMPLES: usize = 1 << 17;
/// Bursts whose header has been read and whose end has not come. More at once cannot be told apart anyway.
const MOST_IN_PROGRESS: usize = 8;
/// A burst is measured this long after its nominal end, which covers echoes and a slow sender's clock.
const SETTLING_SAMPLES: i64 = 128;

/// What a receiver listens with, and for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReceiverSettings {
    /// The sample rate.
    pub rate_hz: f64,
    /// The nominal carrier. Without it the stretch of the senders' clocks is only roughly known.
    pub carrier_hz: Option<f64>,
    /// The largest offset to look for. By default 120 ppm of the carrier with a margin, or all that fits.
    pub max_cfo_hz: Option<f64>,
    /// Receive channels.
    pub channels: usize,
    /// Whether every radio, this one too, has one oscillator for all its antennas. It saves a search.
    pub shared_oscillator: bool,
}

impl ReceiverSettings {
    /// The search range in cycles a sample.
    fn range(&self) -> Result<f64, BurstError> {
        let stated = [
            ("sample rate", Some(self.rate_hz)),
            ("carrier", self.carrier_hz),
            ("maximum offset", self.max_cfo_hz),
        ];
        if let Some((name, _)) =
            stated.iter().find(|(_, hz)| hz.is_some_and(|hz| !(hz.is_finite() && hz > 0.0)))
        {
            return Err(BurstError::NotPositive(name));
        }
        let of_carrier = |share: f64| self.max_cfo_hz.or(self.carrier_hz.map(|hz| hz * share));
        if let Some(max_cfo_hz) = of_carrier(REQUIRED_RANGE).filter(|&hz| hz > WIDEST_SEARCH * self.rate_hz) {
            return Err(BurstError::RangeTooWide {
                max_cfo_hz,
                needed_rate_hz: (max_cfo_hz / WIDEST_SEARCH).ceil(),
            });
        }
        Ok(of_carrier(DEFAULT_RANGE).map_or(WIDEST_SEARCH, |hz| (hz / self.rate_hz).min(WIDEST_SEARCH)))
    }
}

/// Bursts that were noticed but not measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReceiverCounts {
    /// Preambles whose header failed its check.
    pub bad_headers: u64,
    /// Headers of another version of the format.
    pub other_versions: u64,
    /// Trainings that were missing, cut off or broken.
    pub inconsistent: u64,
}

/// Finds and measures cfosync's own bursts in a stream.
///
/// Call [`push`](Self::push) with each block, [`gap`](Self::gap) where samples were lost, and
/// [`poll`](Self::poll) until it returns `None`. Memory is bounded as long as the caller polls.
pub struct BurstReceiver {
    fourier: Fourier,
    histories: Vec<History>,
    position: u64,
    search: Search,
    acquirer: Acquirer,
    decoder: Decoder,
    fitter: Fitter,
    lo_shift_hz: f64,
    ignored: Option<(u32, u16)>,
    /// Where the burst of the last good header started.
    last_start: Option<i64>,
    in_progress: Vec<Announced>,
    heard: VecDeque<Heard>,
    counts: ReceiverCounts,
}

impl BurstReceiver {
    /// A receiver at sample 0 of a stream.
    pub fn new(settings: ReceiverSettings) -> Result<Self, BurstError> {
        if !(1..=MAX_ANTENNAS).contains(&settings.channels) {
            return Err(BurstError::Antennas(settings.channels));
        }
        let range = settings.range()?;
        let mut fourier = Fourier::new();
        Ok(Self {
            histories: (0..settings.channels).map(|_| History::new(HISTORY_SAMPLES)).collect(),
            position: 0,
            search: Search::new(settings.channels),
            acquirer: Acquirer::new(&mut fourier, range),
            decoder: Decoder::default(),
            fitter: Fitter::new(settings, range),
            fourier,
            lo_shift_hz: 0.0,
            ignored: None,
            last_start: None,
            in_progress: Vec::with_capacity(MOST_IN_PROGRESS),
            heard: VecDeque::new(),
            counts: ReceiverCounts::default(),
        })
    }

    /// Takes the next samples. Values that are not numbers count as silence.
    ///
    /// # Panics
    ///
    /// Unless there is one slice for each channel, all of one length.
    pub fn push(&mut self, channels: &[impl AsRef<[Sample]>]) {
        assert_eq!(channels.len(), self.histories.len(), "one slice for each channel");
        let length = channels[0].as_ref().len();
        assert!(channels.iter().all(|channel| channel.as_ref().len() == length), "slices of one length");
        let mut taken = 0;
        while taken < length {
            let count = (length - taken).min(PERIOD - (self.position % PERIOD as u64) as usize);
            for (history, channel) in self.histories.iter_mut().zip(channels) {
                history.push(&channel.as_ref()[taken..taken + count]);
            }
            taken += count;
            self.position += count as u64;
            if self.position.is_multiple_of(PERIOD as u64) {
                if let Some(candidate) = self.search.step(&mut self.fourier, &self.histories, self.position) {
                    self.read_header(candidate);
                }
                self.measure_ended(|header| header.burst_samples() as i64 + SETTLING_SAMPLES);
            }
        }
    }

    /// Samples were lost here. A burst in progress is dropped, and the numbering of samples carries on.
    pub fn gap(&mut self) {
        self.break_off(Header::burst_samples);
    }

    /// The stream has ended. A burst whose training is whole is still measured.
    pub fn finish(&mut self) {
        self.break_off(Header::training_end);
    }

    /// States how far from the carrier our own LO is from now on.
    pub fn set_lo_shift(&mut self, hz: f64) {
        self.lo_shift_hz = hz;
    }

    /// Skips our own bursts, before anything costly is done with them. A later call replaces this one.
    pub fn ignore(&mut self, sender: u32, instance: u16) {
        self.ignored = Some((sender, instance));
    }

    /// The next burst, in the order of their ends.
    pub fn poll(&mut self) -> Option<Heard> {
        self.heard.pop_front()
    }

    /// The number of samples pushed.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// What was noticed but not measured since the start.
    pub fn counts(&self) -> ReceiverCounts {
        self.counts
    }

    fn break_off(&mut self, needed: fn(&Header) -> usize) {
        if let Some(candidate) = self.search.flush() {
            self.read_header(candidate);
        }
        // The fade at the end may be missing, since the start is only known to a few samples.
        self.measure_ended(|header| (needed(header) - RAMP) as i64);
        self.in_progress.clear();
        self.histories.iter_mut().for_each(History::forget);
    }

    fn read_header(&mut self, candidate: Candidate) {
        // The flank of a preamble that has been read, or its header.
        if self.last_start.is_some_and(|start| (candidate.end as i64) < start + TRAINING_START as i64) {
            return;
        }
        let mut soft = [0.0; HEADER_SYMBOLS * SYMBOL_BITS];
        let mut arrivals = [None; MAX_ANTENNAS];
        for (channel, history) in self.histories.iter().enumerate() {
            let fraction = self.search.fractional_offset(channel);
            arrivals[channel] =
                self.acquirer.acquire(&mut self.fourier, history, candidate.end, fraction, &mut soft);
        }
        let by_quality = |a: &Arrival, b: &Arrival| a.quality.total_cmp(&b.quality);
        let Some(best) = arrivals.into_iter().flatten().max_by(by_quality) else { return };

        let bytes = self.decoder.decode(&soft, HEADER_BYTES).and_then(|bytes| bytes.try_into().ok());
        match bytes.map(Header::decode) {
            None | Some(Err(HeaderFault::Impossible)) => self.counts.bad_headers += 1,
            Some(Err(HeaderFault::OtherVersion)) => self.counts.other_versions += 1,
            Some(Ok(header)) => {
                self.last_start = Some(best.start);
                let own = self.ignored == Some((header.sender, header.instance));
                if !own && self.in_progress.len() < MOST_IN_PROGRESS {
                    self.in_progress.push(Announced {
                        header,
                        best,
                        arrivals,
                        own_lo_shift_hz: self.lo_shift_hz,
                    });
                }
            }
        }
    }

    /// Measures each burst of which `needed` samples have come.
    fn measure_ended(&mut self, needed: impl Fn(&Header) -> i64) {
        let ended = |burst: &mut Announced| burst.best.start + needed(&burst.header) <= self.position as i64;
        for burst in self.in_progress.extract_if(.., ended) {
            match self.fitter.measure(&mut self.fourier, &self.histories, &burst) {
                Some(heard) => self.heard.push_back(heard),
                None => self.counts.inconsistent += 1,
            }
        }
    }
}
