//! Our end of a ZeroMQ endpoint, and learning the type of the socket at the other.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use zeromq::Listener;

use super::super::endpoint::{SocketChoice, SocketKind};
use super::greeting::ask_type;
use crate::node::shared::Shared;

/// How long a peer may take to answer. Another cfosync never names its type first, and runs into this.
const ANSWER_WAIT: Duration = Duration::from_millis(1000);
/// Seconds between looks for a peer.
const LOOK_INTERVAL: f64 = 0.03;

enum Place {
    Tcp(Vec<SocketAddr>),
    Ipc(PathBuf),
}

pub(super) struct Door {
    address: String,
    place: Place,
    /// `None` if we connect.
    listener: Option<Listener>,
    stated: Option<SocketKind>,
    /// Whether samples leave through it.
    sends: bool,
}

impl Door {
    /// GNU Radio's sinks bind and its sources connect, so by default we do as they do.
    pub fn open(address: &str, choice: SocketChoice, sends: bool) -> Result<Self> {
        let anywhere = address.starts_with("tcp://*:");
        let binds = choice.binds.unwrap_or(sends || anywhere);
        ensure!(binds || !anywhere, "{address} can only be bound; name the host to connect to");
        let place = match address.strip_prefix("ipc://") {
            Some(path) => Place::Ipc(path.into()),
            None => {
                let host_and_port = address.trim_start_matches("tcp://").replacen("*:", "0.0.0.0:", 1);
                let found = host_and_port.to_socket_addrs();
                let mut found: Vec<_> = found
                    .map_err(|error| anyhow!("{address}: {error}; write it like tcp://127.0.0.1:5555"))?
                    .collect();
                // ZeroMQ uses IPv6 only on request, so `localhost` is 127.0.0.1.
                found.sort_by_key(SocketAddr::is_ipv6);
                ensure!(
                    found.first().is_some_and(|first| first.port() > 0),
                    "{address} needs a host and a port"
                );
                Place::Tcp(found)
            }
        };
        let side = if sends { "rx" } else { "tx" };
        let listener = binds.then(|| listen(&place)).transpose().with_context(|| {
            format!("cannot bind {address} (if the other program binds it, give --{side}-socket connect)")
        })?;
        Ok(Self { address: address.to_owned(), place, listener, stated: choice.kind, sends })
    }

    /// A handle on the bound endpoint, for one socket; `None` if we connect.
    pub fn listener(&self) -> io::Result<Option<Listener>> {
        Ok(match &self.listener {
            Some(Listener::Tcp(listener)) => Some(listener.try_clone()?.into()),
            Some(Listener::Ipc(listener)) => Some(listener.try_clone()?.into()),
            _ => None,
        })
    }

    /// The endpoint to connect to.
    pub fn resolved(&self) -> String {
        match &self.place {
            Place::Tcp(addresses) => format!("tcp://{}", addresses[0]),
            Place::Ipc(_) => self.address.clone(),
        }
    }

    pub fn complain(&self, shared: &Shared, why: &str) {
        shared.notice(&format!(
            "{} {}: {why}",
            if self.sends { "--rx-to" } else { "--tx-from" },
            self.address
        ));
    }

    /// The type of socket to meet a peer with, or `None` after a moment without one.
    pub fn wait_for_peer(&self, shared: &Shared) -> Option<SocketKind> {
        if self.stated.is_some() {
            return self.stated;
        }
        match (self.meet().as_ref().map(|kind| kind.as_deref()), self.sends) {
            (Ok(Some(b"PULL") | None), true) => return Some(SocketKind::Push),
            (Ok(Some(b"SUB" | b"XSUB")), true) => return Some(SocketKind::Pub),
            (Ok(Some(b"PUSH") | None), false) => return Some(SocketKind::Pull),
            (Ok(Some(b"PUB" | b"XPUB")), false) => return Some(SocketKind::Sub),
            (Ok(Some(other)), sends) => {
                let wanted = if sends { "PULL or SUB source" } else { "PUSH or PUB sink" };
                self.complain(
                    shared,
                    &format!("the peer is a {} socket; use a {wanted}", other.escape_ascii()),
                );
            }
            (Err(error), _) if error.kind() == io::ErrorKind::InvalidData => {
                self.complain(shared, "the peer does not speak plain ZeroMQ 3 or later");
            }
            (Err(_), false) if self.listener.is_none() && shared.has_locked() => {
                self.complain(shared, "nothing is bound there; start the sink, or give --tx-socket bind");
            }
            (Err(_), _) => {}
        }
        shared.pause(LOOK_INTERVAL);
        None
    }

    fn meet(&self) -> io::Result<Option<Vec<u8>>> {
        macro_rules! ask {
            ($stream:expr) => {{
                let mut stream = $stream;
                stream.set_nonblocking(false)?;
                stream.set_read_timeout(Some(ANSWER_WAIT))?;
                ask_type(&mut stream)
            }};
        }
        match (&self.listener, &self.place) {
            (Some(Listener::Tcp(listener)), _) => ask!(listener.accept()?.0),
            (Some(Listener::Ipc(listener)), _) => ask!(listener.accept()?.0),
            (_, Place::Tcp(addresses)) => ask!(TcpStream::connect_timeout(&addresses[0], ANSWER_WAIT)?),
            (_, Place::Ipc(path)) => ask!(UnixStream::connect(path)?),
        }
    }
}

impl Drop for Door {
    fn drop(&mut self) {
        if let (Some(_), Place::Ipc(path)) = (&self.listener, &self.place) {
            let _ = std::fs::remove_file(path);
        }
    }
}

fn listen(place: &Place) -> io::Result<Listener> {
    match place {
        Place::Tcp(addresses) => {
            let listener = TcpListener::bind(addresses[0])?;
            listener.set_nonblocking(true).map(|()| listener.into())
        }
        Place::Ipc(path) => {
            let is_socket = path.metadata().is_ok_and(|found| found.file_type().is_socket());
            if is_socket && UnixStream::connect(path).is_err() {
                std::fs::remove_file(path)?;
            }
            let listener = UnixListener::bind(path)?;
            listener.set_nonblocking(true).map(|()| listener.into())
        }
    }
}
