//! Files that appear whole or not at all, and never in place of an input.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// A file that is written under a hidden name beside its destination, and takes its place on
/// [`commit`](Self::commit). Dropped before that, it leaves nothing. Pipes and devices are written directly.
#[derive(Debug)]
pub struct AtomicFile {
    file: File,
    hidden: Option<TempPath>,
    destination: PathBuf,
}

impl AtomicFile {
    /// Starts the file that will become `path`, or the file that `path` links to.
    pub fn create(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            let file = File::options().write(true).open(path)?;
            return Ok(Self { file, hidden: None, destination: path.to_owned() });
        }
        let destination = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = destination.parent().filter(|folder| folder.is_dir()).ok_or_else(|| {
            io::Error::new(io::ErrorKind::NotFound, "its folder does not exist: create that first")
        })?;
        let (file, hidden) = tempfile::Builder::new()
            .prefix(".cfosync-")
            .suffix(".part")
            .make_in(folder, |path| File::create_new(path))?
            .into_parts();
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        Ok(Self { file, hidden: Some(hidden), destination })
    }

    /// Standard output, unbuffered.
    pub(crate) fn standard_output() -> io::Result<Self> {
        Ok(Self { file: duplicate(io::stdout())?, hidden: None, destination: "-".into() })
    }

    /// The hidden file, until it is committed. Pipes and devices have none.
    pub(crate) fn hidden_path(&self) -> Option<&Path> {
        self.hidden.as_deref()
    }

    /// Puts what has been written on the disk, under the destination's name. Later writes extend that file.
    pub fn commit(&mut self) -> io::Result<()> {
        if let Some(hidden) = self.hidden.take() {
            self.file.sync_all()?;
            hidden.persist(&self.destination)?;
        }
        Ok(())
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Seek for AtomicFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// A standard stream as a file of its own.
#[cfg(unix)]
pub(crate) fn duplicate(stream: impl std::os::fd::AsFd) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

/// A standard stream as a file of its own.
#[cfg(windows)]
pub(crate) fn duplicate(stream: impl std::os::windows::io::AsHandle) -> io::Result<File> {
    Ok(stream.as_handle().try_clone_to_owned()?.into())
}

/// Fails if `output` is one of `inputs` under any name: through a link, or redirected to or from `-`.
pub fn refuse_overwrite(output: &Path, inputs: &[impl AsRef<Path>]) -> io::Result<()> {
    let Some(target) = identity(output, || duplicate(io::stdout())) else { return Ok(()) };
    let is_target = |input: &&Path| identity(input, || duplicate(io::stdin())).as_ref() == Some(&target);
    match inputs.iter().map(AsRef::as_ref).find(is_target) {
        Some(input) => Err(io::Error::other(format!(
            "that would overwrite the input {}: choose another name",
            input.display()
        ))),
        None => Ok(()),
    }
}

/// What tells one regular file from every other.
#[cfg(unix)]
fn identity(path: &Path, standard: fn() -> io::Result<File>) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    let metadata = if path == Path::new("-") { standard().ok()?.metadata() } else { fs::metadata(path) };
    metadata.ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()))
}

#[cfg(not(unix))]
fn identity(path: &Path, _standard: fn() -> io::Result<File>) -> Option<PathBuf> {
    fs::canonicalize(path).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_commit_replaces_the_old_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a");
        fs::write(&path, "old").unwrap();
        AtomicFile::create(&path).unwrap().write_all(b"abandoned").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"old");
        let mut file = AtomicFile::create(&path).unwrap();
        file.write_all(b"new").unwrap();
        file.commit().unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    #[cfg(unix)]
    fn an_input_is_recognised_through_links() {
        let folder = tempfile::tempdir().unwrap();
        let [input, soft, hard, other] =
            ["input", "soft", "hard", "other"].map(|name| folder.path().join(name));
        fs::write(&input, "x").unwrap();
        fs::write(&other, "x").unwrap();
        std::os::unix::fs::symlink(&input, &soft).unwrap();
        fs::hard_link(&input, &hard).unwrap();
        assert!(refuse_overwrite(&soft, &[&input]).is_err() && refuse_overwrite(&hard, &[&input]).is_err());
        assert!(refuse_overwrite(&other, &[&input]).is_ok());
    }
}
