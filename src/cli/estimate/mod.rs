//! `cfosync estimate`

mod report;
mod summary;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use cfosync_calibration::burst::{BurstReceiver, ReceiverSettings};
use cfosync_hw::recording::{self, Container, Recording};

use self::report::{Burst, Report};
use super::Outcome;
use super::recording_args::{RecordingArgs, describe};
use crate::search::{self, Event, Search};
use crate::terminal;
use crate::units::parse_positive_hz;

/// Find bursts of a known training in a recording, and measure their frequency offsets
#[derive(clap::Args)]
#[command(after_help = "Offsets are transmitter minus receiver: a positive one is a signal above the centre.
The exit status is 1 if no burst is found.

Examples:
  cfosync estimate capture.sigmf-meta --training preamble.cf32
  cfosync estimate lte.cs8 --rate 19.2M --training port0.cf32 --training port1.cf32 --max-cfo 50k --json
  rtl_sdr -f 915M -s 2M - | cfosync estimate - --format cu8 --rate 2M --carrier 915M")]
pub(super) struct Args {
    /// A raw, SigMF, WAV or .sdriq file; - for standard input
    recording: PathBuf,
    /// What one transmit antenna sends, at the recording's rate; repeat it for antennas that send at the same time
    /// [default: cfosync's own bursts]
    #[arg(long, value_name = "FILE")]
    training: Vec<PathBuf>,
    /// The largest offset to look for, either way [default: 120 ppm of a known carrier, else 5% of the rate]
    #[arg(long, value_name = "HZ", value_parser = parse_positive_hz)]
    max_cfo: Option<f64>,
    /// The weakest per-sample SNR worth finding; a higher one allows a faster search [default: as weak as the
    /// training allows]
    #[arg(long, value_name = "DB", value_parser = parse_decibels)]
    min_snr: Option<f64>,
    /// The transmit antennas share one oscillator: fit one offset for all of them
    #[arg(long)]
    shared_oscillator: bool,
    #[command(flatten)]
    overrides: RecordingArgs,
    /// Write a SigMF copy of the recording with the bursts as annotations
    #[arg(long, value_name = "FILE.sigmf-meta")]
    annotate: Option<PathBuf>,
    /// Print one line of JSON a burst
    #[arg(long)]
    json: bool,
}

pub(super) fn parse_decibels(text: &str) -> Result<f64, String> {
    let number = text.to_ascii_lowercase().replace('\u{2212}', "-");
    let decibels = number.trim_end_matches("db").trim().parse().ok();
    decibels
        .filter(|db| (-200.0..=200.0).contains(db))
        .ok_or_else(|| format!("`{text}` is not a level from -200 to 200 dB: write it like -10 or 0"))
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let standard_inputs =
        args.training.iter().chain([&args.recording]).filter(|path| *path == Path::new("-"));
    ensure!(
        standard_inputs.count() <= 1,
        "only one of the recording and its trainings can be standard input"
    );
    let mut recording = args.overrides.open(&args.recording)?;
    let rate_hz = recording.require_rate()?;
    if let Some(path) = &args.annotate {
        check_annotation_path(path, &recording, &args.training)?;
    }
    let search = Search {
        max_cfo_hz: args.max_cfo,
        min_snr_db: args.min_snr,
        shared_oscillator: args.shared_oscillator,
    };
    let heading = (!args.json).then(|| describe(&recording));
    let mut report =
        Report::new(out, recording.metadata().clone(), rate_hz, heading, args.annotate.is_some());

    let advice = if args.training.is_empty() {
        find_own_bursts(&mut recording, &search, &mut report)?
    } else {
        let training = search::load_training(&args.training, rate_hz)?;
        let samples = training.samples();
        search.run(&mut recording, &training, &mut |measurement| {
            report.add(&Burst { measurement, samples, sender: None })
        })?;
        if recording.position() < samples as u64 {
            format!("the recording has {} samples, fewer than the training's {samples}", recording.position())
        } else {
            let range_hz = search.range_hz(rate_hz, recording.metadata().carrier_hz());
            let lower = if args.min_snr.is_some() { ", lower --min-snr" } else { "" };
            format!(
                "nothing within ±{range_hz:.1} Hz matches the training. Raise --max-cfo{lower}, or check the format \
                 and that the training is at the recording's rate"
            )
        }
    };

    let (bursts, annotations) = report.finish()?;
    if bursts == 0 {
        terminal::log("no burst", advice);
    }
    if let Some(path) = &args.annotate {
        recording::annotate(recording.metadata(), path, annotations)?;
    }
    Ok(if bursts == 0 { Outcome::NoAnswer } else { Outcome::Done })
}

/// Refuses before a long search what would be refused after it.
fn check_annotation_path(path: &Path, recording: &Recording, trainings: &[PathBuf]) -> anyhow::Result<()> {
    if !matches!(Container::of_path(path), Container::Sigmf | Container::SigmfArchive) {
        bail!("{}: annotations go in a SigMF file: name one that ends in .sigmf-meta", path.display());
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    ensure!(folder.is_dir(), "{}: its folder does not exist", path.display());
    let outputs = match Container::of_path(path) {
        Container::Sigmf => vec![path.with_extension("sigmf-meta"), path.with_extension("sigmf-data")],
        _ => vec![path.to_owned()],
    };
    let mut inputs =
        recording.metadata().files.iter().chain(trainings).filter_map(|input| input.canonicalize().ok());
    let is_output =
        |input: PathBuf| outputs.iter().any(|output| output.canonicalize().is_ok_and(|real| real == input));
    ensure!(!inputs.any(is_output), "{}: that would overwrite an input: name another file", path.display());
    Ok(())
}

/// Reports cfosync's own bursts. Returns what to say if there are none.
fn find_own_bursts(
    recording: &mut Recording,
    search: &Search,
    report: &mut Report,
) -> anyhow::Result<String> {
    let mut receiver = BurstReceiver::new(ReceiverSettings {
        rate_hz: recording.require_rate()?,
        carrier_hz: recording.metadata().carrier_hz(),
        max_cfo_hz: search.max_cfo_hz,
        channels: recording.metadata().channels,
        shared_oscillator: search.shared_oscillator,
    })?;
    search::feed(recording, &mut |event| {
        match event {
            Event::Samples(channels) => receiver.push(channels),
            Event::Gap => receiver.gap(),
            Event::End => receiver.finish(),
        }
        while let Some(heard) = receiver.poll() {
            let (samples, sender) = (heard.header.burst_samples(), Some(heard.header.sender));
            report.add(&Burst { measurement: heard.measurement, samples, sender })?;
        }
        Ok(())
    })?;
    let counts = receiver.counts();
    Ok(match counts.bad_headers + counts.other_versions + counts.inconsistent {
        0 => "the recording holds none of cfosync's own bursts. For any other signal give --training".into(),
        unreadable => {
            format!("{unreadable} of cfosync's own bursts were damaged, cut off or of another version")
        }
    })
}
