//! What lies between two radios.
//!
//! Each pair of antennas is joined by the same delays with gains of its own, drawn once. The whole link
//! lengthens at a steady speed, which shifts the carrier and stretches the samples alike.

use std::f32::consts::{FRAC_1_SQRT_2, TAU};

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::Sample;

const LIGHT_M_PER_S: f64 = 299_792_458.0;

/// A path that arrives after the direct one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Echo {
    /// How much later; it need not be a whole number of samples.
    pub delay_s: f64,
    /// Its mean power against the direct path's.
    pub gain_db: f64,
}

/// One direction of a link.
#[derive(Clone, Debug)]
pub struct Channel {
    /// The mean per-sample SNR from one transmit antenna, all paths together, when it sends at `tx_power`.
    pub snr_db: f64,
    /// The mean `|sample|²` for which `snr_db` holds.
    pub tx_power: f64,
    /// Whether each path's gain is complex Gaussian. Otherwise only its phase is random.
    pub rayleigh: bool,
    /// The later paths.
    pub echoes: Vec<Echo>,
    /// The direct path's length at time 0.
    pub distance_m: f64,
    /// How fast the radios move apart; negative when they approach.
    pub speed_m_per_s: f64,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            snr_db: 20.0,
            tx_power: 1.0,
            rayleigh: false,
            echoes: Vec::new(),
            distance_m: 30.0,
            speed_m_per_s: 0.0,
        }
    }
}

/// One path between two antennas.
#[derive(Clone, Copy, Debug)]
pub(super) struct Path {
    pub gain: Sample,
    /// Beyond the direct path's delay.
    pub delay_s: f64,
}

/// A [`Channel`] with its gains drawn.
#[derive(Debug)]
pub(super) struct Link {
    /// Indexed by receive antenna, then transmit antenna.
    pub paths: Vec<Vec<Vec<Path>>>,
    /// The longest echo's delay.
    pub spread_s: f64,
    distance_m: f64,
    speed_m_per_s: f64,
}

impl Link {
    pub fn draw(channel: &Channel, noise_power: f64, rx: usize, tx: usize, rng: &mut impl Rng) -> Self {
        let direct = Echo { delay_s: 0.0, gain_db: 0.0 };
        let profile = || std::iter::once(&direct).chain(&channel.echoes);
        let total: f64 = profile().map(|echo| power(echo.gain_db)).sum();
        let scale = power(channel.snr_db) * noise_power / channel.tx_power / total;
        let mut path = |echo: &Echo| {
            let unit = if channel.rayleigh {
                Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * FRAC_1_SQRT_2
            } else {
                Sample::cis(TAU * rng.random::<f32>())
            };
            Path { gain: unit * (scale * power(echo.gain_db)).sqrt() as f32, delay_s: echo.delay_s.max(0.0) }
        };
        Self {
            paths: (0..rx).map(|_| (0..tx).map(|_| profile().map(&mut path).collect()).collect()).collect(),
            spread_s: profile().map(|echo| echo.delay_s).fold(0.0, f64::max),
            distance_m: channel.distance_m,
            speed_m_per_s: channel.speed_m_per_s,
        }
    }

    /// The direct path's delay for what arrives at `time_s`.
    pub fn delay_s(&self, time_s: f64) -> f64 {
        (self.distance_m + self.speed_m_per_s * time_s) / LIGHT_M_PER_S
    }
}

/// Decibels as a power ratio.
pub(super) fn power(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}
