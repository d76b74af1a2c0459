//! cfosync's own burst: what a node sends so that its neighbours can measure its oscillator.
//!
//! ```text
//! antenna 0   | preamble 5,120 | header 3,456 | gap 40 | training 2^n | gap 32 | payload 288 a symbol |
//! the others  |                                        | training 2^n |
//! ```
//!
//! The preamble is the same for everyone, so the cost of listening does not grow with the neighbours. The
//! header names the sender, and thereby the training. Everything is defined in samples and fills 0.014 to
//! 0.264 cycles a sample on both sides of the carrier.
//!
//! [`BurstWriter`] makes bursts. [`BurstReceiver`] takes a stream through these steps, each in its own file:
//! `search` (cheap, on every sample), `acquire` (time, offset and channel from the preamble), `ofdm` and
//! `coding` (the header), `fit` (the training), `slip` and `consistency` (its checks),
//! and `ofdm` and `coding` again (the payload).

mod acquire;
mod coding;
mod consistency;
mod fit;
mod fourier;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod header;
mod heard;
mod history;
mod layout;
mod ofdm;
mod payload;
mod plans;
mod receiver;
mod response;
mod search;
mod sequence;
mod slip;
mod tones;
mod waveform;
mod writer;

pub use header::{Header, MAX_PAYLOAD_BYTES, TrainingLength, sender_id};
pub use heard::{Heard, LogRatio, Payload};
pub use receiver::{BurstReceiver, ReceiverCounts, ReceiverSettings};
pub use waveform::{MEAN_POWER, RMS};
pub use writer::BurstWriter;

use crate::limits::MAX_ANTENNAS;

/// A burst or a receiver that cannot be made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BurstError {
    /// The training's length is not one that the header can state.
    #[error("a training of {0} samples is not possible: use a power of two from 1024 to 65536")]
    TrainingLength(usize),
    /// Too many antennas or channels, or none.
    #[error("{0} antennas are not possible: a node has 1 to {MAX_ANTENNAS}")]
    Antennas(usize),
    /// The payload does not fit.
    #[error("a payload of {0} bytes is over the limit of {MAX_PAYLOAD_BYTES}")]
    PayloadTooLong(usize),
    /// The header and the payload disagree.
    #[error("the header states a payload of {stated} bytes, but {given} were given")]
    PayloadMismatch {
        /// The header's `payload_bytes`.
        stated: usize,
        /// The payload's length.
        given: usize,
    },
    /// A rate, carrier or search range is zero, negative or not a number.
    #[error("the {0} must be a number above 0 Hz")]
    NotPositive(&'static str),
    /// A neighbour that far off would lie outside the sampled band.
    #[error(
        "offsets of up to {max_cfo_hz:.0} Hz need a sample rate of at least {needed_rate_hz:.0} Hz: \
         raise the rate, or state a smaller maximum offset"
    )]
    RangeTooWide {
        /// The range that was asked for, or 120 ppm of the carrier.
        max_cfo_hz: f64,
        /// The lowest rate that covers it.
        needed_rate_hz: f64,
    },
}
