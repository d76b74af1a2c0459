//! Puts a network of software-defined radios on one carrier frequency, with no clock cable, GPS or hub.
//!
//! ```text
//! radio -> detect -> estimate -> track links -> solve <-> control link
//!   ^                                             |
//!   +---------------- NCO or LO <-----------------+
//! ```
//!
//! A [`Node`] does all of that for one radio, as `cfosync node` does. Real radios need the feature `soapy`.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use cfosync::{Node, NodeConfig};
//!
//! let config = NodeConfig::new("roof", "driver=hackrf", 915e6).link_air().key_file("network.key");
//! let node = Node::start(config)?;
//! if let Some(status) = node.wait_for_lock(Duration::from_secs(60)) {
//!     println!("{:?} Hz from {:?}", status.offset_hz[0], status.reference);
//! }
//! node.stop()?;
//! # Ok::<(), cfosync::Error>(())
//! ```
//!
//! An offset is the radio's free-running carrier minus the network's. The correction is its negative.

mod calibrate;
mod cli;
mod demo;
mod error;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod heap;
mod link;
mod metrics;
mod monitor;
mod node;
mod outcome;
mod output;
mod plot;
mod protocol;
mod replay;
mod search;
mod signals;
mod simulate;
mod status;
mod status_socket;
mod terminal;
mod testbed;
mod text;
mod units;

pub use cfosync_hw::Sample;
#[doc(hidden)]
pub use cli::run_command_line;
pub use error::Error;
pub use node::{Node, NodeConfig, Received};
pub use status::{Counters, Neighbour, State, Status};

/// Locks a mutex whose data stays usable even if another thread panicked while holding it.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
