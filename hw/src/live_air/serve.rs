//! The air's side of one connection.

use std::io;
use std::thread::sleep;
use std::time::Duration;

use super::board::Kind;
use super::rx::Attempt;
use super::unit::{POLL_S, Unit};
use super::wire::{Fields, MAX_SAMPLES, TIMEOUT, VERSION, Wire};
use super::{Fault, Shared};
use crate::Sample;
use crate::air::Air;
use crate::device::driver::Direction;

/// What a connection has open.
#[derive(Clone, Copy)]
struct Handle {
    unit: usize,
    session: u64,
    /// Its direction and channels, for a stream.
    stream: Option<(Direction, usize)>,
}

pub(super) struct Connection<'a> {
    shared: &'a Shared,
    handle: Option<Handle>,
    /// The samples that came with a write, or that go with the reply to a read.
    samples: Vec<Sample>,
}

impl<'a> Connection<'a> {
    pub fn new(shared: &'a Shared) -> Self {
        Self { shared, handle: None, samples: Vec::new() }
    }

    /// Serves requests until the other end goes away.
    pub fn serve(&mut self, wire: &mut Wire) -> io::Result<()> {
        loop {
            let line = wire.line()?;
            self.samples.clear();
            let is_write = line.starts_with("write\t");
            if is_write {
                // Without a sound count there is no telling where the next request starts.
                let count =
                    Fields::new(&line["write\t".len()..]).parse::<usize>().ok().filter(|&n| n <= MAX_SAMPLES);
                let (count, (_, channels)) = count
                    .zip(self.handle.and_then(|handle| handle.stream))
                    .ok_or(io::ErrorKind::InvalidData)?;
                self.samples.resize(count * channels, Sample::ZERO);
                wire.samples(&mut self.samples)?;
            }
            match self.answer(&line) {
                Ok(fields) => {
                    let reply = fields.iter().fold("ok".to_owned(), |reply, field| reply + "\t" + field);
                    wire.send(&reply, &[if is_write { &[] } else { &self.samples }])?;
                }
                Err(why) => wire.send(&format!("throw\t{why}"), &[])?,
            }
        }
    }

    pub fn answer(&mut self, line: &str) -> Result<Vec<String>, String> {
        let mut fields = Fields::new(line);
        match (fields.text()?, self.handle.map(|handle| handle.stream)) {
            (verb, None) => self.greet(verb, fields),
            ("close", _) => {
                self.close();
                Ok(Vec::new())
            }
            ("read", Some(Some((Direction::Rx, _)))) => self.read(fields),
            ("write", Some(Some((Direction::Tx, channels)))) => self.write(fields, channels),
            (verb, Some(Some((direction, _)))) => self.with_unit(|unit, air, now_s| {
                match verb {
                    "activate" => unit.activate(air, now_s, direction),
                    "deactivate" => unit.deactivate(direction),
                    _ => return Err(format!("a stream cannot `{verb}`")),
                }
                Ok(Vec::new())
            }),
            (verb, Some(None)) => self.with_unit(|unit, air, now_s| control(verb, fields, unit, air, now_s)),
        }
    }

    fn greet(&mut self, verb: &str, mut fields: Fields) -> Result<Vec<String>, String> {
        if fields.parse() != Ok(VERSION) {
            return Err(format!(
                "this air speaks version {VERSION}: use the cfosync and the module built with it"
            ));
        }
        let (mut world, now_s) = self.shared.at_present();
        let mut present =
            world.units.iter_mut().enumerate().filter(|(_, unit)| !unit.suffers(Fault::Unplug, now_s));
        if verb == "find" {
            return Ok(present
                .flat_map(|(_, unit)| [unit.serial.clone(), unit.board.driver.into()])
                .collect());
        }
        let serial = fields.text()?;
        let (index, unit) =
            present.find(|(_, unit)| unit.serial == serial).ok_or("no such radio is plugged in")?;
        match verb {
            "open" => {
                let session = unit.open()?;
                self.handle = Some(Handle { unit: index, session, stream: None });
                Ok(vec![session.to_string(), unit.board.driver.into(), unit.board.driver_key.into()])
            }
            "stream" if fields.parse() == Ok(unit.session) && unit.is_open => {
                let (direction, channels) = (fields.direction()?, fields.parse()?);
                let mtu = unit.open_stream(direction, channels)?;
                self.handle =
                    Some(Handle { unit: index, session: unit.session, stream: Some((direction, channels)) });
                Ok(vec![mtu.to_string(), if unit.board.gathers() { MAX_SAMPLES } else { mtu }.to_string()])
            }
            _ => Err("the radio is not open".into()),
        }
    }

    fn read(&mut self, mut fields: Fields) -> Result<Vec<String>, String> {
        let wanted = fields.parse::<usize>()?.min(MAX_SAMPLES);
        let mut samples = std::mem::take(&mut self.samples);
        let reply = self.stream_call(Direction::Rx, fields.parse()?, |unit, air, now_s, last_try| {
            unit.read(air, now_s, wanted, last_try, &mut samples)
        });
        self.samples = samples;
        reply
    }

    fn write(&self, mut fields: Fields, channels: usize) -> Result<Vec<String>, String> {
        let (_, timeout_us, end_burst) = (fields.text()?, fields.parse()?, fields.text()? == "1");
        let count = self.samples.len() / channels;
        let buffers: Vec<&[Sample]> =
            (0..channels).map(|channel| &self.samples[channel * count..][..count]).collect();
        self.stream_call(Direction::Tx, timeout_us, |unit, air, now_s, last_try| {
            match unit.write(air, now_s, &buffers, end_burst) {
                0 if count > 0 && last_try => Attempt::Done(TIMEOUT, None),
                0 if count > 0 => Attempt::Wait { seconds: POLL_S },
                taken => Attempt::Done(taken as i64, None),
            }
        })
    }

    /// Tries `attempt` until it is done, sleeping in between with the air unlocked.
    fn stream_call(
        &self,
        direction: Direction,
        timeout_us: u64,
        mut attempt: impl FnMut(&mut Unit, &mut Air, f64, bool) -> Attempt,
    ) -> Result<Vec<String>, String> {
        let deadline_s = self.shared.now_s() + timeout_us as f64 * 1e-6;
        let mut begun = false;
        loop {
            let step = self.with_unit(|unit, air, now_s| {
                if unit.suffers(Fault::Hang, now_s) {
                    return Ok(Attempt::Wait { seconds: POLL_S });
                }
                let spoilt =
                    if std::mem::replace(&mut begun, true) { None } else { unit.spoil(direction, now_s)? };
                Ok(spoilt.map_or_else(
                    || attempt(unit, air, now_s, now_s >= deadline_s),
                    |code| Attempt::Done(code, None),
                ))
            })?;
            match step {
                Attempt::Done(code, stamp_ns) => {
                    return Ok([code].iter().chain(&stamp_ns).map(i64::to_string).collect());
                }
                Attempt::Wait { seconds } => {
                    let left_s = deadline_s - self.shared.now_s();
                    sleep(Duration::from_secs_f64(if left_s > 0.0 {
                        seconds.min(left_s)
                    } else {
                        seconds.min(POLL_S)
                    }));
                }
            }
        }
    }

    fn with_unit<T>(
        &self,
        action: impl FnOnce(&mut Unit, &mut Air, f64) -> Result<T, String>,
    ) -> Result<T, String> {
        let (mut guard, now_s) = self.shared.at_present();
        let world = &mut *guard;
        match self.handle.map(|handle| (&mut world.units[handle.unit], handle.session)) {
            Some((unit, session)) if unit.is_open && unit.session == session => {
                action(unit, &mut world.air, now_s)
            }
            _ => Err("it was unplugged".into()),
        }
    }

    fn close(&mut self) {
        let stream = self.handle.and_then(|handle| handle.stream);
        // This fails only where unplugging has closed everything already.
        let _ = self.with_unit(|unit, _, _| {
            match stream {
                Some((direction, _)) => unit.close_stream(direction),
                None => unit.close(),
            }
            Ok(())
        });
        self.handle = None;
    }
}

/// A process that dies leaves its radio free and silent.
impl Drop for Connection<'_> {
    fn drop(&mut self) {
        self.close();
    }
}

fn control(
    verb: &str,
    mut fields: Fields,
    unit: &mut Unit,
    air: &mut Air,
    now_s: f64,
) -> Result<Vec<String>, String> {
    if verb == "duplex" {
        return Ok(vec![u8::from(!matches!(unit.board.kind, Kind::HackRf | Kind::RtlSdr)).to_string()]);
    }
    let direction = fields.direction()?;
    let channels = unit.controls.chain(direction).channels;
    if verb == "channels" {
        return Ok(vec![channels.to_string()]);
    } else if fields.parse::<usize>()? >= channels {
        return Err("no such channel".into());
    }
    Ok(match verb {
        "set" => {
            let (quantity, value) = (fields.quantity()?, fields.parse::<f64>()?);
            if !value.is_finite() {
                return Err(format!("{value} is not a setting"));
            }
            unit.set(air, now_s, direction, quantity, value)?;
            Vec::new()
        }
        "get" => vec![unit.controls.get(direction, fields.quantity()?)?.to_string()],
        "ranges" => {
            let ranges = unit.controls.ranges(direction, fields.quantity()?)?;
            ranges.iter().flat_map(|(low, high)| [low.to_string(), high.to_string()]).collect()
        }
        "choose" => {
            unit.controls.choose(direction, fields.choice()?, fields.text()?)?;
            Vec::new()
        }
        "chosen" => vec![unit.controls.chosen(direction, fields.choice()?).into()],
        "list" => unit.controls.list(direction, fields.listing()?).into_iter().map(String::from).collect(),
        _ => return Err(format!("a radio cannot `{verb}`")),
    })
}
