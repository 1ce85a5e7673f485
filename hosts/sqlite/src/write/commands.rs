//! FTS5's commands, which are given as `INSERT INTO t(t, rank) VALUES (command, argument)`.

use std::ops::RangeInclusive;

use super::Writer;
use crate::definition::Content;
use crate::error::{Error, Result};
use crate::index::{CheckScope, Index};
use crate::rank::parse_rank;
use crate::shadow::Sql;
use crate::sqlite::{Parameter, Value, to_utf8_lossy};

/// The settings that only tune FTS5's own storage, with their valid values. They are validated, and
/// have no effect.
const TUNINGS: [(&str, RangeInclusive<i64>); 5] = [
    ("automerge", 0..=64),
    ("crisismerge", 0..=i64::MAX),
    ("deletemerge", i64::MIN..=i64::MAX),
    ("pgsz", 32..=65_536),
    ("usermerge", 2..=16),
];

/// `rowid` is the rowid of the INSERT, which only `delete` uses.
pub(super) fn run(
    writer: &Writer,
    index: &Index,
    command: Value<'_>,
    argument: Value<'_>,
    rowid: Value<'_>,
) -> Result<()> {
    let command = to_utf8_lossy(command.text_or_empty()?).to_ascii_lowercase();
    let content = &index.shadow.definition.content;
    let refuse = |cause: &str| Err(Error::refusal(format_args!("{command:?} {cause}")));
    let integer_in = |range: &RangeInclusive<i64>| match argument.integer() {
        Some(number) if range.contains(&number) => Ok(number),
        _ => Err(Error::refusal(format_args!(
            "{command:?} takes an integer in {range:?}"
        ))),
    };
    match &*command {
        "delete" | "delete-all" if *content == Content::Own => {
            refuse("is only for a contentless or external content table")
        }
        "delete"
            if matches!(
                content,
                Content::None {
                    allows_delete: true,
                    ..
                }
            ) =>
        {
            refuse("may not be used with contentless_delete=1")
        }
        "rebuild" if matches!(content, Content::None { .. }) => {
            refuse("may not be used with a contentless table")
        }
        // FTS5 needs the row's old values too. This index deletes by rowid, and ignores them.
        "delete" => match rowid.integer() {
            Some(rowid) => writer.delete(index, rowid),
            None => Ok(()),
        },
        "delete-all" => index.shadow.atomically(|| delete_all(index)),
        "rebuild" => index.shadow.atomically(|| index.rebuild()),
        "optimize" => index.optimize(),
        "merge" => index.merge(argument.to_integer()),
        "flush" => index.flush().map(drop),
        "integrity-check" => index.check(match content {
            Content::Own => CheckScope::IndexAndContent,
            // As in FTS5, external content is compared only on request.
            Content::External { .. } if argument.to_integer() != 0 => CheckScope::IndexAndContent,
            _ => CheckScope::IndexOnly,
        }),
        "rank" => {
            let rank = to_utf8_lossy(argument.text_or_empty()?);
            parse_rank(&rank)?;
            index.configure("rank", Parameter::Text(&rank))
        }
        "hashsize" => {
            let limit_bytes = integer_in(&(1..=i64::MAX))?;
            index.configure("hashsize", Parameter::Integer(limit_bytes))
        }
        "secure-delete" => match integer_in(&(0..=i64::MAX))? {
            0 => index.configure("secure-delete", Parameter::Integer(0)),
            _ => index.start_secure_delete(),
        },
        "insttoken" if argument.integer() == Some(0) => Ok(()),
        "insttoken" => refuse("is not supported"),
        _ => match TUNINGS.iter().find(|(name, _)| *name == command) {
            Some((_, range)) => integer_in(range).map(drop),
            None => refuse("is not a command"),
        },
    }
}

fn delete_all(index: &Index) -> Result<()> {
    index.clear()?;
    if index.shadow.definition.has_content_table() {
        index
            .shadow
            .execute(Sql::DropRows, [i64::MIN, i64::MAX].map(Parameter::Integer))?;
    }
    Ok(())
}
