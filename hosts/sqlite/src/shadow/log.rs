//! The log: the writes that no segment has yet. Its table is `_idx`, a name that FTS5 keeps free
//! too, where `_log` would clash with users' tables.
//!
//! Its last record is always an *end*, so that a lost tail shows. A write takes the place of the
//! end, whose nonce it keeps, and adds a new one. Nonces are random, because a rollback makes
//! numbers come again. So whoever has seen an end can tell whether the log has only grown since:
//! the record of that number still has that nonce.

use std::rc::Rc;

use super::stamps::{checksum, random};
use super::{Rows, Shadow, Sql};
use crate::error::{Result, code};
use crate::memory;
use crate::sqlite::Parameter::{Blob, Integer};

const END: u8 = 0;
const ROW: u8 = 1;
const TEXT: u8 = 2;
const DELETE: u8 = 3;
const TERMS: u8 = 4;
/// What replaying a record costs beside its text, in bytes of text.
const RECORD_WEIGHT: u64 = 96;

/// The state of the log, and with it that of the whole index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct End {
    pub number: i64,
    nonce: u64,
    /// The first record that the manifest does not cover. It moves whenever anything but the log
    /// changes.
    pub first: i64,
    /// How much work it is to replay the records from there on.
    pub weight: u64,
}

impl End {
    fn new(number: i64, first: i64, weight: u64) -> Self {
        Self {
            number,
            nonce: random(),
            first,
            weight,
        }
    }

    fn bytes(self) -> Vec<u8> {
        let Self {
            number,
            nonce,
            first,
            weight,
        } = self;
        Record {
            number,
            kind: END,
            nonce,
            subject: first,
            rest: &weight.to_le_bytes(),
        }
        .bytes()
    }
}

pub(crate) enum Operation<'a> {
    /// The row is as `_content` has it, or is deleted if it is not there.
    Row(i64),
    /// The text of each indexed column. Only version 1 of the format logs this.
    Text(i64, Vec<&'a [u8]>),
    /// The saved terms of each indexed column.
    Terms(i64, Vec<&'a [u8]>),
    Delete(i64),
}

struct Record<'a> {
    number: i64,
    kind: u8,
    nonce: u64,
    /// A rowid, or an end's first record.
    subject: i64,
    rest: &'a [u8],
}

impl<'a> Record<'a> {
    fn read(row: &'a Rows) -> Option<Self> {
        let number = row.get(0).to_integer();
        let (sum, body) = row.get(1).blob().split_first_chunk()?;
        let (&kind, rest) = body
            .split_first()
            .filter(|_| *sum == checksum(&number.to_le_bytes(), body))?;
        let (nonce, rest) = rest.split_first_chunk()?;
        let (subject, rest) = rest.split_first_chunk()?;
        Some(Self {
            number,
            kind,
            nonce: u64::from_le_bytes(*nonce),
            subject: i64::from_le_bytes(*subject),
            rest,
        })
    }

    fn bytes(&self) -> Vec<u8> {
        let (nonce, subject) = (self.nonce.to_le_bytes(), self.subject.to_le_bytes());
        let mut bytes = [&[0, 0, 0, 0, self.kind][..], &nonce, &subject, self.rest].concat();
        let sum = checksum(&self.number.to_le_bytes(), &bytes[4..]);
        bytes[..4].copy_from_slice(&sum);
        bytes
    }

    fn end(&self) -> Option<End> {
        let Self {
            number,
            nonce,
            subject: first,
            ..
        } = *self;
        let end = End {
            number,
            nonce,
            first,
            weight: u64::from_le_bytes(self.rest.try_into().ok()?),
        };
        (self.kind == END && first <= number && number < i64::MAX / 2).then_some(end)
    }

    fn operation(&self) -> Option<Operation<'a>> {
        let mut columns = Vec::new();
        let mut rest = self.rest;
        while let Some((len, more)) = rest.split_first_chunk() {
            let column;
            (column, rest) = more.split_at_checked(u32::from_le_bytes(*len) as usize)?;
            columns.push(column);
        }
        match self.kind {
            ROW => Some(Operation::Row(self.subject)),
            TEXT => Some(Operation::Text(self.subject, columns)),
            TERMS => Some(Operation::Terms(self.subject, columns)),
            DELETE => Some(Operation::Delete(self.subject)),
            _ => None,
        }
    }
}

impl Shadow {
    pub fn log_end(self: &Rc<Self>) -> Result<End> {
        let end = self.first(Sql::LastRecord, []).and_then(|row| {
            let end = row
                .as_ref()
                .and_then(Record::read)
                .and_then(|record| record.end());
            end.ok_or_else(|| self.damaged("idx", "its last record is missing or wrong"))
        });
        // What looks like damage may be a later format.
        end.or_else(|error| {
            if error.code() == code::CORRUPT_VTAB {
                self.version().and(Err(error))
            } else {
                Err(error)
            }
        })
    }

    /// Adds the end of a log that has nothing to replay.
    fn add_end(self: &Rc<Self>, number: i64) -> Result<End> {
        let end = End::new(number, number, 0);
        self.execute(Sql::AddRecord, [Integer(number), Blob(&end.bytes())])
            .map(|()| end)
    }

    /// `text_bytes` is the size of the row's indexed columns.
    pub fn log(
        self: &Rc<Self>,
        end: End,
        operation: &Operation<'_>,
        text_bytes: usize,
    ) -> Result<End> {
        let (kind, subject, columns) = match *operation {
            Operation::Row(rowid) => (ROW, rowid, &[][..]),
            Operation::Delete(rowid) => (DELETE, rowid, &[][..]),
            Operation::Text(rowid, ref columns) => (TEXT, rowid, &columns[..]),
            Operation::Terms(rowid, ref columns) => (TERMS, rowid, &columns[..]),
        };
        let rest_bytes = columns
            .iter()
            .map(|column| size_of::<u32>() + column.len())
            .sum();
        // The record is a second copy.
        memory::require(2 * rest_bytes)?;
        let mut rest = Vec::with_capacity(rest_bytes);
        for column in columns {
            rest.extend((column.len() as u32).to_le_bytes());
            rest.extend_from_slice(column);
        }
        let weight = RECORD_WEIGHT + text_bytes as u64 * self.definition.tokenizer.work_per_byte;
        let new = End::new(end.number + 1, end.first, end.weight.saturating_add(weight));
        let record = Record {
            number: end.number,
            kind,
            nonce: end.nonce,
            subject,
            rest: &rest,
        }
        .bytes();
        self.execute(
            Sql::ExtendLog,
            [Integer(end.number), Blob(&record), Blob(&new.bytes())],
        )
        .map(|()| new)
    }

    /// Empties the log, once the manifest covers it. Without an `end`, it may hold anything.
    pub fn restart_log(self: &Rc<Self>, end: Option<End>) -> Result<End> {
        let Some(End { number, .. }) = end else {
            self.execute(Sql::DropRecords, [Integer(i64::MIN), Integer(i64::MAX)])?;
            return self.add_end(1);
        };
        let new = self.add_end(number + 1)?;
        self.execute(Sql::DropRecords, [Integer(i64::MIN), Integer(number)])
            .map(|()| new)
    }

    /// Whether the log got from `earlier` to `end` only by growing.
    pub fn has_log_grown(self: &Rc<Self>, earlier: End, end: End) -> Result<bool> {
        if earlier.first != end.first {
            return Ok(false);
        }
        let row = self.first(Sql::RecordsFrom, [Integer(earlier.number)])?;
        Ok(row
            .as_ref()
            .and_then(Record::read)
            .is_some_and(|r| (r.number, r.nonce) == (earlier.number, earlier.nonce)))
    }

    /// Calls `visit` with the operations from the record `first` up to `end`.
    pub fn replay(
        self: &Rc<Self>,
        first: i64,
        end: End,
        mut visit: impl FnMut(Operation<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.query(Sql::RecordsFrom, [Integer(first)])?;
        for number in first..end.number {
            let damaged =
                || self.damaged("idx", format_args!("record {number} is missing or wrong"));
            let record = rows.advance()?.then_some(&rows).and_then(Record::read);
            let record = record
                .filter(|record| record.number == number)
                .ok_or_else(damaged)?;
            // A flush that failed half way leaves an end behind.
            if record.kind != END {
                visit(record.operation().ok_or_else(damaged)?)?;
            }
        }
        Ok(())
    }
}
