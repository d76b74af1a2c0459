//! A live run, recorded and replayed.

use std::fs;
use std::path::{Path, PathBuf};

use cfosync_hw::air::Oscillator;
use serde_json::Value;

use super::lab::{Lab, Process};
use crate::support::{cfosync, run};

fn replay(path: &Path) -> Value {
    run(cfosync().args(["replay", "--json"]).arg(path)).json()
}

fn recordings(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|end| end == "sigmf-meta")).collect();
    found.sort();
    found
}

/// Compares a replay with what `node` reported nearest to `time_s` on its clock, carried on along its drift.
#[track_caller]
fn assert_as_reported(replayed: &Value, node: &Process, time_s: f64) {
    let number = |value: &Value| value.as_f64().unwrap();
    let lines = node.lines();
    let status = lines.iter().rfind(|line| number(&line["time_s"]) <= time_s).unwrap();
    let entry =
        replayed["nodes"].as_array().unwrap().iter().find(|each| each["name"] == status["name"]).unwrap();
    let drifted = number(&status["drift_hz_per_s"]) * (time_s - number(&status["time_s"]));
    let error = number(&entry["offset_hz"][0]) - (number(&status["offset_hz"][0]) + drifted);
    let sigma = number(&entry["sigma_hz"][0]).hypot(number(&status["sigma_hz"][0]));
    println!("{}: replay less report {error:+.2} Hz, sigma {sigma:.2} Hz", status["name"]);
    assert!(error.abs() < 3.0 * sigma && sigma < 5.0, "{entry} against {status}");
}

#[test]
fn a_drifting_run_replays_to_what_the_nodes_reported() {
    let drifting = |ppm, drift| Oscillator::new(ppm).with_drift(drift);
    let lab = Lab::new(
        500e3,
        &[("uhd", drifting(1.0, 0.0)), ("lime", drifting(19.0, 0.003)), ("lime", drifting(-58.0, -0.002))],
    );
    // An earlier run in the same folder is kept, and not used.
    run(lab.command(0, "record = 'field'").args(["--duration", "3"]));
    let earlier = recordings(&lab.path("field")).remove(0).with_extension("sigmf-data");
    let earlier_samples = fs::read(&earlier).unwrap();

    let mut nodes = [
        lab.start(0, "record = 'field'"),
        lab.start(1, "record = 'field'\ncorrect = 'lo'"),
        lab.start(2, "record = 'apart'"),
    ];
    nodes.iter().for_each(|node| node.wait_for_lock(6));
    nodes[1].child.kill().unwrap();
    let reports = nodes[0].lines().len();
    nodes[0].wait_until("three more seconds", |node| node.lines().len() > reports + 3);
    nodes[0].stop();
    nodes[2].stop();
    assert!(!earlier_samples.is_empty() && fs::read(&earlier).unwrap() == earlier_samples);

    // One node's recording is enough for its own offset, at its own end.
    let alone = replay(&lab.path("apart"));
    assert_eq!((&alone["reference"], &alone["instant"]["node"]), (&"n0".into(), &"n2".into()));
    assert_as_reported(&alone, &nodes[2], alone["instant"]["time_s"].as_f64().unwrap());

    let shared = replay(&lab.path("field/network.toml"));
    assert_eq!(shared["instant"]["node"], "n1", "the recordings share the time until the kill");
    let time_s = shared["instant"]["time_s"].as_f64().unwrap();
    assert_as_reported(&shared, &nodes[1], time_s);

    fs::rename(lab.path("apart"), lab.path("field/apart")).unwrap();
    let together = replay(&lab.path("field"));
    // The processes started together, so their clocks agree well enough.
    nodes[1..].iter().for_each(|node| assert_as_reported(&together, node, time_s));

    let files = [recordings(&lab.path("field")).split_off(1), recordings(&lab.path("field/apart"))].concat();
    let entry =
        |(index, path): (usize, &PathBuf)| format!("[[node]]\nname = 'n{index}'\nrecording = {path:?}\n");
    let entries: String = files.iter().enumerate().map(entry).collect();
    fs::write(lab.path("by-hand.toml"), format!("reference = 'n0'\n{entries}")).unwrap();
    assert_eq!(replay(&lab.path("by-hand.toml")), together);
}
