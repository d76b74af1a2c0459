//! What one burst tells a receiver.

use nalgebra::DMatrix;

/// One burst, as heard on every receive channel.
#[derive(Clone, Debug)]
pub struct Measurement {
    /// The stream's sample that lines up with the burst's first, on the strongest path.
    pub start_sample: u64,
    /// How well the burst matches its training, from 0 to 1.
    pub score: f64,
    /// One entry for each receive channel.
    pub channels: Vec<ChannelMeasurement>,
}

/// The offsets of all transmit antennas, as one receive channel measured them.
#[derive(Clone, Debug)]
pub struct ChannelMeasurement {
    /// Cycles a sample for each transmit antenna. Meaningless where `heard` is false.
    pub cfo: Vec<f64>,
    /// The covariance of `cfo`. Rows and columns of antennas that were not heard are meaningless.
    pub covariance: DMatrix<f64>,
    /// Per-sample signal-to-noise ratio for each transmit antenna, as a power ratio.
    pub snr: Vec<f64>,
    /// Whether each transmit antenna stood far enough above the noise for its offset to be trusted.
    pub heard: Vec<bool>,
}

impl ChannelMeasurement {
    /// The antennas that were heard. Those that were fitted as one oscillator repeat one value, and count once.
    pub fn distinct_antennas(&self) -> impl Iterator<Item = usize> {
        let heard = |antenna: &usize| self.heard[*antenna];
        let repeats = move |a: usize, b: usize| {
            self.cfo[a] == self.cfo[b] && self.covariance[(a, a)] == self.covariance[(a, b)]
        };
        (0..self.cfo.len()).filter(heard).filter(move |&a| !(0..a).filter(heard).any(|b| repeats(a, b)))
    }
}
