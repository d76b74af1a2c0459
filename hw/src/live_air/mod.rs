//! The virtual air in real time, with radios that other processes open as they would real ones.
//!
//! Each radio imitates one SoapySDR driver, quirks included. All of that happens here, in the air's process;
//! `driver=virtual` and the SoapySDR module in `soapy-module/` only pass calls along a Unix socket.
//!
//! Nothing runs on a tick. Each call first brings every transmitter up to the present, and a read then renders
//! what is due. So a late process, this one included, loses samples as it would on hardware, and never gets wrong ones.

mod board;
mod client;
mod controls;
mod rx;
mod serve;
#[cfg(test)]
mod tests;
mod tone;
mod tx;
mod unit;
mod wire;

use std::fs::{self, File};
use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use serde::Deserialize;

use crate::air::{Air, Channel, FrontEnd, Oscillator, RadioModel};
use crate::{RadioError, Sample};
use board::{BOARDS, Kind};
pub(crate) use client::{connect, enumerate};
use unit::Unit;

/// Above an 8-bit converter's own noise, and leaves room for several strong signals.
const NOISE_DB: f64 = -38.0;
/// How far above its noise a full-duplex radio hears a full-scale transmission of its own.
const LEAKAGE_SNR_DB: f64 = 30.0;
/// How often old transmissions are freed.
const TIDY: Duration = Duration::from_millis(50);

/// A radio to put on the air.
#[derive(Clone, Debug)]
pub struct LiveRadio {
    /// What `serial=` selects it by.
    pub serial: String,
    /// The `driver=` value of the radio that it imitates.
    pub driver: String,
    /// The crystal that all its antennas share.
    pub oscillator: Oscillator,
}

/// Something that goes wrong with a radio for a while.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    /// Every other read and write times out at once; a Pluto's write reports its failed push instead.
    Timeouts,
    /// The receiver loses samples, once.
    Overflow,
    /// Writes take about half of what they are offered.
    PartialWrites,
    /// Reads and writes throw.
    Exceptions,
    /// No samples move, and calls time out.
    Stall,
    /// Reads and writes do not return, whatever their timeout.
    Hang,
    /// The radio is gone, and must be opened anew when it is back.
    Unplug,
}

/// Plain carrier that a radio radiated, measured from its samples and its true crystal.
#[derive(Clone, Copy, Debug)]
pub struct Tone {
    /// The radio's place in the list that the air was started with.
    pub radio: usize,
    /// The middle of the tone.
    pub time_s: f64,
    /// How long it was steady.
    pub duration_s: f64,
    /// Its true frequency.
    pub frequency_hz: f64,
}

struct World {
    air: Air,
    units: Vec<Unit>,
    /// No receiver will render anything before this.
    oldest_needed_s: f64,
}

struct Shared {
    start: Instant,
    stopped: AtomicBool,
    world: Mutex<World>,
}

impl Shared {
    fn new(seed: u64, radios: &[LiveRadio], links: &[(usize, usize, Channel)]) -> Result<Self, RadioError> {
        let mut air = Air::new(seed);
        let mut units = Vec::new();
        for radio in radios {
            let board = BOARDS.iter().find(|board| board.driver == radio.driver).ok_or_else(|| {
                let known = BOARDS.map(|board| board.driver).join(", ");
                RadioError::Invalid(format!(
                    "no virtual radio imitates `{}`: choose from {known}",
                    radio.driver
                ))
            })?;
            let dc = Sample::from_polar(board.dc, 1.0);
            let id = air.add_radio(RadioModel {
                front_end: FrontEnd { noise_db: NOISE_DB, dc, bits: Some(board.bits) },
                ..RadioModel::new(0.0, 1e6, vec![radio.oscillator.clone(); board.rx.channels])
            });
            if board.kind != Kind::HackRf {
                air.link(id, id, &Channel { snr_db: LEAKAGE_SNR_DB, distance_m: 0.1, ..Channel::default() });
            }
            units.push(Unit::new(radio.serial.clone(), board, id));
        }
        for (tx, rx, channel) in links {
            air.link(units[*tx].id, units[*rx].id, channel);
        }
        let world = Mutex::new(World { air, units, oldest_needed_s: 0.0 });
        Ok(Self { start: Instant::now(), stopped: AtomicBool::new(false), world })
    }

    fn now_s(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    /// The world with every radio brought up to the present, and that time.
    fn at_present(&self) -> (MutexGuard<'_, World>, f64) {
        let mut guard = self.world.lock().unwrap_or_else(PoisonError::into_inner);
        let (World { air, units, oldest_needed_s }, now_s) = (&mut *guard, self.now_s());
        *oldest_needed_s = units.iter_mut().map(|unit| unit.catch_up(air, now_s)).fold(now_s, f64::min);
        (guard, now_s)
    }
}

/// A running air. Dropping it unplugs every radio.
pub struct LiveAir {
    shared: Arc<Shared>,
    socket: PathBuf,
    /// Locked while the air runs, so that a second one cannot take the folder.
    _lock: File,
}

impl LiveAir {
    /// Starts serving `radios` in `folder`. Each link is a transmitter, a receiver and what lies between them.
    ///
    /// # Panics
    /// If a link names a radio that is not in the list.
    pub fn start(
        folder: &Path,
        seed: u64,
        radios: &[LiveRadio],
        links: &[(usize, usize, Channel)],
    ) -> Result<Self, RadioError> {
        let shared = Arc::new(Shared::new(seed, radios, links)?);
        let socket = folder.join(wire::SOCKET);
        let (lock, listener) = listen(folder, &socket).map_err(|error| {
            RadioError::Invalid(format!(
                "cannot start the air in {}: {error}; choose another folder",
                folder.display()
            ))
        })?;
        let (for_tidying, for_serving) = (shared.clone(), shared.clone());
        thread::spawn(move || tidy(&for_tidying));
        thread::spawn(move || accept(&listener, &for_serving));
        Ok(Self { shared, socket, _lock: lock })
    }

    /// True seconds since the air started.
    pub fn now_s(&self) -> f64 {
        self.shared.now_s()
    }

    /// Makes a radio suffer `fault` from now on, for `duration_s`.
    pub fn inject(&self, radio: usize, fault: Fault, duration_s: f64) {
        let (mut guard, now_s) = self.shared.at_present();
        let World { air, units, .. } = &mut *guard;
        units[radio].inject(air, fault, now_s, duration_s);
    }

    /// The tones that have ended since the last call, in time order. They are kept until they are taken.
    pub fn take_tones(&self) -> Vec<Tone> {
        let World { air, units, .. } = &mut *self.shared.at_present().0;
        let mut tones = Vec::new();
        for (radio, unit) in units.iter_mut().enumerate() {
            let crystal = &air.truth(unit.id).oscillators[0];
            tones.extend(unit.meter.found.drain(..).map(|found| Tone {
                radio,
                time_s: found.middle_s,
                duration_s: found.duration_s,
                frequency_hz: found.nominal_hz * (1.0 + crystal.error(found.middle_s)),
            }));
        }
        tones.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        tones
    }
}

impl Drop for LiveAir {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::SeqCst);
        self.shared.at_present().0.units.iter_mut().for_each(Unit::close);
        // Wakes the thread that waits for connections.
        let _ = UnixStream::connect(&self.socket);
        let _ = fs::remove_file(&self.socket);
    }
}

fn listen(folder: &Path, socket: &Path) -> io::Result<(File, UnixListener)> {
    fs::create_dir_all(folder)?;
    let lock = File::options().create(true).append(true).open(folder.join("air.lock"))?;
    lock.try_lock().map_err(|_| io::Error::other("another air is running there"))?;
    // What an air that was killed left behind.
    let _ = fs::remove_file(socket);
    Ok((lock, UnixListener::bind(socket)?))
}

fn accept(listener: &UnixListener, shared: &Arc<Shared>) {
    for socket in listener.incoming().take_while(|_| !shared.stopped.load(Ordering::SeqCst)) {
        let shared = shared.clone();
        match socket {
            // A connection can only end in an error: that its other end has gone.
            Ok(socket) => drop(thread::spawn(move || {
                serve::Connection::new(&shared).serve(&mut wire::Wire::new(socket))
            })),
            Err(_) => thread::sleep(TIDY),
        }
    }
}

fn tidy(shared: &Shared) {
    while !shared.stopped.load(Ordering::SeqCst) {
        thread::sleep(TIDY);
        let World { air, oldest_needed_s, .. } = &mut *shared.at_present().0;
        air.forget_before(*oldest_needed_s - TIDY.as_secs_f64());
    }
}
