//! Finds a table's header among its first rows.
//!
//! Titles and notes above the header are skipped. A header that looks like data is an error,
//! because the first record would otherwise be lost without a word.

use std::ops::Range;

use anyhow::{Result, bail};
use tillite_common::input::record::Raw;

use super::columns::Spelling;
use super::dialect::{SampleRow, commonest_width, sample_rows};
use super::flags::{Decimal, normal_name};
use super::reading::Reading;
use super::rows::Dialect;

const YEAR_DIGITS: usize = 4;
const YEARS: Range<i32> = 1000..3000;
/// A single year in the header could as well be a value.
const MIN_YEAR_HEADINGS: usize = 2;

/// Gives the columns' names, and moves the dialect's first line past the header.
pub(super) fn find_header(
    reading: &mut Reading<'_>,
    sample: &[u8],
    dialect: &mut Dialect,
) -> Result<Vec<String>> {
    if let Some(names) = &reading.flags.header {
        return Ok(names.iter().map(|name| normal_name(name)).collect());
    }
    // With `--skip-lines`, the user has said where the header is.
    let is_position_given = reading.flags.skip_lines.is_some();
    let rows = sample_rows(sample, *dialect);
    let width = table_width(&rows);
    let is_header = |row: &SampleRow| is_position_given || !is_title(&row.cells, width);
    let Some(titles) = rows.iter().position(is_header) else {
        return Ok(Vec::new());
    };
    let SampleRow { line, cells } = &rows[titles];
    if titles > 0 {
        reading.warn(&format!(
            "the header is taken to be on line {line}: if it is not, give --skip-lines"
        ));
    }
    if !is_position_given
        && let Some(cell) = cells.iter().find(|cell| is_number(cell))
        && !are_numbers_headings(cells, &rows[titles + 1..])
    {
        bail!(
            "{}: {cell:?} does not look like a column's name: name the columns with --header, or \
             say with --skip-lines how many lines come before their names",
            reading.position(*line)
        );
    }
    dialect.first_line = line + 1;
    Ok(cells.iter().map(|name| normal_name(name)).collect())
}

/// The number of cells up to the last cell that is not empty. A spreadsheet pads every row with
/// empty cells.
fn used_width(cells: &[String]) -> usize {
    match cells.iter().rposition(|cell| !cell.is_empty()) {
        Some(last) => last + 1,
        None => 0,
    }
}

/// How many cells a typical row of data uses.
fn table_width(rows: &[SampleRow]) -> usize {
    let mut widths: Vec<_> = rows.iter().map(|row| used_width(&row.cells)).collect();
    widths.sort_unstable();
    let median = widths.get(widths.len() / 2).copied().unwrap_or(0);
    median.min(commonest_width(rows).cells)
}

/// A title or a note is narrower than the table, and fills no more than half of its columns.
fn is_title(cells: &[String], table_width: usize) -> bool {
    let filled_cells = cells.iter().filter(|cell| !cell.is_empty()).count();
    // A row that lacks some delimiters is less likely to be the header, so the half is rounded up.
    let half = if cells.len() < table_width {
        table_width.div_ceil(2)
    } else {
        table_width / 2
    };
    used_width(cells) < table_width && filled_cells <= half
}

fn is_number(cell: &str) -> bool {
    let value = Spelling::Number(Decimal::Point).read(cell);
    matches!(value, Some(Raw::Integer(_) | Raw::Float(_)))
}

fn is_year(cell: &str) -> bool {
    cell.len() == YEAR_DIGITS && cell.parse().is_ok_and(|year| YEARS.contains(&year))
}

/// Whether the numbers in a header are all years that head columns of other things, as in a table
/// of statistics.
fn are_numbers_headings(header: &[String], data: &[SampleRow]) -> bool {
    let numbers = header.iter().filter(|cell| is_number(cell)).count();
    let year_headings = (0..header.len())
        .filter(|&column| is_year(&header[column]) && !has_mostly_years(data, column))
        .count();
    year_headings >= numbers.max(MIN_YEAR_HEADINGS)
}

/// Whether most of the numbers in a column are years.
fn has_mostly_years(data: &[SampleRow], column: usize) -> bool {
    let cells = data.iter().filter_map(|row| row.cells.get(column));
    let numbers: Vec<_> = cells.filter(|cell| is_number(cell)).collect();
    let years = numbers.iter().filter(|cell| is_year(cell)).count();
    years * 2 > numbers.len()
}
