//! Reads CSV and TSV.
//!
//! The dialect and the header are found from a sample. A first pass over all rows then finds each
//! column's type, and a second pass makes the records.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufRead, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::UTF_8;
use indicatif::ProgressBar;
use tillite::{FieldType, KeyKind};
use tillite_common::input::lines::{BYTE_ORDER_MARK, MAX_RECORD_BYTES};
use tillite_common::input::record::{Raw, Record};
use tillite_common::input::text::Text;

use super::columns::{Cell, Column, Spelling};
use super::dialect::find_dialect;
use super::fields::{Fields, Rule};
use super::files;
use super::flags::{Decimal, Flags, Format, normal_name};
use super::header::find_header;
use super::reading::Reading;
use super::rows::{Dialect, LineError, Rows};

const SAMPLE_BYTES: u64 = 1 << 20;

/// A table that can be read several times.
pub(super) enum TableFile<'a> {
    Original {
        path: &'a Path,
        bar: &'a ProgressBar,
    },
    /// A temporary file with the decoded text of a pipe.
    Copy(File),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    Inspect,
    /// The last pass, which is the only one that moves the progress bar.
    Load,
}

impl TableFile<'_> {
    pub fn copy_of(text: &mut Text<'_>, reading: &Reading<'_>) -> Result<Self> {
        let mut copy = tempfile::tempfile().context("cannot make a temporary file")?;
        io::copy(text, &mut copy).map_err(|error| reading.unreadable_at_start(error))?;
        Ok(Self::Copy(copy))
    }

    fn open(&self, pass: Pass, flags: &Flags) -> Result<Text<'static>> {
        match self {
            Self::Original { path, bar } => {
                let mut source = files::open(path)?;
                if pass == Pass::Load {
                    source = Box::new(bar.wrap_read(source));
                }
                Ok(Text::new(source, flags.encoding)?)
            }
            Self::Copy(copy) => {
                let mut source = copy.try_clone()?;
                source.rewind()?;
                Ok(Text::new(Box::new(source), Some(UTF_8))?)
            }
        }
    }
}

/// Reads a whole table, and says whether its encoding was guessed.
pub(super) fn read(
    reading: &mut Reading<'_>,
    file: &TableFile<'_>,
    format: Format,
) -> Result<bool> {
    let flags = reading.flags;
    let sample = read_sample(file.open(Pass::Inspect, flags)?)
        .map_err(|error| reading.unreadable_at_start(error))?;
    let mut dialect = find_dialect(&sample, flags, format);
    let mut names = find_header(reading, &sample, &mut dialect)?;
    name_unnamed_columns(&mut names);
    if let Some(name) = first_duplicate(&names) {
        reading.warn(&format!(
            "several columns are called {name:?}, and become one field with several values"
        ));
    }

    let spellings = find_spellings(reading, file.open(Pass::Inspect, flags)?, &names, dialect)?;

    let mut text = file.open(Pass::Load, flags)?;
    submit_rows(reading, Rows::new(&mut text, dialect), &names, &spellings)?;
    Ok(text.is_encoding_guessed)
}

/// The start of the text, up to the end of a line.
fn read_sample(mut text: Text<'_>) -> io::Result<Vec<u8>> {
    let mut sample = Vec::new();
    text.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample)?;
    text.take(MAX_RECORD_BYTES as u64)
        .read_until(b'\n', &mut sample)?;
    Ok(sample)
}

fn name_unnamed_columns(names: &mut [String]) {
    for (number, name) in (1..).zip(names) {
        if name.is_empty() {
            *name = format!("column_{number}");
        }
    }
}

fn first_duplicate(names: &[String]) -> Option<&String> {
    let mut seen = HashSet::new();
    for name in names {
        let is_new = seen.insert(name);
        if !is_new {
            return Some(name);
        }
    }
    None
}

fn submit_rows(
    reading: &mut Reading<'_>,
    mut rows: Rows<impl Read>,
    names: &[String],
    spellings: &[Spelling],
) -> Result<()> {
    let mut record = Record::default();
    loop {
        let line = match rows.next() {
            Ok(Some(line)) => line,
            Ok(None) => return Ok(()),
            Err(LineError { line, error }) => return Err(error.context(reading.position(line))),
        };
        match data_cells(&rows, names) {
            Ok(Some(cells)) => {
                record.clear();
                for ((name, spelling), cell) in names.iter().zip(spellings).zip(cells) {
                    // A cell that the spelling cannot read stays a string. It is converted or
                    // refused when it is given the column's declared type.
                    record.push(name, spelling.read(cell).unwrap_or(Raw::String(cell)));
                }
                reading.submit(line, Ok(&record))?;
            }
            Ok(None) => {}
            Err(error) => reading.submit(line, Err(error))?,
        }
    }
}

/// The row's cells, or `None` if the row repeats the header, as happens in concatenated files.
fn data_cells<'r>(rows: &'r Rows<impl Read>, names: &[String]) -> Result<Option<Vec<&'r str>>> {
    let cells = rows.cells()?;
    let cell_count = cells.len();
    let column_count = names.len();
    ensure!(
        cells.iter().skip(column_count).all(|cell| cell.is_empty()),
        "the row has {cell_count} cells, and the header has {column_count}: \
         a cell with a delimiter in it needs quotes"
    );
    // In a table of one column, a value may well equal the column's name.
    if column_count < 2 {
        return Ok(Some(cells));
    }
    ensure!(
        cell_count > 1,
        "the row has 1 cell, and the header has {column_count}"
    );
    let is_header = cells
        .iter()
        .zip(names)
        .all(|(cell, name)| is_heading(cell, name));
    Ok(if is_header { None } else { Some(cells) })
}

fn is_heading(cell: &str, name: &str) -> bool {
    // Normalizing allocates, so it is skipped for a cell that is much longer than the name.
    let max_heading_bytes = 2 * name.len() + BYTE_ORDER_MARK.len_utf8();
    cell.len() <= max_heading_bytes && normal_name(cell) == name
}

/// The first pass, which decides how each column's cells are read.
fn find_spellings(
    reading: &mut Reading<'_>,
    text: Text<'_>,
    names: &[String],
    dialect: Dialect,
) -> Result<Vec<Spelling>> {
    let key_name = normal_name(reading.fields.key_name());
    let mut columns = Vec::new();
    for name in names {
        let wanted = wanted_type(reading.fields, name, &key_name);
        columns.push(Column::new(wanted, reading.flags));
    }

    let key_column = names.iter().position(|name| *name == key_name);
    let mut are_keys_integers = true;
    let mut rows = Rows::new(text, dialect);
    // Errors are ignored here, since the second pass reports them.
    while let Ok(Some(line)) = rows.next() {
        let Ok(Some(cells)) = data_cells(&rows, names) else {
            continue;
        };
        for (column, cell) in columns.iter_mut().zip(&cells) {
            column.observe(cell, line);
        }
        if let Some(key) = key_column.and_then(|column| cells.get(column)) {
            are_keys_integers &= is_integer_key(key);
        }
    }

    let certain: Vec<_> = columns
        .iter()
        .filter_map(Column::certain_spelling)
        .collect();
    // Semicolons are the delimiter where the comma is the decimal mark.
    let assumes_decimal_point = dialect.delimiter != b';';
    let mut spellings = Vec::new();
    for (column, name) in columns.iter().zip(names) {
        let is_key = *name == key_name;
        if let Some(Cell { line, text }) = column.outlier() {
            let flags = if is_key {
                "--integer"
            } else {
                "--float or --timestamp"
            };
            reading.warn(&format!(
                "the column {name:?} is read as text, because of {text:?} on line {line}: \
                 {flags} would insist"
            ));
        }
        if is_key {
            spellings.push(key_spelling(reading.fields, name, are_keys_integers));
            continue;
        }
        match column.choose_spelling(&certain, assumes_decimal_point) {
            Ok(spelling) => spellings.push(spelling),
            Err(LineError { line, error }) => {
                let position = reading.position(line);
                return Err(error.context(format!("{position}: the column {name:?}")));
            }
        }
    }
    Ok(spellings)
}

/// The type that the flags or the index ask of a column, if they ask for any.
fn wanted_type(fields: &mut Fields, name: &str, key_name: &str) -> Option<FieldType> {
    let rule = fields.rule(name);
    match (rule, fields.key_kind) {
        (Rule::Declared(field_type), _) => Some(field_type),
        (_, Some(KeyKind::Integer)) if name == key_name => Some(FieldType::Integer),
        (_, Some(KeyKind::Text)) if name == key_name => Some(FieldType::Text),
        (Rule::Known(field_type), _) => Some(field_type),
        // Text is never ambiguous, so an ignored column cannot cause an error.
        (Rule::Ignored, _) => Some(FieldType::Text),
        (Rule::Unknown, _) => None,
    }
}

/// Whether a cell allows its column to have integer keys. `$12` and `(7)` are numbers in other
/// columns, but as keys they are text.
fn is_integer_key(cell: &str) -> bool {
    let unsigned = cell.trim_start_matches('-');
    let is_plain = cell.is_empty() || unsigned.starts_with(|c: char| c.is_ascii_digit());
    is_plain
        && matches!(
            Spelling::Number(Decimal::Point).read(cell),
            Some(Raw::Integer(_) | Raw::Null)
        )
}

fn key_spelling(fields: &mut Fields, name: &str, are_keys_integers: bool) -> Spelling {
    // A key with a declared type is passed on as text, and converted later.
    if matches!(fields.rule(name), Rule::Declared(_)) {
        return Spelling::Text;
    }
    match fields.key_kind {
        Some(KeyKind::Integer) => Spelling::Number(Decimal::Point),
        None if are_keys_integers => Spelling::Number(Decimal::Point),
        _ => Spelling::Text,
    }
}
