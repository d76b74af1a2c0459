//! The network's key on disk: 64 hexadecimal digits. No message here ever quotes them.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow};

use crate::terminal;
use crate::text::read_text;

const REMEDY: &str = "a key is 64 hexadecimal digits; make one with `cfosync keygen FILE`";

/// 32 bytes from the operating system's random source.
pub(super) fn random_secret() -> Result<[u8; 32]> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).map_err(|error| anyhow!("the system gave no random bytes: {error}"))?;
    Ok(secret)
}

/// A new key, as the contents of its file.
pub(crate) fn generate() -> Result<String> {
    Ok(format!("{}\n", blake3::Hash::from_bytes(random_secret()?).to_hex()))
}

/// Writes a new key that only its owner can read. An existing file is never replaced.
pub(crate) fn create(path: &Path) -> Result<()> {
    let write = || -> Result<()> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(generate()?.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path).map(drop).map_err(|failure| match failure.error.kind() {
            std::io::ErrorKind::AlreadyExists => {
                anyhow!("it exists, and may be a network's key; choose another name")
            }
            _ => failure.error.into(),
        })
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn read(path: &Path) -> Result<[u8; 32]> {
    let name = path.to_string_lossy();
    anyhow::ensure!(
        path.exists() || parse(&name).is_err(),
        "--key-file takes the name of a file that holds the key, not the key itself"
    );
    let text = read_text(path).with_context(|| format!("cannot read the key ({REMEDY})"))?;
    let secret = parse(&text).map_err(|cause| anyhow!("{name}: {cause}; {REMEDY}"))?;
    if path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o004 != 0) {
        terminal::warn(format_args!(
            "every user of this machine can read the key in {name}; run chmod 600 on it"
        ));
    }
    Ok(secret)
}

fn parse(text: &str) -> Result<[u8; 32], String> {
    let digits = text.trim();
    if let Some(place) = digits.chars().position(|c| !c.is_ascii_hexdigit()) {
        return Err(format!("character {} is not a hexadecimal digit", place + 1));
    }
    let secret = blake3::Hash::from_hex(digits).map_err(|_| format!("it holds {} digits", digits.len()))?;
    Ok(*secret.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_reads_back_in_either_case_and_a_damaged_one_is_never_quoted() {
        let text = generate().unwrap();
        assert_eq!(parse(&text), parse(&format!(" {}\r\n", text.to_uppercase())));
        assert_eq!(parse(&text[1..]), Err("it holds 63 digits".into()));
        for place in 0..64 {
            let damaged = format!("{}é{}", &text[..place], &text[place + 1..]);
            assert_eq!(parse(&damaged), Err(format!("character {} is not a hexadecimal digit", place + 1)));
        }
    }
}
