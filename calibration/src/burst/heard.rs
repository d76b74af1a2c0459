//! What the receiver hands over for each burst.

use super::Header;
use crate::measurement::Measurement;

/// What came behind the training.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Payload {
    /// The burst had none.
    None,
    /// It failed its check. The measurement is still good.
    Damaged,
    /// The bytes that were sent.
    Bytes(Vec<u8>),
}

/// One burst from a neighbour.
#[derive(Clone, Debug)]
pub struct Heard {
    /// Who sent it, and how.
    pub header: Header,
    /// The offsets as received, with both LO shifts in them. `start_sample` is the start of the preamble.
    pub measurement: Measurement,
    /// The stream's sample at the middle of the training: the instant that the offsets belong to.
    pub centre_sample: u64,
    /// What came behind the training.
    pub payload: Payload,
    /// The receiver's own LO shift at the time.
    pub own_lo_shift_hz: f64,
}

/// The sender's LO frequency against the receiver's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogRatio {
    /// `ln(F_tx / F_rx)`, where each `F` includes that radio's LO shift.
    pub value: f64,
    /// The variance of `value`.
    pub variance: f64,
    /// The per-sample SNR of all transmit antennas together on the best channel, as a power ratio.
    pub snr: f64,
}

impl Heard {
    /// Pools every pair of antennas, for radios that each have one oscillator. `None` if no pair was heard.
    ///
    /// Pairs that disagree by more than their variances allow widen the result's variance.
    pub fn log_ratio(&self, rate_hz: f64, carrier_hz: f64) -> Option<LogRatio> {
        let channels = &self.measurement.channels;
        let pairs = || {
            channels.iter().flat_map(|channel| {
                channel
                    .distinct_antennas()
                    .map(|antenna| (channel.cfo[antenna], channel.covariance[(antenna, antenna)].recip()))
            })
        };
        let freedom = pairs().count().checked_sub(1)? as f64;
        let information: f64 = pairs().map(|(_, weight)| weight).sum();
        let cfo = pairs().map(|(cfo, weight)| cfo * weight).sum::<f64>() / information;
        let chi_squared: f64 = pairs().map(|(each, weight)| (each - cfo).powi(2) * weight).sum();
        // Noise alone stays under this in more than 99 bursts of 100.
        let disagree = freedom > 0.0 && chi_squared > 6.0 + 2.0 * freedom;
        let widening = if disagree { chi_squared / freedom } else { 1.0 };

        let scale = rate_hz / (carrier_hz + self.own_lo_shift_hz);
        Some(LogRatio {
            value: (cfo * scale).ln_1p(),
            variance: widening * (scale / (1.0 + cfo * scale)).powi(2) / information,
            snr: channels.iter().map(|channel| channel.snr.iter().sum()).fold(0.0, f64::max),
        })
    }
}
