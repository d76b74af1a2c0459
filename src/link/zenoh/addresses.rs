//! Where a Zenoh session listens and connects: only where the user said.
//!
//! Zenoh by default listens on every interface, scouts by multicast, and connects to whatever its peers tell
//! it of. All three are switched off here.

use std::fmt;
use std::net::{SocketAddr, TcpListener};

use anyhow::{Result, anyhow, bail, ensure};
use serde_json::json;
use zenoh::{Session, Wait};

const MAX_ENDPOINTS: usize = 1024;
/// Milliseconds between attempts to connect: at first, and at most.
const RETRY_MS: (u32, u32) = (250, 1000);
/// Milliseconds of silence after which the other end takes this one for dead.
const LEASE_MS: u32 = 5000;
/// Milliseconds that connecting, or a declaration on a stalled connection, may take.
const PATIENCE_MS: u32 = 3000;
/// Zenoh drops longer payloads before it has collected them.
pub(super) const MAX_PAYLOAD_BYTES: usize = 1 << 16;
const MAX_CONNECTIONS: usize = 20_000;

/// A host and a TCP port. The host is looked up at each attempt to connect, so it may be unknown at first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Endpoint(String);

impl Endpoint {
    /// Reads `tcp/host:port`, as Zenoh writes it, or plain `host:port`.
    pub fn parse(flag: &str, text: &str) -> Result<Self> {
        let address = match text.trim().split_once('/') {
            None => text.trim(),
            Some((protocol, address)) if protocol.eq_ignore_ascii_case("tcp") => address,
            Some(_) => {
                bail!("{flag} {text}: cfosync speaks Zenoh over TCP only; write it like tcp/10.0.0.1:7447")
            }
        };
        let is_host = |host: &str| {
            !host.is_empty()
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        };
        let found = match address.parse::<SocketAddr>() {
            Ok(numeric) => Some((numeric.to_string(), numeric.port())),
            Err(_) => address.rsplit_once(':').filter(|(host, _)| is_host(host)).and_then(|(host, port)| {
                let port: u16 = port.parse().ok()?;
                Some((format!("{host}:{port}"), port))
            }),
        };
        match found {
            Some((address, 1..)) => Ok(Self(address)),
            _ => bail!("{flag} {text}: write a host and a port from 1 to 65535, like tcp/10.0.0.1:7447"),
        }
    }

    fn parse_all(flag: &str, texts: &[String]) -> Result<Vec<Self>> {
        ensure!(texts.len() <= MAX_ENDPOINTS, "{flag} may be given at most {MAX_ENDPOINTS} times");
        let mut endpoints = Vec::new();
        for text in texts {
            let endpoint = Self::parse(flag, text)?;
            if !endpoints.contains(&endpoint) {
                endpoints.push(endpoint);
            }
        }
        Ok(endpoints)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "tcp/{}", self.0)
    }
}

/// Zenoh's kinds of session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Mode {
    /// Holds one connection, to the first of its routers that answers.
    Client,
    /// Talks to the peers that it is connected to, and forwards nothing.
    Peer,
    Router,
}

#[derive(Clone, Debug)]
pub(crate) struct Addresses {
    pub(super) mode: Mode,
    pub(super) listen: Vec<Endpoint>,
    pub(super) connect: Vec<Endpoint>,
}

impl Addresses {
    /// Those of a node or a monitor, from `--listen`, `--peer` and `--router`.
    pub fn new(listen: &[String], peers: &[String], routers: &[String]) -> Result<Self> {
        let direct = !(listen.is_empty() && peers.is_empty());
        if routers.is_empty() {
            ensure!(direct, "--link zenoh needs a --router, or --listen and --peer addresses");
            return Self::parse(Mode::Peer, listen, "--peer", peers);
        }
        if direct {
            crate::terminal::warn(
                "all messages go through the --router, so --listen and --peer are not used",
            );
        }
        Self::parse(Mode::Client, &[], "--router", routers)
    }

    pub(super) fn parse(mode: Mode, listen: &[String], flag: &str, connect: &[String]) -> Result<Self> {
        let (listen, mut connect) =
            (Endpoint::parse_all("--listen", listen)?, Endpoint::parse_all(flag, connect)?);
        // One list may serve a whole network, this process included.
        connect.retain(|endpoint| !listen.contains(endpoint));
        Ok(Self { mode, listen, connect })
    }

    /// A client fails unless a router answers now. The other modes fail only if they cannot listen.
    /// Once open, every session connects again by itself whenever a connection is lost.
    pub(super) fn open(&self) -> Result<Session> {
        let config = zenoh::Config::from_json5(&self.configuration().to_string())
            .map_err(|error| anyhow!("Zenoh refuses these addresses: {error}"))?;
        zenoh::open(config).wait().map_err(|error| {
            // Zenoh's own account of a port in use is a trail through its source files.
            let refused = self.listen.iter().find_map(|at| Some((at, TcpListener::bind(&at.0).err()?)));
            match refused {
                Some((at, cause)) => {
                    anyhow!("cannot listen on {at}: {cause}; give --listen an address of this machine and a free port")
                }
                None => anyhow!("cannot start Zenoh: {error}"),
            }
        })
    }

    fn configuration(&self) -> serde_json::Value {
        let written = |endpoints: &[Endpoint]| endpoints.iter().map(Endpoint::to_string).collect::<Vec<_>>();
        json!({
            "mode": self.mode,
            "listen": { "endpoints": written(&self.listen) },
            "connect": {
                "endpoints": written(&self.connect),
                "retry": { "period_init_ms": RETRY_MS.0, "period_max_ms": RETRY_MS.1, "period_increase_factor": 2 },
            },
            "scouting": { "delay": 0, "multicast": { "enabled": false }, "gossip": { "enabled": false } },
            "open": { "return_conditions": { "connect_scouted": false, "declares": false } },
            "timestamping": { "enabled": false },
            "transport": {
                "unicast": { "open_timeout": PATIENCE_MS, "max_sessions": MAX_CONNECTIONS },
                "link": {
                    "rx": { "max_message_size": MAX_PAYLOAD_BYTES },
                    "tx": {
                        "lease": LEASE_MS,
                        "queue": { "congestion_control": { "block": { "wait_before_close": 1000 * PATIENCE_MS } } },
                    },
                },
            },
        })
    }
}
