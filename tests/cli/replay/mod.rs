//! `cfosync replay`

mod field;
mod refusals;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use self::field::{Field, Node, Sends, both_ways};
use crate::support::{Run, cfosync, run, test_data};

fn replay(network: &Path, arguments: &[&str]) -> Run {
    run(cfosync().arg("replay").arg(network).arg("--json").args(arguments))
}

fn fixture() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/four-nodes")
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

/// The error and the stated sigma of each antenna, outside the reference, that has an offset.
fn errors(result: &Value, truth: &[Vec<f64>]) -> Vec<(f64, f64)> {
    let mut errors = Vec::new();
    for (node, truth) in result["nodes"].as_array().unwrap().iter().zip(truth).skip(1) {
        assert_eq!(node["offset_hz"].as_array().unwrap().len(), truth.len());
        for (antenna, truth) in truth.iter().enumerate() {
            errors.extend(
                node["offset_hz"][antenna]
                    .as_f64()
                    .map(|hz| hz - truth)
                    .zip(node["sigma_hz"][antenna].as_f64()),
            );
        }
    }
    errors
}

/// Replays `field`, and checks every offset that was given against the truth.
#[track_caller]
fn replay_field(field: &Field) -> (Run, Value) {
    let folder = tempfile::tempdir().unwrap();
    let (network, truth) = field.record(folder.path());
    let run = replay(&network, &[]);
    let result: Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}"));
    let errors = errors(&result, &truth);
    assert!(errors.iter().all(|(error, sigma)| error.abs() < 4.0 * sigma && *sigma < 15.0), "{errors:?}");
    (run, result)
}

#[test]
fn the_fixture_replays_to_its_truth_with_every_solver() {
    let truth = read_json(&fixture().join("truth.json"));
    let truth: Vec<Vec<f64>> =
        truth["nodes"].as_object().unwrap().values().map(|node| numbers(&node["offset_hz"])).collect();
    for solver in ["fast", "bp", "central"] {
        let run = replay(&fixture().join("network.toml"), &["--solver", solver]);
        let errors = errors(&run.json(), &truth);
        assert_eq!((errors.len(), run.stderr.as_str()), (6, ""));
        assert!(errors.iter().all(|(error, _)| error.abs() < 1.5), "{solver}: {errors:?}");
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]
fn networks_from_an_independent_model_end_near_their_bound() {
    for name in ["mimo", "crystal"] {
        let folder = test_data(&format!("networks/{name}"));
        let truth = read_json(&folder.join("truth.json"));
        let column = |key: &str| {
            truth.as_object().unwrap().values().map(|node| numbers(&node[key])).collect::<Vec<_>>()
        };
        let errors = errors(&replay(&folder.join("network.toml"), &[]).json(), &column("offset_hz"));
        let bound: f64 = column("bound_sigma_hz").iter().flatten().map(|sigma| sigma * sigma).sum();
        let error = (errors.iter().map(|(error, _)| error * error).sum::<f64>() / bound).sqrt();
        let sigma = (errors.iter().map(|(_, sigma)| sigma * sigma).sum::<f64>() / bound).sqrt();
        println!("{name}: error/bound {error:.2}, sigma/bound {sigma:.2}");
        assert!(error <= 1.6 && (0.8..1.25).contains(&sigma), "{name}: error {error}, sigma {sigma}");
    }
}

fn mixed_field(seed: u64, rounds: usize) -> Field {
    let shared = |antennas| Node { shared_oscillator: true, ..Node::new(antennas, Sends::Qpsk) };
    let nodes = vec![
        Node::new(2, Sends::Qpsk),
        Node::new(1, Sends::Qpsk),
        Node::new(3, Sends::Qpsk),
        shared(2),
        Node::new(2, Sends::Qpsk),
    ];
    Field { nodes, links: both_ways(&[(0, 1), (1, 2), (2, 3), (0, 3), (3, 4), (2, 4)]), rounds, seed }
}

#[test]
fn unequal_antenna_counts_and_shared_oscillators_mix_and_more_bursts_help() {
    let [once, often] = [1, 4].map(|rounds| replay_field(&mixed_field(1, rounds)).0.json());
    let shared = &once["nodes"][3]["offset_hz"];
    assert_eq!(shared[0], shared[1]);
    let gain = numbers(&once["nodes"][1]["sigma_hz"])[0] / numbers(&often["nodes"][1]["sigma_hz"])[0];
    assert!((1.6..2.4).contains(&gain), "{gain}");
}

#[test]
fn own_bursts_and_users_trainings_work_side_by_side_and_one_way() {
    let nodes = vec![
        Node::new(1, Sends::OwnBurst),
        Node::new(2, Sends::Qpsk),
        Node::new(2, Sends::OwnBurst),
        Node::new(1, Sends::Nothing),
    ];
    let (run, _) =
        replay_field(&Field { nodes, links: vec![(0, 1), (1, 2), (2, 3), (2, 2)], rounds: 1, seed: 2 });
    assert_eq!(run.status, Some(0), "{run:?}");
}

#[test]
fn nodes_that_are_tuned_aside_still_give_their_free_running_offsets() {
    let node = |lo_shift_hz| Node { lo_shift_hz, shared_oscillator: true, ..Node::new(2, Sends::OwnBurst) };
    let field = Field {
        nodes: vec![node(1500), node(-2000), node(0)],
        links: both_ways(&[(0, 1), (1, 2)]),
        rounds: 2,
        seed: 3,
    };
    assert_eq!(replay_field(&field).0.status, Some(0));
}

#[test]
fn an_island_and_a_dead_antenna_get_no_number() {
    let mut nodes = vec![Node::new(1, Sends::Qpsk); 4];
    nodes[1] = Node { dead_antenna: true, ..Node::new(2, Sends::Qpsk) };
    let (run, result) =
        replay_field(&Field { nodes, links: both_ways(&[(0, 1), (2, 3)]), rounds: 1, seed: 4 });
    assert_eq!(run.status, Some(1));
    assert!(run.stderr.contains("n1 antenna 1, n2, n3"), "{run:?}");
    assert!(result["nodes"][1]["offset_hz"][0].is_f64() && result["nodes"][1]["offset_hz"][1].is_null());
    assert_eq!(result["nodes"][2]["offset_hz"], json!([null]));
}

#[test]
fn a_preamble_that_all_trainings_share_makes_no_false_link() {
    let nodes = vec![Node::new(1, Sends::QpskAfterCommonPreamble); 4];
    let mut links = both_ways(&[(0, 1), (1, 2)]);
    links.push((3, 3));
    let (run, result) = replay_field(&Field { nodes, links, rounds: 2, seed: 5 });
    assert_eq!((run.status, &result["rejected"]), (Some(1), &json!([])), "{run:?}");
    assert!(
        result["nodes"][2]["offset_hz"][0].is_f64() && result["nodes"][3]["offset_hz"][0].is_null(),
        "{result}"
    );
}

#[test]
#[ignore = "long: the figure of docs/replay.md, from 100 networks"]
fn errors_match_their_sigmas_over_many_networks() {
    let mut scores = Vec::new();
    for seed in 0..100 {
        let folder = tempfile::tempdir().unwrap();
        let (network, truth) = mixed_field(seed, 1).record(folder.path());
        scores
            .extend(errors(&replay(&network, &[]).json(), &truth).iter().map(|(error, sigma)| error / sigma));
    }
    let rms = (scores.iter().map(|score| score * score).sum::<f64>() / scores.len() as f64).sqrt();
    let worst = scores.iter().fold(0.0, |worst, score| score.abs().max(worst));
    println!("error/sigma over {} antennas: RMS {rms:.2}, worst {worst:.1}", scores.len());
    assert!((0.85..1.15).contains(&rms));
}
