//! `testbed`, `air` and `devices`: real processes on virtual radios, in real time.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::support::{cfosync, run};

/// A running `cfosync air`, which is killed when the test ends.
struct Air(Child);

impl Air {
    fn start(folder: &Path) -> Self {
        let mut command = cfosync();
        command.args(["air", "--json", "--duration", "60", "--dir"]).arg(folder);
        let mut air = Self(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
        let ready = BufReader::new(air.0.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
        assert!(ready.contains("--device driver=virtual,air="), "{ready}");
        air
    }
}

impl Drop for Air {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// `cfosync testbed` on the default network with `extra` added to its file.
fn testbed(folder: &Path, extra: &str) -> Command {
    let network = folder.join("network.toml");
    fs::write(&network, run(cfosync().args(["testbed", "--example"])).stdout + extra).unwrap();
    let mut command = cfosync();
    command.arg("testbed").arg(network).arg("--json");
    if cfg!(feature = "soapy") {
        let (script, module) =
            (concat!(env!("CARGO_MANIFEST_DIR"), "/hw/soapy-module/build.sh"), folder.join("module"));
        assert!(Command::new("sh").arg(script).arg(&module).status().unwrap().success());
        command.arg("--soapy").env("SOAPY_SDR_PLUGIN_PATH", module);
    }
    command
}

#[track_caller]
fn assert_locked(summary: &Value, within_s: f64, within_ppb: f64) {
    for node in summary["nodes"].as_array().unwrap() {
        assert!(node["lock_s"].as_f64().is_some_and(|seconds| seconds < within_s), "{node}");
        assert!(
            node["driver"] == "rtlsdr" || node["rms_ppb"].as_f64().is_some_and(|ppb| ppb < within_ppb),
            "{node}"
        );
    }
}

#[test]
fn devices_shows_the_radios_of_an_air_and_their_profiles() {
    let folder = tempfile::tempdir().unwrap();
    let device = format!("driver=virtual,air={}", folder.path().display());
    run(cfosync().args(["devices", "--device", &device])).assert_refused(&["cfosync air --dir"]);
    let _air = Air::start(folder.path());

    let found = run(cfosync().args(["devices", "--json", "--device", &device])).json();
    let profiles =
        Vec::from_iter(found["devices"].as_array().unwrap().iter().map(|radio| &radio["profile"]["name"]));
    assert_eq!(profiles, ["USRP", "LimeSDR", "HackRF One", "HackRF One"]);
    let table = run(cfosync().args(["devices", "--device", &format!("{device},serial=hackrf2")])).stdout;
    assert!(
        table.contains("half") && table.contains("VGA 0 to 47 dB") && !table.contains("hackrf1"),
        "{table}"
    );
    assert_eq!(
        run(cfosync().args(["devices", "--device", &format!("{device},serial=absent")])).status,
        Some(1)
    );
    run(cfosync().args(["devices", "--device", "serial=1"])).assert_refused(&["driver=NAME"]);
}

#[test]
fn the_air_measures_the_tone_of_a_node_started_by_hand() {
    let folder = tempfile::tempdir().unwrap();
    let mut air = Air::start(folder.path());
    let mut node = cfosync();
    node.args(
        "node --name a --carrier 915M --rate 2M --link air --no-auth --tone 50k --duration 4".split(' '),
    );
    node.arg(format!("--device=driver=virtual,air={},serial=usrp", folder.path().display()));
    run(node.arg("--state-dir").arg(folder.path().join("a")));

    let line = BufReader::new(air.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let tone: Value = serde_json::from_str(&line).unwrap();
    let above_hz = tone["frequency_hz"].as_f64().unwrap() - tone["reference_hz"].as_f64().unwrap();
    assert!(tone["name"] == "usrp" && (above_hz - 50e3).abs() < 1.0, "{tone}");
}

#[test]
fn a_node_that_refuses_its_flags_stops_the_testbed_with_its_words() {
    run(cfosync().args(["testbed", "--", "--tx-gain", "500"])).assert_refused(&["the node `", "tx gain 500"]);
}

#[test]
fn a_misspelt_key_is_refused_before_anything_starts() {
    let folder = tempfile::tempdir().unwrap();
    let network = folder.path().join("network.toml");
    fs::write(&network, "carrier_hz = 915e6\nrate_hz = 2e6\n[[node]]\nname = 'a'\ndrivr = 'uhd'").unwrap();
    run(cfosync().arg("testbed").arg(network)).assert_refused(&["network.toml, line 5", "`driver`"]);
}

#[test]
fn four_processes_and_a_listener_lock_and_radiate_one_carrier() {
    let folder = tempfile::tempdir().unwrap();
    let listener =
        "[[node]]\nname = 'rtl'\ndriver = 'rtlsdr'\nppm = 85\n[[link]]\nbetween = ['lime', 'rtl']\n";
    let summary = run(testbed(folder.path(), listener).args(["--duration", "30"])).json();
    assert_locked(&summary, 30.0, 0.5);
    assert_eq!(summary["nodes"][3]["status"]["hops"], 2);
    assert_eq!(summary["nodes"][4]["status"]["counters"]["bursts_sent"], 0);
}

#[test]
#[ignore = "long: a minute in real time"]
fn they_lock_as_well_with_their_oscillators_retuned() {
    let folder = tempfile::tempdir().unwrap();
    assert_locked(&run(testbed(folder.path(), "").args(["--", "--correct", "lo"])).json(), 30.0, 0.5);
}

#[test]
#[ignore = "long: a minute in real time"]
fn they_lock_with_their_messages_on_the_air() {
    let folder = tempfile::tempdir().unwrap();
    assert_locked(&run(testbed(folder.path(), "").args(["--", "--link", "air"])).json(), 35.0, 1.0);
}

#[test]
#[ignore = "long: a minute in real time"]
fn the_rest_carry_on_when_the_reference_is_killed() {
    let folder = tempfile::tempdir().unwrap();
    let kill = "[[event]]\nat_s = 20\nnode = 'usrp'\nprocess = 'kill'\n";
    let summary = run(testbed(folder.path(), kill).args(["--duration", "50"])).json();
    for node in &summary["nodes"].as_array().unwrap()[1..] {
        assert!(
            node["changes"].as_array().unwrap().last().unwrap()["time_s"].as_f64().unwrap() < 35.0,
            "{node}"
        );
        assert!(node["rms_ppb"].as_f64().unwrap() < 0.5, "{node}");
        assert!(node["from_reference_hz"].as_f64().unwrap().abs() < 30.0, "{node}");
    }
}

#[test]
#[ignore = "long: a minute in real time"]
fn radios_that_fail_are_opened_again_and_lock_again() {
    let folder = tempfile::tempdir().unwrap();
    let faults = [(15, "hackrf2", "unplug"), (20, "lime", "stall"), (30, "hackrf1", "exceptions")]
        .map(|(at_s, node, fault)| format!("[[event]]\nat_s = {at_s}\nnode = '{node}'\nfault = '{fault}'\n"));
    let summary = run(&mut testbed(folder.path(), &faults.concat())).json();
    for node in &summary["nodes"].as_array().unwrap()[1..] {
        assert!(node["status"]["counters"]["radio_reopens"].as_u64().unwrap() > 0, "{node}");
    }
}
