//! `cfosync estimate` on other people's recordings, and the bound against an independent model.

use cfosync_calibration::Sample;
use cfosync_calibration::estimate::bound;
use cfosync_calibration::training::Training;
use num_complex::Complex64;
use serde_json::Value;

use crate::support::{cfosync, run, test_data};

fn read(relative: &str) -> Value {
    serde_json::from_slice(&std::fs::read(test_data(relative)).unwrap()).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// Bursts that the manifest lists, those of them found within tolerance, and reports that it does not list.
#[derive(Debug, Default)]
struct Tally {
    listed: usize,
    found: usize,
    others: usize,
}

/// Searches `recording` for `trainings` at once, and judges the result by the first one's entry.
fn search(recording: &Value, trainings: &[&Value]) -> Tally {
    let max_cfo = match recording["signal"]["kind"].as_str().unwrap() {
        "wifi" => "200k",
        "dmr" => "2k",
        "dcf77" => "5",
        "galileo" => "15k",
        _ => "50k",
    };
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let mut command = cfosync();
    command.arg("estimate").arg(test_data(&format!("recordings/{}", text(&recording["file"]))));
    command.args([
        "--format",
        &text(&recording["format"]),
        "--rate",
        &recording["sample_rate_hz"].to_string(),
    ]);
    for training in trainings {
        command
            .arg("--training")
            .arg(test_data(&format!("recordings/training/{}", text(&training["training_file"]))));
    }
    let entry = trainings[0];
    let (mut errors, mut others) = (Vec::new(), 0);
    for line in run(command.args(["--max-cfo", max_cfo, "--json"])).json_lines() {
        let near = |start: &Value| {
            (number(start) - number(&line["start_sample"])).abs() <= number(&entry["start_tolerance_samples"])
        };
        let Some(burst) = list(&entry["expected_burst_starts"]).iter().position(near) else {
            others += usize::from(!list(&entry["partial_match_starts"]).iter().any(near));
            continue;
        };
        let expected = number(entry["expected_cfo_hz"].get(burst).unwrap_or(&entry["expected_cfo_hz"]));
        let each: Vec<f64> = list(&line["cfo_hz"][0]).iter().map(|hz| number(hz) - expected).collect();
        if each.iter().all(|error| error.abs() <= number(&entry["tolerance_hz"])) {
            errors.push(each[0]);
        }
    }
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    assert!(
        mean.abs() <= number(&entry["mean_tolerance_hz"]),
        "{}: mean error {mean}",
        entry["training_file"]
    );
    let tally = Tally { listed: list(&entry["expected_burst_starts"]).len(), found: errors.len(), others };
    let rms = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    println!(
        "{} {} x{}: {tally:?}, RMS error {rms:.3} Hz",
        recording["file"],
        entry["training_file"],
        trainings.len()
    );
    tally
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]
fn every_recording_gives_its_bursts_and_few_others() {
    let mut total = Tally::default();
    for recording in list(&read("recordings/manifest.json")["recordings"]) {
        let tally = search(recording, &[recording]);
        assert_eq!(tally.found, tally.listed, "{}", recording["file"]);
        total.listed += tally.listed;
        total.others += tally.others;
    }
    assert!(total.listed == 132 && 4 * total.others < total.listed, "{total:?}");
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]
fn the_other_trainings_are_found_too() {
    let mut total = Tally::default();
    for recording in list(&read("recordings/manifest.json")["recordings"]) {
        for training in list(&recording["other_trainings"]) {
            let tally = search(recording, &[training]);
            // Where the manifest says that noise or a false peak outdoes some bursts, not all can be had.
            let share = if training["bursts_where_a_false_peak_wins"].as_u64() > Some(0) { 0.8 } else { 0.9 };
            assert!(tally.found as f64 >= share * tally.listed as f64, "{tally:?}");
            total.listed += tally.listed;
            total.others += tally.others;
        }
    }
    assert!(total.listed == 120 && 20 * total.others < total.listed, "{total:?}");
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]
fn both_lte_ports_are_measured_at_once() {
    let manifest = read("recordings/manifest.json");
    let recording =
        list(&manifest["recordings"]).iter().find(|r| r["signal"]["antenna_ports"].is_array()).unwrap();
    let is_port = |training: &&Value| training["training_file"].as_str().unwrap().contains("_port");
    let ports: Vec<&Value> = list(&recording["other_trainings"]).iter().filter(is_port).collect();
    let tally = search(recording, &ports);
    assert_eq!((ports.len(), tally.found, tally.others), (2, 4, 0));
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]
fn the_bound_matches_the_independent_model() {
    let complex = |pair: &Value| Complex64::new(number(&pair[0]), number(&pair[1]));
    let vectors = read("vectors/bound.json");
    assert_eq!(list(&vectors["cases"]).len(), 3);
    for case in list(&vectors["cases"]) {
        let channel: Vec<Complex64> = list(&case["channel"]).iter().map(complex).collect();
        let sample = |z: Complex64| Sample::new(z.re as f32, z.im as f32);
        let waveform =
            |antenna| list(&case["training"]).iter().map(|row| sample(complex(&row[antenna]))).collect();
        let training = Training::new((0..channel.len()).map(waveform).collect()).unwrap();
        let turn = std::f64::consts::TAU;
        let cfo: Vec<f64> =
            list(&case["offsets_rad_per_sample"]).iter().map(|radians| number(radians) / turn).collect();
        // The paper counts samples from 1, so its channel is the gain one sample before the first.
        let first: Vec<Complex64> =
            channel.iter().zip(&cfo).map(|(h, f)| h * Complex64::cis(turn * f)).collect();
        let ours = bound(&training, &cfo, &first, number(&case["noise_variance"])).unwrap() * (turn * turn);
        for (a, row) in list(&case["bound"]).iter().enumerate() {
            for (b, theirs) in list(row).iter().enumerate() {
                assert!(
                    (ours[(a, b)] / number(theirs) - 1.0).abs() < 1e-9,
                    "{ours} against {}",
                    case["bound"]
                );
            }
        }
    }
}
