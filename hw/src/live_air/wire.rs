//! What a virtual radio's user and the air say to each other on a Unix socket.
//!
//! A request is one line of tab-separated fields. Its reply is a line that starts with `ok`, or `throw` and a
//! message. Samples follow their line as native `f32` pairs, one channel after another. A connection serves one
//! device or one stream, and its first request gives the version.
//!
//! | request | reply |
//! | --- | --- |
//! | `find VERSION` | `SERIAL DRIVER` for each radio |
//! | `open VERSION SERIAL` | `SESSION DRIVER DRIVER_KEY` |
//! | `stream VERSION SERIAL SESSION DIRECTION CHANNELS` | `MTU MOST_IN_ONE_WRITE` |
//! | `channels DIRECTION`, `duplex` | a number |
//! | `set DIRECTION CHANNEL QUANTITY NAME VALUE` | |
//! | `get`, `ranges` `DIRECTION CHANNEL QUANTITY NAME` | a number; pairs of numbers |
//! | `choose DIRECTION CHANNEL CHOICE NAME` | |
//! | `chosen`, `list` `DIRECTION CHANNEL CHOICE` | a name; names |
//! | `activate`, `deactivate`, `close` | |
//! | `read COUNT TIMEOUT_US` | `RETURN_VALUE [TIME_NS]`, samples |
//! | `write COUNT TIMEOUT_US END_BURST`, samples | `RETURN_VALUE` |

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::str::FromStr;

use crate::Sample;
use crate::device::driver::{Choice, Direction, Listing, Quantity};

pub(super) const VERSION: u32 = 1;
pub(super) const SOCKET: &str = "air.sock";
/// Samples of one channel in one read or write.
pub(super) const MAX_SAMPLES: usize = 1 << 20;
const MAX_LINE: u64 = 1 << 16;

/// SoapySDR's return values.
pub(super) const TIMEOUT: i64 = -1;
pub(super) const OVERFLOW: i64 = -4;

/// Either end of a connection.
pub(super) struct Wire(BufReader<UnixStream>);

impl Wire {
    pub fn new(socket: UnixStream) -> Self {
        Self(BufReader::new(socket))
    }

    pub fn send(&mut self, line: &str, channels: &[&[Sample]]) -> io::Result<()> {
        let socket = self.0.get_mut();
        socket.write_all(format!("{line}\n").as_bytes())?;
        channels.iter().try_for_each(|samples| socket.write_all(bytemuck::cast_slice(samples)))
    }

    pub fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.by_ref().take(MAX_LINE).read_line(&mut line)?;
        if line.pop() == Some('\n') { Ok(line) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    pub fn samples(&mut self, samples: &mut [Sample]) -> io::Result<()> {
        self.0.read_exact(bytemuck::cast_slice_mut(samples))
    }
}

/// The fields of a line that have not been taken yet.
pub(super) struct Fields<'a>(pub std::str::Split<'a, char>);

impl<'a> Fields<'a> {
    pub fn new(line: &'a str) -> Self {
        Self(line.split('\t'))
    }

    pub fn text(&mut self) -> Result<&'a str, String> {
        self.0.next().ok_or_else(|| "a field is missing".into())
    }

    pub fn parse<T: FromStr>(&mut self) -> Result<T, String> {
        let text = self.text()?;
        text.parse().map_err(|_| format!("`{text}` is not the number that was expected"))
    }

    pub fn direction(&mut self) -> Result<Direction, String> {
        match self.text()? {
            "rx" => Ok(Direction::Rx),
            "tx" => Ok(Direction::Tx),
            other => Err(format!("`{other}` is not a direction")),
        }
    }

    pub fn quantity(&mut self) -> Result<Quantity<'a>, String> {
        Ok(match (self.text()?, self.text()?) {
            ("rate", _) => Quantity::Rate,
            ("bandwidth", _) => Quantity::Bandwidth,
            ("frequency", _) => Quantity::Frequency,
            ("component", name) => Quantity::Component(name),
            ("gain", _) => Quantity::Gain,
            ("stage", name) => Quantity::Stage(name),
            (other, _) => return Err(format!("`{other}` is not a quantity")),
        })
    }

    pub fn listing(&mut self) -> Result<Listing, String> {
        Ok(match self.text()? {
            "antenna" => Listing::Options(Choice::Antenna),
            "clock" => Listing::Options(Choice::ClockSource),
            "stage" => Listing::Stages,
            "component" => Listing::Components,
            other => return Err(format!("`{other}` is not a list")),
        })
    }

    pub fn choice(&mut self) -> Result<Choice, String> {
        match self.listing()? {
            Listing::Options(choice) => Ok(choice),
            _ => Err("that list offers no choice".into()),
        }
    }
}

pub(super) fn quantity_fields(quantity: Quantity) -> String {
    match quantity {
        Quantity::Rate => "rate\t".into(),
        Quantity::Bandwidth => "bandwidth\t".into(),
        Quantity::Frequency => "frequency\t".into(),
        Quantity::Component(name) => format!("component\t{name}"),
        Quantity::Gain => "gain\t".into(),
        Quantity::Stage(name) => format!("stage\t{name}"),
    }
}

pub(super) fn listing_field(listing: Listing) -> &'static str {
    match listing {
        Listing::Options(Choice::Antenna) => "antenna",
        Listing::Options(Choice::ClockSource) => "clock",
        Listing::Stages => "stage",
        Listing::Components => "component",
    }
}
