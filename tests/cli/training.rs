//! `cfosync training`

use std::path::Path;

use crate::support::{Run, cfosync, run};

fn in_folder(folder: &Path, line: &str) -> Run {
    run(cfosync().current_dir(folder).args(line.split(' ')))
}

#[test]
fn the_file_serves_as_a_training_for_estimate() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for line in [
        "training a.cs8 --name a --length 1024",
        "training bare.cf32 --name a --length 1024 --bare",
        "training other.cf32 --name b --length 1024 --bare",
    ] {
        assert_eq!(in_folder(folder, line).status, Some(0), "{line}");
    }
    let noise = |count: u32| (0..count).map(|n| (n.wrapping_mul(n).wrapping_mul(2_654_435_761) >> 30) as u8);
    let sent: Vec<u8> =
        noise(6000).chain(std::fs::read(folder.join("a.cs8")).unwrap()).chain(noise(6000)).collect();
    std::fs::write(folder.join("sent.cs8"), sent).unwrap();
    assert_eq!(in_folder(folder, "correct sent.cs8 heard.cs8 --rate 2M --cfo -1234.5").status, Some(0));

    let estimate = |training: &str| {
        in_folder(folder, &format!("estimate heard.cs8 --rate 2M --max-cfo 3k --json --training {training}"))
    };
    for (training, start) in [("a.cs8", 3000), ("bare.cf32", 3000 + 8616)] {
        let bursts = estimate(training).json_lines();
        let best = bursts
            .iter()
            .find(|burst| burst["start_sample"] == start)
            .unwrap_or_else(|| panic!("{bursts:?}"));
        assert!((best["cfo_hz"][0][0].as_f64().unwrap() - 1234.5).abs() < 1.0, "{best}");
    }
    assert_eq!(estimate("other.cf32").status, Some(1));
}

#[test]
fn two_antennas_are_two_channels_or_two_files() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    in_folder(folder, "training a.sigmf-meta --name a --antennas 2 --rate 2M --length 2048");
    let info = in_folder(folder, "info a.sigmf-meta --json").json();
    assert_eq!((&info["channels"], &info["samples"]), (&2.into(), &(8616 + 2048).into()));

    in_folder(folder, "training a1.cf32 --name a --antennas 2 --antenna 1 --length 2048");
    let [both, second] = ["a.sigmf-data", "a1.cf32"].map(|name| std::fs::read(folder.join(name)).unwrap());
    assert!(both.chunks(16).map(|frame| &frame[8..]).eq(second.chunks(8)));
}

#[test]
fn impossible_requests_are_refused_and_write_nothing() {
    let folder = tempfile::tempdir().unwrap();
    for (line, words) in [
        ("training a.cf32 --name a --length 3000", "power of two"),
        ("training a.cf32 --name a --antennas 2", ".sigmf-meta"),
        ("training a.cf32 --name a --antenna 1", "count from 0"),
        ("training a.cf32 --name a --format cs8", "--format"),
        ("training a.wav --name a", "--rate"),
        ("training a.cf32 --name=", "empty"),
    ] {
        in_folder(folder.path(), line).assert_refused(&[words]);
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}
