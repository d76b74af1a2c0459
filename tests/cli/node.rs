//! `node`, `keygen`, `status` and `wait`: real processes on virtual radios.

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use cfosync_hw::air::{Channel, Oscillator};
use cfosync_hw::live_air::{LiveAir, LiveRadio};
use rand::{Rng, RngExt, SeedableRng};
use serde_json::Value;

use crate::support::{Run, cfosync, run};

/// Two USRPs 40 ppm apart, `a` and `b`, with a key and a free port for `a`.
struct Desk {
    folder: tempfile::TempDir,
    address: String,
    _air: LiveAir,
}

/// A node's process, which is killed when the test ends.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

impl Running {
    fn signal(mut self, name: &str) -> Option<i32> {
        assert!(Command::new("kill").args([name, &self.0.id().to_string()]).status().unwrap().success());
        self.0.wait().unwrap().code()
    }
}

impl Desk {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let radios = [("a", 0.0), ("b", 40.0)].map(|(serial, ppm)| LiveRadio {
            serial: serial.into(),
            driver: "uhd".into(),
            oscillator: Oscillator::new(ppm),
        });
        let channel = Channel { tx_power: 0.25, ..Channel::default() };
        let air =
            LiveAir::start(folder.path(), 1, &radios, &[(0, 1, channel.clone()), (1, 0, channel)]).unwrap();
        assert_eq!(run(cfosync().arg("keygen").arg(folder.path().join("key"))).status, Some(0));
        let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        Self { folder, address, _air: air }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn node(&self, name: &str) -> Command {
        let mut command = cfosync();
        command.current_dir(self.folder.path()).args(["node", "--name", name, "--state-dir", name]);
        command.arg(format!("--device=driver=virtual,air={},serial={name}", self.folder.path().display()));
        command.args(["--carrier", "915M", "--rate", "1M", "--key-file", "key", "--json"]);
        match name {
            "a" => command.args(["--reference", "--listen", &self.address]),
            _ => command.args(["--peer", &self.address]),
        };
        command
    }

    fn start(&self, name: &str) -> Running {
        let log = |extension: &str| fs::File::create(self.path(name).with_extension(extension)).unwrap();
        Running(self.node(name).stdout(log("out")).stderr(log("err")).spawn().unwrap())
    }

    fn ask(&self, command: &str, name: &str) -> Run {
        run(cfosync().args([command, "--json", "--state-dir"]).arg(self.path(name)))
    }

    /// The first status of `name` for which `wanted` holds.
    #[track_caller]
    fn status_when(&self, name: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let started = Instant::now();
        loop {
            let answer = self.ask("status", name);
            if answer.status == Some(0) && wanted(&answer.json()) {
                return answer.json();
            }
            assert!(started.elapsed() < Duration::from_secs(60), "{answer:?}");
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

fn offset_hz(status: &Value) -> f64 {
    status["offset_hz"][0].as_f64().unwrap()
}

#[test]
fn two_nodes_lock_shrug_off_stray_datagrams_and_restart_from_their_saved_offset() {
    let desk = Desk::new();
    let (a, b) = (desk.start("a"), desk.start("b"));
    let locked = desk.ask("wait", "b").json();
    assert!((offset_hz(&locked) - 36_600.0).abs() < 0.5, "{locked}");
    assert!(
        locked["reference"] == "a" && locked["hops"] == 1 && locked["neighbours"][0]["used"] == true,
        "{locked}"
    );
    run(&mut desk.node("b")).assert_refused(&["another node is running", "--state-dir"]);

    let (stray, mut rng) =
        (UdpSocket::bind("127.0.0.1:0").unwrap(), rand_xoshiro::SplitMix64::seed_from_u64(1));
    for _ in 0..200 {
        let mut noise = vec![0; rng.random_range(0..2000)];
        rng.fill_bytes(&mut noise);
        stray.send_to(&noise, &desk.address).unwrap();
        stray.send_to(&[b"CF\x01", &noise[..]].concat(), &desk.address).unwrap();
        std::thread::sleep(Duration::from_millis(2));
    }
    let dropped = |status: &Value, cause: &str| status["counters"][cause].as_u64().unwrap() > 50;
    let status =
        desk.status_when("a", |s| dropped(s, "dropped_malformed") && dropped(s, "dropped_unauthenticated"));
    assert_eq!(status["state"], "locked");

    assert_eq!((a.signal("-TERM"), b.signal("-INT")), (Some(0), Some(0)));
    desk.ask("status", "b").assert_refused(&["no node answers"]);
    let key = fs::read_to_string(desk.path("key")).unwrap();
    let logs = ["a.out", "a.err", "b.out", "b.err"].map(|log| fs::read_to_string(desk.path(log)).unwrap());
    assert!(logs.iter().all(|log| !log.contains(&key[..16])));

    // Alone, it corrects by the saved offset but claims nothing; killed, it leaves the folder usable.
    for _ in 0..2 {
        let alone = desk.start("b");
        let status = desk.status_when("b", |_| true);
        assert!(status["state"] == "searching" && (offset_hz(&status) - 36_600.0).abs() < 0.5, "{status}");
        assert_eq!(alone.signal("-KILL"), None);
    }
}

#[test]
fn a_lone_node_sets_damaged_state_aside_and_ends_without_a_lock() {
    let desk = Desk::new();
    fs::create_dir(desk.path("b")).unwrap();
    fs::write(desk.path("b/offset.json"), "{\"version\":1,\"dri").unwrap();
    let ended = run(desk.node("b").args(["--duration", "2.5"]));
    assert!(ended.status == Some(1) && ended.stderr.contains("offset.json.damaged-1"), "{ended:?}");
    let last = ended.json_lines().pop().unwrap();
    assert!(
        last["state"] == "searching" && last["offset_hz"][0].is_null() && last["reference"].is_null(),
        "{last}"
    );
    assert_eq!(
        run(cfosync().args(["wait", "--timeout", "0.2", "--state-dir"]).arg(desk.path("b"))).status,
        Some(1)
    );
}

#[test]
fn a_closed_pipe_ends_a_node_quietly() {
    let desk = Desk::new();
    let mut child = desk.node("a").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn a_configuration_file_holds_the_flags_and_its_paths_are_its_own() {
    let desk = Desk::new();
    let device = format!("driver=virtual,air={},serial=b", desk.folder.path().display());
    let keys =
        "carrier = '915 MHz'\nrate = 1e6\nlink = 'air'\nkey-file = 'key'\nstate_dir = 'deep'\njson = true";
    fs::write(desk.path("node.toml"), format!("name = 'file'\ndevice = '{device}'\n{keys}\nduration = 1.5"))
        .unwrap();
    let ended = run(cfosync().args(["node", "--name", "flag", "--config"]).arg(desk.path("node.toml")));
    let status = &ended.json_lines()[0];
    assert!(
        status["name"] == "flag" && status["carrier_hz"] == 915e6 && desk.path("deep/lock").exists(),
        "{ended:?}"
    );

    fs::write(desk.path("node.toml"), "name = 'a'\ncarier = 915e6").unwrap();
    run(cfosync().args(["node", "--config"]).arg(desk.path("node.toml")))
        .assert_refused(&["line 2", "`carrier`"]);
}

#[test]
fn nothing_is_transmitted_on_doubtful_options() {
    let cases: [(&str, &[&str]); 9] = [
        ("--no-auth --link air", &["--carrier"]),
        ("--carrier 915M --link air", &["keygen", "--no-auth"]),
        ("--carrier 915 --link air --no-auth", &["915M"]),
        ("--carrier 915M --no-auth", &["--peer", "--link air"]),
        ("--carrier 915M --no-auth --listen 127.0.0.1", &["--listen", "port"]),
        ("--carrier 915M --no-auth --link air --duty-cycle 10", &["--duty-cycle", "1%"]),
        ("--carrier 915M --no-auth --link air --tone -1.5M", &["--tone"]),
        ("--carrier 915M --no-auth --link air --solver central", &["fast or bp"]),
        ("--carrier 915M --link air --key-file Cargo.toml", &["Cargo.toml", "hexadecimal"]),
    ];
    for (flags, words) in cases {
        run(cfosync().args(["node", "--name", "a", "--device", "driver=virtual"]).args(flags.split(' ')))
            .assert_refused(words);
    }
}

#[test]
fn keygen_writes_a_new_private_key_and_never_replaces_one() {
    let folder = tempfile::tempdir().unwrap();
    let path: &Path = &folder.path().join("network.key");
    assert_eq!(run(cfosync().arg("keygen").arg(path)).status, Some(0));
    let key = fs::read_to_string(path).unwrap();
    assert!(key.trim().len() == 64 && key.trim().chars().all(|digit| digit.is_ascii_hexdigit()));
    assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o777, 0o600);
    run(cfosync().arg("keygen").arg(path)).assert_refused(&["exists"]);
    assert_eq!(fs::read_to_string(path).unwrap(), key);
    let printed = run(cfosync().arg("keygen")).stdout;
    assert!(printed.len() == key.len() && printed != key);
}
