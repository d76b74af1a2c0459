//! Files that are best tried through the whole command that reads them.

use std::ffi::OsStr;
use std::io::Write;
use std::path::Path;

use super::{Outcome, calibrate, solve};
use crate::fuzzing::{Scratch, Subject, texts};

/// What a command prints for these arguments, unless it refuses them.
fn output<Args: clap::Args>(
    run: fn(Args, &mut dyn Write) -> anyhow::Result<Outcome>,
    arguments: &[&OsStr],
) -> anyhow::Result<String> {
    let matches = Args::augment_args(clap::Command::new("cfosync").no_binary_name(true))
        .try_get_matches_from(arguments);
    let mut out = Vec::new();
    run(Args::from_arg_matches(&matches.unwrap()).unwrap(), &mut out)?;
    Ok(String::from_utf8(out).unwrap())
}

/// A table of links, through the solver that its first byte chooses. Each offset comes with a sigma.
pub(crate) const LINKS: Subject = Subject {
    check: |input| {
        let Some((&choice, table)) = input.split_first() else { return };
        let scratch = Scratch::new();
        let (path, solver) =
            (scratch.put("links.csv", table), ["fast", "bp", "central"][usize::from(choice % 3)]);
        let flags = ["--reference=a", "--rounds=200", "--json", "--solver", solver].map(OsStr::new);
        let Some(json) = scratch.accepted(output(solve::run, &[&flags[..], &[path.as_os_str()]].concat()))
        else {
            return;
        };
        let result: serde_json::Value = serde_json::from_str(&json).unwrap();
        for node in result["nodes"].as_array().unwrap() {
            for (offset, sigma) in
                node["offset_hz"].as_array().unwrap().iter().zip(node["sigma_hz"].as_array().unwrap())
            {
                assert_eq!(offset.is_number(), sigma.as_f64().is_some_and(|sigma| sigma >= 0.0), "{json}");
            }
        }
    },
    seeds: || {
        let tables = [
            "tx,tx_antenna,rx,rx_antenna,cfo_hz,sigma_hz\na,0,b,1,-1204.31,0.25\nb,1,c,0,5,1\nc,0,a,0,1199,2\nd,0,e,0,1,1\n",
            "Links\r\n\r\nTX;RX;CFO (Hz);Sigma (Hz)\r\n\"a\";b;1.204,5;0,25\r\n# note\r\nb;c;1,5 kHz;1e-3\r\nc;a;9;1\r\n",
            "tx rx  cfo_hz sigma_hz\na b 1 1\nb c 1 1\na c 2 1\nc d 1 1\nd a -900 1\nd b -2 1\n",
        ];
        (0..3).flat_map(|solver| tables.map(|table| [&[solver], table.as_bytes()].concat())).collect()
    },
};

/// A node's log, through to the calibration, its plots and the store. What is stored can be listed.
pub(crate) const STATUS_LOG: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let (log, plots, store) =
            (scratch.put("n1.jsonl", input), scratch.path("plots"), scratch.path("store.json"));
        let flags = [("--log", &log), ("--plot", &plots), ("--store", &store)];
        let _ = output(
            calibrate::run,
            flags.map(|(flag, path)| [flag.as_ref(), path.as_os_str()]).as_flattened(),
        );
        list(&store).unwrap();
    },
    seeds: || {
        let line = |second: u8| {
            let rest =
                r#""name":"n1","state":"locked","reference":"n0","hops":1,"carrier_hz":915e6,"serial":"a1""#;
            format!(
                "n1: {{\"time_s\":{second},\"offset_hz\":[{}],\"sigma_hz\":[0.2],{rest}}}\n",
                second * second % 7
            )
        };
        vec![(1..13).map(line).collect::<String>().into(), line(1).into()]
    },
};

pub(crate) const CALIBRATIONS: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let store = scratch.put("store.json", input);
        if scratch.accepted(list(&store)).is_some() {
            let _ = output(
                calibrate::run,
                &["--list".as_ref(), "--serial=a1".as_ref(), "--store".as_ref(), store.as_ref()],
            );
        }
    },
    seeds: || {
        let scratch = Scratch::new();
        let (log, store) = (scratch.put("n1.jsonl", &(STATUS_LOG.seeds)()[1]), scratch.path("store.json"));
        output(calibrate::run, &["--log".as_ref(), log.as_ref(), "--store".as_ref(), store.as_ref()])
            .unwrap();
        // The time of storing is the one thing that would differ between runs.
        let mut stored: serde_json::Value = serde_json::from_slice(&std::fs::read(store).unwrap()).unwrap();
        stored["radios"][0]["stored_unix_s"] = 1_700_000_000.into();
        texts(&[&stored.to_string()])
    },
};

fn list(store: &Path) -> anyhow::Result<String> {
    output(calibrate::run, &["--list".as_ref(), "--store".as_ref(), store.as_ref()])
}
