//! One burst on one receive channel, in units that add up round a loop.
//!
//! A receiver measures in hertz of its own clock, so two links' offsets do not quite add. The ratios of the
//! oscillators multiply exactly, so we solve in *log hertz*: `carrier ln(F_tx / F_rx)`. That is nearly hertz, and
//! where the carrier is unknown it is taken to be hertz.

use cfosync_calibration::measurement::Measurement;
use nalgebra::DMatrix;

/// The nominal rate and carrier that all nodes share.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Band {
    pub rate_hz: f64,
    pub carrier_hz: Option<f64>,
}

impl Band {
    /// The log hertz of a frequency `hz` above the carrier, and its derivative.
    fn in_log_hz(&self, hz: f64) -> (f64, f64) {
        self.carrier_hz
            .map_or((hz, 1.0), |carrier| (carrier * (hz / carrier).ln_1p(), carrier / (carrier + hz)))
    }

    /// An offset and its sigma, from log hertz to hertz.
    pub fn in_hz(&self, log_hz: f64, sigma: f64) -> (f64, f64) {
        let exact = |carrier: f64| (carrier * (log_hz / carrier).exp_m1(), sigma * (log_hz / carrier).exp());
        self.carrier_hz.map_or((log_hz, sigma), exact)
    }
}

/// Who heard whom, and how both were tuned.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encounter {
    pub tx: usize,
    pub rx: usize,
    /// How far from the carrier each had asked its LO to be.
    pub tx_shift_hz: f64,
    pub rx_shift_hz: f64,
    pub training_samples: usize,
}

/// The free-running offsets of a sender's antennas against one receive antenna, from one burst.
#[derive(Clone, Debug)]
pub(crate) struct Sighting {
    pub tx: usize,
    pub rx: usize,
    pub channel: usize,
    /// The transmit antennas that were heard. `log_hz` and `covariance` follow this order.
    pub antennas: Vec<usize>,
    pub log_hz: Vec<f64>,
    pub covariance: DMatrix<f64>,
    /// The per-sample SNR of each of `antennas`, as a power ratio.
    pub snr: Vec<f64>,
    /// The width of the likelihood's peak. An offset that is further off lies on another peak.
    pub resolution_hz: f64,
}

impl Encounter {
    /// A sighting for each channel that heard anything.
    pub(super) fn sightings(self, band: Band, measurement: &Measurement) -> impl Iterator<Item = Sighting> {
        measurement.channels.iter().enumerate().filter_map(move |(channel, measured)| {
            let antennas: Vec<usize> = measured.distinct_antennas().collect();
            // The sender's LO, as the receiver's crystal sees it, against where the sender meant it to be.
            let (log_hz, slopes): (Vec<f64>, Vec<f64>) = (antennas.iter())
                .map(|&antenna| band.in_log_hz(self.rx_shift_hz + measured.cfo[antenna] * band.rate_hz))
                .map(|(seen, slope)| (seen - band.in_log_hz(self.tx_shift_hz).0, slope * band.rate_hz))
                .unzip();
            let covariance = DMatrix::from_fn(antennas.len(), antennas.len(), |a, b| {
                measured.covariance[(antennas[a], antennas[b])] * slopes[a] * slopes[b]
            });
            (!antennas.is_empty() && log_hz.iter().all(|value| value.is_finite())).then(|| Sighting {
                tx: self.tx,
                rx: self.rx,
                channel,
                snr: antennas.iter().map(|&antenna| measured.snr[antenna]).collect(),
                antennas,
                log_hz,
                covariance,
                resolution_hz: band.rate_hz / self.training_samples as f64,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use cfosync_calibration::measurement::ChannelMeasurement;

    use super::*;

    #[test]
    fn lo_shifts_drop_out_and_a_loop_adds_up_to_nothing() {
        let (carrier, rate) = (2.45e9, 2e6);
        let band = Band { rate_hz: rate, carrier_hz: Some(carrier) };
        let (crystals, shifts) = ([1.0 + 60e-6, 1.0 - 45e-6, 1.0 + 3e-6], [-140e3, 0.0, 25e3]);
        let measure = |tx: usize, rx: usize| {
            let lo = |node: usize| (carrier + shifts[node]) * crystals[node];
            let cfo = vec![(lo(tx) - lo(rx)) / (rate * crystals[rx])];
            let channel = ChannelMeasurement {
                cfo,
                covariance: DMatrix::identity(1, 1),
                snr: vec![1.0],
                heard: vec![true],
            };
            let measurement = Measurement { start_sample: 0, score: 1.0, channels: vec![channel] };
            let encounter = Encounter {
                tx,
                rx,
                tx_shift_hz: shifts[tx],
                rx_shift_hz: shifts[rx],
                training_samples: 1024,
            };
            encounter.sightings(band, &measurement).next().unwrap().log_hz[0]
        };
        assert!((measure(0, 1) + measure(1, 2) + measure(2, 0)).abs() < 1e-5);
        let (offset_hz, _) = band.in_hz(measure(0, 1), 1.0);
        assert!((offset_hz - carrier * (crystals[0] / crystals[1] - 1.0)).abs() < 1e-5);
    }
}
