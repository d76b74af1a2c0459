//! Text files, typed values, and the TOML files that need no private parser.

use cfosync_hw::recording::{Format, Overrides};
use cfosync_hw::{Gain, Profile};

use super::{Scratch, Subject, texts};
use crate::replay::{Flags, NetworkFile};
use crate::simulate::{READY, Scenario};
use crate::status::Status;
use crate::terminal::printable;
use crate::testbed::{DEFAULT_NETWORK, Plan};
use crate::text::{read_text, read_toml};
use crate::units::parse_hz;

/// Decoded text is tidy, and reads the same when it is saved again as UTF-8 or UTF-16.
pub(super) const DECODING: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let Some(text) = scratch.accepted(read_text(&scratch.put("in.txt", input))) else { return };
        assert!(!text.contains(['\r', '\0', '\u{feff}']));
        let marked = format!("\u{feff}{text}");
        for saved in [marked.encode_utf16().flat_map(u16::to_be_bytes).collect(), marked.into_bytes()] {
            assert_eq!(read_text(&scratch.put("again.txt", saved)).unwrap(), text);
        }
    },
    seeds: || {
        let text = "\u{feff}tx;rx\r\nZürich;\u{1f4e1}\r\n\x1a";
        vec![
            text.into(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().skip(1).flat_map(u16::to_be_bytes).collect(),
            text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            b"Z\xfcrich\r".into(),
        ]
    },
};

/// A frequency, gain, sample format or device that is read is finite, and survives being printed.
pub(super) const QUANTITIES: Subject = Subject {
    check: |input| {
        let text = String::from_utf8_lossy(input);
        if let Ok(hz) = parse_hz(&text) {
            assert!(hz.is_finite() && parse_hz(&hz.to_string()) == Ok(hz));
        }
        if let Ok(gain) = text.parse::<Gain>() {
            assert_eq!(gain.to_string().parse(), Ok(gain));
        }
        if let Ok(format) = text.parse::<Format>() {
            assert_eq!(format.to_string().parse().ok(), Some(format));
        }
        #[cfg(fuzzing)]
        cfosync_hw::fuzzing::check_device(&text);
    },
    seeds: || {
        texts(&["433.92 MHz", "\u{2212}1.5e1ksps", "LNA=16, VGA=20dB", "ci16_be", "driver=uhd,serial=1,x"])
    },
};

/// A status from a socket or another node can be shown safely, and survives being written.
pub(super) const STATUS: Subject = Subject {
    check: |input| {
        let Ok(status) = serde_json::from_slice::<Status>(input) else { return };
        assert!(!printable(&status.summary()).contains(char::is_control));
        // A level too large for 32 bits is read as infinite, which JSON cannot hold.
        if status.spectrum_db.iter().all(|level| level.is_finite()) {
            assert_eq!(
                serde_json::from_str::<Status>(&serde_json::to_string(&status).unwrap()).unwrap(),
                status
            );
        }
    },
    seeds: || {
        texts(&[
            r#"{"time_s":12,"name":"n1","state":"locked","reference":"n0","hops":1,"offset_hz":[16378.52],
"sigma_hz":[0.21],"carrier_hz":915e6,"neighbours":[{"name":"n0","snr_db":21.3,"used":true}],"spectrum_db":[-80]}"#,
        ])
    },
};

pub(super) const NETWORK: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let flags =
            Flags { reference: None, max_cfo_hz: None, min_snr_db: None, overrides: Overrides::default() };
        scratch.accepted(NetworkFile::read(&scratch.put("network.toml", input), flags));
    },
    seeds: || {
        texts(&["version = 1\ncarrier_hz = 915e6\nmax-cfo-hz = \"4k\"\nreference = \"a\"\n\
            [[node]]\nname = \"a\"\nrecording = \"a.wav\"\ntraining = [\"t.cf32\"]\nshared_oscillator = true\n\
            [[node]]\nname = \"b\"\nrecording = \"b.wav\"\n"])
    },
};

/// A radio's profile survives being written, as `devices` does it.
pub(super) const PROFILE: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let Some(profile) = scratch.accepted(read_toml::<Profile>(&scratch.put("in.toml", input))) else {
            return;
        };
        #[cfg(fuzzing)]
        cfosync_hw::fuzzing::check_profile(&profile);
        let written = toml::to_string(&profile).unwrap();
        assert_eq!(toml::to_string(&toml::from_str::<Profile>(&written).unwrap()).unwrap(), written);
    },
    seeds: || {
        texts(&["name = \"mine\"\nduplex = \"half\"\nswitches_itself = true\nbuffer_samples = 131072\n\
            lead_buffers = 4\nflush_buffers = 2\nlead_in_s = 0.01\nmax_amplitude = 0.7\nrates_hz = [[2e6, 20e6]]\n\
            lo_step_hz = 28.6\nrx_gain = \"LNA=16,VGA=20\"\ntx_gain = 0\nbandwidth_ratio = 0.75\n"])
    },
};

/// A testbed's crystals have an error that is a number at every event.
pub(super) const TESTBED: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        let Some(plan) = scratch.accepted(Plan::load(Some(&scratch.put("testbed.toml", input)), None)) else {
            return;
        };
        for event in &plan.events {
            assert!(plan.nodes[event.node].radio.oscillator.error(event.at_s).is_finite());
        }
    },
    seeds: || {
        let more = "one_way = true\nechoes = [{ delay_s = 1e-6, gain_db = -6 }]\n\
            [[event]]\nat_s = 2\nnode = 'lime'\nstep_ppm = 1\n\
            [[event]]\nat_s = 3\nnode = 'usrp'\nfault = 'stall'\nduration_s = 1\n";
        vec![format!("{DEFAULT_NETWORK}{more}").into()]
    },
};

/// A scenario is read and checked, but not run: a valid one may take hours.
pub(super) const SCENARIO: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        if let Some(scenario) = scratch.accepted(Scenario::load(&scratch.put("scenario.toml", input))) {
            assert!(scenario.validate().is_err() || scenario.snr_db.iter().all(|db| db.is_finite()));
        }
    },
    seeds: || {
        let listed = "nodes = 3\n[topology]\nkind = 'list'\nlinks = [[0, 1], [1, 2]]\n";
        READY.iter().map(|(_, text)| *text).chain([listed]).map(Vec::from).collect()
    },
};
