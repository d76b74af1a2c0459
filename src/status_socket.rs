//! The local socket in a node's state folder, through which `status`, `wait` and `monitor` see the node.
//!
//! Whoever connects is sent one JSON object, `{"version": 1, "status": {...}}`, and nothing is read, so no
//! client can hold the node up or tell it anything.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::status::Status;

const SOCKET: &str = "status.sock";
/// A socket's path must be shorter than this on every Unix.
const MAX_SOCKET_PATH: usize = 104;
const MAX_REPLY_BYTES: u64 = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Serialize, Deserialize)]
struct Reply {
    version: u32,
    status: Status,
}

/// Calls `act` with a path to the socket that is short enough, however deep the folder lies.
fn with_socket_path<T>(folder: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = folder.join(SOCKET);
    if path.as_os_str().len() < MAX_SOCKET_PATH {
        return act(&path);
    }
    let handle = File::open(folder)?;
    act(Path::new(&format!("/proc/self/fd/{}/{SOCKET}", handle.as_raw_fd())))
}

/// The status of the node that runs in `state_dir`.
pub(crate) fn query(state_dir: &Path, with_spectrum: bool) -> Result<Status> {
    let ask = || -> Result<Reply> {
        let stream = with_socket_path(state_dir, |path| UnixStream::connect(path))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(serde_json::from_reader(io::BufReader::new(stream.take(MAX_REPLY_BYTES)))?)
    };
    let folder = state_dir.display();
    let Reply { mut status, .. } = ask()
        .with_context(|| format!("no node answers in {folder}; is one running with this --state-dir?"))?;
    if !with_spectrum {
        status.spectrum_db = Vec::new();
    }
    Ok(status)
}

pub(crate) struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    /// The caller must hold the folder's lock: a socket that is there is taken to be a dead node's.
    pub fn bind(state_dir: &Path) -> Result<Self> {
        let path = state_dir.join(SOCKET);
        let _ = std::fs::remove_file(&path);
        let listener = with_socket_path(state_dir, |path| UnixListener::bind(path))
            .with_context(|| format!("cannot create the socket {}", path.display()))?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, path })
    }

    /// Answers the clients that are waiting, without ever waiting for one.
    pub fn answer(&self, status: impl Fn() -> Status) {
        for mut client in self.listener.incoming().map_while(io::Result::ok).take(64) {
            let reply = serde_json::to_vec(&Reply { version: 1, status: status() }).unwrap_or_default();
            let _ = client.set_nonblocking(true).and_then(|()| client.write_all(&reply));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}
