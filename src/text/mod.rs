//! Text files as people really save them. Every table and configuration file is read through here.

mod config;
mod decode;
mod number;
mod table;

pub(crate) use config::read_toml;
pub(crate) use decode::{read_text, read_text_up_to};
pub(crate) use table::{Column, Table};

/// The candidate that `word` is probably a misspelling of.
fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .map(|candidate| (strsim::damerau_levenshtein(&word, candidate), candidate))
        .filter(|&(edits, candidate)| edits <= (candidate.len() / 3).clamp(1, 3))
        .min()
        .map(|(_, candidate)| candidate)
}

/// The start of `text`, short enough to quote in a message.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// The line, counted from 1, that holds byte `offset` of `text`.
fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}
