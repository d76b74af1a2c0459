//! [`Driver`] on libSoapySDR. Samples cross as `CF32`, which every driver offers.

use std::time::Duration;

use soapysdr::{Args, Device, ErrorCode};

use super::args::DeviceArgs;
use super::driver::{
    Choice, Direction, Driver, DriverResult, Listing, Port, Quantity, RxStream, Stream, StreamError, TxStream,
};
use crate::{RadioError, Sample};

/// The keys under which drivers give a serial number.
const SERIAL_KEYS: [&str; 4] = ["serial", "mboard_serial", "boardSerialNumber", "hw_serial"];

struct Soapy {
    device: Device,
    args: DeviceArgs,
}

pub(super) fn connect(args: &DeviceArgs) -> Result<Box<dyn Driver>, RadioError> {
    let device = Device::new(to_soapy(args)).map_err(|error| {
        RadioError::Device(format!(
            "cannot open the radio `{args}`: {}\nCheck that it is plugged in, that no other program is using it, and \
             that its SoapySDR module is installed (`SoapySDRUtil --info` lists them). `cfosync devices` shows the \
             radios that are found.",
            words(error)
        ))
    })?;
    Ok(Box::new(Soapy { device, args: args.clone() }))
}

pub(super) fn enumerate(filter: &DeviceArgs) -> Result<Vec<DeviceArgs>, RadioError> {
    let found = soapysdr::enumerate(to_soapy(filter))
        .map_err(|error| RadioError::Device(format!("the search for `{filter}` failed: {}", words(error))))?;
    Ok(found.iter().map(from_soapy).collect())
}

fn to_soapy(args: &DeviceArgs) -> Args {
    args.0.iter().cloned().collect()
}

fn from_soapy(args: &Args) -> DeviceArgs {
    DeviceArgs(args.iter().map(|(key, value)| (key.into(), value.into())).collect())
}

fn words(error: soapysdr::Error) -> String {
    if error.message.is_empty() { format!("{:?}", error.code) } else { error.message }
}

fn stream_error(error: soapysdr::Error) -> StreamError {
    match error.code {
        ErrorCode::Timeout => StreamError::Timeout,
        ErrorCode::Overflow | ErrorCode::Corruption | ErrorCode::Underflow | ErrorCode::TimeError => {
            StreamError::Lost
        }
        _ => StreamError::Failed(words(error)),
    }
}

impl From<Direction> for soapysdr::Direction {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Rx => Self::Rx,
            Direction::Tx => Self::Tx,
        }
    }
}

impl Driver for Soapy {
    fn serial(&self) -> Option<String> {
        let serial = |args: &DeviceArgs| {
            SERIAL_KEYS.iter().filter_map(|key| args.get(key)).find(|text| !text.is_empty()).map(String::from)
        };
        (self.device.hardware_info().ok().and_then(|info| serial(&from_soapy(&info))))
            .or_else(|| serial(&self.args))
            .or_else(|| match enumerate(&self.args).ok()?.as_slice() {
                [only] => serial(only),
                _ => None,
            })
    }

    fn channels(&self, direction: Direction) -> DriverResult<usize> {
        self.device.num_channels(direction.into()).map_err(words)
    }

    fn full_duplex(&self) -> DriverResult<bool> {
        self.device.full_duplex(Direction::Tx.into(), 0).map_err(words)
    }

    fn set(&self, Port(direction, channel): Port, quantity: Quantity, value: f64) -> DriverResult<()> {
        let (device, direction) = (&self.device, direction.into());
        match quantity {
            Quantity::Rate => device.set_sample_rate(direction, channel, value),
            Quantity::Bandwidth => device.set_bandwidth(direction, channel, value),
            Quantity::Frequency => device.set_frequency(direction, channel, value, ()),
            Quantity::Component(name) => device.set_component_frequency(direction, channel, name, value, ()),
            Quantity::Gain => device.set_gain(direction, channel, value),
            Quantity::Stage(name) => device.set_gain_element(direction, channel, name, value),
        }
        .map_err(words)
    }

    fn get(&self, Port(direction, channel): Port, quantity: Quantity) -> DriverResult<f64> {
        let (device, direction) = (&self.device, direction.into());
        match quantity {
            Quantity::Rate => device.sample_rate(direction, channel),
            Quantity::Bandwidth => device.bandwidth(direction, channel),
            Quantity::Frequency => device.frequency(direction, channel),
            Quantity::Component(name) => device.component_frequency(direction, channel, name),
            Quantity::Gain => device.gain(direction, channel),
            Quantity::Stage(name) => device.gain_element(direction, channel, name),
        }
        .map_err(words)
    }

    fn ranges(&self, Port(direction, channel): Port, quantity: Quantity) -> DriverResult<Vec<(f64, f64)>> {
        let (device, direction) = (&self.device, direction.into());
        let ranges = match quantity {
            Quantity::Rate => device.get_sample_rate_range(direction, channel),
            Quantity::Bandwidth => device.bandwidth_range(direction, channel),
            Quantity::Frequency => device.frequency_range(direction, channel),
            Quantity::Component(name) => device.component_frequency_range(direction, channel, name),
            Quantity::Gain => device.gain_range(direction, channel).map(|range| vec![range]),
            Quantity::Stage(name) => {
                device.gain_element_range(direction, channel, name).map(|range| vec![range])
            }
        };
        Ok(ranges.map_err(words)?.iter().map(|range| (range.minimum, range.maximum)).collect())
    }

    fn choose(&self, Port(direction, channel): Port, choice: Choice, name: &str) -> DriverResult<()> {
        match choice {
            Choice::Antenna => self.device.set_antenna(direction.into(), channel, name),
            Choice::ClockSource => self.device.set_clock_source(name),
        }
        .map_err(words)
    }

    fn chosen(&self, Port(direction, channel): Port, choice: Choice) -> DriverResult<String> {
        match choice {
            Choice::Antenna => self.device.antenna(direction.into(), channel),
            Choice::ClockSource => self.device.get_clock_source(),
        }
        .map_err(words)
    }

    fn list(&self, Port(direction, channel): Port, listing: Listing) -> DriverResult<Vec<String>> {
        match listing {
            Listing::Options(Choice::Antenna) => self.device.antennas(direction.into(), channel),
            Listing::Options(Choice::ClockSource) => self.device.list_clock_sources(),
            Listing::Stages => self.device.list_gains(direction.into(), channel),
            Listing::Components => self.device.list_frequencies(direction.into(), channel),
        }
        .map_err(words)
    }

    fn disable_automatic_gain(&self, Port(direction, channel): Port) -> DriverResult<()> {
        if self.device.has_gain_mode(direction.into(), channel).map_err(words)? {
            self.device.set_gain_mode(direction.into(), channel, false).map_err(words)?;
        }
        Ok(())
    }

    fn rx_stream(&self, channels: usize) -> DriverResult<Box<dyn RxStream>> {
        Ok(Box::new(self.device.rx_stream::<Sample>(&Vec::from_iter(0..channels)).map_err(words)?))
    }

    fn tx_stream(&self, channels: usize) -> DriverResult<Box<dyn TxStream>> {
        Ok(Box::new(self.device.tx_stream::<Sample>(&Vec::from_iter(0..channels)).map_err(words)?))
    }
}

/// The crate's two stream types have these methods alike, but share no trait.
macro_rules! impl_stream {
    ($stream:ty) => {
        impl Stream for $stream {
            fn mtu(&self) -> DriverResult<usize> {
                <$stream>::mtu(self).map_err(words)
            }

            fn set_active(&mut self, active: bool) -> DriverResult<()> {
                match (self.active(), active) {
                    (false, true) => self.activate(None).map_err(words),
                    (true, false) => self.deactivate(None).map_err(words),
                    _ => Ok(()),
                }
            }
        }
    };
}
impl_stream!(soapysdr::RxStream<Sample>);
impl_stream!(soapysdr::TxStream<Sample>);

impl RxStream for soapysdr::RxStream<Sample> {
    fn read(
        &mut self,
        buffers: &mut [&mut [Sample]],
        timeout: Duration,
    ) -> Result<(usize, i64), StreamError> {
        let count = Self::read(self, buffers, timeout.as_micros() as i64).map_err(stream_error)?;
        Ok((count, self.time_ns()))
    }
}

impl TxStream for soapysdr::TxStream<Sample> {
    fn write(
        &mut self,
        buffers: &[&[Sample]],
        end_burst: bool,
        timeout: Duration,
    ) -> Result<usize, StreamError> {
        Self::write(self, buffers, None, end_burst, timeout.as_micros() as i64).map_err(stream_error)
    }
}
