//! SigMF archives: tar files, read in place and written as the samples come.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use super::super::error::invalid;
use super::super::metadata::{Container, Overrides};
use super::super::name::extension;
use super::super::open::Contents;
use super::folder::Folder;
use super::{collection, dataset, pair};

const BLOCK_BYTES: u64 = 512;
const MAX_MEMBERS: usize = 100_000;

pub(in super::super) fn is_archive(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar")
}

/// Opens the recording called `wanted` or, without that, the archive's collection or its only recording.
pub(in super::super) fn open_archive(
    path: &Path,
    wanted: Option<&Path>,
    overrides: &Overrides,
) -> io::Result<Contents> {
    let members =
        list(path).map_err(|error| invalid(format!("the archive is truncated or damaged: {error}")))?;
    let of_kind =
        |kind: &str| members.keys().filter(|name| extension(name) == kind).cloned().collect::<Vec<_>>();
    let (collections, recordings) = (of_kind("sigmf-collection"), of_kind("sigmf-meta"));
    let is_wanted = |meta: &&PathBuf| wanted.is_none_or(|wanted| meta.ends_with(pair(wanted).0));
    let chosen: Vec<&PathBuf> = recordings.iter().filter(is_wanted).collect();
    let folder = Folder::Archive { path: path.to_owned(), members };
    let contents = match (&collections[..], &chosen[..]) {
        ([collection], _) if wanted.is_none() => collection::open(&folder, collection, overrides)?,
        (_, [meta]) => dataset::open(&folder, meta, overrides)?,
        _ if recordings.is_empty() => return Err(invalid("the archive holds no .sigmf-meta file")),
        _ => {
            let paths = recordings.iter().take(10).map(|meta| path.join(meta.with_extension("")));
            let choices: String = paths.map(|choice| format!("\n  {}", choice.display())).collect();
            return Err(invalid(format!(
                "name one of the archive's {} recordings:{choices}",
                recordings.len()
            )));
        }
    };
    Ok(Contents { container: Container::SigmfArchive, ..contents })
}

/// Where each regular file lies in the archive.
fn list(path: &Path) -> io::Result<BTreeMap<PathBuf, Range<u64>>> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    let mut members = BTreeMap::new();
    for entry in tar::Archive::new(file).entries_with_seek()? {
        let entry = entry?;
        let name: PathBuf = entry.path()?.components().filter(|part| *part != Component::CurDir).collect();
        let range = entry.raw_file_position()..entry.raw_file_position().saturating_add(entry.size());
        if range.end > length {
            return Err(invalid(format!("it ends inside {}", name.display())));
        } else if members.len() == MAX_MEMBERS {
            return Err(invalid(format!("it holds more than the limit of {MAX_MEMBERS} files")));
        }
        // macOS adds a `._` file of its own beside each one.
        let is_shadow = name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        if entry.header().entry_type().is_file() && !is_shadow {
            members.insert(name, range);
        }
    }
    Ok(members)
}

/// The bytes round the samples in an archive of one recording.
pub(in super::super) struct ArchiveLayout {
    /// The recording's path inside the archive, without an extension.
    stem: PathBuf,
}

impl ArchiveLayout {
    pub fn new(archive: &Path) -> Self {
        // A tar header has room for a name of 100 bytes.
        let name = archive.file_stem().filter(|name| name.len() <= 80).unwrap_or("recording".as_ref());
        Self { stem: Path::new(name).join(name) }
    }

    /// What goes before `data_bytes` of samples. It is equally long whatever their number.
    pub fn head(&self, data_bytes: u64) -> io::Result<Vec<u8>> {
        self.member_header("sigmf-data", data_bytes)
    }

    /// What goes after the samples: the metadata, and two empty blocks that end the archive.
    pub fn tail(&self, data_bytes: u64, metadata: &[u8]) -> io::Result<Vec<u8>> {
        let padding = |bytes: u64| vec![0; (bytes.next_multiple_of(BLOCK_BYTES) - bytes) as usize];
        let header = self.member_header("sigmf-meta", metadata.len() as u64)?;
        let end = [0; 2 * BLOCK_BYTES as usize];
        Ok([&padding(data_bytes), &header, metadata, &padding(metadata.len() as u64), &end].concat())
    }

    fn member_header(&self, extension: &str, bytes: u64) -> io::Result<Vec<u8>> {
        let mut header = tar::Header::new_ustar();
        header.set_path(self.stem.with_added_extension(extension))?;
        header.set_entry_type(tar::EntryType::Regular);
        header.set_size(bytes);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(std::time::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs()));
        header.set_cksum();
        Ok(header.as_bytes().to_vec())
    }
}
