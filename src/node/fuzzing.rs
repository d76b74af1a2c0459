//! The files that a node reads when it starts.

use cfosync_calibration::burst::BurstReceiver;
use cfosync_hw::RadioInfo;

use super::plan::Plan;
use super::state_dir::StateDir;
use super::{NodeFlags, key_file};
use crate::fuzzing::{Scratch, Subject, texts};
use crate::protocol::Machine;

fn radio(rate_hz: f64) -> RadioInfo {
    RadioInfo { driver: "hackrf".into(), rate_hz, rx_channels: 1, tx_channels: 1, ..RadioInfo::default() }
}

/// A configuration that passes its checks gives a machine that runs. No radio, link or named file is opened.
pub(crate) const CONFIG: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let Some(flags) = scratch.accepted(NodeFlags::from_file(&scratch.put("node.toml", input))) else {
            return;
        };
        let Ok(plan) = Plan::new(NodeFlags { key_file: None, no_auth: true, profile: None, ..flags }) else {
            return;
        };
        let radio = radio(plan.radio.rate_hz);
        let (Ok(settings), Ok(_)) = (plan.protocol(&radio), BurstReceiver::new(plan.receiver(&radio))) else {
            return;
        };
        let (mut machine, mut now) = (Machine::new(settings, &[0; 32], None), 0.0);
        for _ in 0..20 {
            while machine.poll(now).is_some() {}
            assert!(machine.next_wakeup() > now && machine.next_wakeup().is_finite());
            now = machine.next_wakeup();
        }
    },
    seeds: || {
        texts(&[
            "name = \"n1\"\ndevice = \"driver=hackrf\"\ncarrier = \"915M\"\nrate = 2e6\npriority = 7\nchannels = 1\n\
             rx-gain = \"LNA=16\"\nduty_cycle = \"10%\"\nburst_interval = 0.5\ntone = \"1k\"\nlink = \"air\"\n\
             correct = \"lo\"\nsolver = \"bp\"\nmax_cfo = 1e5\nlock_sigma = 2\nmax_slew = 5\nduration = 9\n",
            "name = 'n2'\ndevice = 'x'\ncarrier_hz = 1e9\npeers = ['a:1']\nreference = true\nlisten_only = true\n",
        ])
    },
};

/// A key that is read is the one in the file, and a refusal quotes none of it.
pub(crate) const KEY: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let path = scratch.put("network.key", input);
        let text = crate::text::read_text(&path).unwrap_or_default();
        match key_file::read(&path) {
            Ok(secret) => assert!(text.trim().eq_ignore_ascii_case(&blake3::Hash::from(secret).to_hex())),
            Err(refusal) => {
                let start = text.get(..24).filter(|start| start.bytes().all(|byte| byte.is_ascii_hexdigit()));
                assert!(start.is_none_or(|start| !format!("{refusal:#}").contains(start)));
            }
        }
    },
    seeds: || vec![format!("{}\r\n", blake3::hash(b"seed")).into()],
};

/// A saved offset is a possible one, and a file is kept or set aside but never lost.
pub(crate) const SAVED_OFFSET: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let state = StateDir::claim(&scratch.path("")).unwrap();
        scratch.put("offset.json", input);
        assert!(state.saved_ppb(&radio(2e6)).is_none_or(|ppb| ppb.abs() <= 1e6));
        let holds_it = |name| std::fs::read(scratch.path(name)).is_ok_and(|kept| kept == input);
        assert!(holds_it("offset.json") || holds_it("offset.json.damaged-1"));
    },
    seeds: || texts(&[r#"{"version":1,"driver":"hackrf","serial":null,"offset_ppm":-58.25}"#]),
};
