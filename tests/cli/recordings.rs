//! `info` and `correct`.

use std::f64::consts::TAU;
use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Run, cfosync, run, test_data};

fn run_in(folder: &Path, arguments: &str) -> Run {
    run(cfosync().current_dir(folder).args(arguments.split(' ')))
}

/// `cf32` samples of a tone at 1 kHz on a rate of 48 kHz, taken at `times`.
fn tone(times: impl Iterator<Item = u32>) -> Vec<u8> {
    let phases = times.map(|n| TAU * f64::from(n) / 48.0);
    phases
        .flat_map(|phase| [phase.cos(), phase.sin()])
        .flat_map(|value| (0.5 * value as f32).to_le_bytes())
        .collect()
}

#[track_caller]
fn assert_steady(cf32: &[u8], samples: usize) {
    let values: Vec<f32> = cf32.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
    assert_eq!(values.len(), 2 * samples);
    assert!(values.chunks(2).all(|sample| (sample[0] - 0.5).abs() < 1e-4 && sample[1].abs() < 1e-4));
}

/// Two channels of the tone, with seven samples lost after the first hundred.
fn write_sigmf_with_a_gap(folder: &Path) -> Value {
    let document = json!({
        "global": {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": 48e3,
            "core:num_channels": 2, "core:author": "A", "core:sha512": "0".repeat(128)},
        "captures": [
            {"core:sample_start": 0, "core:frequency": 915e6, "core:datetime": "2024-01-01T00:00:00Z"},
            {"core:sample_start": 100, "core:frequency": 915e6, "core:global_index": 107}],
        "annotations": [{"core:sample_start": 5, "core:sample_count": 9, "core:label": "mine"}],
    });
    fs::write(folder.join("in.sigmf-meta"), document.to_string()).unwrap();
    fs::write(folder.join("in.sigmf-data"), tone((0..100).chain(107..207).flat_map(|n| [n, n]))).unwrap();
    document
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]
fn info_agrees_with_the_manifest_on_every_real_file() {
    let manifest: Value =
        serde_json::from_slice(&fs::read(test_data("recordings/manifest.json")).unwrap()).unwrap();
    for entry in ["recordings", "format_samples"].iter().flat_map(|list| manifest[list].as_array().unwrap()) {
        let file = entry["file"].as_str().unwrap();
        let ran =
            run(cfosync().arg("info").arg(test_data("recordings").join(file)).args(["--check", "--json"]));
        if entry["format"] == "ri16" {
            ran.assert_refused(&["real-valued"]);
            continue;
        }
        let info = ran.json();
        assert_eq!((&info["samples"], &info["format"]), (&entry["sample_count"], &entry["format"]), "{file}");
        // The Wi-Fi recording's rate is stated neither in it nor in its name.
        let rate = if file.starts_with("wifi") { &Value::Null } else { &entry["sample_rate_hz"] };
        assert_eq!((&info["sample_rate_hz"], &info["carrier_hz"]), (rate, &entry["center_hz"]), "{file}");
        assert_eq!(ran.stderr, "", "{file}");
    }
}

#[test]
fn info_says_where_each_value_came_from() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("x_433.92M.bin"), tone(0..10)).unwrap();
    run_in(folder.path(), "info x_433.92M.bin").assert_refused(&["x_433.92M.bin", "--format"]);
    let text = run_in(folder.path(), "info x_433.92M.bin --format cf32 --rate 48k").stdout;
    assert!(
        text.contains("48 kS/s (from --rate)") && text.contains("433.92 MHz (from the file name)"),
        "{text}"
    );
    let info = run_in(folder.path(), "info x_433.92M.bin --format cf32 --json").json();
    assert_eq!((&info["sample_rate_hz"], &info["samples"]), (&Value::Null, &json!(10)));
}

#[test]
fn correct_keeps_channels_metadata_and_the_phase_across_a_gap() {
    let folder = tempfile::tempdir().unwrap();
    let before = write_sigmf_with_a_gap(folder.path());
    assert_eq!(
        run_in(folder.path(), "correct in.sigmf-meta out.sigmf-meta --cfo 1k --json").json()["samples"],
        200
    );
    assert_steady(&fs::read(folder.path().join("out.sigmf-data")).unwrap(), 400);
    let after: Value =
        serde_json::from_slice(&fs::read(folder.path().join("out.sigmf-meta")).unwrap()).unwrap();
    assert_eq!((&after["captures"], &after["annotations"]), (&before["captures"], &before["annotations"]));
    assert_eq!(
        (&after["global"]["core:author"], &after["global"]["core:sha512"]),
        (&json!("A"), &Value::Null)
    );
}

#[test]
fn correct_works_in_a_pipe_and_ends_quietly_when_it_closes() {
    let mut command = cfosync();
    command.args("correct - - --format cf32 --rate 48k --cfo 1k".split(' '));
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let feeder = std::thread::spawn(move || while input.write_all(&tone(0..4800)).is_ok() {});
    let mut start = vec![0; 8 * 100_000];
    child.stdout.take().unwrap().read_exact(&mut start).unwrap();
    let ended = child.wait_with_output().unwrap();
    feeder.join().unwrap();
    assert_steady(&start, 100_000);
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), vec![]));
}

#[test]
fn clipping_is_reported_and_a_lower_gain_avoids_it() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a_48k.cs8"), [0x80; 96]).unwrap();
    let clipping = run_in(folder.path(), "correct a_48k.cs8 b.cs8 --cfo -1k --json");
    assert!(clipping.json()["clipped"].as_u64().unwrap() > 40 && clipping.stderr.contains("--gain"));
    assert_eq!(
        run_in(folder.path(), "correct a_48k.cs8 b.cs8 --cfo -1k --gain -3.1 --json").json()["clipped"],
        0
    );
}

#[test]
fn a_failed_correction_changes_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    write_sigmf_with_a_gap(folder.path());
    fs::hard_link(path("in.sigmf-data"), path("link.sigmf-data")).unwrap();
    fs::write(path("nan.cf32"), [tone(0..50_000), vec![0xff; 8]].concat()).unwrap();
    fs::write(path("old.cf32"), "old").unwrap();
    let contents = || {
        let paths = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path());
        std::collections::BTreeMap::from_iter(paths.map(|path| (path.clone(), fs::read(path).unwrap())))
    };
    let before = contents();
    for (arguments, cause) in [
        ("in.sigmf-meta in.sigmf-data --cfo 1", "overwrite"),
        ("in.sigmf-meta link.sigmf-meta --cfo 1", "overwrite"),
        ("in.sigmf-meta new.wav --cfo 30k", "outside"),
        ("nan.cf32 old.cf32 --cfo 1", "--rate"),
        ("nan.cf32 old.cf32 --cfo 1 --rate 1M", "sample 50000"),
        ("nan.cf32 new.sigmf-meta --cfo 1 --rate 1M", "NaN"),
    ] {
        run_in(folder.path(), &format!("correct {arguments}")).assert_refused(&[cause]);
    }
    assert!(contents() == before);
}

#[test]
#[ignore = "needs the sigmf Python package"]
fn what_we_write_passes_the_sigmf_validator() {
    let folder = tempfile::tempdir().unwrap();
    write_sigmf_with_a_gap(folder.path());
    fs::write(folder.path().join("raw_48k.cf32"), tone(0..99)).unwrap();
    let mut validator = Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()));
    let script = "import sys, warnings, sigmf
warnings.simplefilter('error', UserWarning)
for path in sys.argv[1:]:
    recording = sigmf.fromfile(path)
    recording.validate()
    assert recording.sample_count in (99, 200), path";
    validator.current_dir(folder.path()).args(["-c", script]);
    for (input, output, format) in [
        ("in.sigmf-meta", "a.sigmf-meta", "cf32"),
        ("in.sigmf-meta", "b.sigmf", "cs16_be"),
        ("raw_48k.cf32", "c.sigmf-meta", "cu8"),
        ("raw_48k.cf32", "d.sigmf", "cs8"),
    ] {
        run_in(folder.path(), &format!("correct {input} {output} --cfo 5 --output-format {format} --json"))
            .json();
        validator.arg(output);
    }
    let verdict = run(&mut validator);
    assert_eq!(verdict.status, Some(0), "{}", verdict.stderr);
}
