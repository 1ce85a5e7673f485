//! Finds a table's delimiter, quoting and header, from its first rows.

use anyhow::{Result, bail};
use tillite_common::input::record::Raw;

use super::Reading;
use super::columns::Spelling;
use super::flags::{Decimal, Flags, normal_name};
use super::rows::{Dialect, Rows};

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_ROWS: usize = 200;
/// The line and cells of the first rows.
fn sample_rows(sample: &[u8], dialect: Dialect) -> Vec<(u64, Vec<String>)> {
    let mut rows = Rows::new(sample, dialect);
    let next = || {
        let line = rows.next().ok()??;
        Some((
            line,
            rows.row
                .iter()
                .map(|cell| String::from_utf8_lossy(cell).trim().to_owned())
                .collect(),
        ))
    };
    std::iter::from_fn(next).take(SAMPLE_ROWS).collect()
}

/// The commonest number of cells, and how many rows have it.
fn usual_width(rows: &[(u64, Vec<String>)]) -> (usize, usize) {
    let times = |width: usize| rows.iter().filter(|row| row.1.len() == width).count();
    rows.iter()
        .map(|row| (row.1.len(), times(row.1.len())))
        .max_by_key(|&(width, times)| (times, width))
        .unwrap_or((0, 0))
}

pub(super) fn find_dialect(sample: &[u8], flags: &Flags, is_tsv: bool) -> Dialect {
    let mut first_line = flags.skip_lines.unwrap_or(0).saturating_add(1);
    let mut given = flags.delimiter;
    // Excel's way to name the delimiter.
    if let [b's', b'e', b'p', b'=', delimiter, b'\n', ..] = *sample {
        (given, first_line) = (given.or(Some(delimiter)), first_line.max(2));
    }
    // Tabs need no quoting, so a quote may be just text: then it opens a cell that it does not
    // close.
    let lines = || {
        sample
            .split(|&byte| byte == b'\n')
            .map(|line| line.split(|&byte| byte == b'\t'))
    };
    let most_cells = lines()
        .take(SAMPLE_ROWS)
        .map(Iterator::count)
        .max()
        .unwrap_or(0);
    let is_text = |cell: &[u8]| {
        let inner = cell
            .strip_prefix(b"\"")
            .map(|rest| rest.strip_suffix(b"\"").unwrap_or(rest));
        inner.is_some_and(|inner| {
            inner
                .chunk_by(|a, b| a == b)
                .any(|run| run[0] == b'"' && run.len() % 2 == 1)
        })
    };
    let quotes_are_text = lines()
        .filter(|cells| cells.clone().count() == most_cells)
        .flatten()
        .any(is_text);
    let dialect = |delimiter| Dialect {
        delimiter,
        has_quotes: delimiter != b'\t' || !quotes_are_text,
        first_line,
    };
    let fit = |&delimiter: &u8| {
        let rows = sample_rows(sample, dialect(delimiter));
        let (width, times) = usual_width(&rows);
        let is_likely = width > 1 && times * 2 >= rows.len();
        (
            is_likely.then_some((times, width)),
            delimiter == if is_tsv { b'\t' } else { b',' },
        )
    };
    dialect(given.unwrap_or_else(|| DELIMITERS.into_iter().max_by_key(fit).unwrap_or(b',')))
}

/// The columns' names. The dialect's first line moves to the one after them.
pub(super) fn find_header(
    reading: &mut Reading<'_>,
    sample: &[u8],
    dialect: &mut Dialect,
) -> Result<Vec<String>> {
    if let Some(names) = &reading.flags.header {
        return Ok(names.iter().map(|name| normal_name(name)).collect());
    }
    let rows = sample_rows(sample, *dialect);
    let filled = |cells: &[String]| cells.iter().filter(|cell| !cell.is_empty()).count();
    let reach = |cells: &[String]| {
        cells
            .iter()
            .rposition(|cell| !cell.is_empty())
            .map_or(0, |last| last + 1)
    };
    let mut reaches: Vec<_> = rows.iter().map(|row| reach(&row.1)).collect();
    reaches.sort_unstable();
    let width = reaches
        .get(reaches.len() / 2)
        .map_or(0, |&reach| reach.min(usual_width(&rows).0));
    // A title or a note ends before the usual row does.
    let is_title = |cells: &[String]| {
        reading.flags.skip_lines.is_none()
            && reach(cells) < width
            && filled(cells) * 2
                <= if cells.len() < width {
                    width + 1
                } else {
                    width
                }
    };
    let Some(number) = rows.iter().position(|row| !is_title(&row.1)) else {
        return Ok(Vec::new());
    };
    let (line, cells) = &rows[number];
    if number > 0 {
        reading.warn(&format!(
            "the header is taken to be on line {line}: if it is not, give --skip-lines"
        ));
    }
    let is_number = |cell: &&String| {
        matches!(
            Spelling::Number(Decimal::Point).read(cell),
            Some(Raw::Integer(_) | Raw::Float(_))
        )
    };
    // Several years may head columns of other things.
    let is_year = |cell: &String| cell.len() == 4 && matches!(cell.parse(), Ok(1000..3000));
    let below = |column| {
        rows[number + 1..]
            .iter()
            .filter_map(move |row| row.1.get(column))
    };
    let has_years = |column| {
        let (years, others): (Vec<_>, Vec<_>) = below(column)
            .filter(is_number)
            .partition(|cell| is_year(cell));
        years.len() > others.len()
    };
    let heads_others = |(column, cell): (usize, &String)| is_year(cell) && !has_years(column);
    let headings = cells
        .iter()
        .enumerate()
        .filter(|&cell| heads_others(cell))
        .count();
    let are_names = reading.flags.skip_lines.is_some()
        || headings >= cells.iter().filter(is_number).count().max(2);
    if let Some(cell) = cells.iter().find(is_number).filter(|_| !are_names) {
        bail!(
            "{}, line {line}: {cell:?} does not look like a column's name: name the columns with --header, or \
             say with --skip-lines how many lines come before their names",
            reading.name
        );
    }
    dialect.first_line = line + 1;
    Ok(cells.iter().map(|name| normal_name(name)).collect())
}
