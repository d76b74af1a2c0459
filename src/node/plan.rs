//! Checking a node's options, and turning them into the settings of its parts.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use cfosync_calibration::burst::{ReceiverSettings, TrainingLength};
use cfosync_calibration::limits::MAX_ANTENNAS;
use cfosync_calibration::network::Solver;
use cfosync_hw::{RadioInfo, RadioSettings};

use super::flags::{Corrector, LinkKind, NodeFlags};
use super::key_file;
use super::streams::Streams;
use super::transmit::{self, TONE_SECONDS};
use crate::link::{AirLink, ControlLink, UdpLink};
use crate::protocol::{self, DEFAULT_PRIORITY, DESIGNATED_PRIORITY, Key, MAX_INTERVAL, MAX_NAME_BYTES};
use crate::text::read_toml;
use crate::units::Hz;

const DEFAULT_RATE_HZ: f64 = 2e6;
const DEFAULT_PORT: u16 = 7600;
const DEFAULT_DUTY_CYCLE: f64 = 0.1;
const DEFAULT_LOCK_SIGMA_PPB: f64 = 20.0;
const DEFAULT_MAX_SLEW_PPM: f64 = 5.0;
const MAX_PEERS: usize = 1024;
/// Long enough for a few hundredths of a hertz, and short enough to seldom collide.
const TRAINING_SECONDS: f64 = 0.008;

/// Options that have passed every check that needs no radio.
pub(super) struct Plan {
    pub flags: NodeFlags,
    pub name: String,
    pub radio: RadioSettings,
    key: Key,
}

/// A node's control link. The one over the air is also fed by the receiver and drained by the transmitter.
pub(super) struct Links {
    pub control: Arc<dyn ControlLink>,
    pub air: Option<Arc<AirLink>>,
}

fn within(flag: &str, value: Option<f64>, least: f64, most: f64, unit: &str) -> Result<()> {
    match value {
        Some(value) if !(least..=most).contains(&value) => {
            bail!("{flag} is {value}, but must be from {least} to {most} {unit}")
        }
        _ => Ok(()),
    }
}

fn value(hz: Option<Hz>) -> Option<f64> {
    hz.map(|Hz(hz)| hz)
}

impl Plan {
    pub fn new(flags: NodeFlags) -> Result<Self> {
        let flags = flags.with_config()?;
        let name = flags.name.clone().context("the node needs a --name, unique in its network")?;
        ensure!(
            !name.trim().is_empty() && name.len() <= MAX_NAME_BYTES,
            "--name must be from 1 to {MAX_NAME_BYTES} bytes long, and not blank"
        );
        let device = flags.device.clone().context("the node needs a --device, such as driver=hackrf")?;
        let carrier_hz = value(flags.carrier)
            .context("the node needs a --carrier, such as 915M; choose one on which you may transmit")?;
        let rate_hz = value(flags.rate).unwrap_or(DEFAULT_RATE_HZ);
        within("--carrier", Some(carrier_hz), 1e5, 1e11, "Hz (write 915M for 915 MHz)")?;
        within("--rate", Some(rate_hz), 5e4, 5e8, "samples a second (write 2M for 2 MS/s)")?;
        within("--channels", flags.channels.map(|count| count as f64), 1.0, MAX_ANTENNAS as f64, "antennas")?;
        within("--duty-cycle", flags.duty_cycle, 1e-4, 1.0, "(write 1% or 0.01 for one per cent)")?;
        within("--burst-interval", flags.burst_interval, 0.1, MAX_INTERVAL, "seconds")?;
        within("--tone", value(flags.tone), -0.4 * rate_hz, 0.4 * rate_hz, "Hz at this rate")?;
        within("--bandwidth", value(flags.bandwidth), 1e3, 1e10, "Hz")?;
        within("--lock-sigma", value(flags.lock_sigma), 1e-3, 1e4, "Hz")?;
        within("--max-slew", flags.max_slew, 1e-4, 1e3, "ppm a second")?;
        within("--duration", flags.duration, 0.0, 1e9, "seconds")?;
        ensure!(
            flags.solver != Some(Solver::Central),
            "a live node has no central view; use --solver fast or bp"
        );
        ensure!(
            !flags.reference || flags.priority.is_none_or(|priority| priority == DESIGNATED_PRIORITY),
            "--reference means --priority {DESIGNATED_PRIORITY}; give only one of them"
        );
        Streams::check(&flags)?;
        ensure!(
            flags.router.is_empty() || flags.link == Some(LinkKind::Zenoh),
            "--router needs --link zenoh"
        );
        let key = match (&flags.key_file, flags.no_auth) {
            (Some(path), false) => Key::from_secret(&key_file::read(path)?),
            (None, true) => Key::public(),
            (Some(_), true) => bail!("--key-file and --no-auth contradict each other; give only one"),
            (None, false) => bail!(
                "the node needs the network's key: make one with `cfosync keygen network.key`, copy it to every \
                 node and give --key-file; or give --no-auth to let anyone on the link steer this radio"
            ),
        };
        let radio = RadioSettings {
            device,
            carrier_hz,
            rate_hz,
            channels: flags.channels.unwrap_or(1),
            listen_only: flags.listen_only,
            rx_gain: flags.rx_gain.clone(),
            tx_gain: flags.tx_gain.clone(),
            rx_antenna: flags.rx_antenna.clone(),
            tx_antenna: flags.tx_antenna.clone(),
            bandwidth_hz: value(flags.bandwidth),
            clock_source: flags.clock_source.clone(),
            profile: flags.profile.as_deref().map(read_toml).transpose()?,
        };
        Ok(Self { flags, name, radio, key })
    }

    pub fn open_links(&self) -> Result<Links> {
        Ok(match self.flags.link.unwrap_or_default() {
            LinkKind::Udp => Links { control: Arc::new(self.open_udp()?), air: None },
            LinkKind::Air => {
                let air = Arc::new(AirLink::new());
                Links { control: air.clone(), air: Some(air) }
            }
            #[cfg(feature = "zenoh")]
            LinkKind::Zenoh => {
                use crate::link::zenoh::{Addresses, ZenohLink};
                let addresses =
                    Addresses::new(self.flags.listen.as_slice(), &self.flags.peer, &self.flags.router)?;
                Links { control: Arc::new(ZenohLink::open(addresses, &self.name, &self.key)?), air: None }
            }
            #[cfg(not(feature = "zenoh"))]
            LinkKind::Zenoh => bail!(crate::link::NO_ZENOH),
        })
    }

    fn open_udp(&self) -> Result<UdpLink> {
        let flags = &self.flags;
        ensure!(
            flags.peer.len() <= MAX_PEERS,
            "a node takes at most {MAX_PEERS} peers; list only those in radio range"
        );
        let listen = flags.listen.as_deref().map(|text| resolve("--listen", text, None)).transpose()?;
        let peers: Vec<SocketAddr> =
            flags.peer.iter().map(|text| resolve("--peer", text, listen)).collect::<Result<_>>()?;
        let listen = match (listen, peers.first()) {
            (Some(listen), _) => listen,
            (None, Some(first)) if peers.iter().all(|peer| peer.ip().is_loopback()) => (first.ip(), 0).into(),
            (None, Some(first)) if first.is_ipv6() => (Ipv6Addr::UNSPECIFIED, DEFAULT_PORT).into(),
            (None, Some(_)) => (Ipv4Addr::UNSPECIFIED, DEFAULT_PORT).into(),
            (None, None) => {
                bail!("the node needs --listen or --peer addresses, or --link air, which needs none")
            }
        };
        UdpLink::open(listen, peers)
    }

    pub fn receiver(&self, radio: &RadioInfo) -> ReceiverSettings {
        ReceiverSettings {
            rate_hz: radio.rate_hz,
            carrier_hz: Some(self.radio.carrier_hz),
            max_cfo_hz: value(self.flags.max_cfo),
            channels: radio.rx_channels,
            shared_oscillator: true,
        }
    }

    pub fn protocol(&self, radio: &RadioInfo) -> Result<protocol::Settings> {
        let (flags, carrier_hz) = (&self.flags, self.radio.carrier_hz);
        let tx_antennas = if flags.listen_only { 0 } else { radio.tx_channels };
        let messages_in_bursts = flags.link == Some(LinkKind::Air);
        let asked = flags.priority.or(flags.reference.then_some(DESIGNATED_PRIORITY));
        if tx_antennas == 0 {
            ensure!(flags.tone.is_none(), "--tone needs a radio that transmits, and this one only listens");
            ensure!(
                asked.is_none() || !messages_in_bursts,
                "a radio that only listens cannot lead a network over the air; drop --reference and --priority"
            );
        }
        let lock_sigma_hz =
            value(flags.lock_sigma).unwrap_or((DEFAULT_LOCK_SIGMA_PPB * 1e-9 * carrier_hz).max(1.0));
        let settings = protocol::Settings {
            name: self.name.clone(),
            key: self.key.clone(),
            priority: asked.or((tx_antennas > 0).then_some(DEFAULT_PRIORITY)),
            solver: flags.solver.unwrap_or_default(),
            carrier_hz,
            rate_hz: radio.rate_hz,
            rx_antennas: radio.rx_channels,
            tx_antennas,
            training: TrainingLength::nearest(TRAINING_SECONDS * radio.rate_hz),
            tone_s: if flags.tone.is_some() { TONE_SECONDS } else { 0.0 },
            tx_lead_s: transmit::lead_s(radio, flags.tx_from.is_some()),
            turnaround_s: if radio.half_duplex { radio.turnaround_s } else { 0.0 },
            duty_cycle: flags.duty_cycle.unwrap_or(DEFAULT_DUTY_CYCLE),
            burst_interval_s: flags.burst_interval,
            messages_in_bursts,
            lo_step_hz: (flags.correct == Some(Corrector::Lo)).then_some(radio.lo_step_hz),
            lock_sigma_ppb: 1e9 * lock_sigma_hz / carrier_hz,
            max_slew_ppb_per_s: 1e3 * flags.max_slew.unwrap_or(DEFAULT_MAX_SLEW_PPM),
        };
        let interval = settings.longest_lone_interval();
        ensure!(
            tx_antennas == 0 || interval <= MAX_INTERVAL,
            "this --duty-cycle allows a burst only every {interval:.0} s, and a lock needs one every {MAX_INTERVAL} s; \
             raise it or the rate, or drop --tone"
        );
        Ok(settings)
    }
}

/// The address that `text` names, of the same family as `like` if there is a choice.
fn resolve(flag: &str, text: &str, like: Option<SocketAddr>) -> Result<SocketAddr> {
    let refusal = |cause| anyhow!("{flag} {text}: {cause}; write a host and a port, like 127.0.0.1:7600");
    let found = text.trim().to_socket_addrs().map_err(|error| refusal(error.to_string()))?;
    let wants_ipv6 = like.is_some_and(|address| address.is_ipv6());
    found.min_by_key(|address| address.is_ipv6() != wants_ipv6).ok_or_else(|| refusal("no such host".into()))
}
