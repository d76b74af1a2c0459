//! `cfosync demo`

use std::path::Path;

use serde_json::Value;

use crate::support::{Run, cfosync, run};

fn demo(folder: &Path, arguments: &[&str]) -> Run {
    run(cfosync().current_dir(folder).arg("demo").args(arguments))
}

/// The residual over the bound, and the start over the residual.
fn ratios(result: &Value) -> (f64, f64) {
    let [before, residual, bound] =
        ["before_rms_hz", "residual_rms_hz", "bound_rms_hz"].map(|key| result[key].as_f64().unwrap());
    (residual / bound, before / residual)
}

#[test]
fn the_papers_network_ends_near_its_bound_with_a_self_contained_report() {
    let folder = tempfile::tempdir().unwrap();
    let result = demo(folder.path(), &["--json"]).json();
    let nodes = result["nodes"].as_array().unwrap();
    assert_eq!((nodes.len(), &result["converged"]), (14, &Value::Bool(true)));
    assert!(nodes.iter().all(|node| node["offset_hz"][1].is_f64()));
    let (over_bound, gain) = ratios(&result);
    assert!((0.3..2.5).contains(&over_bound) && gain > 1000.0, "{result}");

    let report = std::fs::read_to_string(folder.path().join("cfosync-demo/report.html")).unwrap();
    assert_eq!(report.matches("<svg").count(), 6);
    for outside in ["<script", "<link", "src=", "href=", "url("] {
        assert!(!report.contains(outside), "{outside}");
    }
}

#[test]
fn other_sizes_seeds_and_solvers_do_as_well() {
    let folder = tempfile::tempdir().unwrap();
    for (nodes, seed, solver) in
        [("2", "2", "fast"), ("3", "18446744073709551615", "bp"), ("7", "0", "central"), ("25", "4", "fast")]
    {
        let result =
            demo(folder.path(), &["--json", "--nodes", nodes, "--seed", seed, "--solver", solver]).json();
        let (over_bound, gain) = ratios(&result);
        assert!(over_bound < 2.5 && gain > 1000.0, "{result}");
    }
}

#[test]
fn the_residual_is_measured_so_an_unfinished_solution_shows_in_it() {
    let folder = tempfile::tempdir().unwrap();
    let result = demo(folder.path(), &["--json", "--rounds", "1"]).json();
    assert!(ratios(&result).0 > 1000.0, "{result}");
}

#[test]
fn a_name_stays_text_in_the_report_and_survives_a_recording() {
    const NAME: &str = r#"<b>"x",=1"#;
    let folder = tempfile::tempdir().unwrap();
    let result =
        demo(folder.path(), &["--json", "--nodes", "3", "--name", NAME, "--out", "a/b", "--record", "net"])
            .json();
    assert_eq!(result["reference"], NAME);
    let report = std::fs::read_to_string(folder.path().join("a/b/report.html")).unwrap();
    assert!(!report.contains(r#"<b>"x""#) && report.contains("&lt;b&gt;&quot;x&quot;,=1"));

    let replayed =
        run(cfosync().current_dir(folder.path()).args(["replay", "net/network.toml", "--json"])).json();
    assert_eq!(replayed["nodes"], result["nodes"]);
}

#[test]
fn impossible_requests_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    demo(folder.path(), &["--nodes", "1"]).assert_refused(&["--nodes", "2..=1000"]);
    demo(folder.path(), &["--nodes", "1000000000"]).assert_refused(&["--nodes"]);
    demo(folder.path(), &["--name", "n5"]).assert_refused(&["two nodes", "n5"]);
    std::fs::write(folder.path().join("taken"), "").unwrap();
    demo(folder.path(), &["--out", "taken"]).assert_refused(&["taken"]);
}

#[test]
#[ignore = "long: the figures of docs/demo.md, from 205 runs"]
fn residual_over_many_seeds() {
    let folder = tempfile::tempdir().unwrap();
    for (nodes, seeds) in [(2, 50), (4, 50), (14, 100), (50, 5)] {
        let each = |seed: u32| {
            ratios(
                &demo(folder.path(), &["--json", "--nodes", &nodes.to_string(), "--seed", &seed.to_string()])
                    .json(),
            )
        };
        let runs: Vec<(f64, f64)> = (1..=seeds).map(each).collect();
        let rms = (runs.iter().map(|run| run.0 * run.0).sum::<f64>() / f64::from(seeds)).sqrt();
        let (worst, least_gain) =
            runs.iter().fold((0.0, f64::MAX), |(a, b), run| (run.0.max(a), run.1.min(b)));
        println!(
            "{nodes} nodes, {seeds} seeds: residual/bound RMS {rms:.2}, worst {worst:.2}; least gain {least_gain:.0}"
        );
        assert!((0.6..1.4).contains(&rms));
    }
}
