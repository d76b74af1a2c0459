//! `cfosync simulate`

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Run, cfosync, run};

/// `scenario` is a ready one's name, or the text of a file.
fn simulate(scenario: &str, flags: &[&str]) -> (Run, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("mine.toml"), scenario).unwrap();
    let name = if scenario.contains('=') { "mine.toml" } else { scenario };
    (
        run(cfosync().current_dir(&folder).args(["simulate", name, "--out", "out", "--json"]).args(flags)),
        folder,
    )
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn the_papers_setting_reaches_the_bound() {
    let result = simulate("snr_db = [20, 30]\nsolver = \"bp\"\nrounds = 30\ntrials = 150", &[]).0.json();
    for point in result["points"].as_array().unwrap() {
        let ratio = number(&point["curves"][0]["mean_ratio"]);
        assert!((0.85..1.25).contains(&ratio), "{ratio}");
    }
}

#[test]
fn bp_is_near_its_final_error_by_round_10() {
    let (ran, folder) = simulate("convergence", &["--trials", "100"]);
    let network = &ran.json()["points"][0]["curves"][0];
    assert!(number(&network["mse"][10]) < 1.1 * number(&network["central_mse"]));
    assert!(number(&network["mse"][0]) > 1000.0 * number(&network["mse"][10]));
    let read = |name: &str| std::fs::read_to_string(folder.path().join("out").join(name)).unwrap();
    assert_eq!(read("results.json").trim(), ran.stdout.trim());
    assert_eq!(read("results.csv").lines().count(), 1 + 4 * 21);
    assert!(read("rounds.svg").contains("node 5") && read("topology.svg").contains("reference"));
}

#[test]
fn consensus_converges_but_takes_far_more_rounds() {
    let scenario =
        "antennas = 1\nsnr_db = 15\nsolver = \"bp\"\nrounds = 20\nbaseline_rounds = 200\ntrials = 10";
    let point = &simulate(scenario, &[]).0.json()["points"][0];
    let (solver, baseline) = (&point["curves"][0]["typical_mse"], &point["baseline"]["typical_mse"]);
    assert!(number(&baseline[200]) < number(&baseline[0]) / 30.0);
    assert!(number(&baseline[10]) > 5.0 * number(&solver[10]));
}

#[test]
fn results_follow_the_seed_and_not_the_threads() {
    let scenario = "nodes = 5\nantennas = 1\nloss = 0.2\ntrials = 150";
    let points = |flags: &[&str]| simulate(scenario, flags).0.json()["points"].to_string();
    assert_eq!(points(&["--threads", "1"]), points(&["--threads", "3"]));
    assert_ne!(points(&[]), points(&["--seed", "2"]));
}

#[test]
fn every_topology_and_channel_runs() {
    for (channel, topology) in [
        ("awgn", "kind = \"line\""),
        ("rice", "kind = \"ring\""),
        ("rice", "kind = \"star\""),
        ("rayleigh", "kind = \"grid\""),
        ("awgn", "kind = \"list\"\nlinks = [[0, 1], [2, 1], [3, 1], [3, 4], [4, 2]]"),
    ] {
        let scenario =
            format!("nodes = 5\nantennas = 1\ntrials = 100\nchannel = \"{channel}\"\n[topology]\n{topology}");
        let ratio = number(&simulate(&scenario, &[]).0.json()["points"][0]["curves"][0]["mean_ratio"]);
        assert!((0.7..1.5).contains(&ratio), "{topology}: {ratio}");
    }
}

#[test]
fn too_weak_a_signal_is_no_answer() {
    let (ran, _folder) = simulate("snr_db = -40\ntrials = 3", &[]);
    assert_eq!((ran.status, &ran.json_lines()[0]["points"][0]["unsolved"]), (Some(1), &Value::from(3)));
}

#[test]
fn bad_scenarios_are_refused_with_the_key() {
    for (scenario, words) in [
        ("snrr", &["no such file", "convergence"][..]),
        ("antenas = 2", &["mine.toml", "antenas"]),
        ("nodes = 4000000000", &["`nodes`", "1000000"]),
        ("nodes = 100000\n[topology]\nrange = 50", &["limit"]),
        ("snr_db = nan", &["snr_db"]),
        ("training = []", &["training"]),
        ("baseline_rounds = 5", &["antennas = 1"]),
        ("[topology]\nrange = 1", &["range", "connect"]),
        ("[topology]\nkind = \"list\"\nlinks = [[0, 1]]", &["no path"]),
        ("[topology]\nkind = \"list\"\nlinks = [[0, 14]]", &["[0, 14]"]),
    ] {
        simulate(scenario, &[]).0.assert_refused(words);
    }
}
