//! Raw samples on standard input and output, FIFOs and devices. A FIFO's other end may come and go.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use cfosync_hw::recording::Format;
use cfosync_hw::refuse_overwrite;

use super::outbox::{Outbox, interleave};
use super::{Client, Drain, NO_READER, lose_rx, lose_tx};
use crate::node::shared::{GLANCE, Shared};
use crate::terminal;

/// The most frames in one read.
const READ_FRAMES: usize = 1 << 14;

pub(super) fn is_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| found.file_type().is_fifo() || found.file_type().is_char_device())
}

/// Opens without waiting for the other end.
fn open(path: &Path, write: bool) -> io::Result<File> {
    File::options().read(!write).write(write).custom_flags(libc::O_NONBLOCK).open(path)
}

fn duplicate(stream: impl AsFd) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

/// Waits a moment for one of `events`, or for the other end to close.
fn is_ready(file: &File, events: libc::c_short) -> bool {
    let mut entry = libc::pollfd { fd: file.as_raw_fd(), events, revents: 0 };
    // SAFETY: `entry` is one valid `pollfd`, and `file` keeps its descriptor open.
    unsafe { libc::poll(&mut entry, 1, GLANCE.as_millis() as libc::c_int) > 0 }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Reads the FIFO or device at `path`, or else standard input.
pub(super) fn source(path: Option<&Path>, format: Format, outbox: Arc<Outbox>) -> Result<Client> {
    let file = match path {
        Some(path) => open(path, false).with_context(|| format!("cannot open {}", path.display()))?,
        None => duplicate(io::stdin())?,
    };
    ensure!(!file.is_terminal(), "that is a terminal; pipe the samples in, or name a file");
    let writers_return = path.is_some();
    Ok(Client::new("tx-from", move |shared| {
        while shared.is_running() {
            match read_to_end(shared, &file, format, &outbox) {
                Ok(()) if writers_return => shared.pause(0.02),
                Ok(()) => return,
                Err(error) => {
                    return terminal::warn(format_args!("--tx-from: {error}; nothing more is sent"));
                }
            }
        }
    }))
}

/// Queues what one writer sends, and returns when no writer is left.
fn read_to_end(shared: &Shared, mut file: &File, format: Format, outbox: &Outbox) -> io::Result<()> {
    let frame_bytes = format.sample_bytes() * outbox.width;
    let (mut bytes, mut frames) = (Vec::new(), Vec::new());
    let (mut held, mut has_header) = (0, None);
    while shared.is_running() {
        if !is_ready(file, libc::POLLIN) {
            continue;
        }
        bytes.resize(READ_FRAMES * frame_bytes, 0);
        match file.read(&mut bytes[held..]) {
            Ok(0) => break,
            Ok(count) => held += count,
            Err(error) if is_passing(&error) => continue,
            Err(error) => return Err(error),
        }
        let whole = held - held % frame_bytes;
        if *has_header.get_or_insert_with(|| is_wav(&bytes[..held])) {
            lose_tx(
                shared,
                whole / frame_bytes,
                "--tx-from: a pipe carries raw samples; give a WAV file by name",
            );
        } else {
            format.decode(&mut bytes[..whole], &mut frames);
            outbox.put(shared, &frames);
        }
        bytes.copy_within(whole..held, 0);
        held -= whole;
    }
    if held > 0 && shared.is_running() {
        lose_tx(shared, 1, "--tx-from: the writer left in the middle of a sample; check --tx-format");
    }
    Ok(())
}

fn is_wav(start: &[u8]) -> bool {
    start.starts_with(b"RIFF") || start.starts_with(b"RF64")
}

/// Writes the FIFO or device at `path`, or else standard output, whose closing stops the node.
pub(super) fn sink(path: Option<&Path>, format: Format, drain: Drain, inputs: &[PathBuf]) -> Result<Client> {
    let mut file = match path.map(|path| (path, open(path, true))) {
        Some((_, Err(error))) if error.raw_os_error() == Some(libc::ENXIO) => None,
        Some((path, opened)) => Some(opened.with_context(|| format!("cannot open {}", path.display()))?),
        None => Some(refuse_overwrite(Path::new("-"), inputs).and_then(|()| duplicate(io::stdout()))?),
    };
    ensure!(
        !file.as_ref().is_some_and(File::is_terminal),
        "that is a terminal; pipe the samples to a program, or name a file"
    );
    let path = path.map(Path::to_owned);
    Ok(Client::new("rx-to", move |shared| {
        let (mut frames, mut bytes) = (Vec::new(), Vec::new());
        drain.for_each(|block| {
            file = file.take().or_else(|| open(path.as_deref().filter(|path| is_pipe(path))?, true).ok());
            let Some(reader) = &file else { return lose_rx(shared, block.samples(), NO_READER) };
            interleave(&block.channels, &mut frames);
            format.encode(&frames, &mut bytes);
            let Err(error) = write_all(shared, reader, &bytes) else { return };
            // Closing a FIFO empties it, so its next reader starts on a whole sample.
            file = None;
            match (&path, error.kind()) {
                (_, ErrorKind::TimedOut) => {}
                (None, ErrorKind::BrokenPipe) => shared.stop(),
                (Some(_), ErrorKind::BrokenPipe) => lose_rx(shared, block.samples(), NO_READER),
                _ => lose_rx(shared, block.samples(), &format!("--rx-to: {error}")),
            }
        });
    }))
}

/// Waits for a slow reader only as long as the node runs.
fn write_all(shared: &Shared, mut file: &File, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match file.write(bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(error) if !is_passing(&error) => return Err(error),
            Err(_) if is_ready(file, libc::POLLOUT) || shared.is_running() => {}
            Err(_) => return Err(ErrorKind::TimedOut.into()),
        }
    }
    Ok(())
}
