//! INSERT, UPDATE and DELETE.
//!
//! A statement that writes one row has no statement journal, so SQLite undoes nothing when the
//! statement fails. Each write must therefore take effect only with its last inner statement, or
//! open a journal itself.

mod commands;
mod commit;
mod rows;

use std::cell::Cell;

use self::rows::{Row, RowWriter, TableState, write_content};
use crate::definition::{Content, Definition};
use crate::error::{Error, Result, code};
use crate::index::{Index, require_indexable};
use crate::sqlite::{Conflict, Type, Value, Values};

/// The layout of the values that SQLite passes to a write. A DELETE has only the old rowid.
const OLD_ROWID: usize = 0;
const NEW_ROWID: usize = 1;
const FIRST_COLUMN: usize = 2;

#[derive(Default)]
pub(crate) struct Writer {
    /// The state after the last write. It is only a cache, and is validated before each use.
    state: Cell<Option<TableState>>,
    /// Whether a write has ever succeeded. If not, a commit has no reason to touch the table.
    has_written: Cell<bool>,
    /// Whether a row was deleted since the last commit.
    has_deleted: Cell<bool>,
}

impl Writer {
    /// Runs an INSERT, UPDATE, DELETE or command. Returns the new rowid, or 0 if there is none.
    pub fn update(&self, index: &Index, values: Values<'_>) -> Result<i64> {
        let rowid = self.write(index, values)?;
        self.has_written.set(true);
        Ok(rowid)
    }

    fn write(&self, index: &Index, values: Values<'_>) -> Result<i64> {
        let definition = &index.shadow.definition;
        let old_rowid = match values.get(OLD_ROWID) {
            value if value.kind() == Type::Null => None,
            value => Some(value.to_integer()),
        };
        let is_delete = values.len() == 1;
        if is_delete && let Some(rowid) = old_rowid {
            require_deletable(definition)?;
            self.delete(index, rowid)?;
            return Ok(0);
        }

        let columns = values.skip(FIRST_COLUMN);
        let Some(old_rowid) = old_rowid else {
            return self.insert(index, values.get(NEW_ROWID), columns);
        };
        let rowid = to_rowid(values.get(NEW_ROWID))?;
        let changes_rowid = rowid != old_rowid;
        if needs_indexing(definition, columns, changes_rowid)? {
            self.put(index, Some(old_rowid), Some(rowid), columns)
        } else {
            write_content(&index.shadow, rowid, columns)?;
            Ok(rowid)
        }
    }

    fn insert(&self, index: &Index, rowid: Value<'_>, columns: Values<'_>) -> Result<i64> {
        let definition = &index.shadow.definition;
        // An INSERT into the hidden column with the table's name is a command.
        let command = columns.get(definition.table_column());
        if command.kind() != Type::Null {
            let argument = columns.get(definition.rank_column());
            commands::run(self, index, command, argument, rowid)?;
            return Ok(0);
        }
        let rowid = match rowid.kind() {
            Type::Null => None,
            _ => Some(to_rowid(rowid)?),
        };
        self.put(index, None, rowid, columns)
    }

    /// Writes a row, and returns its rowid. Only an UPDATE has an `old_rowid`. Without a
    /// `new_rowid`, an unused rowid is chosen.
    fn put(
        &self,
        index: &Index,
        old_rowid: Option<i64>,
        new_rowid: Option<i64>,
        columns: Values<'_>,
    ) -> Result<i64> {
        let definition = &index.shadow.definition;
        let replaces_on_conflict = match index.shadow.db.on_conflict() {
            Conflict::Replace => true,
            Conflict::Ignore => false,
            // FTS5 never refuses a rowid in a table without its own content.
            Conflict::Refuse => definition.content != Content::Own,
        };
        let text_bytes = require_indexable(definition, columns)?;
        let mut rows = RowWriter::begin(index, self.state.get())?;
        let rowid = match new_rowid {
            Some(rowid) => rowid,
            None => rows.unused_rowid()?,
        };
        let may_conflict = new_rowid.is_some() && new_rowid != old_rowid && !replaces_on_conflict;
        if may_conflict && rows.has_row(rowid)? {
            self.state.set(Some(rows.state));
            let message = format!("UNIQUE constraint failed: {}.rowid", definition.name);
            return Err(Error::new(code::CONSTRAINT_PRIMARYKEY, message));
        }
        let row = Row {
            rowid,
            columns,
            text_bytes,
        };
        let moved_from = old_rowid.filter(|&old_rowid| old_rowid != rowid);
        rows.put(row, moved_from)?;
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

    /// Flushes before the transaction commits, if a flush is due.
    pub fn prepare_commit(&self, index: &Index) -> Result<()> {
        commit::flush_if_due(index, self.state.get(), self.has_deleted.take())
    }
}

fn require_deletable(definition: &Definition) -> Result<()> {
    if let Content::None { allows_delete, .. } = definition.content
        && !allows_delete
    {
        let name = &definition.name;
        return Err(Error::refusal(format_args!(
            "cannot DELETE from contentless table: {name}"
        )));
    }
    Ok(())
}

/// Accepts an integer, text that spells an integer, or a float without a fraction.
fn to_rowid(value: Value<'_>) -> Result<i64> {
    if let Some(rowid) = value.integer() {
        return Ok(rowid);
    }
    if value.kind() == Type::Float && value.to_float() == value.to_integer() as f64 {
        return Ok(value.to_integer());
    }
    Err(Error::new(code::MISMATCH, "datatype mismatch"))
}

/// Whether an UPDATE may change what is indexed.
///
/// A contentless table has no old values for the columns that an UPDATE leaves out. So this fails
/// for such a table if the UPDATE sets only some of the indexed columns.
fn needs_indexing(
    definition: &Definition,
    columns: Values<'_>,
    changes_rowid: bool,
) -> Result<bool> {
    let Content::None { allows_delete, .. } = definition.content else {
        return Ok(true);
    };
    let changed_columns = definition
        .indexed_columns()
        .filter(|&column| !columns.get(column).is_unchanged())
        .count();
    if changed_columns == 0 && !changes_rowid {
        return Ok(false);
    }
    if allows_delete && changed_columns == definition.indexed_columns().count() {
        return Ok(true);
    }
    let what = if allows_delete {
        "a subset of columns on contentless-delete table"
    } else {
        "contentless table"
    };
    Err(Error::refusal(format_args!(
        "cannot UPDATE {what}: {}",
        definition.name
    )))
}
