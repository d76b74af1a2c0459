//! Bytes to text: byte-order marks, UTF-16 and UTF-32, line endings and legacy code pages.
//!
//! A mark decides the encoding. Without one, zeros in every other byte mean UTF-16, and valid UTF-8 is UTF-8.
//! What remains is some code page that the file does not name: it is read as Windows-1252, with a warning.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use cfosync_calibration::limits::MAX_TEXT_BYTES;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::line_at;
use crate::terminal;

/// The text of a file, or of standard input for `-`, with `\n` line endings and no byte-order mark.
pub(crate) fn read_text(path: &Path) -> anyhow::Result<String> {
    read_text_up_to(path, MAX_TEXT_BYTES)
}

/// As [`read_text`], refusing a file of more than `limit` bytes.
pub(crate) fn read_text_up_to(path: &Path, limit: u64) -> anyhow::Result<String> {
    let (text, doubt) = read_bytes(path, limit)
        .and_then(decode)
        .with_context(|| format!("cannot read {}", path.display()))?;
    if let Some(line) = doubt {
        terminal::warn(format_args!(
            "{}, line {line}: the encoding is not UTF-8, so it is read as Windows-1252; \
             if names look wrong, save the file as UTF-8",
            path.display()
        ));
    }
    Ok(text)
}

fn read_bytes(path: &Path, limit: u64) -> anyhow::Result<Vec<u8>> {
    let too_large = || anyhow!("it is larger than the limit of {} MiB", limit >> 20);
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        ensure!(file.metadata()?.len() <= limit, too_large());
        Box::new(file)
    };
    let mut bytes = Vec::new();
    source.take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= limit, too_large());
    Ok(bytes)
}

/// The text, and the first line that depends on a guessed code page.
fn decode(bytes: Vec<u8>) -> anyhow::Result<(String, Option<usize>)> {
    let mut doubt = None;
    let text = match bytes.as_slice() {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            bail!("it is a spreadsheet, document or zip file: save it as CSV or plain text")
        }
        [0x1f, 0x8b, ..] => bail!("it is compressed: unpack it with gunzip"),
        [0xff, 0xfe, 0, 0, rest @ ..] => decode_utf32(rest, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, rest @ ..] => decode_utf32(rest, u32::from_be_bytes)?,
        _ => match Encoding::for_bom(&bytes).map(|(marked, _)| marked).or_else(|| unmarked_utf16(&bytes)) {
            Some(encoding) if encoding != UTF_8 => encoding
                .decode_without_bom_handling_and_without_replacement(&bytes)
                .context("its UTF-16 text is damaged or cut short: save it again as UTF-8")?
                .into_owned(),
            marked => match String::from_utf8(bytes) {
                Ok(text) => text,
                Err(error) => {
                    let (bytes, valid) = (error.as_bytes(), error.utf8_error().valid_up_to());
                    let line = line_at(bytes, valid);
                    ensure!(
                        marked.is_none() && bytes[..valid].is_ascii(),
                        "line {line} is not valid UTF-8, though earlier text is: save it all as UTF-8"
                    );
                    doubt = Some(line);
                    WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
                }
            },
        },
    };
    let text = tidy(text);
    if let Some(at) = text.find('\0') {
        bail!("it is not text: line {} holds a zero byte", line_at(text.as_bytes(), at));
    }
    Ok((text, doubt))
}

/// Mostly-ASCII UTF-16 has a zero in one half of most of its code units.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (units, _) = bytes[..bytes.len().min(512)].as_chunks::<2>();
    let mostly = |test: fn(&&[u8; 2]) -> bool| 2 * units.iter().filter(test).count() > units.len();
    if mostly(|unit| matches!(unit, [1..=255, 0])) {
        Some(UTF_16LE)
    } else if mostly(|unit| matches!(unit, [0, 1..=255])) {
        Some(UTF_16BE)
    } else {
        None
    }
}

fn decode_utf32(bytes: &[u8], value: fn([u8; 4]) -> u32) -> anyhow::Result<String> {
    let (units, rest) = bytes.as_chunks::<4>();
    let text: Option<String> = units.iter().map(|&unit| char::from_u32(value(unit))).collect();
    text.filter(|_| rest.is_empty())
        .context("its UTF-32 text is damaged or cut short: save it again as UTF-8")
}

/// Unifies line endings, and drops byte-order marks (joined files have several) and DOS's end-of-file mark.
fn tidy(mut text: String) -> String {
    if text.contains('\r') {
        // Line endings that were converted twice end in two carriage returns.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    if text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    text.truncate(text.trim_end_matches('\x1a').len());
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_code_page_is_read_with_its_line_named() {
        assert_eq!(decode(b"a\r\nK\xf6ln".to_vec()).unwrap(), ("a\nK\u{f6}ln".into(), Some(2)));
    }

    #[test]
    fn what_is_not_text_is_named() {
        let cases: [(&[u8], &str); 4] = [
            (b"PK\x03\x04", "spreadsheet"),
            (b"abc\ndef\0gh", "line 2"),
            (b"\xff\xfea\0b", "cut short"),
            (b"K\xc3\xb6ln\nK\xf6ln", "line 2"),
        ];
        for (bytes, cause) in cases {
            assert!(decode(bytes.to_vec()).unwrap_err().to_string().contains(cause), "{cause}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn every_encoding_gives_the_same_text(text in "[a-z]{9}[a-zé漢😀,\n]{0,4}", ending in "\n|\r\n|\r") {
            let typed = text.replace('\n', &ending);
            let marked = format!("\u{feff}{typed}");
            let mut files: Vec<Vec<u8>> = vec![marked.chars().flat_map(|c| (c as u32).to_le_bytes()).collect()];
            for saved in [typed, marked] {
                files.push(saved.encode_utf16().flat_map(u16::to_le_bytes).collect());
                files.push(saved.encode_utf16().flat_map(u16::to_be_bytes).collect());
                files.push(saved.into_bytes());
            }
            for bytes in files {
                prop_assert_eq!(decode(bytes).unwrap(), (text.clone(), None));
            }
        }

        #[test]
        fn any_bytes_give_tidy_text_or_an_error(bytes: Vec<u8>) {
            if let Ok((text, _)) = decode(bytes) {
                prop_assert!(!text.contains(['\r', '\0']));
            }
        }
    }
}
