//! The last stage: the full fit of a detected burst on one receive channel.
//!
//! Two things are left for the data to decide. The sample clock need not follow the carrier: a recording may have
//! been retuned or corrected. And taking out a spur also takes out a little of the burst, which pays only if the
//! spur is the stronger.

use std::f64::consts::TAU;

use super::DetectorSettings;
use super::shape::Shape;
use crate::Sample;
use crate::estimate::{Channel, Clock, Estimator, Fit, Guess, Settings};
use crate::measurement::ChannelMeasurement;
use crate::training::Training;

/// The log-likelihood by which a fit without stretch must win.
const CONVINCING: f64 = 4.0;

#[derive(Clone)]
pub(super) struct Measurer {
    estimator: Estimator,
    samples: usize,
    clock: Option<Clock>,
    frequency_spread: f64,
}

/// A burst on one channel.
pub(super) struct Measured {
    pub measurement: ChannelMeasurement,
    /// How much later the burst starts than the correlation peak, which lines up with its middle.
    pub lateness: f64,
}

impl Measurer {
    pub fn new(training: &Training, shape: Shape, settings: &DetectorSettings) -> Self {
        let samples = training.samples();
        let clock = settings.carrier.map(|carrier| Clock { carrier, known_shift: 0.0 });
        let slip =
            (clock.map_or(0.0, |clock| clock.stretch(settings.max_cfo)) * samples as f64).min(32.0) as usize;
        // Echoes are told apart in steps of one over the bandwidth, and a long training can afford to look for late ones.
        let reach = ((4.0 / shape.bandwidth) as usize).clamp(12, 32).max((samples / 64).min(64)) + slip;
        let channel = Channel::Multipath { before: reach, after: reach };
        let estimator =
            Estimator::new(training, Settings { channel, shared_oscillator: settings.shared_oscillator });
        Self { estimator, samples, clock, frequency_spread: shape.frequency_spread }
    }

    /// Fits the burst that starts `raw`, and `cleaned` if lines were taken out. Its offsets lie within `radius` of `cfo`.
    pub fn measure(&mut self, raw: &[Sample], cleaned: Option<&[Sample]>, cfo: f64, radius: f64) -> Measured {
        let mut guess = Guess { cfo: &[cfo], radius, clock: self.clock };
        let fit = self.estimator.fit(raw, guess);
        let (mut best, noise) = (fit.measurement.clone(), fit.noise);
        let strongest = (0..best.snr.len()).max_by(|&a, &b| best.snr[a].total_cmp(&best.snr[b])).unwrap_or(0);
        let mut slip =
            self.clock.map_or(0.0, |clock| clock.stretch(best.cfo[strongest])) * self.samples as f64;
        // A wrong stretch would leave this share of the burst's power in the residual.
        let at_stake = (TAU * self.frequency_spread * slip).powi(2) / 12.0;
        if at_stake * best.snr[strongest].max(1.0) > 0.02 {
            let plain = self.estimator.fit(raw, Guess { clock: None, ..guess });
            if (noise / plain.noise).ln() * self.samples as f64 > CONVINCING {
                (best, guess.clock, slip) = (plain.measurement.clone(), None, 0.0);
            }
        }
        if let Some(cleaned) = cleaned {
            let Fit { measurement, .. } = self.estimator.fit(cleaned, guess);
            if precision(measurement) > precision(&best) {
                best.clone_from(measurement);
            }
        }
        Measured { measurement: best, lateness: slip / 2.0 }
    }
}

fn precision(measurement: &ChannelMeasurement) -> f64 {
    let heard = (0..measurement.heard.len()).filter(|&antenna| measurement.heard[antenna]);
    heard.map(|antenna| 1.0 / measurement.covariance[(antenna, antenna)]).sum()
}
