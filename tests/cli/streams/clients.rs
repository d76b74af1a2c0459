//! Sources and readers that are wrong, absent, slow or gone.

use std::fs::{self, File};
use std::io::Read;
use std::process::Stdio;

use cfosync_hw::Sample;
use cfosync_hw::recording::Format;

use super::lab::{Process, two_radios};
use crate::support::run;

#[test]
fn mistakes_are_refused_and_no_input_is_overwritten() {
    let lab = two_radios();
    for name in ["in.cf32", "in.bin", "in_1Msps.cf32"] {
        fs::write(lab.path(name), [0; 800]).unwrap();
    }
    fs::hard_link(lab.path("in.cf32"), lab.path("alias.cf32")).unwrap();
    lab.fifo("pipe.wav");
    let cases: [(&str, &[&str]); 11] = [
        ("tx-from = 'in.cf32'\nlisten-only = true", &["--tx-from", "--listen-only"]),
        ("tx-from = 'absent.cf32'", &["--tx-from", "absent.cf32"]),
        ("tx-from = 'in.bin'", &["in.bin", "--tx-format"]),
        ("tx-from = 'in_1Msps.cf32'", &["1000000", "500000"]),
        ("tx-from = 'in.cf32'\nrx-to = 'alias.cf32'", &["overwrite", "in.cf32"]),
        ("rx-to = 'n0.toml'", &["overwrite", "n0.toml"]),
        ("rx-to = 'absent/out.cf32'", &["--rx-to", "folder"]),
        ("rx-to = 'pipe.wav'", &["raw samples"]),
        ("rx-to = '127.0.0.1:5555'", &["tcp://127.0.0.1:5555"]),
        ("rx-to = 'out.cf32'\nrx-socket = 'pub'", &["--rx-socket", "ZeroMQ"]),
        ("record = 'in.cf32'", &["in.cf32", "folder"]),
    ];
    for (config, words) in cases {
        run(lab.command(0, config).args(["--duration", "1"])).assert_refused(words);
    }
    assert_eq!(fs::read(lab.path("in.cf32")).unwrap(), [0; 800]);
}

#[test]
fn no_reader_stalls_a_node_and_what_is_lost_is_reported() {
    let lab = two_radios();
    let mut bytes = Vec::new();
    Format::CF32.encode(&[Sample::from(f32::NAN), Sample::from(3.0)].repeat(1000), &mut bytes);
    fs::write(lab.path("bad.cf32"), bytes).unwrap();
    let fifo = lab.fifo("out");
    let mut to_fifo = lab.start(0, "rx-to = 'out'\ntx-from = 'bad.cf32'");
    let mut to_pipe = lab.command(1, "rx-to = '-'\ntx-from = '-'");
    let mut to_pipe =
        Process::logging_errors(to_pipe.stdin(Stdio::piped()).stdout(Stdio::piped()), lab.path("log"));

    to_fifo.wait_until("a warning of no reader", |node| node.log().contains("nothing is reading"));
    let (mut read, mut samples) = (vec![0; 400_000], Vec::new());
    for _ in 0..2 {
        File::open(&fifo).unwrap().read_exact(&mut read).unwrap();
        Format::CF32.decode(&mut read, &mut samples);
        assert!(
            samples.iter().all(|sample| sample.norm() < 1.5)
                && samples.iter().any(|sample| sample.norm() > 0.0)
        );
    }
    let _stalled = File::open(&fifo).unwrap();
    for node in [&mut to_fifo, &mut to_pipe] {
        node.wait_until("a warning of a slow reader", |node| node.log().contains("too slow"));
        node.assert_lock_held();
        assert!(node.counter("rx_samples_lost") > 0);
    }
    assert_eq!(to_fifo.counter("tx_samples_lost"), 1000);
    assert!(to_fifo.log().contains("NaN") && to_fifo.log().contains("clipped"), "{}", to_fifo.log());
    to_fifo.stop();
    assert!(to_fifo.log().contains("samples were lost in all"));

    drop(to_pipe.child.stdout.take());
    to_pipe.assert_ends_well();
}
