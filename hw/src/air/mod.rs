//! The virtual air: radios, their crystals and the links between them, on samples, from one seed.
//!
//! An antenna's crystal drives a clock `c(t)`. It sends or takes a sample each `1 / rate` of that clock, and its
//! local oscillator's phase is `lo c(t)` cycles. So with a delay `d`, the sample taken at true time `t` holds
//!
//! ```text
//! Σ gain · sent(rate (c_tx(t - d) - c_tx(start))) · exp(j 2π (lo_tx c_tx(t - d) - lo_rx c_rx(t)))
//! ```
//!
//! summed over paths, antennas and transmissions, and then passes the [`FrontEnd`]. Carrier offset, sample-clock
//! stretch and Doppler all follow from that one line.
//!
//! [`Air`] has no clock of its own: put transmissions on it before rendering the times that they cover.
//!
//! ```
//! use cfosync_hw::Sample;
//! use cfosync_hw::air::{Air, Channel, Oscillator, RadioModel};
//!
//! let mut air = Air::new(1);
//! let a = air.add_radio(RadioModel::new(915e6, 2e6, vec![Oscillator::new(19.0)]));
//! let b = air.add_radio(RadioModel::new(915e6, 2e6, vec![Oscillator::new(-58.0)]));
//! air.link(a, b, &Channel::default());
//! air.transmit(a, 5.0, &[&[Sample::ONE; 1000]]);
//!
//! let heard = air.next_audible(b).unwrap();
//! air.skip_to(b, heard.start);
//! let mut channels = [Vec::new()];
//! air.render(b, 1100, &mut channels);
//! assert!(channels[0][500].norm() > 0.05);
//! ```

mod channel;
mod front_end;
mod oscillator;
mod resample;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Sample;
use channel::Link;
pub use channel::{Channel, Echo};
pub use front_end::FrontEnd;
pub use oscillator::Oscillator;
use resample::{Alignment, REACH, Resampler};

/// Samples over which a link's frequency is taken as constant. Its phase is exact at both ends.
const SEGMENT: usize = 2048;

/// A radio on one [`Air`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RadioId(usize);

/// How long a half-duplex radio is deaf around its own samples.
#[derive(Clone, Copy, Debug, Default)]
pub struct Deafness {
    /// Seconds before the first.
    pub before_s: f64,
    /// Seconds after the last.
    pub after_s: f64,
}

/// What a virtual radio is made of.
#[derive(Clone, Debug)]
pub struct RadioModel {
    /// The nominal carrier.
    pub carrier_hz: f64,
    /// The nominal sample rate.
    pub rate_hz: f64,
    /// One for each antenna, driving its carrier and its samples. Antennas that share a crystal hold clones.
    pub oscillators: Vec<Oscillator>,
    /// The receiver's imperfections.
    pub front_end: FrontEnd,
    /// Set for a half-duplex radio, which hears only its own noise while it sends.
    pub half_duplex: Option<Deafness>,
}

impl RadioModel {
    /// A full-duplex radio with noise as its only imperfection.
    pub fn new(carrier_hz: f64, rate_hz: f64, oscillators: Vec<Oscillator>) -> Self {
        Self { carrier_hz, rate_hz, oscillators, front_end: FrontEnd::default(), half_duplex: None }
    }
}

/// Samples on the air.
#[derive(Debug)]
struct Transmission {
    /// In true time, by the first antenna.
    span_s: Range<f64>,
    /// What each antenna's clock read at the first sample.
    start_clock_s: Vec<f64>,
    lo_hz: f64,
    rate_hz: f64,
    channels: Vec<Vec<Sample>>,
}

#[derive(Debug)]
struct Station {
    model: RadioModel,
    tx_lo_hz: f64,
    rx_lo_hz: f64,
    sent: VecDeque<Transmission>,
    /// What each antenna's clock read at received sample 0.
    epoch_clock_s: Vec<f64>,
    next_sample: u64,
}

impl Station {
    fn clock_s(&self, antenna: usize, sample: u64) -> f64 {
        self.epoch_clock_s[antenna] + sample as f64 / self.model.rate_hz
    }

    fn time_s(&self, antenna: usize, sample: u64) -> f64 {
        self.model.oscillators[antenna].time_s(self.clock_s(antenna, sample))
    }

    /// The first received sample at or after a true time.
    fn sample_at(&self, antenna: usize, time_s: f64) -> u64 {
        let clock_s = self.model.oscillators[antenna].clock_s(time_s);
        ((clock_s - self.epoch_clock_s[antenna]) * self.model.rate_hz).ceil() as u64
    }

    /// The true times during which `sent` reaches this receiver, unless it is tuned elsewhere.
    fn audible(&self, sent: &Transmission, link: &Link) -> Option<Range<f64>> {
        // Other antennas' clocks may stretch the transmission by a little more than the first one's does.
        let margin_s = (REACH + 1) as f64 / sent.rate_hz + 3e-4 * (sent.span_s.end - sent.span_s.start);
        let delay_s = link.delay_s(sent.span_s.start);
        let in_band = (sent.lo_hz - self.rx_lo_hz).abs() < self.model.rate_hz / 2.0;
        in_band.then_some(
            sent.span_s.start + delay_s - margin_s..sent.span_s.end + delay_s + link.spread_s + margin_s,
        )
    }
}

/// Radios and the links between them. Times are true seconds from 0.
#[derive(Debug)]
pub struct Air {
    rng: Xoshiro256PlusPlus,
    stations: Vec<Station>,
    /// For each receiver, its links by transmitter.
    links: Vec<BTreeMap<RadioId, Link>>,
    /// For each receiver, a generator for each antenna, so that noise does not depend on block sizes.
    noise: Vec<Vec<Xoshiro256PlusPlus>>,
    resampler: Resampler,
}

impl Air {
    /// An empty air. The seed decides all fading and noise.
    pub fn new(seed: u64) -> Self {
        Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            stations: Vec::new(),
            links: Vec::new(),
            noise: Vec::new(),
            resampler: Resampler::default(),
        }
    }

    /// Adds a radio, which starts to receive at time 0.
    ///
    /// # Panics
    /// If the model has no oscillator.
    pub fn add_radio(&mut self, model: RadioModel) -> RadioId {
        let antennas = model.oscillators.len();
        assert!(antennas > 0, "a radio needs an oscillator for each antenna");
        self.noise.push((0..antennas).map(|_| Xoshiro256PlusPlus::from_rng(&mut self.rng)).collect());
        self.links.push(BTreeMap::new());
        self.stations.push(Station {
            tx_lo_hz: model.carrier_hz,
            rx_lo_hz: model.carrier_hz,
            sent: VecDeque::new(),
            epoch_clock_s: vec![0.0; antennas],
            next_sample: 0,
            model,
        });
        RadioId(self.stations.len() - 1)
    }

    /// Lets `rx` hear `tx`, with newly drawn fading. A link from a radio to itself is its leakage.
    pub fn link(&mut self, tx: RadioId, rx: RadioId, channel: &Channel) {
        let (sender, receiver) = (&self.stations[tx.0].model, &self.stations[rx.0].model);
        let noise_power = channel::power(receiver.front_end.noise_db);
        let (rx_antennas, tx_antennas) = (receiver.oscillators.len(), sender.oscillators.len());
        let link = Link::draw(channel, noise_power, rx_antennas, tx_antennas, &mut self.rng);
        self.links[rx.0].insert(tx, link);
    }

    /// Sets the nominal frequency of both local oscillators, for what is sent or rendered after this call.
    pub fn tune(&mut self, radio: RadioId, lo_hz: f64) {
        self.tune_rx(radio, lo_hz);
        self.tune_tx(radio, lo_hz);
    }

    pub(crate) fn tune_rx(&mut self, radio: RadioId, lo_hz: f64) {
        self.stations[radio.0].rx_lo_hz = lo_hz;
    }

    pub(crate) fn tune_tx(&mut self, radio: RadioId, lo_hz: f64) {
        self.stations[radio.0].tx_lo_hz = lo_hz;
    }

    /// Changes the nominal sample rate, and starts a new received stream at `time_s`.
    pub(crate) fn set_rate(&mut self, radio: RadioId, rate_hz: f64, time_s: f64) {
        self.stations[radio.0].model.rate_hz = rate_hz;
        self.listen_from(radio, time_s);
    }

    /// Sends `channels`, one for each of the first antennas, from `at_s`, and returns the time at which they end.
    /// Passing that time to the next call continues the signal without a seam.
    pub fn transmit(&mut self, radio: RadioId, at_s: f64, channels: &[&[Sample]]) -> f64 {
        let station = &mut self.stations[radio.0];
        let (oscillators, rate_hz) = (&station.model.oscillators, station.model.rate_hz);
        let start_clock_s: Vec<f64> = match station.sent.back() {
            Some(before) if before.span_s.end == at_s => {
                let elapsed_s = before.channels.first().map_or(0, Vec::len) as f64 / before.rate_hz;
                before.start_clock_s.iter().map(|clock_s| clock_s + elapsed_s).collect()
            }
            _ => oscillators.iter().map(|oscillator| oscillator.clock_s(at_s)).collect(),
        };
        let length_s = channels.first().map_or(0, |samples| samples.len()) as f64 / rate_hz;
        let end_s = oscillators[0].time_s(start_clock_s[0] + length_s);
        station.sent.push_back(Transmission {
            span_s: at_s..end_s,
            start_clock_s,
            lo_hz: station.tx_lo_hz,
            rate_hz,
            channels: channels.iter().map(|samples| samples.to_vec()).collect(),
        });
        end_s
    }

    /// Frees the transmissions that ended before `time_s`. Nothing else does.
    pub fn forget_before(&mut self, time_s: f64) {
        for station in &mut self.stations {
            station.sent.retain(|sent| sent.span_s.end >= time_s);
        }
    }

    /// Starts a new received stream, whose sample 0 is taken at `time_s` on every antenna. From there, antennas
    /// with separate crystals slowly slide against each other.
    pub fn listen_from(&mut self, radio: RadioId, time_s: f64) {
        let station = &mut self.stations[radio.0];
        station.epoch_clock_s = station.model.oscillators.iter().map(|o| o.clock_s(time_s)).collect();
        station.next_sample = 0;
    }

    /// The true time of the next sample to be rendered.
    pub fn rx_time_s(&self, radio: RadioId) -> f64 {
        let station = &self.stations[radio.0];
        station.time_s(0, station.next_sample)
    }

    /// How many samples the stream has left before `time_s`.
    pub fn samples_before(&self, radio: RadioId, time_s: f64) -> u64 {
        let station = &self.stations[radio.0];
        station.sample_at(0, time_s).saturating_sub(station.next_sample)
    }

    /// Passes over the stream's samples before `time_s`, at no cost, and returns how many they were.
    pub fn skip_to(&mut self, radio: RadioId, time_s: f64) -> u64 {
        let skipped = self.samples_before(radio, time_s);
        self.skip(radio, skipped);
        skipped
    }

    pub(crate) fn skip(&mut self, radio: RadioId, count: u64) {
        self.stations[radio.0].next_sample += count;
    }

    /// The true times of the earliest transmission that reaches `radio` and is not yet wholly rendered or skipped.
    pub fn next_audible(&self, radio: RadioId) -> Option<Range<f64>> {
        let (receiver, now_s) = (&self.stations[radio.0], self.rx_time_s(radio));
        (self.links[radio.0].iter())
            .flat_map(|(tx, link)| self.stations[tx.0].sent.iter().map(move |sent| (sent, link)))
            .filter_map(|(sent, link)| receiver.audible(sent, link))
            .filter(|span| span.end > now_s)
            .min_by(|a, b| a.start.total_cmp(&b.start))
    }

    /// Replaces `channels`, one for each of the first antennas, with the stream's next `count` samples.
    pub fn render(&mut self, radio: RadioId, count: usize, channels: &mut [Vec<Sample>]) {
        let antennas = self.noise[radio.0].len();
        for (antenna, out) in channels.iter_mut().enumerate().take(antennas) {
            out.clear();
            out.resize(count, Sample::ZERO);
            self.add_signals(radio, antenna, out);
            self.stations[radio.0].model.front_end.apply(out, &mut self.noise[radio.0][antenna]);
        }
        self.skip(radio, count as u64);
    }

    /// The truth about a radio, for judging a result. Never hand it to the code being judged.
    pub fn truth(&self, radio: RadioId) -> &RadioModel {
        &self.stations[radio.0].model
    }

    fn add_signals(&mut self, radio: RadioId, antenna: usize, out: &mut [Sample]) {
        let receiver = &self.stations[radio.0];
        let (first, end) = (receiver.next_sample, receiver.next_sample + out.len() as u64);
        let (from_s, to_s) = (receiver.time_s(antenna, first), receiver.time_s(antenna, end));
        let within = |span: Range<f64>| {
            let index = |time_s| (receiver.sample_at(antenna, time_s).clamp(first, end) - first) as usize;
            if span.end < from_s || span.start > to_s { 0..0 } else { index(span.start)..index(span.end) }
        };
        for (tx, link) in &self.links[radio.0] {
            let sender = &self.stations[tx.0];
            for sent in &sender.sent {
                let Some(heard) = receiver.audible(sent, link).map(within) else { continue };
                for (tx_antenna, (samples, paths)) in
                    sent.channels.iter().zip(&link.paths[antenna]).enumerate()
                {
                    let align = |index: usize| {
                        let clock_s = receiver.clock_s(antenna, first + index as u64);
                        let crystals =
                            (&sender.model.oscillators[tx_antenna], &receiver.model.oscillators[antenna]);
                        let ahead_s = ahead_s(crystals, link, clock_s);
                        Alignment {
                            position: (clock_s - sent.start_clock_s[tx_antenna] + ahead_s) * sent.rate_hz,
                            cycles: sent.lo_hz * ahead_s + (sent.lo_hz - receiver.rx_lo_hz) * clock_s,
                        }
                    };
                    for start in heard.clone().step_by(SEGMENT) {
                        let stop = heard.end.min(start + SEGMENT);
                        let ends = (align(start), align(stop));
                        self.resampler.add(samples, sent.rate_hz, paths, ends, &mut out[start..stop]);
                    }
                }
            }
        }
        if let Some(Deafness { before_s, after_s }) = receiver.model.half_duplex {
            for own in &receiver.sent {
                out[within(own.span_s.start - before_s..own.span_s.end + after_s)].fill(Sample::ZERO);
            }
        }
    }
}

/// How far the transmitter's clock, as it arrives, is ahead of the receiver's when that reads `clock_s`.
fn ahead_s((tx, rx): (&Oscillator, &Oscillator), link: &Link, clock_s: f64) -> f64 {
    let time_s = rx.time_s(clock_s);
    let delay_s = link.delay_s(time_s);
    tx.lead_s(time_s - delay_s) - delay_s - rx.lead_s(time_s)
}
