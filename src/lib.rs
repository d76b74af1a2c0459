//! Puts a network of software-defined radios on one carrier frequency.

mod calibrate;
mod cli;
mod demo;
mod error;
#[cfg(test)]
mod heap;
mod link;
mod node;
mod metrics;
mod monitor;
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
