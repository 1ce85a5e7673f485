//! `bm25()`, `highlight()`, `snippet()` and `tillite_query()`.

use std::ffi::CStr;
use std::rc::Rc;

use tillite::embed::Instance;

use super::TableCursor;
use super::marks::{Marks, Passage};
use super::request::WEB;
use crate::error::{Error, Result, code};
use crate::memory;
use crate::sqlite::{Context, Function, Values, legible};

pub(crate) const OVERLOADS: &[(&CStr, Function)] = &[
    (c"bm25", bm25),
    (c"highlight", highlight),
    (c"snippet", snippet),
];

/// Makes a query for MATCH of whatever a person typed.
pub(crate) fn web_query(result: &Context, values: Values<'_>) -> Result<()> {
    let typed = legible(values.get(0).text()?.unwrap_or_default());
    result.set_text(format!("{WEB}{}", typed.replace('\0', " ")).as_bytes());
    Ok(())
}

/// SQLite overloads a function only when its first argument is a column, so there is one.
#[inline(always)]
fn cursor(name: &str, values: Values<'_>, len: Option<usize>) -> Result<Rc<TableCursor>> {
    if len.is_some_and(|len| len != values.len()) {
        return Err(Error::new(
            code::ERROR,
            format!("wrong number of arguments to function {name}()"),
        ));
    }
    let misplaced = || {
        Error::refusal(format_args!(
            "the first argument of {name}() must be the table's name"
        ))
    };
    values.get(0).handle().ok_or_else(misplaced)
}

fn bm25(result: &Context, values: Values<'_>) -> Result<()> {
    cursor("bm25", values, None)?
        .bm25(values.skip(1))
        .map(|score| result.set_float(score))
}

fn marks(values: Values<'_>) -> Result<Marks<'_>> {
    let text = |index| values.get(index).text().map(Option::unwrap_or_default);
    Ok(Marks {
        open: text(2)?,
        close: text(3)?,
    })
}

/// A column of the current row, unless it is NULL. `instances` are those of the whole row.
fn passage(cursor: &TableCursor, column: usize, instances: &[Instance]) -> Result<Option<Passage>> {
    let (definition, text) = (
        cursor.table.definition(),
        cursor.with_value(column, |value| value.copy_text())?,
    );
    let own = instances
        .iter()
        .filter(|instance| definition.fields.get(instance.field) == Some(&column));
    let analyzer = definition.columns[column]
        .is_indexed
        .then_some(&*definition.tokenizer.analyzer);
    memory::require(2 * size_of_val(instances))?;
    text.flatten()
        .map(|text| Passage::new(text, analyzer, own.copied().collect()))
        .transpose()
}

fn highlight(result: &Context, values: Values<'_>) -> Result<()> {
    let cursor = cursor("highlight", values, Some(4))?;
    match usize::try_from(values.get(1).to_integer()) {
        Ok(column) if column < cursor.table.definition().columns.len() => {
            if let Some(passage) = passage(&cursor, column, &cursor.instances()?)? {
                passage.require_memory(&marks(values)?)?;
                result.set_text(&passage.highlight(&marks(values)?));
            }
        }
        _ => result.set_text(b""),
    }
    Ok(())
}

fn snippet(result: &Context, values: Values<'_>) -> Result<()> {
    let cursor = cursor("snippet", values, Some(6))?;
    let (definition, instances) = (cursor.table.definition(), cursor.instances()?);
    let words = values.get(5).to_integer().clamp(1, i32::MAX.into()) as u32;
    let mut columns = match usize::try_from(values.get(1).to_integer()) {
        Ok(column) if column < definition.columns.len() => vec![column],
        Ok(column) => {
            return Err(Error::new(
                code::RANGE,
                format!("tillite: snippet() has no column {column}"),
            ));
        }
        Err(_) if instances.is_empty() => vec![0],
        Err(_) => {
            memory::require(size_of_val(&*instances))?;
            instances
                .iter()
                .filter_map(|instance| definition.fields.get(instance.field).copied())
                .collect()
        }
    };
    columns.dedup();
    let mut best: Option<(u64, u32, Passage)> = None;
    for column in columns {
        let Some(passage) = passage(&cursor, column, &instances)? else {
            continue;
        };
        passage.require_memory(&marks(values)?)?;
        let (score, first) = passage.best_window(words);
        if best.as_ref().is_none_or(|best| score > best.0) {
            best = Some((score, first, passage));
        }
    }
    if let Some((_, first, passage)) = best {
        let ellipsis = values.get(4).text()?.unwrap_or_default();
        passage.require_memory(&marks(values)?)?;
        result.set_text(&passage.snippet(first, words, &marks(values)?, ellipsis));
    }
    Ok(())
}
