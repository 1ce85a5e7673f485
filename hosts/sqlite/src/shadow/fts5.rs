//! Shadow tables that FTS5 created, as found after loading a dump in which the module's name was
//! changed.
//!
//! SQLite drops no table while a statement is running, so `rebuild` cannot replace them. It empties
//! them instead, and from then on the log and the segments are kept under FTS5's column names.

use std::rc::Rc;

use super::Shadow;
use crate::definition::Content;
use crate::error::{Error, Result, code};

/// FTS5 keeps the rows' lengths here. It stays empty, and is renamed and dropped with the others.
pub(super) const DOCSIZE: &str = "docsize";
/// FTS5's `_idx` has the columns `segid`, `term` and `pgno`. Tillite's `_idx` has two columns.
const FTS5_IDX_COLUMNS: usize = 3;

impl Shadow {
    /// Whether FTS5 created the shadow tables. They may hold its index or ours.
    pub(super) fn has_fts5_tables(&self) -> Result<bool> {
        if let Some(known) = self.has_fts5_tables.get() {
            return Ok(known);
        }
        let sql = format!("SELECT * FROM {}", self.table("idx"));
        match self.db.prepare(&sql) {
            Ok(statement) => {
                let has_fts5_tables = statement.column_count() == FTS5_IDX_COLUMNS;
                self.has_fts5_tables.set(Some(has_fts5_tables));
                Ok(has_fts5_tables)
            }
            // The table is missing, which its next use will report.
            Err(error) if error.code() == code::ERROR => Ok(false),
            Err(error) => Err(error),
        }
    }

    pub(super) fn has_docsize_table(&self) -> Result<bool> {
        Ok(self.definition.has_column_sizes && self.has_fts5_tables()?)
    }

    /// Whether the tables still hold FTS5's index. FTS5 numbers its formats in its own way, so the
    /// test is for the key `columns`, which only Tillite writes.
    pub(super) fn has_fts5_index(self: &Rc<Self>) -> Result<bool> {
        Ok(self.has_fts5_tables()? && self.config_value("columns", |_| Ok(()))?.is_none())
    }

    pub(super) fn refuse_fts5_index(&self) -> Error {
        let remedy = match self.definition.content {
            Content::None { .. } => "run 'delete-all', and insert the rows again",
            _ => "run 'rebuild'",
        };
        Error::refusal(format_args!(
            "{} has an index that FTS5 made: {remedy}",
            self.definition.name
        ))
    }

    /// Frees the pages of FTS5's index, so that ours can use them.
    pub(super) fn delete_fts5_index(&self) -> Result<()> {
        if self.has_docsize_table()? {
            self.db
                .execute(&format!("DELETE FROM {}", self.table(DOCSIZE)))?;
        }
        self.db
            .execute(&format!("DELETE FROM {}", self.table("data")))
    }
}
