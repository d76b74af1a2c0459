//! Recordings as the source and the sink of the user's samples.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};
use cfosync_hw::recording::{Container, Description, Format, Overrides, Recording, RecordingWriter};
use cfosync_hw::{RadioInfo, Reception};

use super::outbox::{Outbox, interleave};
use super::{Client, Drain, lose_rx, lose_tx};
use crate::node::shared::Shared;
use crate::terminal;

/// A header may hold the rate rounded to whole hertz, and a radio may read its own back a little off.
const SAME_RATE: f64 = 1e-4;

/// Opens a recording that `radio` can send.
pub(super) fn open(path: &Path, format: Option<Format>, radio: &RadioInfo) -> Result<Recording> {
    let mut recording = Recording::open(path, &Overrides { format, ..Overrides::default() })
        .map_err(|error| anyhow!(error.to_string().replace("--format", "--tx-format")))?;
    recording.report_warnings(|warning| terminal::warn(warning));
    recording.keep_non_finite();
    let (metadata, name) = (recording.metadata(), path.display());
    let rate_hz = metadata.rate_hz().unwrap_or(radio.rate_hz);
    ensure!(
        (rate_hz / radio.rate_hz - 1.0).abs() < SAME_RATE,
        "{name} has {rate_hz} samples a second and the node {}; resample it, or run the network at its rate",
        radio.rate_hz
    );
    ensure!(
        metadata.channels <= radio.tx_channels,
        "{name} has {0} channels, and the node sends on {1}; give --channels {0}",
        metadata.channels,
        radio.tx_channels
    );
    Ok(recording)
}

/// Sends the recording once.
pub(super) fn source(mut recording: Recording, outbox: Arc<Outbox>) -> Client {
    Client::new("tx-from", move |shared| {
        let (mut channels, mut frames) = (vec![Vec::new(); outbox.width], Vec::new());
        while shared.is_running() {
            match recording.read(&mut channels) {
                Ok(Reception::End) => break,
                Ok(_) => interleave(&channels, &mut frames),
                Err(error) => {
                    let unread =
                        recording.metadata().samples.unwrap_or(0).saturating_sub(recording.position());
                    return lose_tx(shared, unread as usize, &format!("--tx-from: {error}"));
                }
            }
            outbox.put(shared, &frames);
        }
        while shared.is_running() && outbox.frames() > 0 {
            shared.pause(0.1);
        }
        if shared.is_running() {
            terminal::log(
                "note",
                format_args!("all of {} has been sent", recording.metadata().path.display()),
            );
        }
    })
}

/// Writes a recording. A raw or SigMF file appears with the first samples, and grows from there.
pub(super) fn sink(
    path: &Path,
    format: Option<Format>,
    radio: &RadioInfo,
    drain: Drain,
    inputs: &[PathBuf],
) -> Result<Client> {
    ensure!(!path.is_dir(), "{} is a folder; name a file in it", path.display());
    let usual = Format::of_path(path).unwrap_or(Container::of_path(path).nearest_format(Format::CF32));
    let description = Description {
        format: format.unwrap_or(usual),
        channels: radio.rx_channels,
        rate_hz: Some(radio.rate_hz),
        carrier_hz: radio.carrier_hz,
        samples: None,
    };
    let writer = RecordingWriter::create(path, &description, inputs)?;
    Ok(Client::writing("rx-to", move |shared| write(shared, writer, &drain)))
}

fn write(shared: &Shared, mut writer: RecordingWriter, drain: &Drain) {
    let (mut started, mut failure) = (false, None);
    drain.for_each(|block| {
        if failure.is_none() {
            if block.after_gap {
                writer.gap(None, None);
            }
            let first = !std::mem::replace(&mut started, true);
            let written =
                writer.write(&block.channels).and_then(|()| if first { writer.checkpoint() } else { Ok(()) });
            failure = written.err().map(|error| format!("--rx-to: {error}; later samples are lost"));
        }
        if let Some(why) = &failure {
            lose_rx(shared, block.samples(), why);
        }
    });
    if !started {
        terminal::warn("--rx-to: the node never locked, so no file was written");
    } else if let Err(error) = writer.finish() {
        shared.fail(anyhow!(error).context("--rx-to"));
    }
}
