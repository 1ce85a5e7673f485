//! CSV and TSV. A first pass finds the dialect, the header and the columns' types, and a second makes records.

use std::collections::HashSet;
use std::io::{self, BufRead, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use csv::ByteRecord;
use tillite::{FieldType, KeyKind};
use tillite_common::record::{Raw, Record};
use tillite_common::text::{MAX_RECORD_BYTES, Text, as_utf8, too_long};

use super::Reading;
use super::columns::{Column, Spelling};
use super::fields::{Rule, normal_name};
use super::flags::{Decimal, Flags};

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_BYTES: u64 = 1 << 20;
const SAMPLE_ROWS: usize = 200;
/// Follows the file as a row of its own. If it ends up in another row, a quote was never closed.
const END: &[u8] = b"\xfe\xfe";

#[derive(Clone, Copy)]
struct Dialect {
    delimiter: u8,
    has_quotes: bool,
    /// Rows that start on an earlier line are not data.
    first_line: u64,
}

/// The rows of a table that are not empty.
struct Rows<R> {
    reader: csv::Reader<io::Chain<io::Take<R>, io::Cursor<Vec<u8>>>>,
    row: ByteRecord,
    first_line: u64,
}

impl<R: Read> Rows<R> {
    fn new(text: R, dialect: Dialect) -> Self {
        let source = text.take(0).chain(io::Cursor::new([b"\n", END, b"\n"].concat()));
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(dialect.delimiter).quoting(dialect.has_quotes);
        Self { reader: builder.from_reader(source), row: ByteRecord::new(), first_line: dialect.first_line }
    }

    /// Moves to the next row, and gives the line that it starts on.
    fn next(&mut self) -> Result<Option<u64>, (u64, anyhow::Error)> {
        loop {
            self.reader.get_mut().get_mut().0.set_limit(MAX_RECORD_BYTES as u64);
            let outcome = self.reader.read_byte_record(&mut self.row);
            let line = self.reader.position().line()
                - self.row.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64;
            let is_cut = self.reader.get_ref().get_ref().0.limit() == 0;
            match outcome.map_err(|error| (line, anyhow!("cannot read on: {error}")))? {
                _ if is_cut => return Err((line, too_long())),
                true if self.row.as_slice().ends_with(&[END, b"\n"].concat()) => {
                    return Err((line, anyhow!("a quote is never closed, so the file may be cut short")));
                }
                true if self.row.as_slice() != END => {}
                _ => return Ok(None),
            }
            if line > self.first_line
                && self.row.as_slice().iter().any(|byte| !byte.is_ascii_whitespace() && *byte != 0x1a)
            {
                return Ok(Some(line - 1));
            }
        }
    }

    /// The row's cells, without the spaces around them.
    fn cells(&self) -> Result<Vec<&str>> {
        self.row.iter().map(|cell| as_utf8(cell).map(str::trim)).collect()
    }
}

/// The line and cells of the first rows.
fn sample_rows(sample: &[u8], dialect: Dialect) -> Vec<(u64, Vec<String>)> {
    let mut rows = Rows::new(sample, dialect);
    let next = || {
        let line = rows.next().ok()??;
        Some((line, rows.row.iter().map(|cell| String::from_utf8_lossy(cell).trim().to_owned()).collect()))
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

fn find_dialect(sample: &[u8], flags: &Flags, is_tsv: bool) -> Dialect {
    let mut first_line = flags.skip_lines.unwrap_or(0).saturating_add(1);
    let mut given = flags.delimiter;
    // Excel's way to name the delimiter.
    if let [b's', b'e', b'p', b'=', delimiter, b'\n', ..] = *sample {
        (given, first_line) = (given.or(Some(delimiter)), first_line.max(2));
    }
    // Tabs need no quoting, so a quote may be just text: then it opens a cell that it does not close.
    let lines = || sample.split(|&byte| byte == b'\n').map(|line| line.split(|&byte| byte == b'\t'));
    let most_cells = lines().take(SAMPLE_ROWS).map(Iterator::count).max().unwrap_or(0);
    let is_text = |cell: &[u8]| {
        let inner = cell.strip_prefix(b"\"").map(|rest| rest.strip_suffix(b"\"").unwrap_or(rest));
        inner.is_some_and(|inner| {
            inner.chunk_by(|a, b| a == b).any(|run| run[0] == b'"' && run.len() % 2 == 1)
        })
    };
    let quotes_are_text = lines().filter(|cells| cells.clone().count() == most_cells).flatten().any(is_text);
    let dialect =
        |delimiter| Dialect { delimiter, has_quotes: delimiter != b'\t' || !quotes_are_text, first_line };
    let fit = |&delimiter: &u8| {
        let rows = sample_rows(sample, dialect(delimiter));
        let (width, times) = usual_width(&rows);
        let is_likely = width > 1 && times * 2 >= rows.len();
        (is_likely.then_some((times, width)), delimiter == if is_tsv { b'\t' } else { b',' })
    };
    dialect(given.unwrap_or_else(|| DELIMITERS.into_iter().max_by_key(fit).unwrap_or(b',')))
}

/// The columns' names. The dialect's first line moves to the one after them.
fn find_header(reading: &mut Reading<'_>, sample: &[u8], dialect: &mut Dialect) -> Result<Vec<String>> {
    if let Some(names) = &reading.flags.header {
        return Ok(names.iter().map(|name| normal_name(name)).collect());
    }
    let rows = sample_rows(sample, *dialect);
    let filled = |cells: &[String]| cells.iter().filter(|cell| !cell.is_empty()).count();
    let reach = |cells: &[String]| cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    let mut reaches: Vec<_> = rows.iter().map(|row| reach(&row.1)).collect();
    reaches.sort_unstable();
    let width = reaches.get(reaches.len() / 2).map_or(0, |&reach| reach.min(usual_width(&rows).0));
    // A title or a note ends before the usual row does.
    let is_title = |cells: &[String]| {
        reading.flags.skip_lines.is_none()
            && reach(cells) < width
            && filled(cells) * 2 <= if cells.len() < width { width + 1 } else { width }
    };
    let Some(number) = rows.iter().position(|row| !is_title(&row.1)) else { return Ok(Vec::new()) };
    let (line, cells) = &rows[number];
    if number > 0 {
        reading.warn(&format!("the header is taken to be on line {line}: if it is not, give --skip-lines"));
    }
    let is_number = |cell: &&String| {
        matches!(Spelling::Number(Decimal::Point).read(cell), Some(Raw::Integer(_) | Raw::Float(_)))
    };
    let is_year = |cell: &&String| cell.len() == 4 && cell.starts_with(['1', '2']);
    if let Some(cell) =
        cells.iter().filter(is_number).find(|cell| reading.flags.skip_lines.is_none() && !is_year(cell))
    {
        bail!(
            "{}, line {line}: {cell:?} does not look like a column's name: name the columns with --header, or \
             say with --skip-lines how many lines come before their names",
            reading.name
        );
    }
    dialect.first_line = line + 1;
    Ok(cells.iter().map(|name| normal_name(name)).collect())
}

/// `open` gives the text from its start, and is told when that is for the last time. Says whether its encoding
/// was guessed.
pub(super) fn read(
    reading: &mut Reading<'_>,
    open: &mut dyn FnMut(bool) -> Result<Text<'static>>,
    is_tsv: bool,
) -> Result<bool> {
    let (mut text, mut sample) = (open(false)?, Vec::new());
    text.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample).map_err(reading.unreadable(1))?;
    text.take(MAX_RECORD_BYTES as u64).read_until(b'\n', &mut sample).map_err(reading.unreadable(1))?;
    let mut dialect = find_dialect(&sample, reading.flags, is_tsv);
    let mut names = find_header(reading, &sample, &mut dialect)?;
    for (number, name) in (1..).zip(&mut names).filter(|(_, name)| name.is_empty()) {
        *name = format!("column_{number}");
    }
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        reading
            .warn(&format!("several columns are called {name:?}, and become one field with several values"));
    }
    let spellings = find_spellings(reading, Rows::new(open(false)?, dialect), &names, dialect)?;

    let (mut text, mut record) = (open(true)?, Record::default());
    let mut rows = Rows::new(&mut text, dialect);
    loop {
        let line = match rows.next() {
            Ok(Some(line)) => line,
            Ok(None) => return Ok(text.is_guessed),
            Err((line, error)) => return Err(error.context(format!("{}, line {line}", reading.name))),
        };
        record.clear();
        let filled = data_cells(&rows, &names).map(|cells| {
            for ((name, spelling), cell) in names.iter().zip(&spellings).zip(cells.iter().flatten()) {
                // A cell that the column's spelling cannot read is refused when it is given its declared type.
                record.push(name, spelling.read(cell).unwrap_or(Raw::String(cell)));
            }
            cells.is_some()
        });
        if !matches!(filled, Ok(false)) {
            reading.record(line, filled.map(|_| &record))?;
        }
    }
}

/// The row's cells, unless it repeats the header, as happens where files are joined.
fn data_cells<'r>(rows: &'r Rows<impl Read>, names: &[String]) -> Result<Option<Vec<&'r str>>> {
    let cells = rows.cells()?;
    let is_name =
        |(cell, name): (&&str, &String)| cell.len() <= 2 * name.len() + 3 && normal_name(cell) == *name;
    let (found, wanted) = (cells.len(), names.len());
    ensure!(
        cells.iter().skip(wanted).all(|cell| cell.is_empty()),
        "the row has {found} cells, and the header has {wanted}: a cell with a delimiter in it needs quotes"
    );
    ensure!(found > 1 || wanted < 2, "the row has 1 cell, and the header has {wanted}");
    Ok((wanted < 2 || !cells.iter().zip(names).all(is_name)).then_some(cells))
}

fn find_spellings(
    reading: &mut Reading<'_>,
    mut rows: Rows<Text<'_>>,
    names: &[String],
    dialect: Dialect,
) -> Result<Vec<Spelling>> {
    let key = normal_name(reading.fields.key_name());
    let wanted = |name: &String| match (reading.fields.rule(name), reading.fields.key_kind) {
        (Rule::Declared(field_type), _) => Some(field_type),
        (_, Some(KeyKind::Integer)) if *name == key => Some(FieldType::Integer),
        (_, Some(KeyKind::Text)) if *name == key => Some(FieldType::Text),
        (Rule::Known(field_type), _) => Some(field_type),
        (Rule::Ignored, _) => Some(FieldType::Text),
        (Rule::Unknown, _) => None,
    };
    let mut columns: Vec<_> =
        names.iter().map(wanted).map(|wanted| Column::new(wanted, reading.flags)).collect();
    let (key_column, mut has_whole_keys) = (names.iter().position(|name| *name == key), true);
    // The second pass reports what cannot be read.
    while let Ok(Some(line)) = rows.next() {
        let cells = data_cells(&rows, names).ok().flatten().unwrap_or_default();
        columns.iter_mut().zip(&cells).for_each(|(column, cell)| column.see(cell, line));
        let is_plain = |cell: &&str| {
            cell.is_empty() || cell.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
        };
        let is_whole = |cell: &&str| {
            matches!(Spelling::Number(Decimal::Point).read(cell), Some(Raw::Integer(_) | Raw::Null))
        };
        has_whole_keys &= key_column
            .and_then(|number| cells.get(number))
            .is_none_or(|cell| is_plain(cell) && is_whole(cell));
    }

    let proven: Vec<_> = columns.iter().filter_map(Column::proven).collect();
    let mut spellings = Vec::new();
    for (column, name) in columns.iter().zip(names) {
        if let Some((line, cell)) = column.odd_cell() {
            let flags = if *name == key { "--integer" } else { "--float or --timestamp" };
            reading.warn(&format!(
                "the column {name:?} is read as text, because of {cell:?} on line {line}: {flags} would insist"
            ));
        }
        if *name == key {
            let is_integer = reading.fields.key_kind.map_or(has_whole_keys, |kind| kind == KeyKind::Integer);
            let is_declared = matches!(reading.fields.rule(name), Rule::Declared(_));
            spellings.push(if is_integer && !is_declared {
                Spelling::Number(Decimal::Point)
            } else {
                Spelling::Text
            });
            continue;
        }
        let settled = column.settle(&proven, dialect.delimiter != b';');
        let place = |line| format!("{}, line {line}: the column {name:?}", reading.name);
        spellings.push(settled.or_else(|(line, error)| Err(error).context(place(line)))?);
    }
    Ok(spellings)
}
