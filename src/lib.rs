//! Puts a network of software-defined radios on one carrier frequency.

mod cli;
mod outcome;
mod output;
mod search;
mod plot;
mod status;
mod terminal;
mod text;
mod units;

#[doc(hidden)]
pub use cli::run_command_line;
pub use status::{Counters, Neighbour, State, Status};
