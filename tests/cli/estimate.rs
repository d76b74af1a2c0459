//! `cfosync estimate` on made-up recordings.

use std::f64::consts::TAU;
use std::fs::{self, File};
use std::process::Command;

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{BurstWriter, Header, TrainingLength};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{cfosync, run};

const RATE: f64 = 1e6;

/// A folder with `word.cf32`, a training.
struct Desk {
    folder: TempDir,
    word: Vec<Sample>,
}

fn qpsk(seed: u64) -> Vec<Sample> {
    let mut rng = Rng::seed_from_u64(seed);
    (0..512).map(|_| Sample::I.powu(rng.random_range(0..4))).collect()
}

impl Desk {
    fn new() -> Self {
        let desk = Self { folder: TempDir::new().unwrap(), word: qpsk(1) };
        desk.write("word.cf32", &desk.word);
        desk
    }

    fn write(&self, name: &str, samples: &[Sample]) {
        let bytes: Vec<u8> = samples.iter().flat_map(|z| [z.re, z.im]).flat_map(f32::to_le_bytes).collect();
        fs::write(self.folder.path().join(name), bytes).unwrap();
    }

    /// Writes `air.cf32`: `waveform` at each start and offset in hertz, 17 dB above the noise.
    fn record(&self, samples: usize, waveform: &[Sample], bursts: &[(usize, f64)]) {
        let mut rng = Rng::seed_from_u64(2);
        let mut air: Vec<Sample> = (0..samples)
            .map(|_| Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * 0.1)
            .collect();
        for &(start, hz) in bursts {
            for (n, z) in waveform.iter().enumerate() {
                air[start + n] += z * Sample::cis((TAU * (hz / RATE * n as f64).fract()) as f32);
            }
        }
        self.write("air.cf32", &air);
    }

    fn command(&self, words: &str) -> Command {
        let mut command = cfosync();
        command.current_dir(self.folder.path()).args(words.split(' '));
        command
    }

    fn estimate(&self, flags: &str) -> Command {
        self.command(format!("estimate air.cf32 --rate 1M --training word.cf32 {flags}").trim_end())
    }
}

fn offset(line: &Value) -> f64 {
    line["cfo_hz"][0][0].as_f64().unwrap()
}

#[test]
fn a_file_on_any_number_of_cores_and_a_pipe_give_the_same_lines() {
    let desk = Desk::new();
    let bursts: Vec<(usize, f64)> = (0..40).map(|i| (i * 9973, 500.0 * i as f64 - 9000.0)).collect();
    desk.record(400_000, &desk.word, &bursts);
    let one = run(desk.estimate("--max-cfo 12k --json").env("RAYON_NUM_THREADS", "1"));
    let lines = one.json_lines();
    assert_eq!((one.status, lines.len(), one.stderr.as_str()), (Some(0), bursts.len(), ""));
    for (line, (start, hz)) in lines.iter().zip(bursts) {
        assert_eq!(line["start_sample"], start);
        assert!((offset(line) - hz).abs() < 4.0 * line["sigma_hz"][0][0].as_f64().unwrap(), "{line}");
        assert!(
            (line["snr_db"][0][0].as_f64().unwrap() - 17.0).abs() < 1.0
                && line["score"].as_f64() > Some(0.98)
        );
    }
    assert_eq!(run(desk.estimate("--max-cfo 12k --json").env("RAYON_NUM_THREADS", "3")).stdout, one.stdout);
    let mut piped =
        desk.command("estimate - --format cf32 --rate 1M --training word.cf32 --max-cfo 12k --json");
    assert_eq!(run(piped.stdin(File::open(desk.folder.path().join("air.cf32")).unwrap())).stdout, one.stdout);
}

#[test]
fn the_advice_to_a_person_removes_the_offset() {
    let desk = Desk::new();
    desk.record(20_000, &desk.word, &[(100, -9150.0), (5000, -9150.0), (15_000, -9150.0)]);
    let text = run(&mut desk.estimate("--carrier 915M")).stdout;
    assert!(
        text.contains("from 3 bursts") && text.contains("Hz lower") && text.contains("ppm fast"),
        "{text}"
    );
    assert!(text.contains("(-10.00") || text.contains("(-9.99"), "{text}");
    let advice = text.lines().find_map(|line| line.split_once("cfosync ")).unwrap().1;
    assert_eq!(run(&mut desk.command(advice)).status, Some(0), "{advice}");
    let after =
        run(&mut desk.command("estimate corrected.sigmf-meta --training word.cf32 --json")).json_lines();
    assert!(after.len() == 3 && after.iter().all(|line| offset(line).abs() < 20.0), "{after:?}");
}

#[test]
fn two_transmitters_are_not_averaged() {
    let desk = Desk::new();
    let bursts: Vec<(usize, f64)> = (0..8).map(|i| (i * 2000, [4000.0, -1000.0][i % 2])).collect();
    desk.record(20_000, &desk.word, &bursts);
    let text = run(&mut desk.estimate("")).stdout;
    assert!(
        text.contains("as if from 2 transmitters") && text.matches("from 4 bursts").count() == 2,
        "{text}"
    );
}

#[test]
fn no_burst_is_an_answer_and_the_edge_draws_a_warning() {
    let desk = Desk::new();
    desk.record(20_000, &qpsk(9), &[(3000, 0.0)]);
    let none = run(&mut desk.estimate("--json"));
    assert!(none.status == Some(1) && none.stdout.is_empty() && none.stderr.contains("no burst"), "{none:?}");

    desk.record(20_000, &desk.word, &[(3000, 11_000.0)]);
    let edge = run(&mut desk.estimate("--max-cfo 10k --json"));
    assert!((offset(&edge.json()) - 11_000.0).abs() < 20.0 && edge.stderr.contains("edge"), "{edge:?}");
}

#[test]
fn an_antenna_that_is_not_heard_is_null() {
    let desk = Desk::new();
    desk.write("silent.cf32", &qpsk(5));
    desk.record(5000, &desk.word, &[(1000, 2000.0)]);
    let line = run(&mut desk.estimate("--training silent.cf32 --json")).json();
    assert!((offset(&line) - 2000.0).abs() < 20.0);
    assert!(["cfo_hz", "sigma_hz", "snr_db"].iter().all(|key| line[key][0][1].is_null()), "{line}");
}

#[test]
fn without_a_training_own_bursts_are_found() {
    let desk = Desk::new();
    let header = Header::new(0xabc, 1, TrainingLength::new(2048).unwrap());
    desk.record(40_000, &BurstWriter::new().write(&header, &[]).unwrap()[0], &[(7000, -4321.0)]);
    let line = run(&mut desk.command("estimate air.cf32 --rate 1M --json")).json();
    assert!(line["sender"] == "00000abc" && line["start_sample"] == 7000, "{line}");
    assert!((offset(&line) + 4321.0).abs() < 6.0, "{line}");
}

#[test]
fn bursts_become_annotations_and_never_replace_the_input() {
    let desk = Desk::new();
    desk.record(5000, &desk.word, &[(1000, 2000.0)]);
    let line = run(&mut desk.estimate("--annotate marked.sigmf-meta --json")).json();
    let meta: Value =
        serde_json::from_slice(&fs::read(desk.folder.path().join("marked.sigmf-meta")).unwrap()).unwrap();
    let mark = &meta["annotations"][0];
    assert!(mark["core:sample_start"] == 1000 && mark["core:sample_count"] == 512, "{mark}");
    assert_eq!(mark["cfosync:cfo_hz"], line["cfo_hz"]);
    run(&mut desk.command("estimate marked.sigmf-data --training word.cf32 --annotate marked.sigmf-meta"))
        .assert_refused(&["overwrite"]);
}

#[test]
fn bad_input_is_refused_by_cause() {
    let desk = Desk::new();
    desk.record(5000, &desk.word, &[]);
    desk.write("zeros.cf32", &[Sample::ZERO; 64]);
    desk.write("nan.cf32", &[Sample::new(f32::NAN, 0.0); 64]);
    desk.write("empty.cf32", &[]);
    File::create(desk.folder.path().join("huge.cf32")).unwrap().set_len(1 << 32).unwrap();
    for (flags, words) in [
        ("--training zeros.cf32", &["zeros.cf32", "all zeros"][..]),
        ("--training nan.cf32", &["nan.cf32", "NaN"]),
        ("--training empty.cf32", &["empty.cf32", "training"]),
        ("--training absent.cf32", &["absent.cf32"]),
        ("--training huge.cf32", &["huge.cf32", "limit"]),
        ("--max-cfo 1e12", &["limit", "--max-cfo"]),
        ("--min-snr nan", &["--min-snr"]),
        ("--annotate out.txt", &["sigmf-meta"]),
    ] {
        run(&mut desk.estimate(flags)).assert_refused(words);
    }
    run(&mut desk.command("estimate air.cf32 --training word.cf32")).assert_refused(&["rate"]);
}
