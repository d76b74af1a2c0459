//! The command line: one file a command, each with its `Args` and its `run`.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::terminal;

/// How a command that ran ended. Errors, which are bad arguments or input, exit with status 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// Exit status 0.
    Done,
    /// Exit status 1: no burst, a node cut off, no lock.
    NoAnswer,
}

/// Declares the commands. Each module has `Args`, whose doc comment is its help, and `run(Args, out)`.
macro_rules! commands {
    ($($variant:ident => $module:ident,)*) => {
        #[derive(Subcommand)]
        enum Command {
            $($variant(Box<$module::Args>),)*
        }

        impl Command {
            fn run(self, out: &mut dyn Write) -> anyhow::Result<Outcome> {
                match self {
                    $(Self::$variant(args) => $module::run(*args, out),)*
                }
            }
        }
    };
}

mod air;
mod calibrate;
mod completions;
mod correct;
mod demo;
mod devices;
mod estimate;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod info;
mod keygen;
mod man;
mod monitor;
mod node;
pub(crate) mod recording_args;
mod replay;
mod router;
mod simulate;
mod solve;
mod status;
mod testbed;
mod training;
mod wait;

commands! {
    Demo => demo,
    Replay => replay,
    Training => training,
    Info => info,
    Correct => correct,
    Estimate => estimate,
    Solve => solve,
    Simulate => simulate,
    Node => node,
    Keygen => keygen,
    Status => status,
    Wait => wait,
    Devices => devices,
    Testbed => testbed,
    Air => air,
    Monitor => monitor,
    Calibrate => calibrate,
    Router => router,
    Completions => completions,
    Man => man,
}

/// Puts a network of software-defined radios on one carrier frequency, with no clock cable, GPS or hub.
#[derive(Parser)]
#[command(name = "cfosync", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

/// Joins `--flag -1.5k` into `--flag=-1.5k`: clap alone takes only plain numbers as negative values.
fn join_negative_values(arguments: impl Iterator<Item = std::ffi::OsString>) -> Vec<std::ffi::OsString> {
    let mut joined: Vec<std::ffi::OsString> = Vec::new();
    for argument in arguments {
        let negative = matches!(argument.as_encoded_bytes(), [b'-', b'0'..=b'9' | b'.', ..]);
        match joined.last_mut() {
            Some(flag)
                if negative
                    && flag
                        .to_str()
                        .is_some_and(|f| f.len() > 2 && f.starts_with("--") && !f.contains('=')) =>
            {
                flag.push("=");
                flag.push(argument);
            }
            _ => joined.push(argument),
        }
    }
    joined
}

/// Runs the `cfosync` program on the process's arguments.
pub fn run_command_line() -> ExitCode {
    let matches = Cli::command().get_matches_from(join_negative_values(std::env::args_os()));
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let mut out = io::stdout();
    match cli.command.run(&mut out).and_then(|outcome| Ok(out.flush().map(|()| outcome)?)) {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::NoAnswer) => ExitCode::from(1),
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::log("error", format_args!("{error:#}"));
            ExitCode::from(2)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
