//! Virtual radios that all hear each other, and node processes on them.

use std::fs::{self, File};
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use cfosync_hw::air::{Channel, Oscillator};
use cfosync_hw::live_air::{LiveAir, LiveRadio};
use serde_json::Value;

use crate::support::cfosync;

pub const CARRIER_HZ: f64 = 915e6;
/// Long enough for a machine that is busy with other things.
pub const DEADLINE: Duration = Duration::from_secs(120);

/// Node `i` is called `n<i>`, and `n0` is the reference.
pub struct Lab {
    pub rate_hz: f64,
    ports: Vec<u16>,
    _air: LiveAir,
    folder: tempfile::TempDir,
}

impl Lab {
    pub fn new(rate_hz: f64, radios: &[(&str, Oscillator)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let radio = |(index, (driver, oscillator)): (usize, &(&str, Oscillator))| LiveRadio {
            serial: format!("n{index}"),
            driver: driver.to_string(),
            oscillator: oscillator.clone(),
        };
        let radios: Vec<LiveRadio> = radios.iter().enumerate().map(radio).collect();
        let pairs = (0..radios.len()).flat_map(|tx| (0..radios.len()).map(move |rx| (tx, rx)));
        let channel = Channel { tx_power: 0.25, ..Channel::default() };
        let links: Vec<_> =
            pairs.filter(|(tx, rx)| tx != rx).map(|(tx, rx)| (tx, rx, channel.clone())).collect();
        let sockets: Vec<_> = radios.iter().map(|_| UdpSocket::bind("127.0.0.1:0").unwrap()).collect();
        let ports = sockets.iter().map(|socket| socket.local_addr().unwrap().port()).collect();
        Self { rate_hz, ports, _air: LiveAir::start(folder.path(), 1, &radios, &links).unwrap(), folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes the node's configuration file, with `more` lines.
    pub fn config(&self, index: usize, more: &str) -> PathBuf {
        let mut peers: Vec<String> = self.ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
        let (listen, air, rate_hz) = (peers.remove(index), self.folder.path().display(), self.rate_hz);
        let text = format!(
            "name = 'n{index}'\ndevice = 'driver=virtual,air={air},serial=n{index}'\ncarrier = {CARRIER_HZ}\n\
             rate = {rate_hz}\nlisten = '{listen}'\npeer = {peers:?}\nno-auth = true\nreference = {}\n{more}\n",
            index == 0
        );
        let path = self.path(&format!("n{index}.toml"));
        fs::write(&path, text).unwrap();
        path
    }

    pub fn command(&self, index: usize, more: &str) -> Command {
        let mut command = cfosync();
        command.args(["node", "--json", "--config"]).arg(self.config(index, more));
        command
    }

    pub fn start(&self, index: usize, more: &str) -> Process {
        Process::start(&mut self.command(index, more), self.path(&format!("n{index}.log")))
    }

    pub fn fifo(&self, name: &str) -> PathBuf {
        assert!(Command::new("mkfifo").arg(self.path(name)).status().unwrap().success());
        self.path(name)
    }
}

/// A program whose output goes to a log. It is killed when dropped.
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    pub fn start(command: &mut Command, log: PathBuf) -> Self {
        Self::logging_errors(command.stdout(append(&log)), log)
    }

    /// Leaves standard output as `command` has it.
    pub fn logging_errors(command: &mut Command, log: PathBuf) -> Self {
        Self { child: command.stderr(append(&log)).spawn().unwrap(), log }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// The lines of JSON so far.
    pub fn lines(&self) -> Vec<Value> {
        self.log().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    #[track_caller]
    pub fn wait_until(&self, what: &str, condition: impl Fn(&Self) -> bool) {
        let started = Instant::now();
        while !condition(self) {
            assert!(started.elapsed() < DEADLINE, "waited in vain for {what}:\n{}", self.log());
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    /// Waits until it has reported a lock `seconds` times.
    #[track_caller]
    pub fn wait_for_lock(&self, seconds: usize) {
        let locked = |node: &Self| node.lines().iter().filter(|line| line["state"] == "locked").count();
        self.wait_until("a lock", |node| locked(node) >= seconds);
    }

    #[track_caller]
    pub fn assert_lock_held(&self) {
        let mut states = self.lines().into_iter().map(|line| line["state"] == "locked");
        assert!(states.any(|locked| locked) && states.all(|locked| locked), "{}", self.log());
    }

    pub fn counter(&self, name: &str) -> u64 {
        self.lines().last().and_then(|line| line["counters"][name].as_u64()).unwrap_or(0)
    }

    /// Asks it to stop, and checks that it ends well.
    #[track_caller]
    pub fn stop(&mut self) {
        assert!(Command::new("kill").arg(self.child.id().to_string()).status().unwrap().success());
        self.assert_ends_well();
    }

    #[track_caller]
    pub fn assert_ends_well(&mut self) {
        let started = Instant::now();
        while self.child.try_wait().unwrap().is_none() {
            assert!(started.elapsed() < DEADLINE, "it does not end:\n{}", self.log());
            std::thread::sleep(Duration::from_millis(20));
        }
        assert!(self.child.wait().unwrap().success(), "{}", self.log());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn append(path: &Path) -> File {
    File::options().create(true).append(true).open(path).unwrap()
}

/// Two full-duplex radios 40 ppm apart.
pub fn two_radios() -> Lab {
    Lab::new(500e3, &[("uhd", Oscillator::new(-20.0)), ("uhd", Oscillator::new(20.0).with_drift(0.001))])
}
