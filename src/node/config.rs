//! The options of a node that a program embeds.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::flags::{LinkKind, NodeFlags};
use super::streams::Endpoint;
use crate::Error;
use crate::units::Hz;

/// How to run a [`Node`](crate::Node). Each method is the flag of `cfosync node` with the same name, and
/// [`NodeConfig::from_file`] reaches all the others. Nothing is checked until the node starts.
#[derive(Clone, Debug)]
#[must_use]
pub struct NodeConfig(pub(crate) NodeFlags);

impl NodeConfig {
    /// A node on the radio that SoapySDR's `device` arguments name, such as `driver=hackrf`.
    pub fn new(name: &str, device: &str, carrier_hz: f64) -> Self {
        let (name, device) = (Some(name.to_owned()), Some(device.to_owned()));
        Self(NodeFlags { name, device, carrier: Some(Hz(carrier_hz)), ..NodeFlags::default() })
    }

    /// The options in a file for `cfosync node --config`.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        NodeFlags::from_file(path.as_ref()).map(Self).map_err(Error)
    }

    /// The sample rate, 2 MS/s by default.
    pub fn rate(mut self, hz: f64) -> Self {
        self.0.rate = Some(Hz(hz));
        self
    }

    /// Sets the network's carrier by this radio's oscillator.
    pub fn reference(mut self) -> Self {
        self.0.reference = true;
        self
    }

    /// Never transmits.
    pub fn listen_only(mut self) -> Self {
        self.0.listen_only = true;
        self
    }

    /// Takes the samples to send from [`Node::send`](crate::Node::send), in place of `--tx-from`.
    pub fn sending(mut self) -> Self {
        (self.0.tx_from, self.0.tx_socket) = (Some(Endpoint::Program), None);
        self
    }

    /// Hands the received samples to [`Node::receive`](crate::Node::receive), in place of `--rx-to`.
    pub fn receiving(mut self) -> Self {
        (self.0.rx_to, self.0.rx_socket) = (Some(Endpoint::Program), None);
        self
    }

    /// The UDP address to receive on.
    pub fn listen(mut self, address: SocketAddr) -> Self {
        self.0.listen = Some(address.to_string());
        self
    }

    /// Adds another node's UDP address.
    pub fn peer(mut self, address: SocketAddr) -> Self {
        self.0.peer.push(address.to_string());
        self
    }

    /// Carries the control messages in the bursts, as `--link air` does.
    pub fn link_air(mut self) -> Self {
        self.0.link = Some(LinkKind::Air);
        self
    }

    /// The file with the network's key.
    pub fn key_file(mut self, path: impl Into<PathBuf>) -> Self {
        (self.0.key_file, self.0.no_auth) = (Some(path.into()), false);
        self
    }

    /// Runs without a key, so that anyone who can reach the link can steer this radio.
    pub fn no_auth(mut self) -> Self {
        (self.0.key_file, self.0.no_auth) = (None, true);
        self
    }

    /// A folder for the status socket and the last good offset.
    pub fn state_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.state_dir = Some(path.into());
        self
    }
}
