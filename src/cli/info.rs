//! `cfosync info`

use std::io::Write;
use std::path::PathBuf;

use cfosync_hw::Reception;
use cfosync_hw::recording::{Origin, Recording, Stated};
use serde_json::json;

use super::Outcome;
use super::recording_args::{RecordingArgs, carrier_text, rate_text};
use crate::terminal;

/// Say what a recording holds, and where its rate and carrier come from
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cfosync info capture.sigmf-meta
  cfosync info capture.bin --format cs8 --rate 2M --check --json")]
pub(super) struct Args {
    /// A raw, SigMF, WAV or .sdriq file; - for standard input
    recording: PathBuf,
    #[command(flatten)]
    overrides: RecordingArgs,
    /// Read every sample, to find NaN and other damage (a pipe is always read to its end)
    #[arg(long)]
    check: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let mut recording = args.overrides.open(&args.recording)?;
    let samples = match recording.metadata().samples {
        Some(samples) if !args.check => samples,
        _ => read_to_end(&mut recording)?,
    };
    let metadata = recording.metadata();
    let duration_s = metadata.rate_hz().map(|rate| samples as f64 / rate);
    if args.json {
        let summary = json!({
            "sample_rate_hz": metadata.rate_hz(),
            "carrier_hz": metadata.carrier_hz(),
            "samples": samples,
            "channels": metadata.channels,
            "format": metadata.format.to_string(),
            "container": metadata.container.to_string(),
            "duration_s": duration_s,
            "gaps": metadata.gaps(),
            "sample_rate_from": metadata.rate.map(origin_word),
            "carrier_from": metadata.carrier.map(origin_word),
        });
        terminal::write_json(out, &summary)?;
        return Ok(Outcome::Done);
    }
    writeln!(out, "format    {} ({})", metadata.format, metadata.container)?;
    writeln!(out, "channels  {}", metadata.channels)?;
    writeln!(out, "samples   {samples}{}", duration_s.map_or(String::new(), |s| format!(" ({s:.6} s)")))?;
    writeln!(out, "rate      {}", rate_text(metadata))?;
    writeln!(out, "carrier   {}", carrier_text(metadata))?;
    if let Some(first) = metadata.captures.iter().find(|capture| capture.after_gap) {
        writeln!(
            out,
            "gaps      {} (lost samples or a new centre), the first at sample {}",
            metadata.gaps(),
            first.start
        )?;
    }
    Ok(Outcome::Done)
}

fn origin_word(stated: Stated) -> &'static str {
    match stated.origin {
        Origin::Override => "flag",
        Origin::Metadata => "metadata",
        Origin::Name => "name",
    }
}

fn read_to_end(recording: &mut Recording) -> anyhow::Result<u64> {
    let progress = terminal::progress(recording.metadata().samples, "samples");
    let mut block = vec![Vec::new(); recording.metadata().channels];
    while recording.read(&mut block)? != Reception::End {
        progress.set_position(recording.position());
    }
    Ok(recording.position())
}
