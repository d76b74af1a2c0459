//! The joint maximum-likelihood estimate of offsets and channels, on one receive channel.
//!
//! ```text
//! y[n] = dc + noise[n] + sum over antennas a and their taps k of
//!        h[a][k] z_a((n - lag[a][k]) (1 + stretch_a) - delay_a) exp(j 2 pi f_a n)
//! ```
//!
//! The paper's model is the case of one tap at lag 0, with no delay, stretch or DC. A coarse search (`search`)
//! finds each offset's peak and Gauss-Newton (`model`) climbs it, with the taps (`taps`) solved by least squares
//! at each step. The covariance is the Cramér-Rao bound at the estimate, with the noise taken from the residual
//! (`colour`). An [`Estimator`] is planned once for a training; a fit then allocates nothing, and does not depend
//! on earlier fits.

mod bound;
mod colour;
mod columns;
mod factor;
mod model;
mod search;
mod taps;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

pub use bound::bound;
use nalgebra::DMatrix;
use num_complex::Complex64;

use self::colour::Colour;
use self::columns::{Arrival, Column};
use self::model::Model;
use self::search::Search;
use self::taps::{SIGNIFICANT, TapChooser};
use crate::Sample;
use crate::limits::MAX_ANTENNAS;
use crate::measurement::ChannelMeasurement;
use crate::training::Training;

/// An antenna is heard when its energy over the noise density passes this, plus the logarithm of the cells searched.
/// Below that the highest peak is too often not the true one.
const HEARD: f64 = 9.0;
/// No pair of sample clocks differs by more. A larger offset over the carrier has another cause.
const MAX_STRETCH: f64 = 1e-3;
const MAX_TAP_CHOICES: usize = 4;

/// What lies between the antennas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    /// The paper's model: one tap at known timing, in white noise, with no DC.
    Flat,
    /// Real radios: taps chosen from the data, a fractional delay, DC, and noise of any spectrum.
    Multipath {
        /// Samples by which a tap may lead the given timing; at most an eighth of the training is used.
        before: usize,
        /// Samples by which a tap may trail it, likewise.
        after: usize,
    },
}

/// What an [`Estimator`] is planned for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The channel's model.
    pub channel: Channel,
    /// All transmit antennas have one offset. Every entry of `cfo`, and of the covariance, is then the same.
    pub shared_oscillator: bool,
}

/// How the sample clocks' ratio follows from the offset, where one crystal drives both carrier and clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Clock {
    /// The carrier over the sample rate.
    pub carrier: f64,
    /// The part of the offset that no crystal caused, such as a retune or an NCO, in cycles a sample.
    pub known_shift: f64,
}

impl Clock {
    /// Training samples that pass for each received sample, less 1.
    pub fn stretch(&self, cfo: f64) -> f64 {
        Some((cfo - self.known_shift) / self.carrier)
            .filter(|stretch| stretch.abs() <= MAX_STRETCH)
            .unwrap_or(0.0)
    }
}

/// What is known of a burst before the fit.
#[derive(Clone, Copy, Debug)]
pub struct Guess<'a> {
    /// The offset of each antenna, or one value for all.
    pub cfo: &'a [f64],
    /// How far from that the truth may lie. Up to a quarter of a cycle over the training, no search is run.
    pub radius: f64,
    /// The stretch to allow for, if any.
    pub clock: Option<Clock>,
}

/// One path of the fitted channel: it adds `gain z(n (1 + stretch) - delay) exp(j 2 pi cfo n)` to sample `n`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tap {
    /// The transmit antenna.
    pub antenna: usize,
    /// In samples.
    pub delay: f64,
    /// The complex gain.
    pub gain: Complex64,
}

/// The outcome of a fit.
#[derive(Clone, Debug)]
pub struct Fit {
    /// Offsets, their covariance, and which antennas were heard.
    pub measurement: ChannelMeasurement,
    /// The channel. Each antenna's best-matching path comes before its others.
    pub taps: Vec<Tap>,
    /// The power a sample of all that the model does not explain. The covariance is in proportion to it.
    pub noise: f64,
    /// The complex degrees of freedom behind `noise`.
    pub noise_freedom: f64,
    /// Each antenna's energy over the noise density in its band.
    pub significance: Vec<f64>,
    /// The normalised correlation of the samples, less DC, with the fitted signal: from 0 to 1.
    pub score: f64,
}

/// A planned estimator for one training.
#[derive(Clone)]
pub struct Estimator {
    model: Model,
    lags: RangeInclusive<isize>,
    /// Present for a multipath channel.
    colour: Option<Colour>,
    /// For each oscillator, the noise density in its band over the mean.
    colours: [f64; MAX_ANTENNAS],
    search: Search,
    chooser: TapChooser,
    saved_taps: Vec<Column>,
    fit: Fit,
}

impl Estimator {
    /// Plans for `training`.
    pub fn new(training: &Training, settings: Settings) -> Self {
        let (antennas, samples) = (training.antennas(), training.samples());
        let (before, after, colour) = match settings.channel {
            Channel::Flat => (0, 0, None),
            Channel::Multipath { before, after } => {
                (before.min(samples / 8), after.min(samples / 8), Some(Colour::new(samples)))
            }
        };
        let measurement = ChannelMeasurement {
            cfo: vec![0.0; antennas],
            covariance: DMatrix::zeros(antennas, antennas),
            snr: vec![0.0; antennas],
            heard: vec![false; antennas],
        };
        let significance = vec![0.0; antennas];
        Self {
            model: Model::new(training, &settings, before + after),
            lags: -(before as isize)..=after as isize,
            colour,
            colours: [1.0; MAX_ANTENNAS],
            search: Search::default(),
            chooser: TapChooser::default(),
            saved_taps: Vec::new(),
            fit: Fit {
                measurement,
                taps: Vec::new(),
                noise: 0.0,
                noise_freedom: 0.0,
                significance,
                score: 0.0,
            },
        }
    }

    /// Fits one receive channel. `received[0]` lines up with the training's first sample; samples past the
    /// training's length are not used. With less than half of that length, no antenna is heard.
    pub fn fit(&mut self, received: &[Sample], guess: Guess) -> &Fit {
        let samples = self.model.samples;
        if received.len() < samples.div_ceil(2) {
            self.fit.measurement.heard.fill(false);
            self.fit.significance.fill(0.0);
            self.fit.taps.clear();
            self.fit.score = 0.0;
            return &self.fit;
        }
        self.begin(&received[..received.len().min(samples)], guess);
        let searching = guess.radius * samples as f64 > 0.25;
        if searching {
            self.search.start(&mut self.model, guess.radius);
        }
        self.settle();
        let antennas = self.model.antennas();
        let peak_may_hide = if antennas == 1 { self.colour.is_some() } else { !self.model.shared_oscillator };
        if searching && peak_may_hide {
            for _ in 0..2 * antennas {
                if !(0..antennas).any(|antenna| self.search.retry(&mut self.model, antenna, &self.lags)) {
                    break;
                }
                self.settle();
            }
        }
        if self.colour.is_some() && self.model.columns.fills_band() {
            self.try_fractional_delay();
        }
        self.report(guess.radius);
        &self.fit
    }

    /// Replaces `out` with what one antenna contributed to the last fit, and returns the received sample at which that
    /// starts. A few samples at either end of the training are not fitted.
    pub fn fitted_signal(&self, antenna: usize, out: &mut Vec<Sample>) -> usize {
        out.clear();
        out.extend(self.model.signals[antenna].all().samples());
        self.model.window.start
    }

    fn begin(&mut self, received: &[Sample], guess: Guess) {
        let model = &mut self.model;
        model.received.load(received);
        model.clock = guess.clock;
        model.reach = guess.radius + 1.0 / model.samples as f64;
        self.colours.fill(1.0);
        model.columns.forget();
        model.taps.clear();
        model.taps.extend(self.colour.as_ref().map(|_| model.columns.dc()));
        for source in 0..model.antennas() {
            let cfo = guess.cfo.get(model.oscillator(source)).or(guess.cfo.first()).copied().unwrap_or(0.0);
            let stretch = guess.clock.map_or(0.0, |clock| clock.stretch(cfo));
            model.centres[source] = cfo;
            model.columns.set_arrival(source, Arrival { cfo, stretch, delay: 0.0 });
            model.taps.push(Column { source, lag: 0 });
        }
    }

    /// Converges on offsets and taps in turn. What passes for a tap depends on the noise, and an error in an offset
    /// looks like noise, so the taps are chosen again whenever the noise turns out other than was assumed.
    fn settle(&mut self) {
        self.model.converge();
        if self.colour.is_none() {
            return;
        }
        for _ in 0..MAX_TAP_CHOICES {
            let assumed = self.typical_colour();
            let noise = assumed * self.chooser.choose(&mut self.model, &self.lags, assumed);
            self.model.converge();
            self.measure_colours();
            if (0.7..1.5).contains(&(self.typical_colour() * self.model.noise() / noise)) {
                break;
            }
        }
    }

    fn measure_colours(&mut self) {
        let (Some(colour), model) = (&mut self.colour, &self.model) else { return };
        let power = model.residual_energy / model.window.len() as f64;
        for (ratio, slope) in self.colours.iter_mut().zip(&model.slopes) {
            *ratio = colour.ratio(slope.all(), model.residual.all(), power, model.taps.len());
        }
    }

    fn typical_colour(&self) -> f64 {
        let colours = &self.colours[..self.model.slopes.len()];
        colours.iter().sum::<f64>() / colours.len() as f64
    }

    /// A training that fills the band needs endless whole-sample taps to imitate a fractional delay. Fits the
    /// delay itself, and keeps whichever model explains the samples at less cost.
    fn try_fractional_delay(&mut self) {
        let one_tap_each = self.model.taps.len() == self.model.antennas() + 1;
        if one_tap_each {
            if self.chooser.slide(&mut self.model) {
                self.settle();
            }
            return;
        }
        let cost =
            |model: &Model| model.noise().ln() * model.samples as f64 + SIGNIFICANT * model.taps.len() as f64;
        let whole_cost = cost(&self.model);
        let mut arrivals = [Arrival::default(); MAX_ANTENNAS];
        (0..self.model.antennas())
            .for_each(|antenna| arrivals[antenna] = self.model.columns.arrival(antenna));
        self.saved_taps.clone_from(&self.model.taps);

        let mut seen = [false; MAX_ANTENNAS + 1];
        self.model.taps.retain(|tap| !std::mem::replace(&mut seen[tap.source], true));
        self.model.converge();
        if self.chooser.slide(&mut self.model) {
            self.settle();
            if self.chooser.slide(&mut self.model) {
                self.settle();
            }
            if cost(&self.model) < whole_cost {
                return;
            }
        }
        (0..self.model.antennas())
            .for_each(|antenna| self.model.columns.set_arrival(antenna, arrivals[antenna]));
        self.model.taps.clone_from(&self.saved_taps);
        self.model.converge();
        self.measure_colours();
    }

    fn report(&mut self, radius: f64) {
        let (model, fit) = (&mut self.model, &mut self.fit);
        let (antennas, len) = (model.antennas(), model.window.len() as f64);
        fit.noise = model.noise();
        fit.noise_freedom = model.freedom();
        let signal: f64 = model.signal_energy.iter().sum();
        fit.score = (signal / (signal + fit.noise * fit.noise_freedom)).sqrt().max(0.0);

        let colours = &self.colours;
        let oscillators: [usize; MAX_ANTENNAS] = std::array::from_fn(|antenna| model.oscillator(antenna));
        let cells = (2.0 * radius * model.samples as f64).max(1.0) * self.lags.clone().count() as f64;
        for (a, &own) in oscillators.iter().enumerate().take(antennas) {
            let taps = model.taps.iter().filter(|tap| tap.source == a).count() as f64;
            let energy = model.signal_energy[a] / fit.noise;
            fit.significance[a] = energy / colours[own];
            fit.measurement.cfo[a] = model.cfo(a);
            fit.measurement.snr[a] = (energy - taps * colours[own]).max(0.0) / len;
            let covariance = model.covariance(own);
            for (b, &other) in oscillators.iter().enumerate().take(antennas) {
                fit.measurement.covariance[(a, b)] =
                    covariance(other) * (colours[own] * colours[other]).sqrt();
            }
            fit.measurement.heard[a] = fit.significance[a] > HEARD + cells.ln() + taps - 1.0
                && fit.measurement.covariance[(a, a)].is_normal();
        }

        // A delay too small to be fitted still moves the offset of a training that sweeps in frequency.
        for a in (0..antennas).filter(|_| self.colour.is_some() && model.slopes.len() == antennas) {
            let variance = &mut fit.measurement.covariance[(a, a)];
            *variance += model.columns.delay_variance(a, *variance);
        }

        fit.taps.clear();
        for (tap, gain) in model.taps.iter().zip(&model.gains).filter(|(tap, _)| tap.source < antennas) {
            let arrival = model.columns.arrival(tap.source);
            // The gains were solved before the last step, which turns the signal about the window's centre.
            let last_step = (model.cfo(tap.source) - arrival.cfo) * (model.window.start as f64 + len / 2.0);
            fit.taps.push(Tap {
                antenna: tap.source,
                delay: tap.lag as f64 * (1.0 + arrival.stretch) + arrival.delay,
                gain: gain * Complex64::cis(-TAU * (arrival.cfo * tap.lag as f64 + last_step)),
            });
        }
    }
}
