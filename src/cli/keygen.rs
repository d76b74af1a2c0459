//! `cfosync keygen`

use std::io::Write;
use std::path::PathBuf;

use super::Outcome;
use crate::node::key_file;
use crate::terminal;

/// Make a key for a network's control messages
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cfosync keygen network.key")]
pub(super) struct Args {
    /// Where to write it, readable by you alone; an existing file is never replaced [default: standard output]
    file: Option<PathBuf>,
    /// The same as FILE
    #[arg(long, value_name = "FILE", conflicts_with = "file", alias = "key-file")]
    out: Option<PathBuf>,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    match args.file.or(args.out).filter(|path| path.as_os_str() != "-") {
        Some(path) => {
            key_file::create(&path)?;
            terminal::log(
                "note",
                format_args!("wrote {}; give every node a copy with --key-file", path.display()),
            );
        }
        None => out.write_all(key_file::generate()?.as_bytes())?,
    }
    Ok(Outcome::Done)
}
