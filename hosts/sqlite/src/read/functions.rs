//! The SQL functions `bm25()`, `highlight()`, `snippet()` and `tillite_query()`.
//!
//! The first three are FTS5's auxiliary functions. Their first argument is the hidden column with
//! the table's name, whose value leads to the cursor and so to the current row.

use std::ffi::CStr;
use std::rc::Rc;

use tillite::embed::Instance;

use super::TableCursor;
use super::marks::{Marks, Passage, ScoredWindow};
use super::request::WEB_QUERY_PREFIX;
use crate::definition::Definition;
use crate::error::{Error, Result, code};
use crate::memory;
use crate::sqlite::{Context, Function, Value, Values, to_utf8_lossy};

pub(crate) const OVERLOADS: &[(&CStr, Function)] = &[
    (c"bm25", bm25),
    (c"highlight", highlight),
    (c"snippet", snippet),
];

/// The arguments of `snippet()`. `highlight()` takes the first four.
mod argument {
    pub const TABLE: usize = 0;
    pub const COLUMN: usize = 1;
    pub const OPEN_MARK: usize = 2;
    pub const CLOSE_MARK: usize = 3;
    pub const ELLIPSIS: usize = 4;
    pub const WORD_COUNT: usize = 5;
}

/// `tillite_query()`: turns whatever a person typed into a query for MATCH.
pub(crate) fn web_query(result: &Context, values: Values<'_>) -> Result<()> {
    let typed = to_utf8_lossy(values.get(0).text_or_empty()?);
    // MATCH would stop reading at a null character.
    result.set_text(format!("{WEB_QUERY_PREFIX}{}", typed.replace('\0', " ")).as_bytes());
    Ok(())
}

fn require_argument_count(name: &str, values: Values<'_>, count: usize) -> Result<()> {
    if values.len() != count {
        return Err(Error::new(
            code::ERROR,
            format!("wrong number of arguments to function {name}()"),
        ));
    }
    Ok(())
}

/// The cursor that the function `name` is called on. SQLite overloads a function only when its
/// first argument is a column, so that argument exists.
#[inline(always)]
fn cursor_of(name: &str, values: Values<'_>) -> Result<Rc<TableCursor>> {
    values.get(argument::TABLE).handle().ok_or_else(|| {
        Error::refusal(format_args!(
            "the first argument of {name}() must be the table's name"
        ))
    })
}

fn bm25(result: &Context, values: Values<'_>) -> Result<()> {
    let weights = values.skip(argument::TABLE + 1);
    let score = cursor_of("bm25", values)?.bm25(weights)?;
    result.set_float(score);
    Ok(())
}

fn marks_of(values: Values<'_>) -> Result<Marks<'_>> {
    Ok(Marks {
        open: values.get(argument::OPEN_MARK).text_or_empty()?,
        close: values.get(argument::CLOSE_MARK).text_or_empty()?,
    })
}

/// A column of the current row, or `None` if it is NULL or cannot be read.
fn read_passage(
    cursor: &TableCursor,
    column: usize,
    row_instances: &[Instance],
) -> Result<Option<Passage>> {
    let definition = cursor.table.definition();
    let text = cursor.with_value(column, |value| value.copy_text())?;
    // The column's instances are collected in a vector that grows by doubling.
    memory::require(2 * size_of_val(row_instances))?;
    let Some(text) = text.flatten() else {
        return Ok(None);
    };
    let instances = row_instances
        .iter()
        .filter(|instance| definition.fields.get(instance.field) == Some(&column))
        .copied()
        .collect();
    let is_indexed = definition.columns[column].is_indexed;
    let analyzer = is_indexed.then_some(&*definition.tokenizer.analyzer);
    Ok(Some(Passage::new(text, analyzer, instances)?))
}

fn highlight(result: &Context, values: Values<'_>) -> Result<()> {
    require_argument_count("highlight", values, argument::CLOSE_MARK + 1)?;
    let cursor = cursor_of("highlight", values)?;
    let column = match usize::try_from(values.get(argument::COLUMN).to_integer()) {
        Ok(column) if column < cursor.table.definition().columns.len() => column,
        _ => {
            result.set_text(b"");
            return Ok(());
        }
    };
    if let Some(passage) = read_passage(&cursor, column, &cursor.instances()?)? {
        let marks = marks_of(values)?;
        passage.require_memory(&marks)?;
        result.set_text(&passage.highlight(&marks));
    }
    Ok(())
}

fn snippet(result: &Context, values: Values<'_>) -> Result<()> {
    require_argument_count("snippet", values, argument::WORD_COUNT + 1)?;
    let cursor = cursor_of("snippet", values)?;
    let definition = cursor.table.definition();
    let instances = cursor.instances()?;
    let word_count = values.get(argument::WORD_COUNT).to_integer();
    let word_count = word_count.clamp(1, i32::MAX.into()) as u32;

    let mut best: Option<(ScoredWindow, Passage)> = None;
    for column in snippet_columns(definition, values.get(argument::COLUMN), &instances)? {
        let Some(passage) = read_passage(&cursor, column, &instances)? else {
            continue;
        };
        passage.require_memory(&marks_of(values)?)?;
        let window = passage.best_window(word_count);
        if best
            .as_ref()
            .is_none_or(|(best, _)| window.score > best.score)
        {
            best = Some((window, passage));
        }
    }
    if let Some((window, passage)) = best {
        let ellipsis = values.get(argument::ELLIPSIS).text_or_empty()?;
        let marks = marks_of(values)?;
        passage.require_memory(&marks)?;
        result.set_text(&passage.snippet(window.first, word_count, &marks, ellipsis));
    }
    Ok(())
}

/// The columns that a snippet may come from. A negative `requested` means every column that has a
/// match, or the first column if none has.
fn snippet_columns(
    definition: &Definition,
    requested: Value<'_>,
    instances: &[Instance],
) -> Result<Vec<usize>> {
    if let Ok(column) = usize::try_from(requested.to_integer()) {
        if column >= definition.columns.len() {
            return Err(Error::new(
                code::RANGE,
                format!("tillite: snippet() has no column {column}"),
            ));
        }
        return Ok(vec![column]);
    }
    if instances.is_empty() {
        return Ok(vec![0]);
    }
    memory::require(size_of_val(instances))?;
    let mut columns: Vec<_> = instances
        .iter()
        .filter_map(|instance| definition.fields.get(instance.field).copied())
        .collect();
    columns.dedup();
    Ok(columns)
}
