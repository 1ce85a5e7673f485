//! Finds and reads the stored positions of one partition.
//!
//! They are an Elias-Fano sequence of the running sums of all the partition's position gaps, after
//! a varint with the last sum. The term frequencies say which sums belong to which document.

use super::counts::Counts;
use super::open_list::OpenList;
use crate::codecs::elias_fano::Shape;
use crate::pages::PAD_BYTES;
use crate::varint::Reader;
use crate::{Bytes, Result};

const MIN_READ_AHEAD_BYTES: u64 = 1 << 10;
const MAX_READ_AHEAD_BYTES: u64 = 64 << 10;
const MAX_VARINT_BYTES: u64 = 5;

/// The sequence of one partition.
#[derive(Clone, Copy)]
pub(super) struct StoredPositions<'a> {
    pub shape: Shape,
    /// These have padding at their end.
    pub bytes: &'a [u8],
}

/// A read-ahead buffer over the positions of a long list.
#[derive(Default)]
pub(super) struct PositionStream<'a> {
    buffered: Bytes<'a>,
    /// Where in the list the buffered bytes start.
    start: u64,
}

impl<'a> PositionStream<'a> {
    /// The positions that go with `counts`.
    #[inline(always)]
    pub fn open<'s>(
        &'s mut self,
        list: &OpenList<'a>,
        counts: Counts<'s>,
    ) -> Result<StoredPositions<'s>> {
        let len = counts.occurrence_count();
        if !list.source.has_positions || u64::from(len) > list.source.max_occurrences {
            return Err(list.malformed());
        }
        let mut reader = Reader(counts.following_bytes().ok_or_else(|| list.malformed())?);
        // A short list has its positions right here. A long list has their offset.
        if list.is_short() {
            let shape = Shape::new(len, reader.u32().ok_or_else(|| list.malformed())?);
            if shape.size_bytes() > reader.0.len() {
                return Err(list.malformed());
            }
            return Ok(StoredPositions {
                shape,
                bytes: reader.0,
            });
        }
        let offset = reader.u64().ok_or_else(|| list.malformed())?;
        if offset >= list.positions_bytes {
            return Err(list.malformed());
        }
        let header_bytes = MAX_VARINT_BYTES.min(list.positions_bytes - offset);
        let header = self.read(list, offset, header_bytes)?;
        let mut reader = Reader(header);
        let shape = Shape::new(len, reader.u32().ok_or_else(|| list.malformed())?);
        let sequence_offset = offset + (header.len() - reader.0.len()) as u64;
        let bytes = self.read(list, sequence_offset, shape.size_bytes() as u64)?;
        Ok(StoredPositions { shape, bytes })
    }

    /// Frees the buffer, if it is a copy of more than `max_bytes`.
    pub fn release(&mut self, max_bytes: usize) {
        if self.buffered.len() > max_bytes && !self.buffered.is_borrowed() {
            *self = Self::default();
        }
    }

    /// At least `len` bytes from `offset` on, and padding.
    #[inline(always)]
    fn read(&mut self, list: &OpenList<'a>, offset: u64, len: u64) -> Result<&[u8]> {
        let buffered_end = self.start + self.buffered.len() as u64;
        if offset < self.start || offset + len + PAD_BYTES as u64 > buffered_end {
            let bytes_left = match list.positions_bytes.checked_sub(offset) {
                Some(bytes_left) if bytes_left >= len => bytes_left,
                _ => return Err(list.malformed()),
            };
            let read_bytes = len.max(self.read_ahead_bytes(offset)).min(bytes_left);
            self.buffered = list.source.pages.read(list.offset + offset, read_bytes)?;
            self.start = offset;
        }
        Ok(&self.buffered[(offset - self.start) as usize..])
    }

    /// How much to read at `offset`. Borrowing much costs little. But where a read copies, the size
    /// starts small, and doubles for as long as each read continues the previous read.
    #[inline(always)]
    fn read_ahead_bytes(&self, offset: u64) -> u64 {
        let buffered_bytes = self.buffered.len() as u64;
        let is_sequential = offset.wrapping_sub(self.start) <= buffered_bytes;
        if buffered_bytes > 0 && self.buffered.is_borrowed() {
            MAX_READ_AHEAD_BYTES
        } else if is_sequential {
            (2 * buffered_bytes).clamp(MIN_READ_AHEAD_BYTES, MAX_READ_AHEAD_BYTES)
        } else {
            MIN_READ_AHEAD_BYTES
        }
    }
}
