//! INSERT, UPDATE and DELETE.
//!
//! A statement that writes one row has no journal of its own, so nothing takes back half of it. Whatever can refuse
//! a row therefore comes before its first write, and so does a flush.

mod commands;

use std::cell::Cell;

use tillite::Key;

use crate::definition::Content;
use crate::error::{Error, Result, code};
use crate::index::{Index, require_indexable};
use crate::shadow::Sql;
use crate::shadow::log::{End, Operation};
use crate::sqlite::{Parameter, Type, Values};

/// How heavy a log may be left by a commit. Every new connection replays it.
const COMMITTED_TAIL_BYTES: u64 = 192 << 10;

/// What an instance remembers between writes. Only speed depends on it.
#[derive(Default)]
pub(crate) struct Writer {
    /// The log's first record when its limit was read, and that limit.
    tail_bytes: Cell<Option<(i64, u64)>>,
    /// Whether this instance has made the log too heavy to commit.
    is_unsettled: Cell<bool>,
    /// The greatest rowid, when the log has this end.
    greatest_rowid: Cell<Option<(End, i64)>>,
}

impl Writer {
    /// `values` are the old rowid and, unless this is a DELETE, the new one and the columns. Gives the new rowid.
    pub fn update(&self, index: &Index, values: Values<'_>) -> Result<i64> {
        let (definition, replaces) = (&index.shadow.definition, index.shadow.db.replaces_on_conflict());
        let old = (values.get(0).kind() != Type::Null).then(|| values.get(0).to_integer());
        if let (Some(rowid), 1) = (old, values.len()) {
            if matches!(definition.content, Content::None { allows_delete: false, .. }) {
                return Err(Error::refusal(format_args!(
                    "cannot DELETE from contentless table: {}",
                    definition.name
                )));
            }
            return self.delete(index, self.make_room(index)?, rowid).map(|_| 0);
        }
        let (new, columns) = (values.get(1), values.skip(2));
        if old.is_none() && columns.get(definition.columns.len()).kind() != Type::Null {
            return commands::run(self, index, new, columns.skip(definition.columns.len())).map(|()| 0);
        }
        let mismatch = || Error::new(code::MISMATCH, "datatype mismatch");
        let rowid = match (new.integer(), new.kind()) {
            (None, Type::Float) if new.to_float() == new.to_integer() as f64 => Some(new.to_integer()),
            (None, kind) if kind != Type::Null || old.is_some() => return Err(mismatch()),
            (rowid, _) => rowid,
        };
        if old.is_some() && !needs_indexing(index, columns, old != rowid)? {
            return write_content(index, Sql::ReplaceRow, rowid, columns);
        }

        let text_bytes = require_indexable(definition, columns)?;
        let end = self.make_room(index)?;
        let (rowid, end) = if definition.content == Content::Own {
            let sql = if replaces || old.is_some() && old == rowid { Sql::ReplaceRow } else { Sql::AddRow };
            let rowid = write_content(index, sql, rowid, columns)?;
            (rowid, self.log(index, end, &Operation::Row(rowid), text_bytes)?)
        } else {
            self.put(index, end, rowid, columns, text_bytes)?
        };
        old.filter(|&old| old != rowid).map(|old| self.delete(index, end, old)).transpose()?;
        Ok(rowid)
    }

    /// Writes a row whose text the table does not keep, and which the log therefore must.
    fn put(
        &self,
        index: &Index,
        end: End,
        rowid: Option<i64>,
        columns: Values<'_>,
        text_bytes: usize,
    ) -> Result<(i64, End)> {
        let (is_greatest, rowid) = (rowid.is_none(), rowid.map_or_else(|| self.next_rowid(index, end), Ok)?);
        let texts = index.shadow.definition.indexed().map(|column| columns.get(column).text());
        let texts = texts.map(|text| text.map(Option::unwrap_or_default)).collect::<Result<_>>()?;
        write_content(index, Sql::ReplaceRow, Some(rowid), columns)?;
        let end = self.log(index, end, &Operation::Put(rowid, texts), text_bytes)?;
        self.greatest_rowid.set(is_greatest.then_some((end, rowid)));
        Ok((rowid, end))
    }

    fn next_rowid(&self, index: &Index, end: End) -> Result<i64> {
        let greatest = match self.greatest_rowid.get() {
            Some((then, rowid)) if then == end => rowid,
            _ => match index.view()?.snapshot.last_key()? {
                Some(Key::Integer(rowid)) => rowid,
                _ => 0,
            },
        };
        greatest.checked_add(1).ok_or_else(|| Error::refusal("the greatest rowid is taken, so give one"))
    }

    fn delete(&self, index: &Index, end: End, rowid: i64) -> Result<End> {
        if index.shadow.definition.has_content_table() {
            index.shadow.execute(Sql::DropRows, [Parameter::Integer(rowid); 2])?;
        }
        self.log(index, end, &Operation::Delete(rowid), 0)
    }

    fn log(&self, index: &Index, end: End, operation: &Operation<'_>, text_bytes: usize) -> Result<End> {
        let tail_bytes = self.tail_bytes(index, end)?.min(COMMITTED_TAIL_BYTES);
        index
            .shadow
            .log(end, operation, text_bytes)
            .inspect(|end| self.is_unsettled.set(end.weight >= tail_bytes))
    }

    fn tail_bytes(&self, index: &Index, end: End) -> Result<u64> {
        let known = self.tail_bytes.get().filter(|&(first, _)| first == end.first).map(|(_, limit)| limit);
        let limit = known.map_or_else(|| index.shadow.config().map(|config| config.tail_bytes), Ok)?;
        self.tail_bytes.set(Some((end.first, limit)));
        Ok(limit)
    }

    /// The log's end, after a flush if one is due.
    fn make_room(&self, index: &Index) -> Result<End> {
        let end = index.shadow.log_end()?;
        if end.weight >= self.tail_bytes(index, end)? { index.flush() } else { Ok(end) }
    }

    /// Flushes a log that is too heavy to commit. The shadow tables may be gone by now, or be another table's, and
    /// the commit must not fail for that. Real damage is reported to the next reader.
    pub fn settle(&self, index: &Index) -> Result<()> {
        let flush = || {
            let end = index.shadow.log_end()?;
            let is_heavy = end.weight >= self.tail_bytes(index, end)?.min(COMMITTED_TAIL_BYTES);
            is_heavy.then(|| index.flush()).transpose()
        };
        match self.is_unsettled.take().then(flush) {
            Some(Err(error)) if error.code() != code::CORRUPT_VTAB => return Err(error),
            Some(Err(error)) => log::warn!("the log was not flushed: {error}"),
            _ => {}
        }
        Ok(())
    }
}

/// Whether an UPDATE changes what is indexed, as far as is known. A contentless table has no old values to fill in.
fn needs_indexing(index: &Index, columns: Values<'_>, moves: bool) -> Result<bool> {
    let definition = &index.shadow.definition;
    let Content::None { allows_delete, .. } = definition.content else { return Ok(true) };
    let set = definition.indexed().filter(|&column| !columns.get(column).is_unchanged()).count();
    let what = match (allows_delete, set == definition.indexed().count()) {
        _ if set == 0 && !moves => return Ok(false),
        (true, true) => return Ok(true),
        (true, false) => "a subset of columns on contentless-delete table",
        (false, _) => "contentless table",
    };
    Err(Error::refusal(format_args!("cannot UPDATE {what}: {}", definition.name)))
}

/// Writes the columns that the table keeps, and gives the row's rowid.
fn write_content(index: &Index, sql: Sql, rowid: Option<i64>, columns: Values<'_>) -> Result<i64> {
    let (shadow, definition) = (&index.shadow, &index.shadow.definition);
    if definition.has_content_table() {
        let kept = (0..definition.columns.len()).filter(|&column| definition.keeps(column));
        let values = kept.map(|column| Parameter::Value(columns.get(column)));
        let written = shadow
            .execute(sql, [rowid.map_or(Parameter::Null, Parameter::Integer)].into_iter().chain(values));
        written.map_err(|error| match error.code() & 0xff {
            code::CONSTRAINT => {
                Error::new(error.code(), format!("UNIQUE constraint failed: {}.rowid", definition.name))
            }
            _ => error,
        })?;
    }
    Ok(rowid.unwrap_or_else(|| shadow.db.last_insert_rowid()))
}
