//! `INSERT INTO t(t, rank) VALUES (command, argument)`.

use std::ops::RangeInclusive;

use super::Writer;
use crate::definition::Content;
use crate::error::{Error, Result};
use crate::index::Index;
use crate::rank::parse_rank;
use crate::shadow::Sql;
use crate::sqlite::{Parameter, Value, Values, legible};

/// What only tunes FTS5's own storage, with the values that it takes. They are checked, and have no
/// effect.
const TUNINGS: [(&str, RangeInclusive<i64>); 5] = [
    ("automerge", 0..=64),
    ("crisismerge", 0..=i64::MAX),
    ("deletemerge", i64::MIN..=i64::MAX),
    ("pgsz", 32..=65_536),
    ("usermerge", 2..=16),
];

/// `hidden` has the values of the two hidden columns.
pub(super) fn run(
    writer: &Writer,
    index: &Index,
    rowid: Value<'_>,
    hidden: Values<'_>,
) -> Result<()> {
    let command = legible(hidden.get(0).text()?.unwrap_or_default()).to_ascii_lowercase();
    let (argument, content) = (hidden.get(1), &index.shadow.definition.content);
    let refuse = |cause: &str| Err(Error::refusal(format_args!("{command:?} {cause}")));
    let number = |range: &RangeInclusive<i64>| {
        let wanted = || Error::refusal(format_args!("{command:?} takes an integer in {range:?}"));
        argument
            .integer()
            .filter(|number| range.contains(number))
            .ok_or_else(wanted)
    };
    match (&*command, content) {
        ("delete" | "delete-all", Content::Own) => {
            refuse("is only for a contentless or external content table")
        }
        (
            "delete",
            Content::None {
                allows_delete: true,
                ..
            },
        ) => refuse("may not be used with contentless_delete=1"),
        ("rebuild", Content::None { .. }) => refuse("may not be used with a contentless table"),
        // The index finds a row's words by itself, so the old values are not needed.
        ("delete", _) => rowid
            .integer()
            .map_or(Ok(()), |rowid| writer.delete(index, rowid)),
        ("delete-all", _) => index.shadow.atomically(|| delete_all(index)),
        ("rebuild", _) => index.shadow.atomically(|| index.start_over(true)),
        ("optimize", _) => index.optimize(),
        ("merge", _) => index.merge(argument.to_integer()),
        ("flush", _) => index.flush().map(drop),
        ("integrity-check", Content::External { .. }) => index.check(argument.to_integer() != 0),
        ("integrity-check", _) => index.check(*content == Content::Own),
        ("rank", _) => {
            let rank = legible(argument.text()?.unwrap_or_default());
            parse_rank(&rank).and_then(|_| index.configure("rank", Parameter::Text(&rank)))
        }
        ("hashsize", _) => {
            index.configure("hashsize", Parameter::Integer(number(&(1..=i64::MAX))?))
        }
        ("secure-delete", _) => match number(&(0..=i64::MAX))? {
            0 => index.configure("secure-delete", Parameter::Integer(0)),
            _ => index.start_secure_delete(),
        },
        ("insttoken", _) if argument.integer() == Some(0) => Ok(()),
        ("insttoken", _) => refuse("is not supported"),
        _ => match TUNINGS.iter().find(|(name, _)| *name == command) {
            Some((_, range)) => number(range).map(drop),
            None => refuse("is not a command"),
        },
    }
}

fn delete_all(index: &Index) -> Result<()> {
    index.start_over(false)?;
    if index.shadow.definition.has_content_table() {
        index
            .shadow
            .execute(Sql::DropRows, [i64::MIN, i64::MAX].map(Parameter::Integer))?;
    }
    Ok(())
}
