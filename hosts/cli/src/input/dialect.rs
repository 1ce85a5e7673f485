//! Finds a table's delimiter and quoting from its first rows.

use super::flags::{Flags, Format};
use super::rows::{Dialect, Rows};

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_ROWS: usize = 200;

pub(super) struct SampleRow {
    pub line: u64,
    pub cells: Vec<String>,
}

/// The first rows of `sample`, up to the first row that cannot be read.
pub(super) fn sample_rows(sample: &[u8], dialect: Dialect) -> Vec<SampleRow> {
    let mut reader = Rows::new(sample, dialect);
    let mut rows = Vec::new();
    while rows.len() < SAMPLE_ROWS {
        let Ok(Some(line)) = reader.next() else { break };
        let to_text = |cell| String::from_utf8_lossy(cell).trim().to_owned();
        let cells = reader.row.iter().map(to_text).collect();
        rows.push(SampleRow { line, cells });
    }
    rows
}

/// A number of cells, and how many rows have that number. The order prefers more rows, and then
/// more cells.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Width {
    rows: usize,
    pub cells: usize,
}

pub(super) fn commonest_width(rows: &[SampleRow]) -> Width {
    let width_of = |row: &SampleRow| {
        let cells = row.cells.len();
        let rows = rows.iter().filter(|row| row.cells.len() == cells).count();
        Width { rows, cells }
    };
    rows.iter().map(width_of).max().unwrap_or_default()
}

pub(super) fn find_dialect(sample: &[u8], flags: &Flags, format: Format) -> Dialect {
    let mut first_line = flags.skip_lines.unwrap_or(0).saturating_add(1);
    let mut given_delimiter = flags.delimiter;
    // Excel names the delimiter in a first line such as `sep=;`.
    if let [b's', b'e', b'p', b'=', delimiter, b'\n', ..] = *sample {
        given_delimiter = given_delimiter.or(Some(delimiter));
        first_line = first_line.max(2);
    }
    let has_unquoted_tsv = has_literal_quotes_as_tsv(sample);
    let dialect_with = |delimiter| Dialect {
        delimiter,
        has_quotes: !(delimiter == b'\t' && has_unquoted_tsv),
        first_line,
    };
    if let Some(delimiter) = given_delimiter {
        return dialect_with(delimiter);
    }

    // The delimiter that gives the most regular table wins. The format's own delimiter breaks ties.
    let usual_delimiter = if format == Format::Tsv { b'\t' } else { b',' };
    let best = DELIMITERS.into_iter().max_by_key(|&delimiter| {
        let width = plausible_width(sample, dialect_with(delimiter));
        (width, delimiter == usual_delimiter)
    });
    dialect_with(best.unwrap_or(usual_delimiter))
}

/// The commonest width, if it has several cells and at least half of the rows have it.
fn plausible_width(sample: &[u8], dialect: Dialect) -> Option<Width> {
    let rows = sample_rows(sample, dialect);
    let width = commonest_width(&rows);
    let is_plausible = width.cells > 1 && width.rows * 2 >= rows.len();
    is_plausible.then_some(width)
}

/// Many programs write TSV without quoting, so a quote may be just text. That shows in a full line
/// with a cell that starts with a quote, and is not correctly quoted.
fn has_literal_quotes_as_tsv(sample: &[u8]) -> bool {
    fn cells(line: &[u8]) -> impl Iterator<Item = &[u8]> {
        line.split(|&byte| byte == b'\t')
    }
    let lines = || sample.split(|&byte| byte == b'\n');
    let widths = lines().take(SAMPLE_ROWS).map(|line| cells(line).count());
    let full_width = widths.max().unwrap_or(0);
    lines()
        .filter(|line| cells(line).count() == full_width)
        .flat_map(cells)
        .any(is_misquoted)
}

/// In a correctly quoted cell, every inner quote is doubled.
fn is_misquoted(cell: &[u8]) -> bool {
    let Some(rest) = cell.strip_prefix(b"\"") else {
        return false;
    };
    let inner = rest.strip_suffix(b"\"").unwrap_or(rest);
    let mut runs = inner.chunk_by(|a, b| a == b);
    runs.any(|run| run[0] == b'"' && run.len() % 2 == 1)
}
