//! The encoding of the log's records. SPEC.md defines it.
//!
//! A record is a checksum, a kind (`u8`), a nonce (`u64`), a subject (`i64`) and a payload. The
//! checksum covers the record's number too, which is the id of the row that holds the record.

use super::checksum::{CHECKSUM_BYTES, checksum};
use super::random::random;
use crate::error::Result;
use crate::memory;

/// The kinds of record. All but `END` correspond to an [`Operation`].
mod kind {
    pub const END: u8 = 0;
    pub const ROW: u8 = 1;
    pub const TEXT: u8 = 2;
    pub const DELETE: u8 = 3;
    pub const TERMS: u8 = 4;
}

/// An end record with this number or a larger one is damaged. The limit keeps arithmetic on record
/// numbers from overflowing.
const RECORD_NUMBER_LIMIT: i64 = i64::MAX / 2;

/// The log's end record. It identifies the state of the log, and so the state of the whole index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LogEnd {
    pub number: i64,
    pub(super) nonce: u64,
    /// The first record that the manifest does not cover. It changes whenever the manifest or a
    /// setting changes.
    pub first: i64,
    /// The work of replaying the records from `first` on, in about bytes of text.
    pub replay_cost: u64,
}

impl LogEnd {
    pub(super) fn new(number: i64, first: i64, replay_cost: u64) -> Self {
        Self {
            number,
            nonce: random(),
            first,
            replay_cost,
        }
    }

    pub(super) fn encode(self) -> Vec<u8> {
        let record = Record {
            number: self.number,
            kind: kind::END,
            nonce: self.nonce,
            subject: self.first,
            payload: &self.replay_cost.to_le_bytes(),
        };
        record.encode()
    }
}

/// A logged write. Each variant starts with the rowid.
pub(crate) enum Operation<'a> {
    /// Index the row as `_content` has it, or delete the row if `_content` does not have it.
    Row(i64),
    /// The text of each indexed column. Only version 1 of the format logs this.
    Text(i64, Vec<&'a [u8]>),
    /// The saved terms of each indexed column.
    Terms(i64, Vec<&'a [u8]>),
    Delete(i64),
}

impl Operation<'_> {
    /// Encodes the record that replaces `end`. The record keeps the end's number and nonce.
    pub(super) fn encode_in_place_of(&self, end: LogEnd) -> Result<Vec<u8>> {
        let (kind, rowid, columns) = match *self {
            Self::Row(rowid) => (kind::ROW, rowid, &[][..]),
            Self::Delete(rowid) => (kind::DELETE, rowid, &[][..]),
            Self::Text(rowid, ref columns) => (kind::TEXT, rowid, &columns[..]),
            Self::Terms(rowid, ref columns) => (kind::TERMS, rowid, &columns[..]),
        };
        let payload_bytes = columns
            .iter()
            .map(|column| size_of::<u32>() + column.len())
            .sum();
        // The encoded record is a second copy of the payload.
        memory::require(2 * payload_bytes)?;
        let mut payload = Vec::with_capacity(payload_bytes);
        for column in columns {
            payload.extend((column.len() as u32).to_le_bytes());
            payload.extend_from_slice(column);
        }
        let record = Record {
            number: end.number,
            kind,
            nonce: end.nonce,
            subject: rowid,
            payload: &payload,
        };
        Ok(record.encode())
    }
}

pub(super) struct Record<'a> {
    pub number: i64,
    kind: u8,
    pub nonce: u64,
    /// An operation's rowid, or an end's [`first`](LogEnd::first).
    subject: i64,
    payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// Returns `None` if the record is truncated or fails its checksum.
    pub fn decode(number: i64, bytes: &'a [u8]) -> Option<Self> {
        let (stored_checksum, body) = bytes.split_first_chunk()?;
        if *stored_checksum != checksum(&number.to_le_bytes(), body) {
            return None;
        }
        let (&kind, rest) = body.split_first()?;
        let (nonce, rest) = rest.split_first_chunk()?;
        let (subject, payload) = rest.split_first_chunk()?;
        Some(Self {
            number,
            kind,
            nonce: u64::from_le_bytes(*nonce),
            subject: i64::from_le_bytes(*subject),
            payload,
        })
    }

    fn encode(&self) -> Vec<u8> {
        let mut bytes = [
            &[0; CHECKSUM_BYTES][..],
            &[self.kind],
            &self.nonce.to_le_bytes(),
            &self.subject.to_le_bytes(),
            self.payload,
        ]
        .concat();
        let sum = checksum(&self.number.to_le_bytes(), &bytes[CHECKSUM_BYTES..]);
        bytes[..CHECKSUM_BYTES].copy_from_slice(&sum);
        bytes
    }

    pub fn is_end(&self) -> bool {
        self.kind == kind::END
    }

    /// Returns `None` unless this is a valid end record.
    pub fn to_end(&self) -> Option<LogEnd> {
        let first = self.subject;
        if !self.is_end() || first > self.number || self.number >= RECORD_NUMBER_LIMIT {
            return None;
        }
        Some(LogEnd {
            number: self.number,
            nonce: self.nonce,
            first,
            replay_cost: u64::from_le_bytes(self.payload.try_into().ok()?),
        })
    }

    /// Returns `None` unless this is a valid operation.
    pub fn to_operation(&self) -> Option<Operation<'a>> {
        let mut columns = Vec::new();
        let mut rest = self.payload;
        while let Some((len, after_len)) = rest.split_first_chunk() {
            let len = u32::from_le_bytes(*len) as usize;
            let (column, after_column) = after_len.split_at_checked(len)?;
            columns.push(column);
            rest = after_column;
        }
        match self.kind {
            kind::ROW => Some(Operation::Row(self.subject)),
            kind::TEXT => Some(Operation::Text(self.subject, columns)),
            kind::TERMS => Some(Operation::Terms(self.subject, columns)),
            kind::DELETE => Some(Operation::Delete(self.subject)),
            _ => None,
        }
    }
}
