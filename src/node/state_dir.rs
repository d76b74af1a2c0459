//! A node's state folder: a lock against a second node, and the last good offset for a quick restart.

use std::fs::{File, TryLockError};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use cfosync_hw::RadioInfo;
use serde::{Deserialize, Serialize};

use crate::{output, terminal};

const OFFSET_FILE: &str = "offset.json";
const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 1 << 16;
/// No crystal is further off than this.
const MAX_PPM: f64 = 1000.0;

#[derive(Debug, Serialize, Deserialize)]
struct SavedOffset {
    version: u32,
    driver: String,
    serial: Option<String>,
    /// `1e6 ln(free-running carrier / network's carrier)`.
    offset_ppm: f64,
}

pub(super) struct StateDir {
    pub path: PathBuf,
    /// The system releases this however the process ends.
    _lock: File,
}

impl StateDir {
    pub fn claim(path: &Path) -> Result<Self> {
        output::create_folder(path)?;
        let lock_path = path.join("lock");
        let lock =
            File::create(&lock_path).with_context(|| format!("cannot write {}", lock_path.display()))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock }),
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "another node is running in {}; give each node a --state-dir of its own",
                    path.display()
                )
            }
            Err(TryLockError::Error(error)) => {
                Err(error).with_context(|| format!("cannot lock {}", lock_path.display()))
            }
        }
    }

    /// The offset in ppb that an earlier run saved for this radio. A file that cannot be used is set aside.
    pub fn saved_ppb(&self, radio: &RadioInfo) -> Option<f64> {
        let path = self.path.join(OFFSET_FILE);
        let mut bytes = Vec::new();
        let saved = match File::open(&path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        {
            Err(error) if error.kind() == ErrorKind::NotFound => return None,
            Err(error) => Err(error.into()),
            Ok(_) => parse(&bytes),
        };
        let saved = saved.inspect_err(|cause| set_aside(&path, cause)).ok()?;
        (saved.driver == radio.driver && saved.serial == radio.serial).then_some(saved.offset_ppm * 1e3)
    }

    pub fn save(&self, radio: &RadioInfo, ppb: f64) -> Result<()> {
        let (driver, serial) = (radio.driver.clone(), radio.serial.clone());
        let saved = SavedOffset { version: VERSION, driver, serial, offset_ppm: ppb * 1e-3 };
        output::write_file(&self.path.join(OFFSET_FILE), serde_json::to_string(&saved)? + "\n", &[])
    }
}

fn parse(bytes: &[u8]) -> Result<SavedOffset> {
    let document: serde_json::Value = serde_json::from_slice(bytes).context("it is damaged")?;
    ensure!(document["version"].as_u64().is_none_or(|v| v <= VERSION.into()), "a later cfosync wrote it");
    let saved: SavedOffset = serde_json::from_value(document).context("it is damaged")?;
    ensure!(saved.offset_ppm.abs() <= MAX_PPM, "it is damaged: no crystal is {} ppm off", saved.offset_ppm);
    Ok(saved)
}

fn set_aside(path: &Path, cause: &anyhow::Error) {
    let mut names = (1..).map(|number| path.with_extension(format!("json.damaged-{number}")));
    let aside = names.find(|name| !name.exists()).expect("the names never run out");
    let fate = match std::fs::rename(path, &aside) {
        Ok(()) => format!("set aside as {}", aside.display()),
        Err(error) => format!("it could not be set aside ({error})"),
    };
    terminal::warn(format_args!("{}: {cause:#}; {fate}. The offset will be measured anew", path.display()));
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Version 1 as released. It must open in every later release.
    const VERSION_1: &str = r#"{"version":1,"driver":"hackrf","serial":"a1","offset_ppm":-58.25}"#;

    fn hackrf(serial: &str) -> RadioInfo {
        RadioInfo { driver: "hackrf".into(), serial: Some(serial.into()), ..RadioInfo::default() }
    }

    #[test]
    fn the_offset_comes_back_for_the_same_radio_only() {
        let folder = tempfile::tempdir().unwrap();
        let state = StateDir::claim(folder.path()).unwrap();
        std::fs::write(folder.path().join(OFFSET_FILE), VERSION_1).unwrap();
        assert_eq!([state.saved_ppb(&hackrf("a1")), state.saved_ppb(&hackrf("b2"))], [Some(-58_250.0), None]);
        state.save(&hackrf("b2"), 19_000.0).unwrap();
        assert_eq!(state.saved_ppb(&hackrf("b2")), Some(19_000.0));
    }

    #[test]
    fn unusable_files_are_set_aside_and_none_is_lost() {
        let folder = tempfile::tempdir().unwrap();
        let state = StateDir::claim(folder.path()).unwrap();
        let files =
            ["", "[]", &VERSION_1[..30], &VERSION_1.replace(":1,", ":2,"), &VERSION_1.replace("-58", "9999")];
        for (index, contents) in files.iter().enumerate() {
            std::fs::write(folder.path().join(OFFSET_FILE), contents).unwrap();
            assert_eq!(state.saved_ppb(&hackrf("a1")), None);
            let aside = folder.path().join(format!("offset.json.damaged-{}", index + 1));
            assert_eq!(&std::fs::read_to_string(aside).unwrap(), contents);
        }
    }

    #[test]
    fn no_damage_yields_an_impossible_offset() {
        let mut rng = rand_xoshiro::SplitMix64::seed_from_u64(1);
        for _ in 0..20_000 {
            let mut bytes = VERSION_1.as_bytes().to_vec();
            for _ in 0..rng.random_range(1..4) {
                bytes[rng.random_range(0..VERSION_1.len())] = rng.random_range(32..128);
            }
            assert!(parse(&bytes).map_or(true, |saved| saved.offset_ppm.abs() <= MAX_PPM));
        }
    }
}
