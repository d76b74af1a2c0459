//! `driver=virtual`: a [`Driver`] that talks to a running air, with no SoapySDR in between.

use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::wire::{
    Fields, MAX_SAMPLES, OVERFLOW, SOCKET, TIMEOUT, VERSION, Wire, listing_field, quantity_fields,
};
use crate::device::DeviceArgs;
use crate::device::driver::{
    Choice, Direction, Driver, DriverResult, Listing, Port, Quantity, RxStream, Stream, StreamError, TxStream,
};
use crate::{RadioError, Sample};

/// The radios on the air that `filter` names. Each result's `imitates` is the driver that it behaves like.
pub(crate) fn enumerate(filter: &DeviceArgs) -> Result<Vec<DeviceArgs>, RadioError> {
    let folder = folder(filter)?;
    let reply = Line::connect(&folder).and_then(|mut line| line.call(&format!("find\t{VERSION}"), &[]));
    let reply = reply.map_err(|why| {
        RadioError::Device(format!(
            "no virtual air answers in {}: {why}\nStart one with `cfosync air --dir {0}`.",
            folder.display()
        ))
    })?;
    let wanted =
        reply.chunks_exact(2).filter(|radio| filter.get("serial").is_none_or(|serial| serial == radio[0]));
    let describe = |radio: &[String]| {
        let label = format!("virtual {}", radio[1]);
        let pairs = [("serial", radio[0].clone()), ("imitates", radio[1].clone()), ("label", label)];
        DeviceArgs(pairs.map(|(key, value)| (key.into(), value)).into())
    };
    Ok(wanted.map(describe).collect())
}

/// Opens the first radio that matches, and says which driver it behaves like.
pub(crate) fn connect(args: &DeviceArgs) -> Result<(Box<dyn Driver>, String), RadioError> {
    let (folder, found) = (folder(args)?, enumerate(args)?);
    let open = || {
        let serial =
            found.first().and_then(|radio| radio.get("serial")).ok_or("no such radio is plugged in")?;
        let mut line = Line::connect(&folder)?;
        let [session, imitates, _] = line.call_for(&format!("open\t{VERSION}\t{serial}"))?;
        let radio =
            Virtual { folder: folder.clone(), serial: serial.into(), session, line: Mutex::new(line) };
        Ok((Box::new(radio) as Box<dyn Driver>, imitates))
    };
    open().map_err(|why: String| {
        RadioError::Device(format!(
            "cannot open the radio `{args}`: {why}\n`cfosync devices --device driver=virtual,air={}` shows the radios \
             on this air.",
            folder.display()
        ))
    })
}

fn folder(args: &DeviceArgs) -> Result<PathBuf, RadioError> {
    args.get("air").filter(|folder| !folder.is_empty()).map(PathBuf::from).ok_or_else(|| {
        RadioError::Invalid(format!(
            "the device `{args}` names no air: write driver=virtual,air=DIR,serial=NAME, with the folder of a running \
             `cfosync air`"
        ))
    })
}

/// One connection to the air.
struct Line(Wire);

impl Line {
    fn connect(folder: &Path) -> DriverResult<Self> {
        UnixStream::connect(folder.join(SOCKET))
            .map(|socket| Self(Wire::new(socket)))
            .map_err(|error| error.to_string())
    }

    fn call(&mut self, request: &str, channels: &[&[Sample]]) -> DriverResult<Vec<String>> {
        let reply = self.0.send(request, channels).and_then(|()| self.0.line()).map_err(gone)?;
        let mut fields = Fields::new(&reply);
        match fields.text()? {
            "ok" => Ok(fields.0.map(String::from).collect()),
            _ => Err(fields.text()?.into()),
        }
    }

    fn call_for<const N: usize>(&mut self, request: &str) -> DriverResult<[String; N]> {
        self.call(request, &[])?.try_into().map_err(|_| "the air gave an answer of the wrong length".into())
    }
}

/// Waits for the air to let go, so that the radio can be opened again at once.
impl Drop for Line {
    fn drop(&mut self) {
        let _ = self.call("close", &[]);
    }
}

fn gone(error: std::io::Error) -> String {
    format!("the virtual air has stopped ({error})")
}

fn number<T: std::str::FromStr>(field: &str) -> DriverResult<T> {
    Fields::new(field).parse()
}

struct Virtual {
    folder: PathBuf,
    serial: String,
    session: String,
    line: Mutex<Line>,
}

impl Virtual {
    fn call(&self, request: &str) -> DriverResult<Vec<String>> {
        self.line.lock().unwrap_or_else(PoisonError::into_inner).call(request, &[])
    }

    fn call_on(&self, verb: &str, Port(direction, channel): Port, rest: &str) -> DriverResult<Vec<String>> {
        self.call(&format!("{verb}\t{}\t{channel}\t{rest}", direction.name()))
    }

    fn stream(&self, direction: Direction, channels: usize) -> DriverResult<Box<VirtualStream>> {
        let mut line = Line::connect(&self.folder)?;
        let (serial, session, direction) = (&self.serial, &self.session, direction.name());
        let [mtu, most] =
            line.call_for(&format!("stream\t{VERSION}\t{serial}\t{session}\t{direction}\t{channels}"))?;
        Ok(Box::new(VirtualStream {
            line,
            mtu: number(&mtu)?,
            most: number(&most)?,
            active: false,
            stamp_ns: 0,
        }))
    }
}

impl Driver for Virtual {
    fn serial(&self) -> Option<String> {
        Some(self.serial.clone())
    }

    fn channels(&self, direction: Direction) -> DriverResult<usize> {
        number(&self.call(&format!("channels\t{}", direction.name()))?.concat())
    }

    fn full_duplex(&self) -> DriverResult<bool> {
        Ok(self.call("duplex")? == ["1"])
    }

    fn set(&self, port: Port, quantity: Quantity, value: f64) -> DriverResult<()> {
        self.call_on("set", port, &format!("{}\t{value}", quantity_fields(quantity))).map(drop)
    }

    fn get(&self, port: Port, quantity: Quantity) -> DriverResult<f64> {
        number(&self.call_on("get", port, &quantity_fields(quantity))?.concat())
    }

    fn ranges(&self, port: Port, quantity: Quantity) -> DriverResult<Vec<(f64, f64)>> {
        let ends = self.call_on("ranges", port, &quantity_fields(quantity))?;
        ends.chunks_exact(2).map(|range| Ok((number(&range[0])?, number(&range[1])?))).collect()
    }

    fn choose(&self, port: Port, choice: Choice, name: &str) -> DriverResult<()> {
        self.call_on("choose", port, &format!("{}\t{name}", listing_field(Listing::Options(choice))))
            .map(drop)
    }

    fn chosen(&self, port: Port, choice: Choice) -> DriverResult<String> {
        Ok(self.call_on("chosen", port, listing_field(Listing::Options(choice)))?.concat())
    }

    fn list(&self, port: Port, listing: Listing) -> DriverResult<Vec<String>> {
        self.call_on("list", port, listing_field(listing))
    }

    /// No virtual radio has automatic gain.
    fn disable_automatic_gain(&self, _: Port) -> DriverResult<()> {
        Ok(())
    }

    fn rx_stream(&self, channels: usize) -> DriverResult<Box<dyn RxStream>> {
        Ok(self.stream(Direction::Rx, channels)?)
    }

    fn tx_stream(&self, channels: usize) -> DriverResult<Box<dyn TxStream>> {
        Ok(self.stream(Direction::Tx, channels)?)
    }
}

struct VirtualStream {
    line: Line,
    mtu: usize,
    /// The most that one write can take.
    most: usize,
    active: bool,
    stamp_ns: i64,
}

impl VirtualStream {
    /// Makes a read or a write, and returns its count.
    fn call(&mut self, request: &str, channels: &[&[Sample]]) -> Result<usize, StreamError> {
        let reply = self.line.call(request, channels).map_err(StreamError::Failed)?;
        let mut numbers = reply.iter().map(|field| number::<i64>(field).map_err(StreamError::Failed));
        let code = numbers.next().transpose()?;
        self.stamp_ns = numbers.next().transpose()?.unwrap_or(self.stamp_ns);
        match code {
            Some(count @ 0..) => Ok(count as usize),
            Some(TIMEOUT) => Err(StreamError::Timeout),
            Some(OVERFLOW) => Err(StreamError::Lost),
            _ => Err(StreamError::Failed("the air gave an unknown return value".into())),
        }
    }
}

impl Stream for VirtualStream {
    fn mtu(&self) -> DriverResult<usize> {
        Ok(self.mtu)
    }

    fn set_active(&mut self, active: bool) -> DriverResult<()> {
        if self.active != active {
            self.line.call(if active { "activate" } else { "deactivate" }, &[])?;
            self.active = active;
        }
        Ok(())
    }
}

impl RxStream for VirtualStream {
    fn read(
        &mut self,
        buffers: &mut [&mut [Sample]],
        timeout: Duration,
    ) -> Result<(usize, i64), StreamError> {
        let wanted = buffers[0].len().min(MAX_SAMPLES);
        let count = self.call(&format!("read\t{wanted}\t{}", timeout.as_micros()), &[])?;
        for buffer in buffers {
            let room =
                buffer.get_mut(..count).ok_or_else(|| StreamError::Failed("the air sent too much".into()))?;
            self.line.0.samples(room).map_err(|error| StreamError::Failed(gone(error)))?;
        }
        Ok((count, self.stamp_ns))
    }
}

impl TxStream for VirtualStream {
    fn write(
        &mut self,
        buffers: &[&[Sample]],
        end_burst: bool,
        timeout: Duration,
    ) -> Result<usize, StreamError> {
        let count = buffers[0].len().min(self.most);
        let end_burst = u8::from(end_burst && count == buffers[0].len());
        let clipped: Vec<&[Sample]> = buffers.iter().map(|samples| &samples[..count]).collect();
        self.call(&format!("write\t{count}\t{}\t{end_burst}", timeout.as_micros()), &clipped)
    }
}
