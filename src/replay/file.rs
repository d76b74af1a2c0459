//! The TOML file that describes a recorded network.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use cfosync_calibration::burst::sender_id;
use cfosync_calibration::limits::{MAX_ANTENNAS, MAX_REPLAY_NODES};
use cfosync_hw::recording::Overrides;
use serde::Deserialize;

use super::folder::{Folder, NETWORK_FILE};
use crate::text::read_toml;
use crate::units::Hz;

/// A checked description, whose paths are ready to open.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NetworkFile {
    pub(super) carrier_hz: Option<Hz>,
    /// The sample rate of recordings that do not state theirs.
    pub(super) rate_hz: Option<Hz>,
    pub(super) max_cfo_hz: Option<Hz>,
    pub(super) reference: String,
    /// Nodes that made no recording, and whose own bursts the others heard.
    #[serde(default)]
    pub(super) unrecorded: Vec<String>,
    #[serde(default, rename = "node")]
    pub(super) nodes: Vec<NodeEntry>,
    /// What the command line says of all recordings.
    #[serde(skip)]
    pub(super) overrides: Overrides,
    #[serde(skip)]
    pub(super) min_snr_db: Option<f64>,
}

/// What the command line says, which comes before the file.
pub(crate) struct Flags {
    pub reference: Option<String>,
    pub max_cfo_hz: Option<f64>,
    pub min_snr_db: Option<f64>,
    pub overrides: Overrides,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NodeEntry {
    pub name: String,
    pub recording: PathBuf,
    /// One file for each transmit antenna; `None` for cfosync's own burst.
    #[serde(default, deserialize_with = "one_or_more_paths")]
    pub training: Option<Vec<PathBuf>>,
    #[serde(default)]
    pub shared_oscillator: bool,
}

fn one_or_more_paths<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Vec<PathBuf>>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a file name, or a list with one for each antenna")]
    enum Paths {
        One(PathBuf),
        More(Vec<PathBuf>),
    }
    Ok(Some(match Paths::deserialize(deserializer)? {
        Paths::One(path) => vec![path],
        Paths::More(paths) => paths,
    }))
}

impl NetworkFile {
    /// Reads the file at `path`, or the folder that nodes recorded into, and applies `flags`.
    pub fn read(path: &Path, flags: Flags) -> anyhow::Result<Self> {
        let (mut file, folder) = if path.is_dir() {
            (Self::of_folder(path)?, path)
        } else {
            // A folder in front also keeps a file named `-` from meaning standard input.
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            (read_toml(path)?, folder.unwrap_or(Path::new(".")))
        };
        file.reference = flags.reference.unwrap_or(file.reference);
        file.max_cfo_hz = flags.max_cfo_hz.map(Hz).or(file.max_cfo_hz);
        file.rate_hz = flags.overrides.rate_hz.map(Hz).or(file.rate_hz);
        file.carrier_hz = flags.overrides.carrier_hz.map(Hz).or(file.carrier_hz);
        file.overrides = flags.overrides;
        file.min_snr_db = flags.min_snr_db;
        for node in &mut file.nodes {
            for path in node.training.iter_mut().flatten().chain([&mut node.recording]) {
                *path = folder.join(&*path);
            }
        }
        file.check().with_context(|| path.display().to_string())?;
        Ok(file)
    }

    fn of_folder(path: &Path) -> anyhow::Result<Self> {
        let folder = Folder::read(path)?;
        folder.warn();
        match folder.network() {
            Some(network) => Ok(network),
            None if path.join(NETWORK_FILE).exists() => read_toml(&path.join(NETWORK_FILE)),
            None => bail!(
                "the folder {} holds no recording of `cfosync node --record`, and no {NETWORK_FILE}",
                path.display()
            ),
        }
    }

    /// Every node's name: first those with a recording.
    fn names(&self) -> impl Iterator<Item = &str> {
        self.nodes.iter().map(|node| &node.name).chain(&self.unrecorded).map(String::as_str)
    }

    /// The reference's place among the nodes.
    pub(super) fn reference(&self) -> anyhow::Result<usize> {
        self.names().position(|name| name == self.reference).with_context(|| {
            let names: Vec<String> =
                self.nodes.iter().take(8).map(|node| format!("`{}`", node.name)).collect();
            format!(
                "the reference `{}` is not a node: use a node's name, such as {}",
                self.reference,
                names.join(", ")
            )
        })
    }

    fn check(&self) -> anyhow::Result<()> {
        for (key, value) in
            [("carrier_hz", self.carrier_hz), ("rate_hz", self.rate_hz), ("max_cfo_hz", self.max_cfo_hz)]
        {
            ensure!(value.is_none_or(|hz| hz.0 > 0.0), "`{key}` must be above 0");
        }
        ensure!(
            !self.nodes.is_empty(),
            "it lists no node: add a [[node]] with a name and a recording for each"
        );
        ensure!(
            self.names().count() <= MAX_REPLAY_NODES,
            "{} nodes are over the limit of {MAX_REPLAY_NODES} for a replay",
            self.names().count()
        );
        check_names(self.names())?;
        self.reference()?;

        let mut recordings = HashMap::new();
        for node in &self.nodes {
            let name = &node.name;
            if let Some(other) =
                recordings.insert(node.recording.canonicalize().unwrap_or(node.recording.clone()), name)
            {
                bail!(
                    "`{other}` and `{name}` have the same recording: each node needs what it received itself"
                );
            }
            match node.training.as_ref().map(Vec::len) {
                Some(0) => bail!(
                    "the `training` of `{name}` is empty: list a file for each antenna, or leave the key out"
                ),
                Some(count) if count > MAX_ANTENNAS => {
                    bail!("`{name}` has {count} trainings, over the limit of {MAX_ANTENNAS} antennas")
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Refuses names that are empty or that cannot be told apart, on paper or on the air.
pub(crate) fn check_names<'a>(names: impl Iterator<Item = &'a str>) -> anyhow::Result<()> {
    let mut seen = HashMap::new();
    for name in names {
        ensure!(!name.trim().is_empty(), "a node's name is empty");
        match seen.insert(sender_id(name), name) {
            Some(other) if other == name => bail!("two nodes are named `{name}`: give each its own name"),
            Some(other) => bail!("`{other}` and `{name}` have the same number on the air: rename one"),
            None => {}
        }
    }
    Ok(())
}
