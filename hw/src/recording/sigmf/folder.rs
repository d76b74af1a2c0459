//! Where the files of a SigMF recording are: on the disk, or inside an archive.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use cfosync_calibration::limits::MAX_METADATA_BYTES;
use serde_json::Value;

use super::super::error::invalid;
use super::super::input::Input;

pub(super) enum Folder {
    Disk,
    Archive { path: PathBuf, members: BTreeMap<PathBuf, Range<u64>> },
}

impl Folder {
    pub fn open(&self, file: &Path) -> io::Result<Input> {
        match self {
            Self::Disk => Input::open(file),
            Self::Archive { path, members } => match members.get(file) {
                Some(range) => Input::open_part(path, range.clone()),
                None => Err(io::Error::new(io::ErrorKind::NotFound, "it is not in the archive")),
            },
        }
    }

    /// The file on the disk that holds `file`.
    pub fn holder(&self, file: &Path) -> PathBuf {
        match self {
            Self::Disk => file.to_owned(),
            Self::Archive { path, .. } => path.clone(),
        }
    }

    /// `file` itself or, in an archive that lacks it, the one member of that name in another folder.
    pub fn find_member(&self, file: &Path) -> PathBuf {
        if let Self::Archive { members, .. } = self
            && !members.contains_key(file)
            && let [only] =
                members.keys().filter(|path| path.file_name() == file.file_name()).collect::<Vec<_>>()[..]
        {
            return only.clone();
        }
        file.to_owned()
    }

    pub fn read_json(&self, file: &Path) -> io::Result<Value> {
        let name = file.file_name().unwrap_or_default().display();
        let fault = |cause: String| invalid(format!("the metadata file {name} {cause}"));
        let too_large = || fault(format!("is larger than the limit of {} MiB", MAX_METADATA_BYTES >> 20));
        let mut input = self.open(file).map_err(|error| fault(format!("cannot be opened: {error}")))?;
        if input.remaining().is_some_and(|length| length > MAX_METADATA_BYTES) {
            return Err(too_large());
        }
        match input.read_up_to(MAX_METADATA_BYTES + 1)?.as_slice() {
            [] => Err(fault("is empty".into())),
            bytes if bytes.len() as u64 > MAX_METADATA_BYTES => Err(too_large()),
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..] => {
                Err(fault("is UTF-16 or not text, and SigMF must be UTF-8: save it as that".into()))
            }
            [0xef, 0xbb, 0xbf, text @ ..] | text => serde_json::from_slice(text).map_err(|error| {
                let cause = if error.is_eof() { "is truncated" } else { "is not valid JSON in UTF-8" };
                fault(format!("{cause}: {error}"))
            }),
        }
    }
}

/// The whole number at `key` of `object`, if the key is there. `1e6` and `"2"` count as whole numbers.
pub(super) fn whole_number(object: &Value, key: &str) -> io::Result<Option<u64>> {
    if let Some(exact) = object[key].as_u64().filter(|&exact| exact < 1 << 63) {
        return Ok(Some(exact));
    }
    match number(object, key)? {
        Some(value) if value.fract() != 0.0 || !(0.0..9e15).contains(&value) => {
            Err(invalid(format!("`{key}` is {value}, but must be a whole number from 0 up")))
        }
        value => Ok(value.map(|value| value as u64)),
    }
}

/// The finite number at `key` of `object`, if the key is there. Some recorders write numbers as strings.
pub(super) fn number(object: &Value, key: &str) -> io::Result<Option<f64>> {
    let value = &object[key];
    match value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|value| value.is_finite()) {
        None if !value.is_null() => {
            Err(invalid(format!("`{key}` is {:.60}, but must be a number", value.to_string())))
        }
        number => Ok(number),
    }
}
