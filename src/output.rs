//! Files that we write: whole or not at all, never over an input, with users' text kept as text.

use std::io::Write;
use std::path::Path;

use anyhow::Context;
use cfosync_hw::{AtomicFile, refuse_overwrite};

/// Writes `contents` to `path` in one step, unless `path` is one of `inputs` under any name.
pub(crate) fn write_file(path: &Path, contents: impl AsRef<[u8]>, inputs: &[&Path]) -> anyhow::Result<()> {
    let write = || {
        refuse_overwrite(path, inputs)?;
        let mut file = AtomicFile::create(path)?;
        file.write_all(contents.as_ref())?;
        file.commit()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Creates the folder `path` and its parents, where they are missing.
pub(crate) fn create_folder(path: &Path) -> anyhow::Result<()> {
    std::fs::create_dir_all(path).with_context(|| format!("cannot create the folder {}", path.display()))
}

/// `text` for the body or a quoted attribute of HTML or SVG.
pub(crate) fn html_safe(text: &str) -> String {
    crate::terminal::printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        assert_eq!(html_safe("<b>\"x\",=1&"), "&lt;b&gt;&quot;x&quot;,=1&amp;");
    }
}
