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
/// A search still finds the right peak when the training slides by this much from its start to its end.
const HARMLESS_SLIP_SAMPLES: f64 = 0.5;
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
    /// Fits antennas that all have an offset near `cfo`. `tied` says whether `clock` comes from the carrier. If the
    /// training shows another stretch, `clock` is moved to that.
    fn fit_one_offset(
        &mut self,
        plan: &mut Plan,
        mut cfo: f64,
        clock: &mut Clock,
        mut tied: bool,
    ) -> (ChannelMeasurement, f64) {
        let mut refits = 0;
        loop {
            let (mut channel, score) = self.fit(plan, &[cfo], PREAMBLE_RADIUS, *clock);
            if !channel.heard.contains(&true) {
                return (channel, score);
            }
            cfo = channel.cfo[0];
            let slip = Slip::measure(&self.fitted[..channel.cfo.len()], &self.residual, cfo);
            if !slip.exceeds(if tied { UNTIED_SIGMAS } else { SETTLED_SIGMAS }) || refits == MOST_REFITS {
                channel.covariance *= if tied { 1.0 } else { slip.widening };
                return (channel, score);
            }
            clock.known_shift -= slip.stretch * clock.carrier;
            (tied, refits) = (false, refits + 1);
        }
    }

    /// Searches the whole `range` for each antenna's offset. That search cannot allow for stretches that it does
    /// not know yet, so where they turn out to matter it is repeated round its results.
    fn fit_each_offset(&mut self, plan: &mut Plan, range: f64, clock: Clock) -> (ChannelMeasurement, f64) {
        let (first, score) = self.fit(plan, &[0.0], range, clock);
        let stretches =
            first.distinct_antennas().map(|a| (clock.stretch(first.cfo[a]) - clock.stretch(0.0)).abs());
        let stretch = stretches.fold(0.0, f64::max);
        if stretch * (plan.training.samples() as f64) < HARMLESS_SLIP_SAMPLES {
            return (first, score);
        }
        // A stretch moves no part of the band by more than itself.
        let (mut second, score) = self.fit(plan, &first.cfo, stretch, clock);
        // The highest peak of noise in the whole range would pass for an antenna in this narrow one.
        second.heard.iter_mut().zip(&first.heard).for_each(|(heard, at_first)| *heard &= at_first);
        (second, score)
    }

    /// One fit of `received`: its measurement and score.
    fn fit(&mut self, plan: &mut Plan, cfo: &[f64], radius: f64, clock: Clock) -> (ChannelMeasurement, f64) {
        let fit = plan.estimator.fit(&self.received, Guess { cfo, radius, clock: Some(clock) });
        let outcome = (fit.measurement.clone(), fit.score);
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
        outcome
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

        let plan = self.plans.get(fourier, header, shared);
        let (mut channel, score) = if shared || (header.antennas == 1 && own_arrival.is_some()) {
            signals.fit_one_offset(plan, arrival.cfo, &mut clock, self.settings.carrier_hz.is_some())
        } else {
            signals.fit_each_offset(plan, self.range, clock)
        };

        // What disturbs one antenna's phase has most likely disturbed the others', seen or not.
        let mut wobble: f64 = 1.0;
        for antenna in (0..header.antennas).filter(|&antenna| channel.heard[antenna]) {
            wobble = wobble.max(consistency::widening(&signals.fitted[antenna], &signals.residual)?);
        }
        channel.covariance *= wobble;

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
