//! Puts a network of software-defined radios on one carrier frequency.

mod cli;
mod demo;
mod outcome;
mod output;
mod plot;
mod replay;
mod search;
mod status;
mod terminal;
mod text;
mod units;

#[doc(hidden)]
pub use cli::run_command_line;
pub use status::{Counters, Neighbour, State, Status};
