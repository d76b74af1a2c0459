//! A Zenoh router for those who have no `zenohd`. It holds no key, and only forwards.

use zenoh::Session;

use super::addresses::{Addresses, Mode};

/// Forwards until it is dropped.
pub(crate) struct Router {
    _session: Session,
    addresses: Addresses,
}

impl Router {
    /// Accepts nodes at `listen`, and keeps connected to the other `routers`.
    pub fn start(listen: &[String], routers: &[String]) -> anyhow::Result<Self> {
        let addresses = Addresses::parse(Mode::Router, listen, "--router", routers)?;
        Ok(Self { _session: addresses.open()?, addresses })
    }

    /// Where it listens, as Zenoh writes endpoints.
    pub fn endpoints(&self) -> Vec<String> {
        self.addresses.listen.iter().map(ToString::to_string).collect()
    }
}
