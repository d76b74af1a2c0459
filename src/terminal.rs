//! Text for a person: safe strings, tables, warnings and progress bars.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressStyle};

/// `text` with control and direction characters spelled out, so that a terminal shows and never obeys them.
pub(crate) fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Writes a labelled message of one or more lines to standard error, which may be closed.
pub(crate) fn log(label: &str, message: impl std::fmt::Display) {
    let lines: Vec<String> = message.to_string().lines().map(printable).collect();
    clear_progress();
    let line = format!("{label}: {}", lines.join("\n"));
    // The test harness holds back only what `eprintln!` writes.
    if cfg!(test) { eprintln!("{line}") } else { drop(writeln!(io::stderr(), "{line}")) }
}

/// Writes a warning to standard error.
pub(crate) fn warn(message: impl std::fmt::Display) {
    log("warning", message);
}

/// Writes aligned columns: the first to the left, the others to the right.
pub(crate) fn write_table(out: &mut dyn Write, header: &[&str], rows: &[Vec<String>]) -> io::Result<()> {
    let mut cells: Vec<Vec<String>> = vec![header.iter().map(|title| title.to_string()).collect()];
    cells.extend(rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()));
    let widths: Vec<usize> = (0..header.len())
        .map(|column| cells.iter().filter_map(move |row| row.get(column)).map(|cell| cell.chars().count()))
        .map(|lengths| lengths.max().unwrap_or(0).min(200))
        .collect();
    for row in &cells {
        let padded: Vec<String> = (row.iter().zip(&widths).enumerate())
            .map(|(column, (cell, &width))| match column {
                0 => format!("{cell:<width$}"),
                _ => format!("{cell:>width$}"),
            })
            .collect();
        writeln!(out, "{}", padded.join("  ").trim_end())?;
    }
    Ok(())
}

/// Writes `value` as one line of JSON.
pub(crate) fn write_json(out: &mut dyn Write, value: &impl serde::Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

/// A progress bar on standard error, hidden unless that is a terminal; a counter when `total` is unknown.
pub(crate) fn progress(total: Option<u64>, unit: &str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            format!("{{wide_bar}} {{percent}}% of {{human_len}} {unit}, {{eta}} left"),
        ),
        None => (ProgressBar::no_length(), format!("{{spinner}} {{human_pos}} {unit}")),
    };
    let style = ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}

/// Wipes a progress bar off the terminal's last line, so that text can take its place. The bar draws itself again.
pub(crate) fn clear_progress() {
    if io::stderr().is_terminal() {
        let _ = write!(io::stderr(), "\r\x1b[K");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_in_a_table_stay_text() {
        let mut out = Vec::new();
        write_table(&mut out, &["node", "Hz"], &[vec!["\x1b[2J".into(), "1".into()]]).unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "node       Hz\n\\u{1b}[2J   1\n");
    }
}
