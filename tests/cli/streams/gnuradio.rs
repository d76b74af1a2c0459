//! The shipped flowgraphs, through two nodes. `cargo test --test cli gnuradio -- --ignored` runs these.

use std::net::TcpListener;
use std::process::Command;

use super::lab::{Lab, Process, two_radios};

fn flowgraph(lab: &Lab, log: &str, arguments: &[&str]) -> Process {
    let mut command = Command::new("/usr/bin/python3");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/gnuradio_qpsk.py")).args(arguments);
    Process::start(command.args(["--rate", &lab.rate_hz.to_string()]), lab.path(log))
}

/// Waits for some seconds of QPSK, and checks that it stands still.
fn assert_steady(receiver: &Process) {
    let turns = |receiver: &Process| -> Vec<f64> {
        let qpsk = receiver.lines().into_iter().filter(|line| line["coherence"].as_f64().unwrap() > 0.5);
        qpsk.map(|line| line["turn_hz"].as_f64().unwrap()).collect()
    };
    receiver.wait_until("QPSK", |receiver| turns(receiver).len() >= 5);
    println!("the constellation turns by {:?} Hz", turns(receiver));
    assert!(turns(receiver).iter().all(|hz| hz.abs() < 1.0), "{}", receiver.log());
}

#[test]
#[ignore = "needs GNU Radio for /usr/bin/python3"]
fn qpsk_stands_still_between_radios_40_ppm_apart() {
    let lab = two_radios();
    let from = format!("ipc://{}", lab.path("tx.ipc").display());
    let to = format!("tcp://{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    let nodes = [lab.start(0, &format!("rx-to = '{to}'")), lab.start(1, "tx-from = 'ipc://tx.ipc'")];
    {
        let _sender = flowgraph(&lab, "push.log", &["send", &from]);
        assert_steady(&flowgraph(&lab, "pull.log", &["receive", &to]));
        assert_eq!(nodes[1].counter("tx_samples_lost"), 0);
    }
    // Both flowgraphs have been killed. Others take their places, with the other kind of socket.
    let _sender = flowgraph(&lab, "pub.log", &["send", &from, "--pub-sub", "--pass-tags"]);
    assert_steady(&flowgraph(&lab, "sub.log", &["receive", &to, "--pub-sub"]));
    assert!(!nodes[1].log().contains("are dropped"), "{}", nodes[1].log());
    for mut node in nodes {
        node.assert_lock_held();
        node.stop();
    }
}
