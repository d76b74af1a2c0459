//! The user's own samples through a node.
//!
//! ```text
//! source -> outbox -> inflow (turns, NCO) -> transmit thread
//! sink   <-  tap   <- outflow (NCO)       <- receive thread
//! ```
//!
//! A source or sink is a file, a pipe, a ZeroMQ peer or the embedding program. Each has a thread of its own, which
//! alone waits for it. Between the two, several antennas' samples are interleaved.

mod endpoint;
mod file;
mod inflow;
mod outbox;
mod outflow;
mod pipe;
mod program;
mod roll_call;
mod tap;
mod turns;
#[cfg(feature = "zeromq")]
mod zeromq;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use cfosync_hw::RadioInfo;
use cfosync_hw::recording::{Container, Format};

use super::flags::{LinkKind, NodeFlags};
use super::shared::Shared;
use crate::{lock, terminal};
pub(crate) use endpoint::{Endpoint, SocketChoice};
pub(super) use inflow::{Inflow, Next};
use outbox::Outbox;
pub(super) use outflow::Outflow;
pub(super) use program::Ports;
pub use program::Received;
pub(super) use roll_call::RollCall;
pub(super) use tap::{Drain, Tap, tap};
use turns::Turns;

/// Work for a thread that waits on something outside the node.
pub(super) struct Client {
    pub name: &'static str,
    pub work: Box<dyn FnOnce(&Shared) + Send>,
    /// How long a node that stops waits for it. After that it is left behind.
    pub patience: Duration,
}

impl Client {
    /// Work that has nothing to save at the end.
    fn new(name: &'static str, work: impl FnOnce(&Shared) + Send + 'static) -> Self {
        Self { name, work: Box::new(work), patience: Duration::from_millis(500) }
    }

    /// Work that ends by completing a file.
    pub fn writing(name: &'static str, work: impl FnOnce(&Shared) + Send + 'static) -> Self {
        Self { patience: Duration::from_secs(20), ..Self::new(name, work) }
    }
}

/// The opened ends of `--tx-from` and `--rx-to`, for the node to hand to its threads.
#[derive(Default)]
pub(super) struct Streams {
    pub inflow: Option<Inflow>,
    pub outflow: Option<Outflow>,
    pub ports: Ports,
    pub clients: Vec<Client>,
}

impl Streams {
    /// Refuses what is wrong whatever the radio.
    pub fn check(flags: &NodeFlags) -> Result<()> {
        ensure!(
            flags.tx_from.is_none() || !flags.listen_only,
            "--tx-from and --listen-only contradict each other; give only one"
        );
        let same = flags.tx_from.as_ref().filter(|&from| flags.rx_to.as_ref() == Some(from));
        ensure!(
            !matches!(same, Some(Endpoint::Path(_) | Endpoint::Zeromq(_))),
            "--rx-to would overwrite or feed the input of --tx-from; give each its own file or endpoint"
        );
        let sides = [
            ("tx", "--tx-from", &flags.tx_from, flags.tx_format.is_some(), flags.tx_socket),
            ("rx", "--rx-to", &flags.rx_to, flags.rx_format.is_some(), flags.rx_socket),
        ];
        for (side, flag, endpoint, has_format, socket) in sides {
            ensure!(!has_format || endpoint.is_some(), "--{side}-format needs {flag}");
            let is_zeromq = matches!(endpoint, Some(Endpoint::Zeromq(_)));
            ensure!(
                socket.is_none() || is_zeromq,
                "--{side}-socket needs a ZeroMQ endpoint for {flag}, such as tcp://127.0.0.1:5555"
            );
            socket.unwrap_or_default().check(side == "rx").with_context(|| format!("--{side}-socket"))?;
        }
        Ok(())
    }

    pub fn open(flags: &NodeFlags, radio: &RadioInfo) -> Result<Self> {
        let mut streams = Self::default();
        let files = [&flags.read_from, &flags.key_file, &flags.profile];
        let mut inputs: Vec<PathBuf> = files.into_iter().flatten().cloned().collect();
        if let Some(endpoint) = &flags.tx_from {
            streams.open_source(endpoint, flags, radio, &mut inputs).context("--tx-from")?;
        }
        if let Some(endpoint) = &flags.rx_to {
            streams.open_sink(endpoint, flags, radio, &inputs).context("--rx-to")?;
        }
        if !streams.clients.is_empty() {
            terminal::log("note", "your samples start to flow once the node has locked");
        }
        Ok(streams)
    }

    fn open_source(
        &mut self,
        endpoint: &Endpoint,
        flags: &NodeFlags,
        radio: &RadioInfo,
        inputs: &mut Vec<PathBuf>,
    ) -> Result<()> {
        ensure!(radio.tx_channels > 0, "this radio only listens");
        let mut outbox = Arc::new(Outbox::new(radio.rate_hz, radio.tx_channels));
        let format = flags.tx_format;
        match endpoint {
            Endpoint::Program => self.ports.outbox = Some(outbox.clone()),
            Endpoint::Standard => {
                inputs.push("-".into());
                self.clients.push(pipe::source(None, format.unwrap_or(Format::CF32), outbox.clone())?);
            }
            Endpoint::Path(path) if pipe::is_pipe(path) => {
                self.clients.push(pipe::source(Some(path), raw_format(path, format)?, outbox.clone())?);
            }
            Endpoint::Path(path) => {
                let recording = file::open(path, format, radio)?;
                inputs.extend_from_slice(&recording.metadata().files);
                outbox = Arc::new(Outbox::new(radio.rate_hz, recording.metadata().channels));
                self.clients.push(file::source(recording, outbox.clone()));
            }
            #[cfg(feature = "zeromq")]
            Endpoint::Zeromq(address) => {
                let (choice, format) = (flags.tx_socket.unwrap_or_default(), format.unwrap_or(Format::CF32));
                self.clients.push(zeromq::source(address, choice, format, outbox.clone())?);
            }
            #[cfg(not(feature = "zeromq"))]
            Endpoint::Zeromq(address) => anyhow::bail!("{address}: {NO_ZEROMQ}"),
        }
        let turns = Turns::new(radio, flags.link == Some(LinkKind::Air), flags.duty_cycle);
        self.inflow = Some(Inflow::new(radio, outbox, turns));
        Ok(())
    }

    fn open_sink(
        &mut self,
        endpoint: &Endpoint,
        flags: &NodeFlags,
        radio: &RadioInfo,
        inputs: &[PathBuf],
    ) -> Result<()> {
        let (tap, drain) = tap(radio);
        self.outflow = Some(Outflow::new(radio.rate_hz, tap));
        let format = flags.rx_format;
        self.clients.push(match endpoint {
            Endpoint::Program => {
                self.ports.drain = Some(drain);
                return Ok(());
            }
            Endpoint::Standard => pipe::sink(None, format.unwrap_or(Format::CF32), drain, inputs)?,
            Endpoint::Path(path) if pipe::is_pipe(path) => {
                pipe::sink(Some(path), raw_format(path, format)?, drain, inputs)?
            }
            Endpoint::Path(path) => file::sink(path, format, radio, drain, inputs)?,
            #[cfg(feature = "zeromq")]
            Endpoint::Zeromq(address) => zeromq::sink(
                address,
                flags.rx_socket.unwrap_or_default(),
                format.unwrap_or(Format::CF32),
                drain,
            )?,
            #[cfg(not(feature = "zeromq"))]
            Endpoint::Zeromq(address) => anyhow::bail!("{address}: {NO_ZEROMQ}"),
        });
        Ok(())
    }
}

/// The format on a FIFO or device: the one that is stated, else its name's, else GNU Radio's.
fn raw_format(path: &Path, stated: Option<Format>) -> Result<Format> {
    ensure!(
        Container::of_path(path) == Container::Raw,
        "{} is a pipe, which carries raw samples only; name it like signal.cf32",
        path.display()
    );
    Ok(stated.or_else(|| Format::of_path(path)).unwrap_or(Format::CF32))
}

/// Counts samples of `--tx-from` that will not reach the air, and says why.
fn lose_tx(shared: &Shared, samples: usize, why: &str) {
    lock(&shared.counters).tx_samples_lost += samples as u64;
    shared.notice(why);
}

/// Counts received samples that `--rx-to` will not get, and says why.
fn lose_rx(shared: &Shared, samples: usize, why: &str) {
    lock(&shared.counters).rx_samples_lost += samples as u64;
    shared.notice(why);
}

const NO_READER: &str = "--rx-to: nothing is reading, so samples are lost";
#[cfg(not(feature = "zeromq"))]
const NO_ZEROMQ: &str =
    "this cfosync was built without ZeroMQ; build it with `--features zeromq`, or use a FIFO";
