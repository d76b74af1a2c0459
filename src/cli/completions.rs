//! `cfosync completions`

use std::io::Write;

use clap::CommandFactory;

use super::{Cli, Outcome};

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cfosync completions bash > ~/.local/share/bash-completion/completions/cfosync"
)]
pub(super) struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    // The generator panics on a write error, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "cfosync", &mut script);
    out.write_all(&script)?;
    Ok(Outcome::Done)
}
