//! Reading the payload with the offset and channel that the training has just given.

use super::coding::{Decoder, SYMBOL_BITS, symbols_for};
use super::fourier::{Fourier, shift};
use super::history::History;
use super::layout::{GUARD, PERIOD};
use super::ofdm::{self, Timing};
use super::response::Response;
use super::{Header, Payload, tones};
use crate::Sample;

/// The channel is measured on this much of the training's end, which is nearest to the payload.
const LONGEST_TAIL: usize = 4096;
/// No bin of a payload comes near this share of its power.
const TONE_SHARE: f32 = 0.02;

/// One channel's view of the training of the antenna that sends the payload.
pub(super) struct Sounding<'a> {
    /// What was sent.
    pub(super) sent: &'a [Sample],
    /// What came, without the other antennas' trainings.
    pub(super) received: &'a [Sample],
    /// The stream's sample at which `received` starts. The two line up there.
    pub(super) start: i64,
    /// Cycles a sample.
    pub(super) cfo: f64,
    /// The sender's sample rate over ours, less 1.
    pub(super) stretch: f64,
}

/// Gathers the payload's soft bits from every channel, then decodes them.
#[derive(Default)]
pub(super) struct PayloadReader {
    decoder: Decoder,
    soft: Vec<f32>,
    samples: Vec<Sample>,
    scratch: Vec<Sample>,
}

impl PayloadReader {
    pub(super) fn begin(&mut self, header: &Header) {
        self.soft.clear();
        self.soft.resize(symbols_for(header.payload_bytes) * SYMBOL_BITS, 0.0);
    }

    pub(super) fn add_channel(
        &mut self,
        fourier: &mut Fourier,
        history: &History,
        header: &Header,
        sounding: &Sounding,
    ) {
        let length = sounding.sent.len();
        let tail = length.min(LONGEST_TAIL);
        let sent_middle = (length - tail / 2) as f64;
        let drift = (sent_middle / (1.0 + sounding.stretch) - sent_middle).round() as isize;
        let first = (length - tail).saturating_add_signed(drift);
        // The sent sample that lines up with `first`; it is `length - tail` unless that was out of reach.
        let sent_first = first.saturating_add_signed(-drift);

        self.samples.clear();
        self.samples.extend_from_slice(&sounding.received[first..]);
        let known = self.samples.len();
        self.samples.resize(known + header.burst_samples() - header.training_end() + PERIOD, Sample::ZERO);
        let rest = &mut self.samples[known..];
        history.read(sounding.start + sounding.received.len() as i64, rest);
        tones::remove(fourier, &mut self.scratch, rest, TONE_SHARE.max(64.0 / rest.len() as f32));
        shift(&mut self.samples, -sounding.cfo, 0);

        let response = Response::measure(fourier, &sounding.sent[sent_first..], &self.samples[..known]);
        let anchor = tail / 2;
        let timing =
            Timing { anchor, distance: length + GUARD - sent_first - anchor, stretch: sounding.stretch };
        ofdm::demodulate(fourier, &self.samples, &response, &timing, &mut self.soft);
    }

    pub(super) fn finish(&mut self, header: &Header) -> Payload {
        let bytes = self.decoder.decode(&self.soft, header.payload_bytes);
        bytes.map_or(Payload::Damaged, |bytes| Payload::Bytes(bytes.to_vec()))
    }
}
