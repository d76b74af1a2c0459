//! `cfosync router`

use std::io::Write;

use super::Outcome;

#[derive(clap::Args)]
#[command(about = "Forward the messages of nodes that run with --link zenoh", long_about = None, after_help = "\
A plain Zenoh router over TCP, for those who have no zenohd. It needs no key, and runs until it is stopped.

Examples:
  cfosync router --listen 0.0.0.0:7447
  cfosync node --link zenoh --router lab-pc:7447 --name n1 --device driver=hackrf --carrier 915M \\
      --key-file network.key
  cfosync router --listen 0.0.0.0:7447 --router lab-pc:7447     # at a second site")]
pub(super) struct Args {
    /// Where to accept nodes, such as 0.0.0.0:7447 or tcp/[::]:7447; may be repeated
    #[arg(long, value_name = "ENDPOINT", required = true)]
    listen: Vec<String>,
    /// Another router to stay connected to; may be repeated
    #[arg(long, value_name = "ENDPOINT")]
    router: Vec<String>,
}

#[cfg(feature = "zenoh")]
pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let signal = crate::signals::StopSignal::install()?;
    let router = crate::link::zenoh::Router::start(&args.listen, &args.router)?;
    writeln!(out, "routing at {}; stop with Ctrl-C", router.endpoints().join(", "))?;
    out.flush()?;
    while !signal.is_raised() {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    Ok(Outcome::Done)
}

#[cfg(not(feature = "zenoh"))]
pub(super) fn run(_: Args, _: &mut dyn Write) -> anyhow::Result<Outcome> {
    anyhow::bail!(crate::link::NO_ZENOH)
}
