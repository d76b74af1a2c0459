//! A node's options, as typed on the command line or written in its configuration file.

use std::path::{Path, PathBuf};

use cfosync_calibration::network::Solver;
use cfosync_hw::Gain;
use cfosync_hw::recording::Format;
use serde::{Deserialize, Deserializer};

use super::streams::{Endpoint, SocketChoice};
use crate::text::read_toml;
use crate::units::{Hz, parse_hz};

/// How control messages travel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LinkKind {
    /// Datagrams to the --peer addresses
    #[default]
    Udp,
    /// Inside the training bursts; needs no network
    Air,
    /// Zenoh, through a --router or between the --peer addresses (the cargo feature `zenoh`)
    Zenoh,
}

/// What removes the offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Corrector {
    /// A phase-continuous software oscillator
    #[default]
    Nco,
    /// A coarse retune of the radio, and the software oscillator for the rest
    Lo,
}

/// Every field is optional here, so that a flag can override the file. `plan` checks them together.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(about = None, long_about = None)]
pub(crate) struct NodeFlags {
    /// A TOML file with any of these flags as keys; flags that are given override it
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub config: Option<PathBuf>,
    /// The configuration file that has been read, which no output may replace.
    #[arg(skip)]
    #[serde(skip)]
    pub read_from: Option<PathBuf>,
    /// This node's name, unique in the network
    #[arg(long)]
    pub name: Option<String>,
    /// A folder for the status socket and the last good offset
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
    /// Set the network's carrier by this radio's oscillator (the same as --priority 0)
    #[arg(long)]
    pub reference: bool,
    /// Rank in the election of a reference, from 0 (first) to 255 [default: 128]
    #[arg(long, value_name = "N")]
    pub priority: Option<u8>,

    /// SoapySDR's device arguments, such as driver=hackrf,serial=1234
    #[arg(long, value_name = "ARGS", help_heading = "Radio")]
    pub device: Option<String>,
    /// The network's nominal carrier; there is no default
    #[arg(long, value_name = "HZ", value_parser = hz, help_heading = "Radio")]
    #[serde(alias = "carrier_hz")]
    pub carrier: Option<Hz>,
    /// The sample rate, the same on all nodes [default: 2M]
    #[arg(long, value_name = "HZ", value_parser = hz, help_heading = "Radio")]
    #[serde(alias = "rate_hz")]
    pub rate: Option<Hz>,
    /// Antennas to use, in both directions alike [default: 1]
    #[arg(long, value_name = "N", help_heading = "Radio")]
    pub channels: Option<usize>,
    /// Receive gain in dB, in total or by stage, such as LNA=16,VGA=20
    #[arg(long, value_name = "DB", help_heading = "Radio")]
    pub rx_gain: Option<Gain>,
    /// Transmit gain in dB, in total or by stage [default: low]
    #[arg(long, value_name = "DB", help_heading = "Radio")]
    pub tx_gain: Option<Gain>,
    /// The receive port, by the driver's name for it
    #[arg(long, value_name = "NAME", help_heading = "Radio")]
    pub rx_antenna: Option<String>,
    /// The transmit port
    #[arg(long, value_name = "NAME", help_heading = "Radio")]
    pub tx_antenna: Option<String>,
    /// The analogue filter's width
    #[arg(long, value_name = "HZ", value_parser = hz, help_heading = "Radio")]
    pub bandwidth: Option<Hz>,
    /// The reference clock's source, such as internal or external
    #[arg(long, value_name = "NAME", help_heading = "Radio")]
    pub clock_source: Option<String>,
    /// A radio profile to use in place of the one that driver= selects
    #[arg(long, value_name = "FILE", help_heading = "Radio")]
    pub profile: Option<PathBuf>,

    /// Never transmit; follow the network by ear
    #[arg(long, help_heading = "Transmission")]
    pub listen_only: bool,
    /// The largest share of the time to transmit, such as 0.01 or 1% [default: 10% for bursts and tones, and no
    /// limit for --tx-from]
    #[arg(long, value_name = "SHARE", value_parser = parse_share, help_heading = "Transmission")]
    #[serde(deserialize_with = "share")]
    pub duty_cycle: Option<f64>,
    /// The mean gap between bursts [default: from the radio and the number of neighbours]
    #[arg(long, value_name = "SECONDS", help_heading = "Transmission")]
    pub burst_interval: Option<f64>,
    /// After each burst, send 20 ms of plain corrected carrier this far above the network's
    #[arg(long, value_name = "HZ", value_parser = hz, help_heading = "Transmission")]
    #[serde(alias = "tone_hz")]
    pub tone: Option<Hz>,

    /// Send your samples, corrected, from the first lock on: a file, a FIFO, - for standard input, or a ZeroMQ
    /// PUSH or PUB sink such as tcp://127.0.0.1:5555
    #[arg(long, value_name = "SOURCE", help_heading = "Your signal")]
    #[serde(deserialize_with = "parsed")]
    pub tx_from: Option<Endpoint>,
    /// Their format, such as cs8, cs16 or cf32 [default: the file's; cf32 on pipes and ZeroMQ]
    #[arg(long, value_name = "FORMAT", help_heading = "Your signal")]
    #[serde(deserialize_with = "parsed")]
    pub tx_format: Option<Format>,
    /// The node's ZeroMQ socket: pull or sub, connect or bind, as in sub,bind [default: connect, and suit the peer]
    #[arg(long, value_name = "WORDS", help_heading = "Your signal")]
    #[serde(deserialize_with = "parsed")]
    pub tx_socket: Option<SocketChoice>,
    /// Hand on what is received, corrected, from the first lock on: to a file, a FIFO, - for standard output, or
    /// ZeroMQ PULL or SUB sources at an endpoint such as tcp://127.0.0.1:5556
    #[arg(long, value_name = "SINK", help_heading = "Your signal")]
    #[serde(deserialize_with = "parsed")]
    pub rx_to: Option<Endpoint>,
    /// Its format [default: by the file's extension, else cf32]
    #[arg(long, value_name = "FORMAT", help_heading = "Your signal")]
    #[serde(deserialize_with = "parsed")]
    pub rx_format: Option<Format>,
    /// The node's ZeroMQ socket: push or pub, bind or connect [default: bind, and suit the peer]
    #[arg(long, value_name = "WORDS", help_heading = "Your signal")]
    #[serde(deserialize_with = "parsed")]
    pub rx_socket: Option<SocketChoice>,
    /// Save all that is received, uncorrected, in this folder for `cfosync replay`; 4 bytes a sample
    #[arg(long, value_name = "DIR", help_heading = "Your signal")]
    pub record: Option<PathBuf>,

    /// How control messages travel [default: udp]
    #[arg(long, value_enum, help_heading = "Control link")]
    #[serde(deserialize_with = "choice")]
    pub link: Option<LinkKind>,
    /// The address to receive on [default: port 7600, or a free port if all peers are on this machine]
    #[arg(long, value_name = "ADDRESS", help_heading = "Control link")]
    pub listen: Option<String>,
    /// Another node's address; may be repeated. Who is in radio range is found on the air
    #[arg(long, value_name = "ADDRESS", help_heading = "Control link")]
    #[serde(alias = "peers", deserialize_with = "one_or_more")]
    pub peer: Vec<String>,
    /// For --link zenoh, a router in place of --listen and --peer, such as tcp/10.0.0.1:7447; repeat for spares
    #[arg(long, value_name = "ENDPOINT", help_heading = "Control link")]
    #[serde(alias = "routers", deserialize_with = "one_or_more")]
    pub router: Vec<String>,
    /// The network's key, from `cfosync keygen`
    #[arg(long, value_name = "FILE", help_heading = "Control link")]
    pub key_file: Option<PathBuf>,
    /// Run without a key: anyone who can reach the link can steer this radio
    #[arg(long, conflicts_with = "key_file", help_heading = "Control link")]
    pub no_auth: bool,

    /// What removes the offset [default: nco]
    #[arg(long, value_enum, help_heading = "Synchronisation")]
    #[serde(deserialize_with = "choice")]
    pub correct: Option<Corrector>,
    /// The network's solver, fast or bp, the same on all nodes [default: fast]
    #[arg(long, help_heading = "Synchronisation")]
    pub solver: Option<Solver>,
    /// The largest offset between neighbours to search for [default: over 120 ppm]
    #[arg(long, value_name = "HZ", value_parser = hz, help_heading = "Synchronisation")]
    #[serde(alias = "max_cfo_hz")]
    pub max_cfo: Option<Hz>,
    /// The largest sigma at which a lock is claimed [default: 20 ppb, and at least 1 Hz]
    #[arg(long, value_name = "HZ", value_parser = hz, help_heading = "Synchronisation")]
    pub lock_sigma: Option<Hz>,
    /// How fast the carrier may move to a new reference's, in ppm a second [default: 5]
    #[arg(long, value_name = "PPM", help_heading = "Synchronisation")]
    pub max_slew: Option<f64>,

    /// Serve Prometheus metrics; a bare port listens on 127.0.0.1
    #[arg(long, value_name = "[IP:]PORT", value_parser = crate::metrics::parse_address)]
    #[serde(deserialize_with = "crate::metrics::address_in_toml")]
    pub metrics: Option<std::net::SocketAddr>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS")]
    pub duration: Option<f64>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

impl NodeFlags {
    /// The options in a configuration file, with its paths taken from the file's folder.
    pub fn from_file(path: &Path) -> anyhow::Result<Self> {
        let mut flags: Self = read_toml(path)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        for relative in [&mut flags.state_dir, &mut flags.profile, &mut flags.key_file].into_iter().flatten()
        {
            *relative = folder.join(&*relative);
        }
        flags.record = flags.record.map(|relative| folder.join(relative));
        [&mut flags.tx_from, &mut flags.rx_to].into_iter().flatten().for_each(|end| end.anchor(folder));
        flags.read_from = Some(path.to_owned());
        Ok(flags)
    }

    /// Whether standard output carries samples, and so nothing else.
    pub fn takes_stdout(&self) -> bool {
        self.rx_to == Some(Endpoint::Standard)
    }

    /// These flags, with whatever they leave open taken from the file of `--config`.
    pub fn with_config(mut self) -> anyhow::Result<Self> {
        let Some(path) = self.config.take() else { return Ok(self) };
        let mut file = Self::from_file(&path)?;
        // These pairs are two ways to answer one question, so either flag overrides both keys.
        if self.no_auth || self.key_file.is_some() {
            (file.no_auth, file.key_file) = (false, None);
        }
        if self.reference || self.priority.is_some() {
            (file.reference, file.priority) = (false, None);
        }
        macro_rules! merged {
            (switches: $($switch:ident),*; lists: $($list:ident),*; options: $($option:ident),* $(,)?) => {
                Self {
                    $($switch: self.$switch || file.$switch,)*
                    $($list: if self.$list.is_empty() { file.$list } else { self.$list },)*
                    $($option: self.$option.or(file.$option),)*
                }
            };
        }
        Ok(merged! {
            switches: reference, listen_only, no_auth, json;
            lists: peer, router;
            options: config, name, state_dir, priority, duration,
                device, carrier, rate, channels, rx_gain, tx_gain, rx_antenna, tx_antenna, bandwidth, clock_source, profile,
                metrics,
                duty_cycle, burst_interval, tone,
                tx_from, tx_format, tx_socket, rx_to, rx_format, rx_socket, record, read_from,
                link, listen, key_file,
                correct, solver, max_cfo, lock_sigma, max_slew,
        })
    }
}

fn hz(text: &str) -> Result<Hz, String> {
    parse_hz(text).map(Hz)
}

fn parse_share(text: &str) -> Result<f64, String> {
    let (number, scale) = text.trim().strip_suffix('%').map_or((text, 1.0), |percent| (percent, 0.01));
    let share = number.trim().parse::<f64>().map(|number| number * scale);
    share.map_err(|_| format!("`{text}` is not a share: write it like 0.01 or 1%"))
}

fn share<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => parse_share(&text),
        other => parse_share(&other.to_string()),
    }
    .map(Some)
    .map_err(serde::de::Error::custom)
}

/// A value that is written as on the command line.
fn parsed<'de, D: Deserializer<'de>, T: std::str::FromStr<Err = String>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    String::deserialize(deserializer)?.parse().map(Some).map_err(serde::de::Error::custom)
}

/// One of a flag's values, in any letter case.
fn choice<'de, D: Deserializer<'de>, T: clap::ValueEnum>(deserializer: D) -> Result<Option<T>, D::Error> {
    let text = String::deserialize(deserializer)?;
    T::from_str(text.trim(), true).map(Some).map_err(|_| {
        let values = T::value_variants().iter().filter_map(T::to_possible_value);
        let names: Vec<String> = values.map(|value| value.get_name().to_owned()).collect();
        serde::de::Error::custom(format!("`{text}` is not one of {}", names.join(", ")))
    })
}

fn one_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected an address in quotes, or a list of them")]
    enum Typed {
        One(String),
        More(Vec<String>),
    }
    Ok(match Typed::deserialize(deserializer)? {
        Typed::One(text) => vec![text],
        Typed::More(texts) => texts,
    })
}
