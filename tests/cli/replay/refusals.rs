//! Descriptions that are wrong.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::field::{Field, Node, Sends, both_ways};
use super::replay;
use crate::support::Run;

/// A sound network of two nodes, and its description.
struct Pair {
    folder: tempfile::TempDir,
    text: String,
}

impl Pair {
    fn new(sends: Sends) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let field =
            Field { nodes: vec![Node::new(1, sends); 2], links: both_ways(&[(0, 1)]), rounds: 1, seed: 1 };
        let text = std::fs::read_to_string(field.record(folder.path()).0).unwrap();
        Self { folder, text }
    }

    fn replay(&self, text: impl AsRef<[u8]>, arguments: &[&str]) -> Run {
        let path = self.folder.path().join("changed.toml");
        std::fs::write(&path, text).unwrap();
        replay(&path, arguments)
    }

    fn replay_with(&self, old: &str, new: &str) -> Run {
        assert!(self.text.contains(old), "{old}");
        self.replay(self.text.replace(old, new), &[])
    }
}

#[test]
fn each_mistake_is_named() {
    let pair = Pair::new(Sends::Qpsk);
    std::fs::write(pair.folder.path().join("zeros.cf32"), [0; 4096]).unwrap();
    std::fs::write(pair.folder.path().join("raw.cf32"), [0; 4096]).unwrap();
    let seventeen = format!("{:?}", ["n1-0.cf32"; 17]);
    for (old, new, words) in [
        ("max_cfo_hz", "max_cfo", &["changed.toml", "max_cfo"][..]),
        ("shared_oscillator", "shared_oscilator", &["shared_oscilator"]),
        ("12e3", "-5", &["max_cfo_hz", "above 0"]),
        ("12e3", "1e12", &["limit"]),
        ("reference = \"n0\"", "reference = \"roof\"", &["roof", "not a node"]),
        ("name = \"n1\"", "name = \"n0\"", &["two nodes", "n0"]),
        ("n1.sigmf-meta", "absent.sigmf-meta", &["`n1`", "absent.sigmf-meta"]),
        ("n1.sigmf-meta", "./n0.sigmf-meta", &["same recording"]),
        ("n1.sigmf-meta", "raw.cf32", &["raw.cf32", "rate_hz"]),
        ("n1-0.cf32", "n0-0.cf32", &["same training"]),
        ("n1-0.cf32", "zeros.cf32", &["`n1`", "zeros.cf32"]),
        ("[\"n1-0.cf32\"]", "[]", &["`n1`", "empty"]),
        ("[\"n1-0.cf32\"]", &seventeen, &["limit of 16"]),
        ("915MHz", "868MHz", &["tuned to 915000000", "868000000"]),
        ("reference =", "rate_hz = 2e6\nreference =", &["sample rate", "2000000"]),
    ] {
        pair.replay_with(old, new).assert_refused(words);
    }
    pair.replay("reference = \"n0\"", &[]).assert_refused(&["no node"]);
    let crowd: String =
        (0..1001).map(|n| format!("[[node]]\nname = \"n{n}\"\nrecording = \"{n}\"\n")).collect();
    pair.replay(format!("reference = \"n0\"\n{crowd}"), &[]).assert_refused(&["limit of 1000"]);
}

#[test]
fn flags_come_before_the_file() {
    let pair = Pair::new(Sends::Qpsk);
    let forward = pair.replay(&pair.text, &[]).json();
    let backward = pair
        .replay(
            pair.text.replace("915MHz", "1GHz"),
            &["--reference", "n1", "--carrier", "915M", "--min-snr", "0"],
        )
        .json();
    let sum = forward["nodes"][1]["offset_hz"][0].as_f64().unwrap()
        + backward["nodes"][0]["offset_hz"][0].as_f64().unwrap();
    assert!(sum.abs() < 0.1, "{sum}");
}

#[test]
fn a_sender_under_another_name_is_pointed_out() {
    let pair = Pair::new(Sends::OwnBurst);
    let run = pair.replay(pair.text.replace("\"n0\"", "\"N0\"").replace("\"n1\"", "\"N1\""), &[]);
    assert_eq!(run.status, Some(1));
    assert!(run.stderr.contains("no name in this network"), "{run:?}");
}

#[test]
fn a_damaged_description_never_panics() {
    let pair = Pair::new(Sends::OwnBurst);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..100 {
        let mut text = pair.text.clone().into_bytes();
        let (from, to) = (rng.random_range(0..text.len()), rng.random_range(0..text.len()));
        text[to] = text[from];
        let run = pair.replay(text, &[]);
        assert!(matches!(run.status, Some(0..=2)), "{run:?}");
    }
}
