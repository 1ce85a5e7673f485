//! INSERT, UPDATE and DELETE.
//!
//! A statement that writes one row has no journal of its own, so SQLite takes back nothing when it
//! fails. Each write must therefore take effect with its last inner statement, or open a journal
//! itself.

mod commands;
mod commit;
mod rows;

use std::cell::Cell;

use self::rows::{Row, RowWriter, TableState, write_content};
use crate::definition::Content;
use crate::error::{Error, Result, code};
use crate::index::{Index, require_indexable};
use crate::sqlite::{Conflict, Type, Value, Values};

#[derive(Default)]
pub(crate) struct Writer {
    /// As the last write left it. Only speed depends on this.
    state: Cell<Option<TableState>>,
    /// Whether a write has ever succeeded. If not, a commit has no reason to touch the table.
    has_written: Cell<bool>,
    /// Whether a row was deleted since the last commit.
    has_deleted: Cell<bool>,
}

impl Writer {
    /// `values` are the old rowid and, unless this is a DELETE, the new one and the columns. Gives
    /// the new rowid.
    pub fn update(&self, index: &Index, values: Values<'_>) -> Result<i64> {
        let rowid = self.write(index, values)?;
        self.has_written.set(true);
        Ok(rowid)
    }

    fn write(&self, index: &Index, values: Values<'_>) -> Result<i64> {
        let definition = &index.shadow.definition;
        let old = (values.get(0).kind() != Type::Null).then(|| values.get(0).to_integer());
        if let (Some(rowid), 1) = (old, values.len()) {
            if matches!(
                definition.content,
                Content::None {
                    allows_delete: false,
                    ..
                }
            ) {
                let name = &definition.name;
                return Err(Error::refusal(format_args!(
                    "cannot DELETE from contentless table: {name}"
                )));
            }
            return self.delete(index, rowid).map(|()| 0);
        }
        let columns = values.skip(2);
        let hidden = columns.skip(definition.columns.len());
        if old.is_none() && hidden.get(0).kind() != Type::Null {
            return commands::run(self, index, values.get(1), hidden).map(|()| 0);
        }
        let new = new_rowid(values.get(1), old.is_some())?;
        match old {
            Some(rowid) if !needs_indexing(index, columns, old != new)? => {
                write_content(&index.shadow, rowid, columns).map(|()| rowid)
            }
            _ => self.put(index, old, new, columns),
        }
    }

    fn put(
        &self,
        index: &Index,
        old: Option<i64>,
        new: Option<i64>,
        columns: Values<'_>,
    ) -> Result<i64> {
        let definition = &index.shadow.definition;
        // Without own content, FTS5 never refuses a rowid. So there the row is replaced, unless it
        // is to be ignored.
        let replaces = match index.shadow.db.on_conflict() {
            Conflict::Replace => true,
            Conflict::Ignore => false,
            Conflict::Refuse => definition.content != Content::Own,
        };
        let text_bytes = require_indexable(definition, columns)?;
        let mut rows = RowWriter::begin(index, self.state.get())?;
        let rowid = new.map_or_else(|| rows.unused_rowid(), Ok)?;
        let may_conflict = new.is_some() && new != old && !replaces;
        if may_conflict && rows.has_row(rowid)? {
            self.state.set(Some(rows.state));
            let message = format!("UNIQUE constraint failed: {}.rowid", definition.name);
            return Err(Error::new(code::CONSTRAINT_PRIMARYKEY, message));
        }
        rows.put(
            Row {
                rowid,
                columns,
                text_bytes,
            },
            old.filter(|&old| old != rowid),
        )?;
        self.state.set(Some(rows.state));
        Ok(rowid)
    }

    fn delete(&self, index: &Index, rowid: i64) -> Result<()> {
        let mut rows = RowWriter::begin(index, self.state.get())?;
        rows.delete(rowid)?;
        self.has_deleted.set(true);
        self.state.set(Some(rows.state));
        Ok(())
    }

    pub fn has_written(&self) -> bool {
        self.has_written.get()
    }

    /// Does what must be done before the transaction commits.
    pub fn prepare_commit(&self, index: &Index) -> Result<()> {
        commit::flush_if_due(index, self.state.get(), self.has_deleted.take())
    }
}

/// The rowid that an INSERT or UPDATE gives. Only an INSERT may give none.
fn new_rowid(value: Value<'_>, is_update: bool) -> Result<Option<i64>> {
    match (value.integer(), value.kind()) {
        (Some(rowid), _) => Ok(Some(rowid)),
        (None, Type::Float) if value.to_float() == value.to_integer() as f64 => {
            Ok(Some(value.to_integer()))
        }
        (None, Type::Null) if !is_update => Ok(None),
        _ => Err(Error::new(code::MISMATCH, "datatype mismatch")),
    }
}

/// Whether an UPDATE changes what is indexed, as far as is known. A contentless table has no old
/// values to fill in.
fn needs_indexing(index: &Index, columns: Values<'_>, moves: bool) -> Result<bool> {
    let definition = &index.shadow.definition;
    let Content::None { allows_delete, .. } = definition.content else {
        return Ok(true);
    };
    let set = definition
        .indexed()
        .filter(|&column| !columns.get(column).is_unchanged())
        .count();
    let what = match (allows_delete, set == definition.indexed().count()) {
        _ if set == 0 && !moves => return Ok(false),
        (true, true) => return Ok(true),
        (true, false) => "a subset of columns on contentless-delete table",
        (false, _) => "contentless table",
    };
    Err(Error::refusal(format_args!(
        "cannot UPDATE {what}: {}",
        definition.name
    )))
}
