//! The calls that cfosync makes on a device, with SoapySDR's meaning and all of its traps.
//!
//! A driver that lacks a setter reports success, and one that lacks a getter gives 0 or nothing. So an empty
//! list or a zero means "unknown", never "none".

use std::time::Duration;

use crate::Sample;

/// The driver's own words for what went wrong.
pub(crate) type DriverResult<T> = Result<T, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Rx,
    Tx,
}

impl Direction {
    /// As in flags and on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rx => "rx",
            Self::Tx => "tx",
        }
    }
}

/// One channel in one direction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Port(pub Direction, pub usize);

/// A setting that is a number.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Quantity<'a> {
    Rate,
    Bandwidth,
    /// The whole tuning chain.
    Frequency,
    /// One part of it, such as `RF`.
    Component(&'a str),
    Gain,
    Stage(&'a str),
}

/// A setting that is a name.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Choice {
    Antenna,
    ClockSource,
}

/// The names that a driver lists.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Listing {
    Options(Choice),
    Stages,
    Components,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum StreamError {
    /// Nothing was moved; call again.
    Timeout,
    /// Samples were lost; call again.
    Lost,
    Failed(String),
}

pub(crate) trait Driver: Send + Sync {
    fn serial(&self) -> Option<String>;
    fn channels(&self, direction: Direction) -> DriverResult<usize>;
    fn full_duplex(&self) -> DriverResult<bool>;
    fn set(&self, port: Port, quantity: Quantity, value: f64) -> DriverResult<()>;
    fn get(&self, port: Port, quantity: Quantity) -> DriverResult<f64>;
    /// Lowest and highest of each span.
    fn ranges(&self, port: Port, quantity: Quantity) -> DriverResult<Vec<(f64, f64)>>;
    fn choose(&self, port: Port, choice: Choice, name: &str) -> DriverResult<()>;
    fn chosen(&self, port: Port, choice: Choice) -> DriverResult<String>;
    fn list(&self, port: Port, listing: Listing) -> DriverResult<Vec<String>>;
    fn disable_automatic_gain(&self, port: Port) -> DriverResult<()>;
    /// A stream on the first `channels` channels.
    fn rx_stream(&self, channels: usize) -> DriverResult<Box<dyn RxStream>>;
    fn tx_stream(&self, channels: usize) -> DriverResult<Box<dyn TxStream>>;

    /// The spans that the driver really states: none where it fails, or answers with zeros.
    fn known_ranges(&self, port: Port, quantity: Quantity) -> Vec<(f64, f64)> {
        let mut ranges = self.ranges(port, quantity).unwrap_or_default();
        ranges.retain(|&(low, high)| low <= high && (low, high) != (0.0, 0.0));
        ranges
    }
}

/// Dropping a stream stops it.
pub(crate) trait Stream: Send {
    fn mtu(&self) -> DriverResult<usize>;
    /// Does nothing if the stream is in that state already.
    fn set_active(&mut self, active: bool) -> DriverResult<()>;
}

pub(crate) trait RxStream: Stream {
    /// Returns how many samples were read, and the last timestamp that the driver gave, which may be an old one.
    fn read(&mut self, buffers: &mut [&mut [Sample]], timeout: Duration)
    -> Result<(usize, i64), StreamError>;
}

pub(crate) trait TxStream: Stream {
    /// Returns how many samples were taken.
    fn write(
        &mut self,
        buffers: &[&[Sample]],
        end_burst: bool,
        timeout: Duration,
    ) -> Result<usize, StreamError>;
}
