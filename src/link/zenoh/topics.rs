//! The Zenoh key expressions of one network: `cfosync/1/NETWORK/{from,to,status}/NODE`.
//!
//! `1` is the version of this layout. `NETWORK` is 16 hexadecimal digits derived from the network's key, which
//! they do not reveal, so networks with different keys share a router without meeting. `NODE` is the hash of a
//! name as bursts carry it, so a node can be subscribed to as soon as it is heard.

use crate::protocol::Key;

pub(super) struct Topics {
    root: String,
}

impl Topics {
    pub fn of(key: &Key) -> Self {
        let network = blake3::Hash::from(key.derive("cfosync zenoh namespace 1")).to_hex();
        Self { root: format!("cfosync/1/{}", &network[..16]) }
    }

    /// Every message that `sender` sends.
    pub fn messages(&self, sender: u32) -> String {
        format!("{}/from/{sender:08x}", self.root)
    }

    /// Messages for `sender` from nodes that it does not hear.
    pub fn inbox(&self, sender: u32) -> String {
        format!("{}/to/{sender:08x}", self.root)
    }

    pub fn status(&self, sender: u32) -> String {
        format!("{}/status/{sender:08x}", self.root)
    }

    pub fn every_status(&self) -> String {
        format!("{}/status/*", self.root)
    }
}
