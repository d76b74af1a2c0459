//! `calibrate`, `monitor`, metrics and man pages.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Stdio;

use cfosync_hw::air::{Channel, Oscillator};
use cfosync_hw::live_air::{LiveAir, LiveRadio};
use serde_json::{Value, json};

use crate::support::{Run, cfosync, run};

fn run_in(folder: &Path, arguments: &str) -> Run {
    run(cfosync().current_dir(folder).env("XDG_DATA_HOME", folder).args(arguments.split(' ')))
}

/// A minute of a HackRF at 1 GHz that locks after ten seconds and drifts up to `last_hz`.
fn write_log(path: &Path, serial: &str, last_hz: f64) {
    let line = |second: u32| {
        let state = if second < 10 { "acquiring" } else { "locked" };
        let status = json!({"time_s": second, "name": "<b>\"x\",=1", "state": state, "reference": "n0",
            "offset_hz": [last_hz - 0.5 * f64::from(60 - second)], "sigma_hz": [0.2],
            "carrier_hz": 1e9, "driver": "hackrf", "serial": serial});
        format!("{status}\n")
    };
    fs::write(path, (0..=60).map(line).collect::<String>()).unwrap();
}

#[test]
fn a_log_gives_the_error_each_programs_sign_and_plots() {
    let folder = tempfile::tempdir().unwrap();
    write_log(&folder.path().join("log"), "A", -58_300.0);
    let result = run_in(folder.path(), "calibrate --log log --plot plots --json").json();
    assert_eq!(
        (&result["ppm"], &result["sigma_ppm"], &result["span_s"]),
        (&json!(-58.3), &json!(0.0002), &json!(50.0))
    );
    let text = run_in(folder.path(), "calibrate --log log --no-store").stdout;
    for part in [
        "-58.30000 \u{b1} 0.00020 ppm against n0",
        "runs slow",
        "-C -58\n",
        "-p -58\n",
        "Freq. correction: 58.3 ppm",
    ] {
        assert!(text.contains(part), "no `{part}` in {text}");
    }
    for plot in ["offset.svg", "allan.svg"] {
        let svg = fs::read_to_string(folder.path().join("plots").join(plot)).unwrap();
        assert!(svg.contains("&lt;b&gt;") && !svg.contains("<b>"), "{plot}");
    }
}

#[test]
fn the_store_keeps_other_radios_and_is_never_replaced_when_unreadable() {
    let folder = tempfile::tempdir().unwrap();
    for (serial, offset_hz) in [("A", 1000.0), ("B", 2000.0), ("A", 3000.0)] {
        write_log(&folder.path().join("log"), serial, offset_hz);
        run_in(folder.path(), "calibrate --log log --json").json();
    }
    let stored = run_in(folder.path(), "calibrate --list --json").json();
    let radios: Vec<Value> =
        stored["radios"].as_array().unwrap().iter().map(|r| json!([r["serial"], r["ppm"]])).collect();
    assert_eq!(radios, [json!(["B", 2.0]), json!(["A", 3.0])]);
    assert!(run_in(folder.path(), "calibrate --list --serial B").stdout.contains("-C 2\n"));

    let store = folder.path().join("cfosync/calibrations.json");
    for (contents, cause) in [("{\"version\": 2}", "newer"), ("{\"version\": 1, \"radi", "--store")] {
        fs::write(&store, contents).unwrap();
        let ran = run_in(folder.path(), "calibrate --log log");
        ran.assert_refused(&["calibrations.json", cause]);
        assert!(ran.stdout.contains("-C 3\n"));
        assert_eq!(fs::read_to_string(&store).unwrap(), contents);
    }
}

#[test]
fn the_reference_and_a_node_without_a_lock_get_no_number() {
    let folder = tempfile::tempdir().unwrap();
    for (state, reference, cause) in [("locked", "a", "is the reference"), ("holdover", "b", "never locked")]
    {
        let status = json!({"name": "a", "state": state, "reference": reference, "offset_hz": [0.0], "carrier_hz": 1e9});
        fs::write(folder.path().join("log"), status.to_string()).unwrap();
        let ran = run_in(folder.path(), "calibrate --log log");
        assert!(ran.status == Some(1) && ran.stdout.is_empty() && ran.stderr.contains(cause), "{ran:?}");
    }
    run_in(folder.path(), "calibrate").assert_refused(&["--device", "--log"]);
    run_in(folder.path(), "calibrate --state-dir nowhere").assert_refused(&["nowhere"]);
    run_in(folder.path(), "monitor --state-dir nowhere").assert_refused(&["nowhere"]);
}

#[test]
fn a_radio_is_calibrated_against_a_node_that_the_monitor_and_metrics_show() {
    let folder = tempfile::tempdir().unwrap();
    let radios = [("a", 1.0), ("b", 20.0)].map(|(serial, ppm)| LiveRadio {
        serial: serial.into(),
        driver: "uhd".into(),
        oscillator: Oscillator::new(ppm),
    });
    let links = [(0, 1), (1, 0)]
        .map(|(tx, rx)| (tx, rx, Channel { snr_db: 20.0, tx_power: 0.25, ..Channel::default() }));
    let _air = LiveAir::start(folder.path(), 1, &radios, &links).unwrap();
    let flags = |name| {
        format!(
            "--name {name} --device driver=virtual,air=.,serial={name} --carrier 915M --link air --no-auth"
        )
    };
    let arguments = format!("node {} --reference --state-dir state --metrics 0 --duration 120", flags("a"));
    let mut command = cfosync();
    command
        .current_dir(folder.path())
        .args(arguments.split(' '))
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut reference = command.spawn().unwrap();
    let mut notes = BufReader::new(reference.stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = notes.find_map(|line| Some(line.split_once("http://")?.1.replace("/metrics", ""))).unwrap();

    let calibrated = run_in(folder.path(), &format!("calibrate {} --json", flags("b")));
    let on_the_reference = run_in(folder.path(), "calibrate --state-dir state --timeout 0");
    let view = run_in(folder.path(), "monitor --state-dir state").stdout;
    let metrics = TcpStream::connect(address).and_then(|mut stream| {
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        std::io::read_to_string(stream)
    });
    reference.kill().and_then(|()| reference.wait()).unwrap();

    let result = calibrated.json();
    assert!((result["ppm"].as_f64().unwrap() - 19.0).abs() < 0.01 && result["serial"] == "b", "{result}");
    assert_eq!(on_the_reference.status, Some(1));
    assert!(view.contains("reference a") && view.contains("+1 MHz"), "{view}");
    assert!(metrics.unwrap().contains("cfosync_neighbour_snr_db{node=\"a\",neighbour=\"b\"}"));
}

#[test]
fn the_live_demo_starts_unlocked_and_ends_locked() {
    let folder = tempfile::tempdir().unwrap();
    let text = run_in(folder.path(), "demo --nodes 3 --live").stdout;
    let (before, after) = text.split_once("3 of 3 locked").unwrap();
    assert!(before.contains("0 of 3 locked") && after.contains("all tones on the air"), "{text}");
}

#[test]
fn every_command_has_a_man_page_with_examples() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(run_in(folder.path(), "man --out .").status, Some(0));
    let help = run_in(folder.path(), "--help").stdout;
    let listing =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands = listing.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let commands: Vec<&str> = commands.filter(|name| !["", "help"].contains(name)).collect();
    assert!(commands.contains(&"calibrate"));
    for command in commands {
        let page = fs::read_to_string(folder.path().join(format!("cfosync-{command}.1"))).unwrap();
        assert!(page.contains(".SH EXAMPLES"), "{command}");
    }
}
