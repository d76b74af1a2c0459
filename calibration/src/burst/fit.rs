//! From an announced burst to its measurement: the estimator's fit on each channel, checked, and the payload.

use super::acquire::Arrival;
use super::consistency;
use super::fourier::Fourier;
use super::history::History;
use super::layout::{GUARD, HALF_PREAMBLE, TRAINING_START};
use super::payload::{PayloadReader, Sounding};
use super::plans::{Plan, Plans};
use super::slip::Slip;
use super::{Header, Heard, Payload, ReceiverSettings, tones};
use crate::Sample;
use crate::estimate::{Clock, Guess};
use crate::limits::MAX_ANTENNAS;
use crate::measurement::{ChannelMeasurement, Measurement};

/// How far the preamble's offset may be from the truth, in cycles a sample: five sigma of the weakest.
const PREAMBLE_RADIUS: f64 = 1.5e-5;
/// A tone is a bin with this many times the mean power. The training's own bins have about twice the mean.
const TONE_OVER_MEAN: f32 = 64.0;
/// The sender's clock counts as untied from its carrier once it is this many sigmas away. It is then measured and
/// fitted again, until it has settled.
const UNTIED_SIGMAS: f64 = 4.0;
const SETTLED_SIGMAS: f64 = 0.5;
const MOST_REFITS: usize = 5;
/// With a carrier this far above the rate, the stretch does not follow the offset.
const UNTIED_CARRIER: f64 = 1e6;

/// A burst whose header has been read.
pub(super) struct Announced {
    pub(super) header: Header,
    /// The preamble on each channel that heard it, and on the best of them.
    pub(super) arrivals: [Option<Arrival>; MAX_ANTENNAS],
    pub(super) best: Arrival,
    pub(super) own_lo_shift_hz: f64,
}

impl Announced {
    /// The stream's sample at which the burst's sample `index` arrived.
    fn place(arrival: &Arrival, index: usize, stretch: f64) -> i64 {
        let after_middle = (index - HALF_PREAMBLE) as f64 / (1.0 + stretch);
        arrival.start + HALF_PREAMBLE as i64 + after_middle.round() as i64
    }
}

/// One channel's training and what the fit made of it. All buffers start at the training's first sample.
#[derive(Default)]
struct Signals {
    received: Vec<Sample>,
    /// Each antenna's fitted waveform, and what they all leave of `received`. Zero outside the fit's window.
    fitted: Vec<Vec<Sample>>,
    residual: Vec<Sample>,
}

impl Signals {
    fn take_fit(&mut self, plan: &Plan) {
        let (antennas, samples) = (plan.training.antennas(), plan.training.samples());
        self.fitted.resize_with(self.fitted.len().max(antennas), Vec::new);
        self.residual.clear();
        self.residual.extend_from_slice(&self.received[..samples]);
        for (antenna, fitted) in self.fitted[..antennas].iter_mut().enumerate() {
            let first = plan.estimator.fitted_signal(antenna, fitted);
            self.residual[..first].fill(Sample::ZERO);
            self.residual[first + fitted.len()..].fill(Sample::ZERO);
            fitted.resize(samples, Sample::ZERO);
            fitted.rotate_right(first);
            subtract(&mut self.residual, fitted);
        }
        tones::remove_mean(&mut self.residual);
    }
}

fn subtract(from: &mut [Sample], samples: &[Sample]) {
    from.iter_mut().zip(samples).for_each(|(from, sample)| *from -= sample);
}

/// Measures announced bursts.
pub(super) struct Fitter {
    settings: ReceiverSettings,
    /// The search range in cycles a sample.
    range: f64,
    plans: Plans,
    signals: Signals,
    payload: PayloadReader,
    scratch: Vec<Sample>,
}

impl Fitter {
    pub(super) fn new(settings: ReceiverSettings, range: f64) -> Self {
        Self {
            settings,
            range,
            plans: Plans::default(),
            signals: Signals::default(),
            payload: PayloadReader::default(),
            scratch: Vec::new(),
        }
    }

    /// `None` if no antenna was heard, or the training is broken.
    pub(super) fn measure(
        &mut self,
        fourier: &mut Fourier,
        histories: &[History],
        burst: &Announced,
    ) -> Option<Heard> {
        let header = burst.header;
        self.payload.begin(&header);
        let mut score: f64 = 0.0;
        let mut channels = Vec::with_capacity(histories.len());
        for (history, arrival) in histories.iter().zip(burst.arrivals) {
            let (channel, channel_score) = self.measure_channel(fourier, history, burst, arrival)?;
            channels.push(channel);
            score = score.max(channel_score);
        }
        let stretch = self.clock(burst, &burst.best).stretch(burst.best.cfo);
        channels.iter().any(|channel| channel.heard.contains(&true)).then(|| Heard {
            header,
            measurement: Measurement { start_sample: burst.best.start.max(0) as u64, score, channels },
            centre_sample: Announced::place(&burst.best, header.training_centre(), stretch).max(0) as u64,
            payload: if header.payload_bytes == 0 { Payload::None } else { self.payload.finish(&header) },
            own_lo_shift_hz: burst.own_lo_shift_hz,
        })
    }

    /// One channel's measurement and score; `None` if the training is broken.
    fn measure_channel(
        &mut self,
        fourier: &mut Fourier,
        history: &History,
        burst: &Announced,
        own_arrival: Option<Arrival>,
    ) -> Option<(ChannelMeasurement, f64)> {
        let (header, shared) = (&burst.header, self.settings.shared_oscillator);
        let arrival = own_arrival.unwrap_or(burst.best);
        let mut clock = self.clock(burst, &arrival);
        let start = Announced::place(&arrival, TRAINING_START, clock.stretch(arrival.cfo));
        let signals = &mut self.signals;
        signals.received.resize(header.training.samples() + GUARD, Sample::ZERO);
        history.read(start, &mut signals.received);
        let share = TONE_OVER_MEAN / header.training.samples() as f32;
        tones::remove(fourier, &mut self.scratch, &mut signals.received, share);

        let one_offset = shared || header.antennas == 1;
        let (mut centre, mut radius) = match one_offset && (shared || own_arrival.is_some()) {
            true => (arrival.cfo, PREAMBLE_RADIUS),
            false => (0.0, self.range),
        };
        let plan = self.plans.get(fourier, header, shared);
        let mut refits = 0;
        let (mut channel, score, widening) = loop {
            let fit =
                plan.estimator.fit(&signals.received, Guess { cfo: &[centre], radius, clock: Some(clock) });
            let (channel, score) = (fit.measurement.clone(), fit.score);
            signals.take_fit(plan);
            let Some(heard) = channel.heard.iter().position(|&heard| heard).filter(|_| one_offset) else {
                break (channel, score, 1.0);
            };
            let slip =
                Slip::measure(&signals.fitted[..header.antennas], &signals.residual, channel.cfo[heard]);
            let untied = refits > 0 || self.settings.carrier_hz.is_none();
            if !slip.exceeds(if untied { SETTLED_SIGMAS } else { UNTIED_SIGMAS }) || refits == MOST_REFITS {
                break (channel, score, if untied { slip.widening } else { 1.0 });
            }
            clock.known_shift -= slip.stretch * clock.carrier;
            (centre, radius, refits) = (channel.cfo[heard], PREAMBLE_RADIUS, refits + 1);
        };

        // What disturbs one antenna's phase has most likely disturbed the others', seen or not.
        let mut wobble: f64 = 1.0;
        for antenna in (0..header.antennas).filter(|&antenna| channel.heard[antenna]) {
            wobble = wobble.max(consistency::widening(&signals.fitted[antenna], &signals.residual)?);
        }
        channel.covariance *= widening * wobble;

        if header.payload_bytes > 0 && channel.heard[0] {
            signals.fitted[1..header.antennas]
                .iter()
                .for_each(|other| subtract(&mut signals.received, other));
            let (sent, cfo) = (&plan.training.waveforms()[0], channel.cfo[0]);
            let sounding =
                Sounding { sent, received: &signals.received, start, cfo, stretch: clock.stretch(cfo) };
            self.payload.add_channel(fourier, history, header, &sounding);
        }
        Some((channel, score))
    }

    /// One crystal drives each radio's LO and samples, so the stretch is the offset less both LO shifts, over the
    /// sender's LO. Where the carrier is unknown, the preamble's own estimate stands in.
    fn clock(&self, burst: &Announced, arrival: &Arrival) -> Clock {
        let (rate_hz, shift_hz) = (self.settings.rate_hz, f64::from(burst.header.lo_shift_hz));
        match self.settings.carrier_hz {
            Some(carrier_hz) => Clock {
                carrier: (carrier_hz + shift_hz) / rate_hz,
                known_shift: (shift_hz - burst.own_lo_shift_hz) / rate_hz,
            },
            None => {
                Clock { carrier: UNTIED_CARRIER, known_shift: arrival.cfo - arrival.stretch * UNTIED_CARRIER }
            }
        }
    }
}
