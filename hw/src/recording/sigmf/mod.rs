//! SigMF: a JSON document beside its samples, alone or in archives and collections.

mod archive;
mod captures;
mod collection;
mod dataset;
mod document;
mod folder;

use std::io;
use std::path::{Path, PathBuf};

pub(super) use archive::{ArchiveLayout, is_archive, open_archive};
pub use document::Annotation;
pub(super) use document::Document;
use folder::Folder;

use super::metadata::{Container, Overrides};
use super::open::Contents;

/// Our capture key for a gap whose length is unknown, which `core:global_index` cannot express.
const GAP_KEY: &str = "cfosync:gap";

/// Opens `path` if its name makes it SigMF: either file of a pair, their common stem, a collection, or a
/// recording inside an archive.
pub(super) fn open_by_name(path: &Path, overrides: &Overrides) -> io::Result<Option<Contents>> {
    let archive = path.ancestors().skip(1).find(|outer| outer.is_file());
    if let Some(archive) = archive.filter(|outer| Container::of_path(outer) == Container::SigmfArchive) {
        return open_archive(archive, path.strip_prefix(archive).ok(), overrides).map(Some);
    }
    let (meta, _) = pair(path);
    match Container::of_path(path) {
        Container::SigmfCollection => collection::open(&Folder::Disk, path, overrides).map(Some),
        // Samples whose metadata is lost can still be read as a raw file.
        Container::Sigmf if meta != path && !meta.exists() && overrides.format.is_some() => Ok(None),
        Container::Sigmf => dataset::open(&Folder::Disk, &meta, overrides).map(Some),
        _ if !path.exists() && meta.exists() => dataset::open(&Folder::Disk, &meta, overrides).map(Some),
        _ => Ok(None),
    }
}

/// The metadata file and the data file of the recording that `path` names: either of them, or their stem.
pub(super) fn pair(path: &Path) -> (PathBuf, PathBuf) {
    let with = |extension: &str| match Container::of_path(path) {
        Container::Sigmf if super::name::extension(path) == extension => path.to_owned(),
        Container::Sigmf => path.with_extension(extension),
        _ => path.with_added_extension(extension),
    };
    (with("sigmf-meta"), with("sigmf-data"))
}
