//! Properties that every parser and decoder must keep on any input, with small valid inputs to start from.
//!
//! The targets in `fuzz/` explore them under libFuzzer, and the test below under seeded random damage. No
//! ordinary build holds this module. A check fails by panicking; it opens no socket, and writes only to a
//! temporary folder.

mod burst;
mod recordings;
mod solver;
pub(crate) mod tamper;
mod text;

use std::path::PathBuf;

/// One parser or decoder.
pub(crate) struct Subject {
    pub check: fn(&[u8]),
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// The subjects of each target. An input's first byte chooses one, and the rest is its input.
fn subjects(target: &str) -> &'static [Subject] {
    use crate::cli::fuzzing as cli;
    use crate::node::fuzzing as node;
    match target {
        "burst" => &[
            burst::RECEIVER,
            #[cfg(fuzzing)]
            burst::DECODERS,
        ],
        "config" => &[node::CONFIG, text::NETWORK, text::PROFILE, text::TESTBED, text::SCENARIO],
        "control" => &[crate::protocol::fuzzing::CONTROL],
        "recording" => &[recordings::ONE_FILE, recordings::FILE_NAME],
        "sigmf" => &[recordings::SIGMF_META, recordings::SIGMF_COLLECTION],
        "solver" => &[solver::MESSAGES],
        "table" => &[cli::LINKS, cli::STATUS_LOG, cli::CALIBRATIONS],
        "text" => &[text::DECODING, text::QUANTITIES, text::STATUS, node::KEY, node::SAVED_OFFSET],
        _ => panic!("there is no target `{target}`"),
    }
}

/// Panics if `input` breaks a property of `target`.
pub fn check(target: &str, input: &[u8]) {
    if let Some((&choice, rest)) = input.split_first() {
        let subjects = subjects(target);
        (subjects[usize::from(choice) % subjects.len()].check)(rest);
    }
}

/// Inputs that reach deep into each subject of `target`.
pub fn seeds(target: &str) -> Vec<Vec<u8>> {
    let of_subject = |(subject, choice): (&Subject, u8)| {
        (subject.seeds)().into_iter().map(move |seed| [&[choice], &seed[..]].concat())
    };
    subjects(target).iter().zip(0..).flat_map(of_subject).collect()
}

/// Seeds that are text.
pub(crate) fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

/// A temporary folder, for the parsers that are handed a path.
pub(crate) struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().expect("a temporary folder can be made"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn put(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).expect("a temporary file can be written");
        self.path(name)
    }

    /// What was read, if anything. A refusal must name a file of this folder.
    #[track_caller]
    pub fn accepted<T>(&self, outcome: Result<T, impl Into<anyhow::Error>>) -> Option<T> {
        let names_the_file = |refusal: String| {
            assert!(refusal.contains(&*self.0.path().to_string_lossy()), "no file is named in: {refusal}");
        };
        outcome.map_err(|refusal| names_the_file(format!("{:#}", refusal.into()))).ok()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Checks each seed as it is, and `rounds` times with a few bytes changed, added or cut.
    fn survives_damage(target: &str, rounds: usize) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for seed in seeds(target) {
            check(target, &seed);
            for _ in 0..rounds {
                let mut input = seed.clone();
                for _ in 0..rng.random_range(1..4) {
                    let at = rng.random_range(1..=input.len());
                    let end = input.len().min(at + rng.random_range(0..3));
                    let kinds = [rng.random(), 0, 0xff, b'9', seed[rng.random_range(0..seed.len())]];
                    let byte = kinds[rng.random_range(0..kinds.len())];
                    let count = if rng.random_bool(0.5) { end - at } else { rng.random_range(0..4) };
                    input.splice(at..end, std::iter::repeat_n(byte, count));
                }
                let outcome = std::panic::catch_unwind(|| check(target, &input));
                assert!(outcome.is_ok(), "the input was b\"{}\"", input.escape_ascii());
            }
        }
    }

    macro_rules! targets {
        ($($target:ident: $rounds:literal),*) => {$(
            #[test]
            fn $target() {
                survives_damage(stringify!($target), $rounds);
            }
        )*};
    }

    targets!(burst: 30, config: 300, control: 6, recording: 80, sigmf: 400, solver: 15, table: 50, text: 400);
}
