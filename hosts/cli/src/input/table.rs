//! CSV and TSV. A first pass finds the dialect, the header and the columns' types, and a second
//! makes records.

use std::collections::HashSet;
use std::io::{BufRead, Read};

use anyhow::{Context, Result, ensure};
use tillite::{FieldType, KeyKind};
use tillite_common::input::lines::MAX_RECORD_BYTES;
use tillite_common::input::record::{Raw, Record};
use tillite_common::input::text::Text;

use super::Reading;
use super::columns::{Column, Spelling};
use super::dialect::{find_dialect, find_header};
use super::fields::Rule;
use super::flags::{Decimal, normal_name};
use super::rows::{Dialect, Rows};

const SAMPLE_BYTES: u64 = 1 << 20;

/// `open` gives the text from its start, and is told when that is for the last time. Says whether
/// its encoding was guessed.
pub(super) fn read(
    reading: &mut Reading<'_>,
    open: &mut dyn FnMut(bool) -> Result<Text<'static>>,
    is_tsv: bool,
) -> Result<bool> {
    let (mut text, mut sample) = (open(false)?, Vec::new());
    text.by_ref()
        .take(SAMPLE_BYTES)
        .read_to_end(&mut sample)
        .map_err(reading.unreadable(1))?;
    text.take(MAX_RECORD_BYTES as u64)
        .read_until(b'\n', &mut sample)
        .map_err(reading.unreadable(1))?;
    let mut dialect = find_dialect(&sample, reading.flags, is_tsv);
    let mut names = find_header(reading, &sample, &mut dialect)?;
    for (number, name) in (1..).zip(&mut names).filter(|(_, name)| name.is_empty()) {
        *name = format!("column_{number}");
    }
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        reading.warn(&format!(
            "several columns are called {name:?}, and become one field with several values"
        ));
    }
    let spellings = find_spellings(reading, Rows::new(open(false)?, dialect), &names, dialect)?;

    let (mut text, mut record) = (open(true)?, Record::default());
    let mut rows = Rows::new(&mut text, dialect);
    loop {
        let line = match rows.next() {
            Ok(Some(line)) => line,
            Ok(None) => return Ok(text.is_encoding_guessed),
            Err((line, error)) => {
                return Err(error.context(format!("{}, line {line}", reading.name)));
            }
        };
        record.clear();
        let filled = data_cells(&rows, &names).map(|cells| {
            for ((name, spelling), cell) in names.iter().zip(&spellings).zip(cells.iter().flatten())
            {
                // A cell that the column's spelling cannot read is refused when it is given its
                // declared type.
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
    let is_name = |(cell, name): (&&str, &String)| {
        cell.len() <= 2 * name.len() + 3 && normal_name(cell) == *name
    };
    let (found, wanted) = (cells.len(), names.len());
    ensure!(
        cells.iter().skip(wanted).all(|cell| cell.is_empty()),
        "the row has {found} cells, and the header has {wanted}: a cell with a delimiter in it needs quotes"
    );
    ensure!(
        found > 1 || wanted < 2,
        "the row has 1 cell, and the header has {wanted}"
    );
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
    let mut columns: Vec<_> = names
        .iter()
        .map(wanted)
        .map(|wanted| Column::new(wanted, reading.flags))
        .collect();
    let (key_column, mut has_whole_keys) = (names.iter().position(|name| *name == key), true);
    // The second pass reports what cannot be read.
    while let Ok(Some(line)) = rows.next() {
        let cells = data_cells(&rows, names).ok().flatten().unwrap_or_default();
        columns
            .iter_mut()
            .zip(&cells)
            .for_each(|(column, cell)| column.see(cell, line));
        let is_plain = |cell: &&str| {
            cell.is_empty()
                || cell
                    .trim_start_matches('-')
                    .starts_with(|c: char| c.is_ascii_digit())
        };
        let is_whole = |cell: &&str| {
            matches!(
                Spelling::Number(Decimal::Point).read(cell),
                Some(Raw::Integer(_) | Raw::Null)
            )
        };
        has_whole_keys &= key_column
            .and_then(|number| cells.get(number))
            .is_none_or(|cell| is_plain(cell) && is_whole(cell));
    }

    let proven: Vec<_> = columns.iter().filter_map(Column::proven).collect();
    let mut spellings = Vec::new();
    for (column, name) in columns.iter().zip(names) {
        if let Some((line, cell)) = column.odd_cell() {
            let flags = if *name == key {
                "--integer"
            } else {
                "--float or --timestamp"
            };
            reading.warn(&format!(
                "the column {name:?} is read as text, because of {cell:?} on line {line}: {flags} would insist"
            ));
        }
        if *name == key {
            let is_integer = reading
                .fields
                .key_kind
                .map_or(has_whole_keys, |kind| kind == KeyKind::Integer);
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
