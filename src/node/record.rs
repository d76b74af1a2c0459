//! The thread of `--record`: what the node heard, uncorrected, as SigMF that `replay` reads.
//!
//! The metadata is rewritten at every gap and every few seconds, so a recording that is killed is whole up to its last
//! samples. A disk that fails ends one recording, and a new one is tried a little later.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use cfosync_hw::RadioInfo;
use cfosync_hw::recording::{Description, Format, RecordingWriter};
use crossbeam_channel::{Receiver, Sender, bounded};

use super::capture::Block;
use super::plan::Plan;
use super::shared::Shared;
use super::streams::{Client, Drain, Tap, tap};
use crate::output::create_folder;
use crate::replay::run::{LO_SHIFT_KEY, RUN_KEY, Run, SentBurst, TIME_KEY, VERSION};
use crate::replay::update_network_file;
use crate::status::{State, Status};
use crate::{lock, terminal};

/// Seconds between rewritings of the metadata.
const CHECKPOINT_INTERVAL: f64 = 2.0;
/// Seconds after which the samples are timed afresh, as the radio's crystal is not the computer's.
const CAPTURE_SECONDS: f64 = 60.0;
/// Seconds from a failure of the disk to the next attempt.
const RETRY_INTERVAL: f64 = 10.0;
const QUEUED_BURSTS: usize = 256;
const MOST_NEIGHBOURS: usize = 256;

/// The recorder's inputs, and its work.
pub(super) fn start(
    folder: &Path,
    plan: &Plan,
    radio: &RadioInfo,
    instance: u16,
) -> Result<(Tap, Sender<SentBurst>, Client)> {
    create_folder(folder)?;
    tempfile::tempfile_in(folder)
        .with_context(|| format!("--record: cannot write in {}", folder.display()))?;
    let ((tap, drain), (sender, sent)) = (tap(radio), bounded(QUEUED_BURSTS));
    let run = Run {
        version: VERSION,
        node: plan.name.clone(),
        instance,
        carrier_hz: plan.radio.carrier_hz,
        max_cfo_hz: plan.flags.max_cfo.map(|hz| hz.0),
        lo_step_hz: radio.lo_step_hz,
        ..Run::default()
    };
    let recorder = Recorder { folder: folder.to_owned(), radio: radio.clone(), run, sent, listed: None };
    Ok((tap, sender, Client::writing("record", move |shared| recorder.run(shared, &drain))))
}

struct Recorder {
    folder: PathBuf,
    radio: RadioInfo,
    run: Run,
    sent: Receiver<SentBurst>,
    /// The reference and the number of neighbours when `network.toml` last listed this recording.
    listed: Option<(Option<String>, usize)>,
}

/// A recording that is being written.
struct Take {
    path: PathBuf,
    writer: RecordingWriter,
    /// The time of the present capture's first sample, and the seconds of samples in it.
    capture: Option<(f64, f64)>,
    next_checkpoint: f64,
}

impl Drop for Take {
    /// One that failed before its first checkpoint gives back its name.
    fn drop(&mut self) {
        if !self.path.exists() {
            let _ = fs::remove_file(self.path.with_extension("sigmf-data"));
        }
    }
}

impl Recorder {
    fn run(mut self, shared: &Shared, drain: &Drain) {
        let (mut take, mut failure) = (None, None::<(f64, String)>);
        drain.for_each(|block| {
            self.sent.try_iter().for_each(|burst| self.run.add_sent(burst));
            if failure.as_ref().is_none_or(|(time, _)| shared.now() > time + RETRY_INTERVAL) {
                failure = self.write(shared, &mut take, block).err().map(|error| {
                    (
                        shared.now(),
                        format!("--record: {error:#}; samples are lost until a new recording can start"),
                    )
                });
            }
            failure.iter().for_each(|(_, why)| shared.notice(why));
        });
        if let Some(Err(error)) = take.as_mut().map(|take| self.checkpoint(shared, take)) {
            terminal::warn(format_args!("--record: {error:#}"));
        }
    }

    /// Leaves `slot` empty if it fails.
    fn write(&mut self, shared: &Shared, slot: &mut Option<Take>, block: &Block) -> Result<()> {
        let mut take = slot.take().map_or_else(|| self.create(), Ok)?;
        let seconds = block.samples() as f64 / self.radio.rate_hz;
        let continued = take.capture.filter(|&(_, length)| !block.after_gap && length < CAPTURE_SECONDS);
        if continued.is_none() {
            if block.after_gap || take.capture.is_none() {
                take.writer.gap(None, Some(self.run.carrier_hz + block.lo_shift_hz));
            }
            take.writer.start_capture();
            take.writer.set_capture(LO_SHIFT_KEY, block.lo_shift_hz.into());
        }
        // Blocks may be stamped late but never early, so the earliest start that one implies is the best.
        let (known_start, length) = continued.unwrap_or((f64::INFINITY, 0.0));
        let start = known_start.min(block.end_time - seconds - length);
        let sooner = start < known_start - 1e-3;
        if sooner {
            take.writer.set_capture(TIME_KEY, ((start * 1e4).round() / 1e4).into());
            let date = SystemTime::now() - Duration::from_secs_f64((shared.now() - start).max(0.0));
            take.writer.set_capture("core:datetime", rfc3339(date).into());
        }
        // The gap is on the disk before the samples that follow it.
        if block.after_gap && take.capture.is_some() {
            self.checkpoint(shared, &mut take)?;
        }
        take.capture = Some((if sooner { start } else { known_start }, length + seconds));
        take.writer.write(&block.channels)?;
        if shared.now() >= take.next_checkpoint {
            self.checkpoint(shared, &mut take)?;
        }
        *slot = Some(take);
        Ok(())
    }

    fn create(&mut self) -> Result<Take> {
        let now = SystemTime::now();
        self.run.began_unix_s = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        self.listed = None;
        let description = Description {
            format: Format::CS16,
            channels: self.radio.rx_channels,
            rate_hz: Some(self.radio.rate_hz),
            carrier_hz: Some(self.run.carrier_hz),
            samples: None,
        };
        let path = free_name(&self.folder, &self.run.node, now)
            .with_context(|| format!("cannot write in {}", self.folder.display()))?;
        let mut writer = RecordingWriter::create(&path, &description, &[])
            .inspect_err(|_| drop(fs::remove_file(path.with_extension("sigmf-data"))))?;
        let serial = self.radio.serial.as_ref().map(|serial| format!(",serial={serial}")).unwrap_or_default();
        writer.set_global("core:hw", format!("driver={}{serial}", self.radio.driver).into());
        Ok(Take { path, writer, capture: None, next_checkpoint: 0.0 })
    }

    fn checkpoint(&mut self, shared: &Shared, take: &mut Take) -> Result<()> {
        note_status(&mut self.run, &lock(&shared.status));
        take.writer.set_global(RUN_KEY, serde_json::to_value(&self.run)?);
        take.writer.checkpoint()?;
        take.next_checkpoint = shared.now() + CHECKPOINT_INTERVAL;
        let listing = Some((self.run.reference.clone(), self.run.neighbours.len()));
        if listing != self.listed || !shared.is_running() {
            match update_network_file(&self.folder) {
                Ok(()) => self.listed = listing,
                Err(error) => shared.notice(&format!("--record: {error:#}")),
            }
        }
        Ok(())
    }
}

fn note_status(run: &mut Run, status: &Status) {
    // Until one of its messages has come, a neighbour goes by `#` and a number.
    let is_number = |name: &str| name.len() == 9 && name.starts_with('#');
    for name in status.neighbours.iter().map(|neighbour| &neighbour.name) {
        if !is_number(name) && !run.neighbours.contains(name) && run.neighbours.len() < MOST_NEIGHBOURS {
            run.neighbours.push(name.clone());
        }
    }
    let first = |values: &[Option<f64>]| values.first().copied().flatten();
    if status.state == State::Locked {
        (run.offset_hz, run.sigma_hz) = (first(&status.offset_hz), first(&status.sigma_hz));
    }
    if status.reference.is_some() && (status.state == State::Locked || run.offset_hz.is_none()) {
        run.reference.clone_from(&status.reference);
    }
}

fn rfc3339(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time.max(UNIX_EPOCH)).to_string()
}

/// A path such as `roof-20250131T120000Z.sigmf-meta` that no recording has, and no other node can be given.
fn free_name(folder: &Path, node: &str, time: SystemTime) -> std::io::Result<PathBuf> {
    let safe: String = node.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    let date = rfc3339(time)[..19].replace(['-', ':'], "");
    let mut attempt = 1;
    loop {
        let again = if attempt > 1 { format!("-{attempt}") } else { String::new() };
        let meta = folder.join(format!("{safe}-{date}Z{again}.sigmf-meta"));
        if fs::symlink_metadata(&meta).is_err() {
            match File::create_new(meta.with_extension("sigmf-data")) {
                Ok(_) => return Ok(meta),
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                Err(_) => {}
            }
        }
        attempt += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_in_the_folder_and_is_never_given_twice() {
        let folder = tempfile::tempdir().unwrap();
        let names =
            ["../a b", "../a b", "___a_b"].map(|node| free_name(folder.path(), node, UNIX_EPOCH).unwrap());
        let expected =
            ["", "-2", "-3"].map(|n| folder.path().join(format!("___a_b-19700101T000000Z{n}.sigmf-meta")));
        assert_eq!(names, expected);
    }
}
