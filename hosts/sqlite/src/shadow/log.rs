//! The log: the writes that no segment has yet. Its table is `_idx`, a name that FTS5 reserves too.
//! `_log` could clash with a user's table.
//!
//! The last record is always an *end record*, so that lost records are detected. A write replaces
//! the end record, keeps its nonce, and appends a new end record. A reader that has seen an end
//! record can therefore tell whether the log has only grown since: the record with that number
//! still has that nonce. Nonces are random, because record numbers are reused after a rollback.

use std::rc::Rc;

use super::record::{LogEnd, Operation, Record};
use super::{Rows, Shadow, Sql};
use crate::error::{Result, code};
use crate::sqlite::Parameter::{Blob, Integer};

/// The cost of replaying a record, apart from its text. The unit is bytes of text.
const RECORD_REPLAY_COST: u64 = 96;

/// Decodes the current row of a query on `_idx`. Returns `None` if the record is damaged.
fn decode_row(row: &Rows) -> Option<Record<'_>> {
    Record::decode(row.id(), row.get(1).blob())
}

impl Shadow {
    pub fn log_end(self: &Rc<Self>) -> Result<LogEnd> {
        let outcome = self.read_end_record();
        if let Err(error) = &outcome
            && error.code() == code::CORRUPT_VTAB
        {
            // What looks like damage may be FTS5's format or a later one. Report that instead.
            self.version()?;
        }
        outcome
    }

    fn read_end_record(self: &Rc<Self>) -> Result<LogEnd> {
        let damaged = || self.damaged("idx", "its last record is missing or wrong");
        let row = self.first_row(Sql::LastRecord, [])?.ok_or_else(damaged)?;
        let record = decode_row(&row).ok_or_else(damaged)?;
        record.to_end().ok_or_else(damaged)
    }

    /// Appends an end record that leaves nothing to replay.
    fn append_empty_end(self: &Rc<Self>, number: i64) -> Result<LogEnd> {
        let end = LogEnd::new(number, number, 0);
        self.execute(Sql::AddRecord, [Integer(number), Blob(&end.encode())])?;
        Ok(end)
    }

    /// Appends `operation` to the log that ends at `end`, and returns the new end. `text_bytes` is
    /// the size of the row's indexed columns.
    pub fn append_to_log(
        self: &Rc<Self>,
        end: LogEnd,
        operation: &Operation<'_>,
        text_bytes: usize,
    ) -> Result<LogEnd> {
        let record = operation.encode_in_place_of(end)?;
        let cost = RECORD_REPLAY_COST + text_bytes as u64 * self.definition.tokenizer.work_per_byte;
        let total_cost = end.replay_cost.saturating_add(cost);
        let new_end = LogEnd::new(end.number + 1, end.first, total_cost);
        self.execute(
            Sql::ExtendLog,
            [Integer(end.number), Blob(&record), Blob(&new_end.encode())],
        )?;
        Ok(new_end)
    }

    /// Empties the log that ends at `end`. The manifest must cover all its records.
    pub fn restart_log(self: &Rc<Self>, end: LogEnd) -> Result<LogEnd> {
        // The new end record is written first, so the log stays valid if the deletion fails.
        let new_end = self.append_empty_end(end.number + 1)?;
        self.execute(Sql::DropRecords, [Integer(i64::MIN), Integer(end.number)])?;
        Ok(new_end)
    }

    /// Replaces whatever `_idx` holds with an empty log.
    pub fn reset_log(self: &Rc<Self>) -> Result<()> {
        self.execute(Sql::DropRecords, [Integer(i64::MIN), Integer(i64::MAX)])?;
        self.append_empty_end(1)?;
        Ok(())
    }

    /// Whether the log got from `earlier` to `end` by appends alone, with no restart and no
    /// rollback to before `earlier`.
    pub fn has_log_only_grown(self: &Rc<Self>, earlier: LogEnd, end: LogEnd) -> Result<bool> {
        if earlier.first != end.first {
            return Ok(false);
        }
        let Some(row) = self.first_row(Sql::RecordsFrom, [Integer(earlier.number)])? else {
            return Ok(false);
        };
        let Some(record) = decode_row(&row) else {
            return Ok(false);
        };
        Ok(record.number == earlier.number && record.nonce == earlier.nonce)
    }

    /// Calls `visit` with each operation from the record number `first` up to `end`.
    pub fn replay(
        self: &Rc<Self>,
        first: i64,
        end: LogEnd,
        mut visit: impl FnMut(Operation<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.query(Sql::RecordsFrom, [Integer(first)])?;
        for number in first..end.number {
            let damaged =
                || self.damaged("idx", format_args!("record {number} is missing or wrong"));
            let has_row = rows.advance()?;
            if !has_row {
                return Err(damaged());
            }
            let record = decode_row(&rows).ok_or_else(damaged)?;
            if record.number != number {
                return Err(damaged());
            }
            // A flush that failed halfway leaves an old end record behind.
            if !record.is_end() {
                visit(record.to_operation().ok_or_else(damaged)?)?;
            }
        }
        Ok(())
    }
}
