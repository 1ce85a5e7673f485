//! Writes single rows to the log and the content table.
//!
//! The user's statement may have no journal, so a failure between two of our statements must leave
//! no visible change:
//! - With own content, the log record comes first. It only says to index the row as the content
//!   table has it, so it changes nothing by itself.
//! - Without a content table, the log record is the only write.
//! - Anything else runs [atomically](Shadow::atomically), which is slower.

use std::rc::Rc;

use tillite::Key;

use crate::definition::Content;
use crate::error::{Error, Result, code};
use crate::index::{Index, saved_terms};
use crate::shadow::config::Version;
use crate::shadow::random::random;
use crate::shadow::{LogEnd, Operation, Shadow, Sql};
use crate::sqlite::{Parameter, Values};

/// How many random rowids are tried once `i64::MAX` is in use.
const ROWID_ATTEMPTS: usize = 100;

/// What a write must know of the table. It is valid for as long as the log ends at `end`.
#[derive(Clone, Copy)]
pub(super) struct TableState {
    pub end: LogEnd,
    pub log_limit_bytes: u64,
    pub is_secure_delete: bool,
    version: Version,
    /// `None` if it is not known, or there is no row.
    greatest_rowid: Option<i64>,
}

impl TableState {
    /// Reads the current state. `earlier` is reused if the log has not changed since.
    pub fn read(shadow: &Rc<Shadow>, earlier: Option<Self>) -> Result<Self> {
        let end = shadow.log_end()?;
        if let Some(earlier) = earlier.filter(|earlier| earlier.end == end) {
            return Ok(earlier);
        }
        let config = shadow.config()?;
        Ok(Self {
            end,
            log_limit_bytes: config.log_limit_bytes,
            is_secure_delete: config.is_secure_delete,
            version: config.version,
            greatest_rowid: None,
        })
    }
}

/// The new values of an INSERT or UPDATE.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub rowid: i64,
    pub columns: Values<'a>,
    /// The size of its indexed columns.
    pub text_bytes: usize,
}

pub(super) struct RowWriter<'a> {
    index: &'a Index,
    shadow: &'a Rc<Shadow>,
    pub state: TableState,
}

impl<'a> RowWriter<'a> {
    /// Makes the log ready for a write, with a flush if one is due.
    pub fn begin(index: &'a Index, earlier: Option<TableState>) -> Result<Self> {
        let shadow = &index.shadow;
        let mut state = TableState::read(shadow, earlier)?;
        if shadow.definition.content != Content::Own && state.version < Version::Two {
            // Logging terms needs version 2. A delete raises the version too, because raising it
            // flushes, which removes any text that version 1 has left in the log.
            index.raise_version(Version::Two)?;
            state = TableState::read(shadow, None)?;
        } else if state.end.replay_cost >= state.log_limit_bytes {
            state.end = index.flush()?;
        }
        Ok(Self {
            index,
            shadow,
            state,
        })
    }

    fn has_own_content(&self) -> bool {
        self.shadow.definition.content == Content::Own
    }

    fn greatest_rowid(&mut self) -> Result<Option<i64>> {
        if self.state.greatest_rowid.is_none() {
            self.state.greatest_rowid = if self.has_own_content() {
                let row = self.shadow.first_row(Sql::LastRowid, [])?;
                row.map(|row| row.id())
            } else if let Some(Key::Integer(rowid)) = self.index.view()?.snapshot.last_key()? {
                Some(rowid)
            } else {
                None
            };
        }
        Ok(self.state.greatest_rowid)
    }

    pub fn has_row(&mut self, rowid: i64) -> Result<bool> {
        // Rowids are mostly inserted in ascending order, and then no lookup is needed.
        let greatest = self.greatest_rowid()?;
        if greatest.is_none_or(|greatest| rowid > greatest) {
            Ok(false)
        } else if self.has_own_content() {
            let row = self
                .shadow
                .first_row(Sql::FindRowid, [Parameter::Integer(rowid)])?;
            Ok(row.is_some())
        } else {
            Ok(self.index.view()?.snapshot.contains(rowid)?)
        }
    }

    /// The rowid for a row that was given none, chosen as SQLite would.
    pub fn unused_rowid(&mut self) -> Result<i64> {
        let greatest = self.greatest_rowid()?.unwrap_or(0);
        if let Some(next) = greatest.checked_add(1) {
            return Ok(next);
        }
        for _ in 0..ROWID_ATTEMPTS {
            // Clearing the sign bit and ruling out 0 leaves a positive rowid.
            let rowid = (random() as i64 & i64::MAX).max(1);
            if !self.has_row(rowid)? {
                return Ok(rowid);
            }
        }
        Err(Error::new(code::FULL, "tillite: no unused rowid was found"))
    }

    /// Adds or replaces a row. `moved_from` is the row's old rowid, if an UPDATE has changed it.
    pub fn put(&mut self, row: Row<'_>, moved_from: Option<i64>) -> Result<()> {
        match moved_from {
            Some(old_rowid) => self.shadow.atomically(|| {
                self.write_put(row)?;
                self.write_delete(old_rowid)
            }),
            None if self.stores_only_unindexed() => self.shadow.atomically(|| self.write_put(row)),
            None => self.write_put(row),
        }
    }

    pub fn delete(&mut self, rowid: i64) -> Result<()> {
        if self.stores_only_unindexed() {
            self.shadow.atomically(|| self.write_delete(rowid))
        } else {
            self.write_delete(rowid)
        }
    }

    /// Whether the log and the content table each hold a part of a row.
    fn stores_only_unindexed(&self) -> bool {
        !self.has_own_content() && self.shadow.definition.has_content_table()
    }

    fn write_put(&mut self, row: Row<'_>) -> Result<()> {
        let Row {
            rowid,
            columns,
            text_bytes,
        } = row;
        let terms;
        let operation = if self.has_own_content() {
            Operation::Row(rowid)
        } else {
            terms = saved_terms(&self.shadow.definition, columns)?;
            Operation::Terms(rowid, terms.iter().map(Vec::as_slice).collect())
        };
        self.state.end = self
            .shadow
            .append_to_log(self.state.end, &operation, text_bytes)?;
        write_content(self.shadow, rowid, columns)?;
        if let Some(greatest) = &mut self.state.greatest_rowid {
            *greatest = rowid.max(*greatest);
        }
        Ok(())
    }

    fn write_delete(&mut self, rowid: i64) -> Result<()> {
        let operation = if self.has_own_content() {
            Operation::Row(rowid)
        } else {
            Operation::Delete(rowid)
        };
        self.state.end = self.shadow.append_to_log(self.state.end, &operation, 0)?;
        if self.shadow.definition.has_content_table() {
            self.shadow
                .execute(Sql::DropRows, [Parameter::Integer(rowid); 2])?;
        }
        if self.state.greatest_rowid == Some(rowid) {
            self.state.greatest_rowid = None;
        }
        Ok(())
    }
}

/// Writes the columns that the table stores, if any.
pub(super) fn write_content(shadow: &Rc<Shadow>, rowid: i64, columns: Values<'_>) -> Result<()> {
    let definition = &shadow.definition;
    if !definition.has_content_table() {
        return Ok(());
    }
    let stored = (0..definition.columns.len()).filter(|&column| definition.stores(column));
    let values = stored.map(|column| Parameter::Value(columns.get(column)));
    shadow.execute(
        Sql::WriteRow,
        [Parameter::Integer(rowid)].into_iter().chain(values),
    )
}
