//! `cfosync training`

use std::io::Write;
use std::path::PathBuf;

use anyhow::ensure;
use cfosync_calibration::burst::{BurstWriter, Header, TrainingLength, sender_id};
use cfosync_calibration::limits::MAX_ANTENNAS;
use cfosync_hw::recording::{Container, Description, Format, RecordingWriter};

use super::Outcome;
use crate::replay::check_names;
use crate::terminal;
use crate::units::parse_positive_hz;

/// Write a node's burst to a file, to send with any tool or to search for
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cfosync training roof.cs8 --name roof && hackrf_transfer -t roof.cs8 -f 915000000 -s 2000000
  cfosync estimate heard.cs8 --rate 2M --carrier 915M --training roof.cs8
  cfosync training lab.sigmf-meta --name lab --antennas 2 --rate 2M

The burst is defined in samples, so one file serves every rate. `replay` finds it with no file at all.")]
pub(super) struct Args {
    /// The file: raw (.cf32, .cs16, .cs8, .cu8, ...), .sigmf-meta, .sigmf or .wav; `-` for standard output
    out: PathBuf,
    /// The node's name, which selects its training
    #[arg(long)]
    name: String,
    /// Transmit antennas, one channel each; more than one need SigMF, or --antenna
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=MAX_ANTENNAS as i64))]
    antennas: u8,
    /// Write only this antenna's samples, counted from 0
    #[arg(long, value_name = "N")]
    antenna: Option<u8>,
    /// Samples of training: a power of two from 1024 to 65536
    #[arg(long, value_name = "SAMPLES", default_value_t = 16_384)]
    length: usize,
    /// Leave out the preamble and header, which all nodes' bursts have in common. For `estimate` on a recording
    /// of several nodes
    #[arg(long)]
    bare: bool,
    /// Sample format [default: what the extension says, else cf32]
    #[arg(long)]
    format: Option<Format>,
    /// Sample rate to state in the file's metadata
    #[arg(long, value_name = "HZ", value_parser = parse_positive_hz)]
    rate: Option<f64>,
}

pub(super) fn run(args: Args, _out: &mut dyn Write) -> anyhow::Result<Outcome> {
    check_names([args.name.as_str()].into_iter())?;
    let header = Header::new(sender_id(&args.name), args.antennas.into(), TrainingLength::new(args.length)?);
    let mut channels = BurstWriter::new().write(&header, &[])?;
    if let Some(antenna) = args.antenna {
        ensure!(
            antenna < args.antennas,
            "there is no antenna {antenna} among {}: they count from 0; or raise --antennas",
            args.antennas
        );
        channels = vec![channels.swap_remove(antenna.into())];
    }
    let container = Container::of_path(&args.out);
    ensure!(
        channels.len() == 1 || container != Container::Raw,
        "a raw file cannot say that it holds {} antennas: name it .sigmf-meta, or write each with --antenna",
        channels.len()
    );
    let first = if args.bare { header.burst_samples() - args.length } else { 0 };
    let channels: Vec<_> = channels.iter().map(|samples| &samples[first..]).collect();

    let named = Format::of_path(&args.out);
    ensure!(
        args.format.zip(named).is_none_or(|(given, named)| given == named),
        "the extension of {} says another format than --format: change one of them",
        args.out.display()
    );
    let description = Description {
        format: args.format.or(named).unwrap_or(container.nearest_format(Format::CF32)),
        channels: channels.len(),
        rate_hz: args.rate,
        carrier_hz: None,
        samples: Some(channels[0].len() as u64),
    };
    let mut writer = RecordingWriter::create(&args.out, &description, &[])?;
    writer.write(&channels)?;
    let written = writer.finish()?;
    terminal::log(
        "wrote",
        format_args!("{} samples of {} to {}", written.samples, description.format, args.out.display()),
    );
    Ok(Outcome::Done)
}
