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
use crate::shadow::log::{End, Operation};
use crate::shadow::stamps::random;
use crate::shadow::{Shadow, Sql};
use crate::sqlite::{Parameter, Values};

/// How often a random rowid is tried, once the greatest is taken.
const ROWID_ATTEMPTS: usize = 100;

/// What a write must know of the table. It holds for as long as the log has this end.
#[derive(Clone, Copy)]
pub(super) struct TableState {
    pub end: End,
    pub tail_bytes: u64,
    pub is_secure_delete: bool,
    version: Version,
    /// `None` if it is not known, or there is no row.
    greatest_rowid: Option<i64>,
}

impl TableState {
    /// The current state, which is `earlier` if nothing has happened since.
    pub fn read(shadow: &Rc<Shadow>, earlier: Option<Self>) -> Result<Self> {
        let end = shadow.log_end()?;
        if let Some(earlier) = earlier.filter(|earlier| earlier.end == end) {
            return Ok(earlier);
        }
        let config = shadow.config()?;
        Ok(Self {
            end,
            tail_bytes: config.tail_bytes,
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
            // This flushes, and so a delete too removes any text that version 1 has left in the
            // log.
            index.raise_version(Version::Two)?;
            state = TableState::read(shadow, None)?;
        } else if state.end.weight >= state.tail_bytes {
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
                self.shadow
                    .first(Sql::LastRowid, [])?
                    .map(|row| row.get(0).to_integer())
            } else if let Some(Key::Integer(rowid)) = self.index.view()?.snapshot.last_key()? {
                Some(rowid)
            } else {
                None
            };
        }
        Ok(self.state.greatest_rowid)
    }

    pub fn has_row(&mut self, rowid: i64) -> Result<bool> {
        // Rowids mostly rise, and then no lookup is needed.
        if self
            .greatest_rowid()?
            .is_none_or(|greatest| rowid > greatest)
        {
            Ok(false)
        } else if self.has_own_content() {
            Ok(self
                .shadow
                .first(Sql::FindRowid, [Parameter::Integer(rowid)])?
                .is_some())
        } else {
            Ok(self.index.view()?.snapshot.contains(rowid)?)
        }
    }

    /// The rowid for a row that was given none, chosen as SQLite would.
    pub fn unused_rowid(&mut self) -> Result<i64> {
        if let Some(next) = self.greatest_rowid()?.unwrap_or(0).checked_add(1) {
            return Ok(next);
        }
        for _ in 0..ROWID_ATTEMPTS {
            let rowid = (random() as i64 & i64::MAX).max(1);
            if !self.has_row(rowid)? {
                return Ok(rowid);
            }
        }
        Err(Error::new(code::FULL, "tillite: no unused rowid was found"))
    }

    /// Adds or replaces a row. `moved_from` is the rowid that it had before an UPDATE, if that was
    /// another.
    pub fn put(&mut self, row: Row<'_>, moved_from: Option<i64>) -> Result<()> {
        match moved_from {
            Some(old) => self
                .shadow
                .atomically(|| self.write_put(row).and_then(|()| self.write_delete(old))),
            None if self.keeps_only_unindexed() => self.shadow.atomically(|| self.write_put(row)),
            None => self.write_put(row),
        }
    }

    pub fn delete(&mut self, rowid: i64) -> Result<()> {
        if self.keeps_only_unindexed() {
            self.shadow.atomically(|| self.write_delete(rowid))
        } else {
            self.write_delete(rowid)
        }
    }

    /// Whether the log and the content table each hold a part of a row.
    fn keeps_only_unindexed(&self) -> bool {
        !self.has_own_content() && self.shadow.definition.has_content_table()
    }

    fn write_put(
        &mut self,
        Row {
            rowid,
            columns,
            text_bytes,
        }: Row<'_>,
    ) -> Result<()> {
        let terms;
        let operation = if self.has_own_content() {
            Operation::Row(rowid)
        } else {
            terms = saved_terms(&self.shadow.definition, columns)?;
            Operation::Terms(rowid, terms.iter().map(Vec::as_slice).collect())
        };
        self.state.end = self.shadow.log(self.state.end, &operation, text_bytes)?;
        write_content(self.shadow, rowid, columns)?;
        self.state.greatest_rowid = self
            .state
            .greatest_rowid
            .map(|greatest| greatest.max(rowid));
        Ok(())
    }

    fn write_delete(&mut self, rowid: i64) -> Result<()> {
        let operation = if self.has_own_content() {
            Operation::Row(rowid)
        } else {
            Operation::Delete(rowid)
        };
        self.state.end = self.shadow.log(self.state.end, &operation, 0)?;
        if self.shadow.definition.has_content_table() {
            self.shadow
                .execute(Sql::DropRows, [Parameter::Integer(rowid); 2])?;
        }
        self.state.greatest_rowid = self
            .state
            .greatest_rowid
            .filter(|&greatest| greatest != rowid);
        Ok(())
    }
}

/// Writes the columns that the table keeps, if any.
pub(super) fn write_content(shadow: &Rc<Shadow>, rowid: i64, columns: Values<'_>) -> Result<()> {
    let definition = &shadow.definition;
    if !definition.has_content_table() {
        return Ok(());
    }
    let kept = (0..definition.columns.len()).filter(|&column| definition.keeps(column));
    let values = kept.map(|column| Parameter::Value(columns.get(column)));
    shadow.execute(
        Sql::WriteRow,
        [Parameter::Integer(rowid)].into_iter().chain(values),
    )
}
