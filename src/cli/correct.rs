//! `cfosync correct`
//!
//! Sample `n` of every channel is multiplied by `exp(-j 2 pi (cfo t + drift t^2 / 2))`, with `t = n / rate`.
//! Samples that the recording says were lost count towards `t`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use cfosync_calibration::nco::Nco;
use cfosync_hw::Reception;
use cfosync_hw::recording::{Container, Format, Metadata, Recording, RecordingWriter};
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::Outcome;
use super::recording_args::{RecordingArgs, describe};
use crate::terminal;
use crate::units::parse_hz;

/// The SigMF key that adds up the offsets removed from a recording.
const CORRECTED_KEY: &str = "cfosync:corrected_hz";

/// Write a recording again with a frequency offset removed
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cfosync correct in.sigmf-meta out.sigmf-meta --cfo -1204.3
  cfosync correct g001_433.92M_250k.cu8 fixed_433.92M_250k.cf32 --cfo 12.5k
  rtl_sdr -s 2048000 - | cfosync correct - - --format cu8 --rate 2.048M --cfo 9k --output-format cf32")]
pub(super) struct Args {
    /// A raw, SigMF, WAV or .sdriq file; - for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The file to write, of the kind that its extension says; - for raw samples on standard output
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The offset to remove, as `estimate` prints it: a signal at this frequency moves to 0
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    cfo: f64,
    /// How fast the offset grows, from its value at the first sample
    #[arg(long, value_name = "HZ_PER_S", value_parser = parse_hz, default_value = "0")]
    drift: f64,
    /// Scale the samples; -3.1 leaves room for any rotation of a full-scale integer recording
    #[arg(long, value_name = "DB", default_value_t = 0.0)]
    gain: f32,
    /// Sample format to write [default: what OUT's extension says, else that of IN]
    #[arg(long, value_name = "FORMAT")]
    output_format: Option<Format>,
    #[command(flatten)]
    overrides: RecordingArgs,
    /// Print a summary as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let to_standard_output = ["-", "/dev/stdout"].iter().any(|name| args.output == Path::new(name));
    ensure!(!(args.json && to_standard_output), "--json and the samples cannot share standard output");
    ensure!(args.gain.abs() <= 200.0, "--gain must be between -200 and 200 dB");
    let mut recording = args.overrides.open(&args.input)?;
    let rate_hz = recording.require_rate()?;
    ensure!(
        args.cfo.abs() <= rate_hz / 2.0,
        "--cfo {} Hz is outside the recording's band of \u{b1}{} Hz: check the offset and the rate",
        args.cfo,
        rate_hz / 2.0
    );

    let source = recording.metadata();
    let container = Container::of_path(&args.output);
    let format = (args.output_format.or_else(|| Format::of_path(&args.output)))
        .unwrap_or(container.nearest_format(source.format));
    let mut writer = RecordingWriter::create_like(&args.output, source, format)?;
    let earlier_hz = source.sigmf.as_ref().and_then(|document| document["global"][CORRECTED_KEY].as_f64());
    writer.set_global(CORRECTED_KEY, (earlier_hz.unwrap_or(0.0) + args.cfo).into());
    if let Some(unfinished) = writer.unfinished_file() {
        remove_if_interrupted(unfinished.to_owned())?;
    }
    warn_of_losses(source, container);

    mix(&mut recording, &mut writer, &args, rate_hz)?;
    let written = writer.finish()?;
    if written.clipped > 0 {
        terminal::warn(format_args!(
            "{} values of I or Q were past the range of {format} and were clipped: \
             lower --gain (-3.1 makes room for a rotation), or write cf32",
            written.clipped
        ));
    }
    let read = format!("read {}", describe(&recording));
    let wrote = format!("wrote {} samples of {format} with {} Hz removed", written.samples, args.cfo);
    if args.json {
        let summary = json!({
            "samples": written.samples,
            "channels": recording.metadata().channels,
            "format": format.to_string(),
            "sample_rate_hz": rate_hz,
            "cfo_hz": args.cfo,
            "clipped": written.clipped,
        });
        terminal::write_json(out, &summary)?;
    } else if to_standard_output {
        terminal::log("note", format_args!("{read}; {wrote}"));
    } else {
        writeln!(out, "{read}\n{wrote} to {}", terminal::printable(&args.output.to_string_lossy()))?;
    }
    Ok(Outcome::Done)
}

fn mix(
    recording: &mut Recording,
    writer: &mut RecordingWriter,
    args: &Args,
    rate_hz: f64,
) -> anyhow::Result<()> {
    let mut nco = Nco::new();
    nco.set(-args.cfo / rate_hz, -args.drift / (rate_hz * rate_hz));
    let mut oscillators = vec![nco; recording.metadata().channels];
    let mut block = vec![Vec::new(); oscillators.len()];
    let gain = 10f32.powf(args.gain / 20.0);
    let progress = terminal::progress(recording.metadata().samples, "samples");
    while let Reception::Samples { after_gap } = recording.read(&mut block)? {
        for (nco, samples) in oscillators.iter_mut().zip(&mut block) {
            if after_gap {
                nco.skip(recording.capture().lost_samples);
            }
            nco.mix(samples);
            if gain != 1.0 {
                samples.iter_mut().for_each(|sample| *sample *= gain);
            }
        }
        writer.write(&block)?;
        progress.set_position(recording.position());
    }
    Ok(())
}

/// Says what the output's container cannot keep.
fn warn_of_losses(source: &Metadata, container: Container) {
    if source.gaps() > 0 && !matches!(container, Container::Sigmf | Container::SigmfArchive) {
        terminal::warn(
            "the output cannot mark the input's gaps and changes of centre: SigMF would keep them",
        );
    }
    if let (Container::Wav | Container::Sdriq, Some(rate)) = (container, source.rate_hz())
        && rate.fract() != 0.0
    {
        terminal::warn(format_args!("the output's header rounds the rate of {rate} Hz: SigMF would keep it"));
    }
}

/// A signal runs no destructor, and would leave a hidden file as large as the recording.
fn remove_if_interrupted(unfinished: PathBuf) -> std::io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            let _ = std::fs::remove_file(unfinished);
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    });
    Ok(())
}
