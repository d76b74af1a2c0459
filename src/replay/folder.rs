//! The network that a folder of `--record` recordings makes up: each node's newest recording.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::Context;
use cfosync_hw::recording::{Overrides, Recording};
use serde::Serialize;

use super::file::{NetworkFile, NodeEntry};
use super::run::Run;
use crate::output::write_file;
use crate::terminal;
use crate::units::Hz;

pub(super) const NETWORK_FILE: &str = "network.toml";
/// A file that does not start with this is the user's own, and is left alone.
const FIRST_LINE: &str =
    "# Kept up to date by `cfosync node --record`. Delete this line to keep changes of your own.\n";

#[derive(Default)]
pub(super) struct Folder {
    /// By the node's name. The paths are relative to the folder.
    newest: BTreeMap<String, (PathBuf, Run)>,
    older: usize,
    unreadable: Vec<anyhow::Error>,
}

impl Folder {
    /// Looks in `folder`, and in the folders directly inside it.
    pub fn read(folder: &Path) -> anyhow::Result<Self> {
        let list = |folder: &Path| Ok(fs::read_dir(folder)?.flatten().map(|entry| entry.path()).collect());
        let mut paths: Vec<PathBuf> =
            list(folder).map_err(|error: std::io::Error| anyhow::anyhow!("{}: {error}", folder.display()))?;
        paths.extend(paths.iter().flat_map(|inner| list(inner).unwrap_or_default()).collect::<Vec<_>>());
        paths.sort();
        let mut found = Self::default();
        for path in paths.iter().filter(|path| path.extension().is_some_and(|end| end == "sigmf-meta")) {
            let opened = Recording::open(path, &Overrides::default());
            match opened.map_err(Into::into).and_then(|recording| Run::of(recording.metadata())) {
                Ok(Some(run)) => found.add(path.strip_prefix(folder).unwrap_or(path), run),
                Ok(None) => {}
                Err(error) => found.unreadable.push(error),
            }
        }
        Ok(found)
    }

    fn add(&mut self, path: &Path, run: Run) {
        let known = self.newest.get(&run.node).map(|(_, known)| known.began_unix_s);
        self.older += usize::from(known.is_some());
        if known.is_none_or(|began| began < run.began_unix_s) {
            self.newest.insert(run.node.clone(), (path.to_owned(), run));
        }
    }

    /// Says what is not used.
    pub fn warn(&self) {
        self.unreadable.iter().for_each(|error| terminal::warn(format_args!("left out: {error:#}")));
        if self.older > 0 {
            let count = self.older;
            terminal::log(
                "note",
                format_args!(
                    "each node's newest recording is used; list any of the {count} older in a TOML file"
                ),
            );
        }
    }

    /// `None` if no node recorded here.
    pub fn network(&self) -> Option<NetworkFile> {
        let runs = || self.newest.values().map(|(_, run)| run);
        // A stand-in also names itself, but keeps the offset that it had from the one before it.
        let rank = |run: &Run| {
            let leads = run.reference.as_ref() == Some(&run.node) && run.offset_hz == Some(0.0);
            (leads, run.reference.is_some(), run.began_unix_s)
        };
        let witness = runs().reduce(|best, run| if rank(run) > rank(best) { run } else { best })?;
        let reference = witness.reference.clone().unwrap_or_else(|| witness.node.clone());
        let named: BTreeSet<&String> = runs().flat_map(|run| &run.neighbours).chain([&reference]).collect();
        let entry = |(name, (path, _)): (&String, &(PathBuf, Run))| NodeEntry {
            name: name.clone(),
            recording: path.clone(),
            training: None,
            shared_oscillator: true,
        };
        Some(NetworkFile {
            carrier_hz: Some(Hz(witness.carrier_hz)),
            rate_hz: None,
            max_cfo_hz: None,
            unrecorded: named.into_iter().filter(|name| !self.newest.contains_key(*name)).cloned().collect(),
            reference,
            nodes: self.newest.iter().map(entry).collect(),
            overrides: Overrides::default(),
            min_snr_db: None,
        })
    }
}

#[derive(Serialize)]
struct Written<'a> {
    version: u32,
    carrier_hz: Option<f64>,
    reference: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    unrecorded: &'a [String],
    node: Vec<WrittenNode<'a>>,
}

#[derive(Serialize)]
struct WrittenNode<'a> {
    name: &'a str,
    recording: &'a Path,
    shared_oscillator: bool,
}

/// Brings the folder's `network.toml` up to date with the recordings in it.
pub(crate) fn update_network_file(folder: &Path) -> anyhow::Result<()> {
    // Nodes take turns, so the last to write has seen all the others' recordings. The write itself is atomic, so a
    // file system without locks only risks a list that is short until the next update.
    let _turn = File::open(folder).and_then(|handle| handle.lock().map(|()| handle));
    let path = folder.join(NETWORK_FILE);
    if fs::read(&path).is_ok_and(|text| !text.starts_with(FIRST_LINE.as_bytes())) {
        return Ok(());
    }
    let Some(network) = Folder::read(folder)?.network() else { return Ok(()) };
    let nodes = network.nodes.iter();
    let written = Written {
        version: 1,
        carrier_hz: network.carrier_hz.map(|hz| hz.0),
        reference: &network.reference,
        unrecorded: &network.unrecorded,
        node: nodes
            .map(|node| WrittenNode { name: &node.name, recording: &node.recording, shared_oscillator: true })
            .collect(),
    };
    let text = toml::to_string(&written).with_context(|| format!("cannot write {}", path.display()))?;
    write_file(&path, FIRST_LINE.to_owned() + &text, &[])
}
