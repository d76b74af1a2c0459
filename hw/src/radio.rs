//! The one interface to everything that yields or takes samples.

use crate::Sample;

/// What an open radio is, and how it behaves.
#[derive(Clone, Debug, Default)]
pub struct RadioInfo {
    /// The `driver=` value, or the kind of source.
    pub driver: String,
    /// The serial number, where the radio has one.
    pub serial: Option<String>,
    /// The sample rate, as read back, by the radio's own clock.
    pub rate_hz: f64,
    /// The carrier that was asked for, where one is known.
    pub carrier_hz: Option<f64>,
    /// Receive channels.
    pub rx_channels: usize,
    /// Transmit channels; 0 for a radio that only listens.
    pub tx_channels: usize,
    /// Whether the radio is deaf while it sends.
    pub half_duplex: bool,
    /// Seconds from the first `transmit` of a transmission until its first sample is on the air.
    pub tx_lead_s: f64,
    /// Seconds that a half-duplex radio stays deaf for one transmission, beyond the samples themselves.
    pub turnaround_s: f64,
    /// How far from the request a retune may land, in hertz.
    pub lo_step_hz: f64,
    /// The magnitude at which samples to send are limited, where there is one.
    pub max_amplitude: Option<f32>,
}

/// The outcome of one [`Radio::receive`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reception {
    /// The buffers hold the next samples.
    Samples {
        /// Samples were lost between the previous block and this one.
        after_gap: bool,
    },
    /// Nothing arrived for a short while, or a half-duplex radio is sending. Call again.
    Idle,
    /// A recording has no more samples.
    End,
}

/// A failure that calling again will not cure. The text names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum RadioError {
    /// The request or the input is wrong.
    #[error("{0}")]
    Invalid(String),
    /// The device failed or is absent; reopening it may help.
    #[error("{0}")]
    Device(String),
}

/// A real, virtual or recorded radio. One thread may receive while another transmits.
///
/// Dropping the radio turns its transmitter off.
pub trait Radio: Send + Sync {
    /// What this radio is.
    fn info(&self) -> &RadioInfo;

    /// Replaces the contents of `channels` (one buffer a receive channel) with the next block, all of one
    /// length, reusing their memory. A live radio returns within a few tenths of a second.
    fn receive(&self, channels: &mut [Vec<Sample>]) -> Result<Reception, RadioError>;

    /// Sends `channels` (one slice a transmit channel, all of one length) straight after the samples of the
    /// previous call, and blocks while the device's queue is full. `last` ends the transmission: everything
    /// is flushed to the air, the transmitter goes quiet, and a half-duplex radio listens again.
    fn transmit(&self, channels: &[&[Sample]], last: bool) -> Result<(), RadioError>;

    /// Tunes receiver and transmitter alike to the carrier plus `shift_hz`. Not during a transmission. The
    /// next block received follows a gap, and no later block holds samples from before the retune.
    fn retune(&self, shift_hz: f64) -> Result<(), RadioError>;
}
