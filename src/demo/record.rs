//! Saving a demo as a recorded network that `replay` reads.

use std::path::{Path, PathBuf};

use cfosync_hw::recording::{Description, Format, RecordingWriter};
use serde::Serialize;
use serde_json::{Map, json};

use super::network::{ANTENNAS, CARRIER_HZ, RATE_HZ};
use crate::output::{create_folder, write_file};
use crate::replay::Member;

pub(super) struct Recorder {
    folder: PathBuf,
}

#[derive(Serialize)]
struct NetworkFile<'a> {
    version: u32,
    carrier_hz: f64,
    reference: &'a str,
    node: Vec<NodeEntry<'a>>,
}

#[derive(Serialize)]
struct NodeEntry<'a> {
    name: &'a str,
    recording: String,
    shared_oscillator: bool,
}

/// Files go by number, since a name may hold anything.
fn file_name(node: usize) -> String {
    format!("n{node}.sigmf-meta")
}

impl Recorder {
    pub(super) fn new(folder: &Path) -> anyhow::Result<Self> {
        create_folder(folder)?;
        Ok(Self { folder: folder.to_owned() })
    }

    /// The recording of one node. Its receiver has 8 bits, so nothing is lost.
    pub(super) fn start(&self, node: usize) -> anyhow::Result<RecordingWriter> {
        let description = Description {
            format: Format::CS8,
            channels: ANTENNAS,
            rate_hz: Some(RATE_HZ),
            carrier_hz: Some(CARRIER_HZ),
            samples: None,
        };
        Ok(RecordingWriter::create(&self.folder.join(file_name(node)), &description, &[])?)
    }

    /// Writes `network.toml`, and `truth.json` for judging a replay.
    pub(super) fn finish(
        self,
        members: &[Member],
        true_offsets_hz: &[[f64; ANTENNAS]],
    ) -> anyhow::Result<()> {
        let node = (members.iter().enumerate())
            .map(|(node, member)| NodeEntry {
                name: &member.name,
                recording: file_name(node),
                shared_oscillator: member.shared_oscillator,
            })
            .collect();
        let file = NetworkFile { version: 1, carrier_hz: CARRIER_HZ, reference: &members[0].name, node };
        write_file(&self.folder.join("network.toml"), toml::to_string(&file)?, &[])?;

        let truth: Map<_, _> = (members.iter().zip(true_offsets_hz))
            .map(|(member, offsets)| (member.name.clone(), json!({ "offset_hz": offsets })))
            .collect();
        let truth = serde_json::to_string_pretty(&json!({ "version": 1, "nodes": truth }))?;
        write_file(&self.folder.join("truth.json"), truth + "\n", &[])
    }
}
