//! `cfosync man`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;

use super::{Cli, Outcome};
use crate::output;

/// Print a manual page, or write them all
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cfosync man estimate | man -l -
  cfosync man --out ~/.local/share/man/man1")]
pub(super) struct Args {
    /// The command whose page to print [default: the program's own page]
    #[arg(conflicts_with = "out")]
    command: Option<String>,
    /// Write every page into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    if let Some(folder) = args.out {
        output::create_folder(&folder)?;
        let commands = program.get_subcommands().filter(|command| !command.is_hide_set());
        for command in std::iter::once(&program).chain(commands) {
            let name = command.get_display_name().unwrap_or(command.get_name());
            output::write_file(&folder.join(format!("{name}.1")), page(command)?, &[])?;
        }
    } else if let Some(name) = args.command {
        let command = program.find_subcommand(&name);
        out.write_all(&page(
            command.with_context(|| format!("there is no command `{name}`: see cfosync --help"))?,
        )?)?;
    } else {
        out.write_all(&page(&program)?)?;
    }
    Ok(Outcome::Done)
}

fn page(command: &clap::Command) -> std::io::Result<Vec<u8>> {
    let mut roff = Vec::new();
    let bare = command.clone().after_help(None).after_long_help(None);
    clap_mangen::Man::new(bare).source(concat!("cfosync ", env!("CARGO_PKG_VERSION"))).render(&mut roff)?;
    // The generator would fill the examples' lines into one paragraph.
    if let Some(examples) = command.get_after_long_help().or(command.get_after_help()) {
        writeln!(roff, ".SH EXAMPLES\n.nf")?;
        for line in examples.to_string().lines().filter(|line| !["Example:", "Examples:"].contains(line)) {
            writeln!(roff, "\\&{}", line.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq"))?;
        }
        writeln!(roff, ".fi")?;
    }
    writeln!(roff, ".SH \"EXIT STATUS\"")?;
    writeln!(roff, "0 done; 1 no answer (no burst, a node cut off, no lock); 2 bad arguments or input.")?;
    Ok(roff)
}
