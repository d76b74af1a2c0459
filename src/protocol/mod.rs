//! A node's protocol: a state machine that is handed the time and touches no radio, socket or clock.
//!
//! Feed it with [`Machine::handle_burst`], [`Machine::handle_message`] and [`Machine::handle_retuned`]. Call
//! [`Machine::poll`] until it has nothing more, and again at [`Machine::next_wakeup`].
//!
//! Bursts go out and are measured without the NCO's correction, so steering never feeds on itself. Each
//! tick then elects a reference, takes a fix from the neighbours nearer to it (`vote`), refines that with
//! the network's solver (`epoch`), and moves the correction (`steering`).

mod epoch;
mod fix;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod inbound;
mod message;
mod neighbour;
mod outbound;
mod report;
#[cfg(test)]
mod scenarios;
mod schedule;
mod seal;
mod session;
mod steering;
mod table;
mod vote;

use std::collections::VecDeque;

use cfosync_calibration::burst::{self, Header, Heard, TrainingLength};
use cfosync_calibration::network::Solver;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::status::Counters;
use epoch::Epochs;
pub(crate) use message::{MAX_INTERVAL, MAX_NAME_BYTES};
use message::{NodeKey, RadioFacts, Token, View};
pub(crate) use seal::{Key, MAX_MESSAGE_BYTES};
use session::Challenges;
pub(crate) use steering::Correction;
use steering::Steering;
use table::Table;

/// Seconds between ticks. On a link of its own, each tick sends a message and is one round of the solver.
const TICK: f64 = 0.1;
/// Seconds after a retune in which bursts are not trusted, while the synthesiser settles.
const RETUNE_GUARD: f64 = 0.1;
/// The priority of `--reference`, and of a node that states none.
pub(crate) const DESIGNATED_PRIORITY: u8 = 0;
pub(crate) const DEFAULT_PRIORITY: u8 = 128;

#[derive(Clone)]
pub(crate) struct Settings {
    pub name: String,
    pub key: Key,
    /// The lowest is elected. `None` never stands.
    pub priority: Option<u8>,
    pub solver: Solver,
    pub carrier_hz: f64,
    pub rate_hz: f64,
    pub rx_antennas: usize,
    /// 0 for a node that only listens.
    pub tx_antennas: usize,
    pub training: TrainingLength,
    /// Seconds of signal that follow each burst.
    pub tone_s: f64,
    pub tx_lead_s: f64,
    pub turnaround_s: f64,
    /// The largest share of the time that bursts and tones may fill.
    pub duty_cycle: f64,
    /// The mean gap between bursts; chosen from the radio and the neighbours if `None`.
    pub burst_interval_s: Option<f64>,
    /// Messages travel in the bursts, so there is one for each burst.
    pub messages_in_bursts: bool,
    /// How far from the request the LO may land, if it is to be retuned.
    pub lo_step_hz: Option<f64>,
    /// A lock needs a sigma under this.
    pub lock_sigma_ppb: f64,
    pub max_slew_ppb_per_s: f64,
}

impl Settings {
    /// The variance of a retune's unmeasured landing, in ppb².
    fn lo_doubt(&self) -> f64 {
        (1e9 * self.lo_step_hz.unwrap_or(0.0) / self.carrier_hz).powi(2)
    }

    /// Seconds of signal for one burst with `payload_bytes`, and its tone.
    fn air_time(&self, payload_bytes: usize) -> f64 {
        let header = Header { payload_bytes, ..Header::new(0, self.tx_antennas.max(1), self.training) };
        header.burst_samples() as f64 / self.rate_hz + self.tone_s
    }

    /// The mean gap between bursts for a node with no neighbours and the longest message.
    pub fn longest_lone_interval(&self) -> f64 {
        let payload_bytes = if self.messages_in_bursts { MAX_MESSAGE_BYTES } else { 0 };
        schedule::mean_interval(self, self.air_time(payload_bytes), 0)
    }
}

/// A neighbour's burst, measured.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting {
    pub sender: u32,
    pub instance: u16,
    pub counter: u16,
    pub tuning: u8,
    /// The middle of its training, on our clock.
    pub time: f64,
    /// Its oscillator against ours, with both LO shifts as they were asked for taken out.
    pub ppb: f64,
    pub variance: f64,
    pub snr: f64,
}

impl Sighting {
    /// `None` if no antenna was heard well enough.
    pub fn of(heard: &Heard, time: f64, rate_hz: f64, carrier_hz: f64) -> Option<Self> {
        let ratio = heard.log_ratio(rate_hz, carrier_hz)?;
        let Header { sender, instance, counter, tuning, lo_shift_hz, .. } = heard.header;
        let shifts =
            (f64::from(lo_shift_hz) / carrier_hz).ln_1p() - (heard.own_lo_shift_hz / carrier_hz).ln_1p();
        let (ppb, variance) = (1e9 * (ratio.value - shifts), 1e18 * ratio.variance);
        let sound = ppb.abs() < 1e7 && (1e-20..1e12).contains(&variance);
        sound.then_some(Self { sender, instance, counter, tuning, time, ppb, variance, snr: ratio.snr })
    }
}

/// What the machine wants done.
#[derive(Clone, Debug)]
#[must_use]
pub(crate) enum Action {
    /// Hand this to the control link. When messages travel in bursts, their burst is the next action.
    SendMessage(Vec<u8>),
    /// Send a burst with this header now.
    SendBurst(Header),
    /// Tune to the carrier plus this many hertz, then call [`Machine::handle_retuned`].
    Retune(f64),
}

/// A node within radio range, for links that address their messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Peer {
    /// The hash of its name.
    pub sender: u32,
    /// Whether it is known to hear our bursts.
    pub hears_us: bool,
}

pub(crate) struct Machine {
    settings: Settings,
    rng: Xoshiro256PlusPlus,
    /// Tokens come from a keyed hash, as they must not be predictable from earlier ones.
    tokens: blake3::OutputReader,
    run: Token,
    sender: u32,
    key: NodeKey,
    sequence: u64,
    burst_counter: u16,
    challenges: Challenges,
    radio: RadioFacts,
    table: Table,
    epochs: Epochs,
    steering: Steering,
    standing: fix::Standing,
    /// Whom we follow, as our next message will say.
    view: Option<View>,
    strangers: inbound::Strangers,
    /// The neighbour after which the next message's entries start, when not all fit.
    last_addressed: NodeKey,
    next_tick: f64,
    next_burst: f64,
    /// Bursts before this instant met an LO that was being moved. Infinite while a retune is under way.
    tuned_since: f64,
    radio_works: bool,
    actions: VecDeque<Action>,
    pub counters: Counters,
}

impl Machine {
    /// A node at time 0. `seed` must be secret and new for each run; `saved_ppb` is an earlier run's offset.
    pub fn new(settings: Settings, seed: &[u8; 32], saved_ppb: Option<f64>) -> Self {
        let mut tokens = blake3::Hasher::new_keyed(seed).finalize_xof();
        let run = draw(&mut tokens);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(u64::from_le_bytes(draw(&mut tokens)));
        let sender = burst::sender_id(&settings.name);
        let interval = settings.longest_lone_interval();
        let transmits = settings.tx_antennas > 0;
        Self {
            radio: RadioFacts {
                carrier_hz: settings.carrier_hz,
                rate_hz: settings.rate_hz as f32,
                burst_interval: transmits.then_some(interval as f32),
                message_interval: if settings.messages_in_bursts { interval } else { TICK } as f32,
                crowd: 0,
                tuning: 0,
            },
            next_tick: 0.0,
            next_burst: if transmits { rng.random_range(0.1..0.7) * interval } else { f64::INFINITY },
            key: message::node_key(sender, message::instance_of(run)),
            epochs: Epochs::default(),
            steering: Steering::new(saved_ppb),
            settings,
            rng,
            tokens,
            run,
            sender,
            sequence: 0,
            burst_counter: 0,
            challenges: Challenges::default(),
            table: Table::default(),
            standing: fix::Standing::default(),
            view: None,
            strangers: inbound::Strangers::default(),
            last_addressed: 0,
            tuned_since: f64::NEG_INFINITY,
            radio_works: true,
            actions: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    /// The sender and instance in our own bursts' headers.
    pub fn identity(&self) -> (u32, u16) {
        (self.sender, message::instance_of(self.run))
    }

    /// The retune that was asked for is done.
    pub fn handle_retuned(&mut self, now: f64) {
        self.tuned_since = now + RETUNE_GUARD;
    }

    /// Whether the radio is in use. Without it there is no lock, however fresh the last burst.
    pub fn set_radio_works(&mut self, works: bool) {
        self.radio_works = works;
    }

    /// The next thing to do at `now`, if any.
    pub fn poll(&mut self, now: f64) -> Option<Action> {
        if now >= self.next_tick {
            self.next_tick = now + TICK;
            self.take_stock(now);
            if !self.settings.messages_in_bursts {
                self.send_message(now);
            }
        }
        if now >= self.next_burst {
            self.send_burst(now);
        }
        self.actions.pop_front()
    }

    /// When [`Self::poll`] next has something to do.
    pub fn next_wakeup(&self) -> f64 {
        self.next_tick.min(self.next_burst)
    }

    pub fn correction(&self, now: f64) -> Correction {
        self.steering.correction(&self.settings, now)
    }
}

fn draw(tokens: &mut blake3::OutputReader) -> Token {
    let mut token = Token::default();
    tokens.fill(&mut token);
    token
}
