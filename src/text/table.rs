//! Tables as spreadsheets and people save them.
//!
//! The header is the first line that names every required column under some delimiter, which settles the
//! delimiter too. Whatever stands above it, such as a title or `sep=;`, is passed over.

use std::cell::OnceCell;
use std::fmt::Display;
use std::io::Cursor;
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, anyhow, bail};
use cfosync_calibration::limits::MAX_TABLE_BYTES;
use csv::StringRecord;

use super::decode::read_text_up_to;
use super::number::Readings;
use super::{closest, excerpt};
use crate::terminal;

const DELIMITERS: [u8; 5] = *b",;\t| ";
/// How far down the header is looked for, and how long it may be.
const MAX_TITLE_LINES: usize = 200;
const MAX_HEADER_BYTES: usize = 1 << 16;

/// A column that the caller wants.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Column {
    name: &'static str,
    numeric: bool,
    required: bool,
}

impl Column {
    /// A column of names.
    pub const fn text(name: &'static str) -> Self {
        Self { name, numeric: false, required: true }
    }

    /// A column of numbers. If its name ends in `_hz`, they may carry a unit.
    pub const fn number(name: &'static str) -> Self {
        Self { name, numeric: true, required: true }
    }

    /// The same column, which the file may leave out.
    pub const fn optional(self) -> Self {
        Self { required: false, ..self }
    }

    /// Whether `title` names this column, whatever its case, spaces and punctuation: `CFO (Hz)` is `cfo_hz`.
    fn is_titled(&self, title: &str) -> bool {
        fn letters(text: &str) -> impl Iterator<Item = char> {
            text.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
        }
        letters(title).eq(letters(self.name))
    }

    fn readings(&self, cell: &str) -> Readings {
        Readings::of(cell, self.name.ends_with("_hz"))
    }
}

/// Splits text into records, one at a time, in reused memory.
struct Records {
    reader: csv::Reader<Cursor<Rc<[u8]>>>,
    delimiter: u8,
    record: StringRecord,
}

impl Records {
    fn new(text: Rc<[u8]>, delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        Self { reader: builder.from_reader(Cursor::new(text)), delimiter, record: StringRecord::new() }
    }

    fn advance(&mut self) -> csv::Result<bool> {
        let found = self.reader.read_record(&mut self.record)?;
        if self.delimiter == b' ' {
            let position = self.record.position().cloned();
            self.record = self.record.iter().filter(|cell| !cell.is_empty()).collect();
            self.record.set_position(position);
        }
        Ok(found)
    }

    fn cell(&self, field: usize) -> &str {
        let raw = self.record.get(field).unwrap_or_default();
        let cell = raw.trim_matches(|c: char| c.is_whitespace() || c == '\u{200b}');
        // The CSV reader keeps quotes that follow a space, as in `a, "b"`.
        let unquoted = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        unquoted.filter(|_| raw.starts_with(' ')).unwrap_or(cell)
    }

    /// The number of cells, not counting empty ones at the end.
    fn width(&self) -> usize {
        (0..self.record.len()).rfind(|&field| !self.cell(field).is_empty()).map_or(0, |last| last + 1)
    }

    /// The record as it stands in the text, with any empty lines before it.
    fn source(&self) -> &[u8] {
        let start = self.record.position().map_or(0, csv::Position::byte);
        &self.reader.get_ref().get_ref()[start as usize..self.reader.position().byte() as usize]
    }

    fn line(&self) -> u64 {
        let empty_lines = self.source().iter().take_while(|&&byte| byte == b'\n').count();
        self.record.position().map_or(1, csv::Position::line) + empty_lines as u64
    }
}

/// An open table, read a row at a time.
pub(crate) struct Table {
    name: String,
    columns: Vec<Column>,
    /// For each wanted column, its place in the file.
    fields: Vec<Option<usize>>,
    width: usize,
    lines_above: u64,
    /// The text from the header on.
    body: Rc<[u8]>,
    records: Records,
    decimal_mark: OnceCell<Option<char>>,
}

impl Table {
    /// Opens the table at `path` (`-` is standard input) and finds `columns` in its header.
    pub fn open(path: &Path, columns: &[Column]) -> anyhow::Result<Self> {
        Self::parse(path.display().to_string(), &read_text_up_to(path, MAX_TABLE_BYTES)?, columns)
    }

    fn parse(name: String, text: &str, columns: &[Column]) -> anyhow::Result<Self> {
        let header = find_header(text, columns).with_context(|| name.clone())?;
        let fields = header.fields(columns).with_context(|| format!("{name}, line {}", header.line))?;
        let body: Rc<[u8]> = text.as_bytes()[header.offset..].into();
        let mut records = Records::new(body.clone(), header.delimiter);
        records.advance()?;
        Ok(Self {
            name,
            columns: columns.to_vec(),
            fields,
            width: records.record.len(),
            lines_above: header.line as u64 - 1,
            body,
            records,
            decimal_mark: OnceCell::new(),
        })
    }

    /// The next row that holds data. Empty rows, comments and repeats of the header are passed over.
    pub fn next_row(&mut self) -> anyhow::Result<Option<Row<'_>>> {
        while self.records.advance().with_context(|| self.name.clone())? {
            if Row(self).holds_data()? {
                return Ok(Some(Row(self)));
            }
        }
        Ok(None)
    }

    fn present(&self) -> impl Iterator<Item = (&Column, usize)> {
        self.columns.iter().zip(&self.fields).filter_map(|(column, field)| Some((column, (*field)?)))
    }

    /// The decimal mark that the file's unambiguous numbers prove or, failing any, that its delimiter implies.
    fn find_decimal_mark(&self) -> Option<char> {
        let (mut point, mut comma) = (false, false);
        let delimiter = self.records.delimiter;
        let cells_may_hold_commas = self.body.contains(if delimiter == b',' { &b'"' } else { &b',' });
        if !cells_may_hold_commas && delimiter != b';' {
            return Some('.');
        }
        let mut records = Records::new(self.body.clone(), delimiter);
        while records.advance().unwrap_or(false) {
            for (column, field) in self.present().filter(|(column, _)| column.numeric) {
                let cell = records.cell(field);
                if (!point && cell.contains('.')) || (!comma && cell.contains(',')) {
                    let Readings { with_point, with_comma } = column.readings(cell);
                    point |= with_point.is_some() && with_comma.is_none();
                    comma |= with_comma.is_some() && with_point.is_none();
                }
            }
        }
        match (point, comma, delimiter) {
            (true, false, _) => Some('.'),
            (false, true, _) => Some(','),
            (false, false, b';') => Some(',').filter(|_| !self.has_number_with('.')),
            (false, false, _) => Some('.').filter(|_| !self.has_number_with(',')),
            (true, true, _) => None,
        }
    }

    fn has_number_with(&self, mark: char) -> bool {
        let mut records = Records::new(self.body.clone(), self.records.delimiter);
        while records.advance().unwrap_or(false) {
            if self.present().any(|(column, field)| column.numeric && records.cell(field).contains(mark)) {
                return true;
            }
        }
        false
    }
}

/// One row. Columns are given by their position in the list that opened the table.
pub(crate) struct Row<'a>(&'a Table);

impl<'a> Row<'a> {
    /// The row's line in the file.
    pub fn line(&self) -> u64 {
        self.0.lines_above + self.0.records.line()
    }

    /// An error that names the file and this line.
    pub fn error(&self, message: impl Display) -> anyhow::Error {
        anyhow!("{}, line {}: {message}", self.0.name, self.line())
    }

    /// The cell, trimmed and not empty.
    pub fn text(&self, column: usize) -> anyhow::Result<&'a str> {
        let cell = self.0.fields[column].map_or("", |field| self.0.records.cell(field));
        if cell.is_empty() {
            let name = self.0.columns[column].name;
            return Err(self.error(format_args!("{name} is empty: fill it in or remove the row")));
        }
        Ok(cell)
    }

    /// The cell as a finite number.
    pub fn number(&self, column: usize) -> anyhow::Result<f64> {
        let (table, cell) = (self.0, self.text(column)?);
        let mark = *table.decimal_mark.get_or_init(|| table.find_decimal_mark());
        if mark == Some('.')
            && let Some(plain) = cell.parse().ok().filter(|value: &f64| value.is_finite())
        {
            return Ok(plain);
        }
        let Readings { with_point, with_comma } = table.columns[column].readings(cell);
        let refusal =
            |why: &str| self.error(format!("{} `{}` {why}", table.columns[column].name, excerpt(cell)));
        match (with_point, with_comma, mark) {
            (None, None, _) => Err(refusal("is not a finite number: write it like -1204.31")),
            (Some(value), None, _) | (None, Some(value), _) => Ok(value),
            (Some(value), _, Some('.')) | (_, Some(value), Some(_)) => Ok(value),
            (Some(one), Some(other), None) if one == other => Ok(one),
            (Some(one), Some(other), None) => Err(refusal(&format!(
                "is ambiguous, {one} or {other}: use one decimal mark throughout and no thousands separator"
            ))),
        }
    }

    /// The cell as a whole number from 0 up; 0 if the file has no such column.
    pub fn index(&self, column: usize) -> anyhow::Result<usize> {
        if self.0.fields[column].is_none() {
            return Ok(0);
        }
        let value = self.number(column)?;
        if value.fract() != 0.0 || !(0.0..=f64::from(u32::MAX)).contains(&value) {
            let (name, cell) = (self.0.columns[column].name, excerpt(self.text(column)?));
            return Err(self.error(format_args!("{name} `{cell}` must be a whole number, counted from 0")));
        }
        Ok(value as usize)
    }

    fn holds_data(&self) -> anyhow::Result<bool> {
        let (table, records) = (self.0, &self.0.records);
        let width = records.width();
        if records.record.as_slice().contains('\n')
            && records.source().iter().filter(|&&byte| byte == b'"').count() % 2 == 1
        {
            return Err(self.error("a quote (\") is opened and never closed"));
        }
        if width == 0 || table.present().all(|(column, field)| column.is_titled(records.cell(field))) {
            return Ok(false);
        }
        // `#2` is a name; any other line that starts with `#` is a comment.
        if let [b'#', rest @ ..] = records.source().trim_ascii_start()
            && !rest.first().is_some_and(u8::is_ascii_digit)
        {
            if width == table.width {
                terminal::warn(self.error("left out as a comment; put a name that starts with # in quotes"));
            }
            return Ok(false);
        }
        let needed = table.present().map(|(_, field)| field + 1).max().unwrap_or(0);
        if width > table.width || records.record.len() < needed {
            let hint = match (width > table.width, records.delimiter) {
                (true, b',') => "a name or number that holds a comma needs quotes",
                (true, _) => "a name that holds the delimiter needs quotes",
                (false, _) => "complete the row, or start a note with #",
            };
            return Err(
                self.error(format_args!("{width} cell(s), but the header has {}: {hint}", table.width))
            );
        }
        Ok(true)
    }
}

/// A line that may be the header, split at one delimiter.
struct Header {
    line: usize,
    offset: usize,
    delimiter: u8,
    titles: Vec<String>,
}

impl Header {
    fn has(&self, column: &Column) -> bool {
        self.titles.iter().any(|title| column.is_titled(title))
    }

    /// Where each column is. Other columns are ignored, unless one looks like a missing column misspelt.
    fn fields(&self, columns: &[Column]) -> anyhow::Result<Vec<Option<usize>>> {
        let absent = || columns.iter().filter(|column| !self.has(column));
        for title in self.titles.iter().filter(|title| !columns.iter().any(|column| column.is_titled(title)))
        {
            let lower = title.to_lowercase().replace([' ', '-'], "_");
            let shortened = absent().find(|column| lower.len() > 3 && column.name.starts_with(&lower));
            let names = absent().map(|column| column.name);
            if let Some(name) = shortened.map(|column| column.name).or_else(|| closest(&lower, names)) {
                bail!("unknown column `{}`: did you mean `{name}`?", excerpt(title));
            }
        }
        let place = |column: &Column| {
            let mut places = (0..self.titles.len()).filter(|&field| column.is_titled(&self.titles[field]));
            match (places.next(), places.next()) {
                (Some(_), Some(_)) => bail!("the header has two `{}` columns: keep one", column.name),
                (None, _) if column.required => {
                    bail!(
                        "the header has no `{}` column; it should be like {}",
                        column.name,
                        example(columns)
                    )
                }
                (place, _) => Ok(place),
            }
        };
        columns.iter().map(place).collect()
    }
}

fn example(columns: &[Column]) -> String {
    columns.iter().map(|column| column.name).collect::<Vec<_>>().join(",")
}

/// The first line with every required column or, failing that, the one that comes nearest.
fn find_header(text: &str, columns: &[Column]) -> anyhow::Result<Header> {
    let required = || columns.iter().filter(|column| column.required);
    let (mut nearest, mut most, mut offset) = (None, 0, 0);
    for (index, line) in text.split_inclusive('\n').take(MAX_TITLE_LINES).enumerate() {
        for delimiter in DELIMITERS.into_iter().filter(|_| line.len() <= MAX_HEADER_BYTES) {
            let mut records = Records::new(line.as_bytes().into(), delimiter);
            records.advance()?;
            let titles = (0..records.record.len()).map(|field| records.cell(field).to_owned()).collect();
            let header = Header { line: index + 1, offset, delimiter, titles };
            let found = required().filter(|column| header.has(column)).count();
            // A title in prose can mention every column, so a header of spaces must hold nothing else.
            let prose = delimiter == b' ' && header.titles.len() > columns.len();
            if found == required().count() && !prose {
                return Ok(header);
            } else if found > most && !prose {
                (nearest, most) = (Some(header), found);
            }
        }
        offset += line.len();
    }
    let fault = if text.trim().is_empty() { "the file is empty" } else { "no header was found" };
    nearest.with_context(|| format!("{fault}: the table should start with a line like {}", example(columns)))
}

#[cfg(test)]
mod tests;
