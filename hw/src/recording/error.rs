//! What goes wrong with a recording.

use std::path::Path;
use std::{fmt, io};

/// A recording could not be read or written. The text names the file, the cause and the remedy.
#[derive(Debug)]
pub struct RecordingError {
    subject: String,
    cause: io::Error,
}

impl fmt::Display for RecordingError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.subject, self.cause)
    }
}

impl std::error::Error for RecordingError {
    /// The text already holds the cause. Only a closed pipe is exposed, because callers end quietly on it.
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        (self.cause.kind() == io::ErrorKind::BrokenPipe).then_some(&self.cause)
    }
}

impl From<RecordingError> for crate::RadioError {
    fn from(error: RecordingError) -> Self {
        Self::Invalid(error.to_string())
    }
}

/// Puts a file's name on an error.
pub(super) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, RecordingError>;
    fn writing(self, path: &Path) -> Result<T, RecordingError>;
}

impl<T> InFile<T> for io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T, RecordingError> {
        self.map_err(|cause| RecordingError { subject: display_name(path), cause })
    }

    fn writing(self, path: &Path) -> Result<T, RecordingError> {
        self.map_err(|cause| RecordingError { subject: format!("cannot write {}", path.display()), cause })
    }
}

pub(super) fn display_name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

pub(super) fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

pub(super) fn empty() -> io::Error {
    invalid("it is empty: there are no samples")
}
