//! The file of calibrations: the latest for each radio, by driver and serial number.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use anyhow::{Context, ensure};
use cfosync_calibration::limits::MAX_TOML_BYTES;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Calibration;
use crate::{output, text};

const VERSION: u64 = 1;

/// One radio's stored calibration.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    #[serde(flatten)]
    pub calibration: Calibration,
    /// When it was stored, in seconds since 1970.
    pub stored_unix_s: u64,
    /// Whatever else the entry holds, such as a user's note, which outlives a new calibration.
    #[serde(flatten)]
    other: Map<String, Value>,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    version: u64,
    radios: Vec<Entry>,
    #[serde(flatten)]
    other: Map<String, Value>,
}

/// `cfosync/calibrations.json` in the user's data folder.
pub(crate) fn default_path() -> anyhow::Result<PathBuf> {
    let configured = std::env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let folder = configured.or_else(|| Some(std::env::home_dir()?.join(".local/share")));
    Ok(folder
        .context("there is no home folder for calibrations: give --store")?
        .join("cfosync/calibrations.json"))
}

/// Every stored calibration; none if there is no file yet.
pub(crate) fn load(path: &Path) -> anyhow::Result<Vec<Entry>> {
    Ok(read(path)?.radios)
}

/// Adds `calibration`, in place of its radio's earlier one. A file that cannot be read is left as it is.
pub(crate) fn save(path: &Path, calibration: &Calibration) -> anyhow::Result<()> {
    path.parent().map_or(Ok(()), output::create_folder)?;
    // The file is replaced and never rewritten, so the lock that orders concurrent runs needs one of its own.
    let lock_path = path.with_added_extension("lock");
    let lock = File::options().create(true).append(true).open(&lock_path);
    let _lock = lock
        .and_then(|file| file.lock().map(|()| file))
        .with_context(|| format!("cannot lock {}", lock_path.display()))?;

    let mut contents = read(path)?;
    let is_same_radio = |entry: &mut Entry| {
        (&entry.calibration.driver, &entry.calibration.serial) == (&calibration.driver, &calibration.serial)
    };
    let other =
        contents.radios.extract_if(.., is_same_radio).last().map(|earlier| earlier.other).unwrap_or_default();
    let stored_unix_s = UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
    contents.radios.push(Entry { calibration: calibration.clone(), stored_unix_s, other });
    output::write_file(path, serde_json::to_string_pretty(&contents)? + "\n", &[])
}

fn read(path: &Path) -> anyhow::Result<Contents> {
    let text = if path.exists() { text::read_text_up_to(path, MAX_TOML_BYTES)? } else { String::new() };
    if text.trim().is_empty() {
        return Ok(Contents { version: VERSION, radios: Vec::new(), other: Map::new() });
    }
    let damaged =
        || format!("{} is not a file of calibrations (mend it, or give another --store)", path.display());
    let document: Value = serde_json::from_str(&text).with_context(damaged)?;
    ensure!(
        document["version"].as_u64().is_none_or(|version| version <= VERSION),
        "{} was written by a newer cfosync: use that, or give another --store",
        path.display()
    );
    serde_json::from_value(document).with_context(damaged)
}
