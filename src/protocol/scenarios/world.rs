//! Real state machines in a simulated world, under a clock that jumps from event to event.
//!
//! The world knows the oscillators and judges the nodes by them. The nodes see only bursts and messages.

use std::collections::BTreeMap;

use cfosync_calibration::burst::{Header, TrainingLength};
use cfosync_calibration::network::Solver;
use cfosync_hw::air::Oscillator;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::judge::Judge;
use super::on_samples::SampledAir;
use crate::protocol::{Action, DEFAULT_PRIORITY, Key, Machine, Settings, Sighting};
use crate::status::Status;

pub const CARRIER_HZ: f64 = 915e6;
/// The estimator's error at 20 dB, 2 MS/s and 915 MHz, in ppb.
pub const SIGMA: f64 = 0.045;
const HACKRF_LO_STEP_HZ: f64 = 28.61;

pub fn full_duplex(name: &str) -> Settings {
    Settings {
        name: name.into(),
        key: Key::from_secret(&[7; 32]),
        priority: Some(DEFAULT_PRIORITY),
        solver: Solver::Fast,
        carrier_hz: CARRIER_HZ,
        rate_hz: 2e6,
        rx_antennas: 1,
        tx_antennas: 1,
        training: TrainingLength::nearest(16384.0),
        tone_s: 0.0,
        tx_lead_s: 0.005,
        turnaround_s: 0.0,
        duty_cycle: 0.1,
        burst_interval_s: None,
        messages_in_bursts: false,
        lo_step_hz: None,
        lock_sigma_ppb: 20.0,
        max_slew_ppb_per_s: 5000.0,
    }
}

pub fn hackrf(name: &str) -> Settings {
    Settings { tx_lead_s: 0.262, turnaround_s: 0.45, ..full_duplex(name) }
}

pub struct Station {
    pub settings: Settings,
    pub oscillator: Oscillator,
    pub machine: Option<Machine>,
    /// The true time at which the machine's clock read 0.
    pub started: f64,
    /// Where the LO really is, less the carrier.
    pub lo_hz: f64,
    pub radio_works: bool,
    /// Metres from a line through the others, as a function of time, if it moves.
    pub position: Option<fn(f64) -> f64>,
    /// Added to everything that it measures, in ppb.
    pub bias: f64,
    run: u32,
    deaf: (f64, f64),
}

/// One direction of a radio link.
#[derive(Clone, Copy)]
pub struct Path {
    pub sigma: f64,
    pub bias: f64,
}

/// What the control network does to messages.
#[derive(Clone, Copy, Default)]
pub struct Mistreatment {
    pub loss: f64,
    pub duplicates: f64,
    pub longest_delay: f64,
}

struct Flight {
    from: usize,
    span: (f64, f64),
    header: Header,
    payload: Vec<u8>,
    lo_hz: f64,
}

enum Event {
    Wake { node: usize, run: u32 },
    Message { to: usize, bytes: Vec<u8> },
    Landed(Flight),
    Retuned { node: usize, run: u32, shift_hz: f64 },
    Listen,
    Judge,
}

pub struct World {
    pub now: f64,
    pub rng: Xoshiro256PlusPlus,
    pub stations: Vec<Station>,
    /// By transmitter and receiver.
    pub paths: BTreeMap<(usize, usize), Path>,
    pub control: Mistreatment,
    /// The share of bursts whose measurement is a false peak.
    pub false_peaks: f64,
    pub judge: Judge,
    /// Every message sent, with its sender, while this is `Some`.
    pub tap: Option<Vec<(usize, Vec<u8>)>>,
    /// Recent transmissions: who, and from when to when.
    pub on_air: Vec<(usize, (f64, f64))>,
    pub sampled: Option<SampledAir>,
    events: BTreeMap<(u64, u64), Event>,
    scheduled: u64,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut world = Self {
            now: 0.0,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            stations: Vec::new(),
            paths: BTreeMap::new(),
            control: Mistreatment::default(),
            false_peaks: 0.0,
            judge: Judge::default(),
            tap: None,
            on_air: Vec::new(),
            sampled: None,
            events: BTreeMap::new(),
            scheduled: 0,
        };
        world.schedule(0.0, Event::Judge);
        world
    }

    /// Adds a node that is not yet running.
    pub fn add(&mut self, settings: Settings, oscillator: Oscillator) -> usize {
        self.stations.push(Station {
            settings,
            oscillator,
            machine: None,
            started: 0.0,
            lo_hz: 0.0,
            radio_works: true,
            position: None,
            bias: 0.0,
            run: 0,
            deaf: (0.0, 0.0),
        });
        self.stations.len() - 1
    }

    pub fn link(&mut self, a: usize, b: usize) {
        self.paths.extend([(a, b), (b, a)].map(|ends| (ends, Path { sigma: SIGMA, bias: 0.0 })));
    }

    pub fn unlink(&mut self, a: usize, b: usize) {
        self.paths.retain(|&ends, _| ends != (a, b) && ends != (b, a));
    }

    /// Makes a link's offset wrong by `ppb` in a way that both directions agree on.
    pub fn falsify(&mut self, a: usize, b: usize, ppb: f64) {
        self.paths.get_mut(&(a, b)).unwrap().bias = ppb;
        self.paths.get_mut(&(b, a)).unwrap().bias = -ppb;
    }

    pub fn start(&mut self, node: usize) {
        let started = self.now + self.rng.random_range(0.0..0.2);
        let station = &mut self.stations[node];
        station.machine = Some(Machine::new(station.settings.clone(), &self.rng.random(), None));
        (station.started, station.lo_hz, station.run) = (started, 0.0, station.run + 1);
        let run = station.run;
        self.schedule(started, Event::Wake { node, run });
    }

    pub fn start_all(&mut self) {
        (0..self.stations.len()).for_each(|node| self.start(node));
    }

    pub fn kill(&mut self, node: usize) {
        self.stations[node].machine = None;
    }

    /// From now on bursts are samples on the virtual air, heard by the real receiver.
    pub fn use_samples(&mut self, sampled: SampledAir) {
        self.sampled = Some(sampled);
        self.schedule(self.now, Event::Listen);
    }

    pub fn status(&self, node: usize) -> Status {
        let station = &self.stations[node];
        station.machine.as_ref().unwrap().status(self.now - station.started)
    }

    /// Hands a node bytes as if they came over its control link.
    pub fn inject(&mut self, to: usize, bytes: &[u8]) {
        let station = &mut self.stations[to];
        if let Some(machine) = station.machine.as_mut().filter(|_| self.now >= station.started) {
            machine.handle_message(self.now - station.started, bytes);
        }
    }

    pub fn run(&mut self, seconds: f64) {
        let end = self.now + seconds;
        while let Some(next) = self.events.first_entry().filter(|next| f64::from_bits(next.key().0) <= end) {
            self.now = f64::from_bits(next.key().0);
            match next.remove() {
                Event::Wake { node, run } if self.stations[node].run == run => self.wake(node),
                Event::Retuned { node, run, shift_hz } if self.stations[node].run == run => {
                    self.retune(node, shift_hz)
                }
                Event::Wake { .. } | Event::Retuned { .. } => {}
                Event::Message { to, bytes } => self.inject(to, &bytes),
                Event::Landed(flight) => self.land(&flight),
                Event::Listen => {
                    self.sampled.as_mut().unwrap().listen(self.now, &mut self.stations);
                    self.schedule(self.now + 0.05, Event::Listen);
                }
                Event::Judge => {
                    self.judge.look(self.now, &self.stations);
                    self.schedule(self.now + 0.49, Event::Judge);
                }
            }
        }
        self.now = end;
    }

    fn schedule(&mut self, time: f64, event: Event) {
        self.scheduled += 1;
        // The bits of non-negative floats sort as the floats do.
        self.events.insert((time.to_bits(), self.scheduled), event);
    }

    fn wake(&mut self, node: usize) {
        let station = &mut self.stations[node];
        let (run, local) = (station.run, self.now - station.started);
        let Some(machine) = &mut station.machine else { return };
        machine.set_radio_works(station.radio_works);
        let actions: Vec<_> = std::iter::from_fn(|| machine.poll(local)).collect();
        let next = station.started + machine.next_wakeup() + self.rng.random_range(1e-6..2e-3);
        self.judge.note_leader(node, station);
        self.schedule(next, Event::Wake { node, run });
        let mut payload = Vec::new();
        for action in actions {
            match action {
                Action::SendMessage(bytes) if self.stations[node].settings.messages_in_bursts => {
                    payload = bytes
                }
                Action::SendMessage(bytes) => self.post(node, bytes),
                Action::SendBurst(header) => self.launch(node, header, std::mem::take(&mut payload)),
                Action::Retune(shift_hz) => {
                    let idle = self.now.max(self.stations[node].deaf.1) + 0.02;
                    self.schedule(idle, Event::Retuned { node, run, shift_hz });
                }
            }
        }
    }

    fn retune(&mut self, node: usize, shift_hz: f64) {
        let station = &mut self.stations[node];
        station.lo_hz = (shift_hz / HACKRF_LO_STEP_HZ).floor() * HACKRF_LO_STEP_HZ;
        station.machine.iter_mut().for_each(|machine| machine.handle_retuned(self.now - station.started));
    }

    /// The control network reaches every node, in radio range or not.
    fn post(&mut self, from: usize, bytes: Vec<u8>) {
        for to in (0..self.stations.len()).filter(|&to| to != from) {
            for _ in 0..1 + u32::from(self.rng.random_bool(self.control.duplicates)) {
                if !self.rng.random_bool(self.control.loss) {
                    let delay = 1e-4 + self.control.longest_delay * self.rng.random::<f64>().powi(3);
                    self.schedule(self.now + delay, Event::Message { to, bytes: bytes.clone() });
                }
            }
        }
        self.tap.iter_mut().for_each(|tap| tap.push((from, bytes.clone())));
    }

    fn launch(&mut self, from: usize, header: Header, payload: Vec<u8>) {
        let station = &mut self.stations[from];
        if !station.radio_works {
            return;
        }
        let (start, air_time) =
            (self.now + station.settings.tx_lead_s, station.settings.air_time(payload.len()));
        let span = (start, start + air_time);
        let deaf_for = station.settings.turnaround_s;
        station.deaf = if deaf_for > 0.0 { (self.now, self.now + deaf_for + air_time) } else { span };
        self.on_air.retain(|(_, (_, end))| *end > self.now - 30.0);
        self.on_air.push((from, span));
        let lo_hz = station.lo_hz;
        match &mut self.sampled {
            Some(sampled) => sampled.transmit(from, start, &header, &payload),
            None => self.schedule(span.1, Event::Landed(Flight { from, span, header, payload, lo_hz })),
        }
    }

    fn land(&mut self, flight: &Flight) {
        let overlaps = |(start, end): (f64, f64)| start < flight.span.1 && flight.span.0 < end;
        for (&(from, to), path) in self.paths.range((flight.from, 0)..(flight.from + 1, 0)) {
            let jams = |&(other, span): &(usize, _)| {
                other != from && overlaps(span) && self.paths.contains_key(&(other, to))
            };
            let (sender, receiver) = (&self.stations[from], &self.stations[to]);
            if !receiver.radio_works || overlaps(receiver.deaf) || self.on_air.iter().any(jams) {
                continue;
            }
            let Some(asked_hz) = receiver.machine.as_ref().map(|machine| machine.steering.lo_shift_hz) else {
                continue;
            };
            let time = flight.span.0 + flight.header.training_centre() as f64 / sender.settings.rate_hz;
            // What is left of a carrier when the shift that was asked for is taken out.
            let ppb = |station: &Station, lo_hz: f64, asked_hz: f64| {
                1e9 * (station.oscillator.error(time).ln_1p()
                    + ((CARRIER_HZ + lo_hz) / (CARRIER_HZ + asked_hz)).ln())
            };
            let receding =
                |s: &Station| s.position.map_or(0.0, |at| (at(time + 0.005) - at(time - 0.005)) / 0.01);
            let doppler = -(receding(sender) + receding(receiver)) / 0.299_792_458;
            let false_peak = self.rng.random_bool(self.false_peaks).then(|| self.rng.random_range(-1e5..1e5));
            let noise = path.sigma * self.rng.sample::<f64, _>(StandardNormal) + false_peak.unwrap_or(0.0);
            let Header { sender: id, instance, counter, tuning, lo_shift_hz, .. } = flight.header;
            let offset =
                ppb(sender, flight.lo_hz, lo_shift_hz.into()) - ppb(receiver, receiver.lo_hz, asked_hz);
            let sighting = Sighting {
                sender: id,
                instance,
                counter,
                tuning,
                time: time - receiver.started + self.rng.random_range(0.0..0.01),
                ppb: offset + doppler + noise + path.bias + receiver.bias,
                variance: path.sigma.powi(2),
                snr: 100.0 * (SIGMA / path.sigma).powi(2),
            };
            let receiver = &mut self.stations[to];
            let machine = receiver.machine.as_mut().unwrap();
            if flight.span.0 >= receiver.started {
                machine.handle_burst(sighting);
                if !flight.payload.is_empty() {
                    machine.handle_message(flight.span.0 - receiver.started, &flight.payload);
                }
            }
        }
    }
}
