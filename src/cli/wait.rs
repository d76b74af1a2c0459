//! `cfosync wait`

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::Outcome;
use super::status::write_status;
use crate::status::State;
use crate::{status_socket, terminal};

/// Return once a node is locked
#[derive(clap::Args)]
#[command(after_help = "The node need not have started yet. The exit status is 1 if the time runs out.\n\n\
                        Example:\n  cfosync wait --state-dir n1 --timeout 60 && ./beamform")]
pub(super) struct Args {
    /// The node's state folder
    #[arg(long, value_name = "DIR")]
    state_dir: PathBuf,
    /// Give up after this long; inf waits for ever
    #[arg(long, value_name = "SECONDS", default_value_t = 120.0)]
    timeout: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    anyhow::ensure!(args.timeout >= 0.0, "--timeout must be 0 seconds or more");
    let started = Instant::now();
    loop {
        let answer = status_socket::query(&args.state_dir, false);
        let locked = answer.as_ref().is_ok_and(|status| status.state == State::Locked);
        if locked || started.elapsed().as_secs_f64() >= args.timeout {
            match answer {
                Ok(status) => write_status(out, &status, args.json)?,
                Err(error) => terminal::warn(format_args!("{error:#}")),
            }
            if !locked {
                terminal::log("no lock", format_args!("gave up after {} s", args.timeout));
            }
            return Ok(if locked { Outcome::Done } else { Outcome::NoAnswer });
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}
