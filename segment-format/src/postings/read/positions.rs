//! The positions of one partition: Elias-Fano over the running sum of all their gaps, after a varint
//! with the last sum. The prefix sums of the counts say which of them belong to which document.

use super::occurrences::Counts;
use super::open_list::OpenList;
use crate::codecs::elias_fano::Shape;
use crate::pages::PAD_BYTES;
use crate::varint::Reader;
use crate::{Bytes, Result};

/// How much of a long list's positions is read at a time. Where reading copies, a stretch starts short, and doubles
/// for as long as the next one is wanted too.
const SHORT_STRETCH_BYTES: u64 = 1 << 10;
const LONG_STRETCH_BYTES: u64 = 64 << 10;
const MAX_VARINT_BYTES: u64 = 5;

/// The stretch of a long list's positions that was last read.
#[derive(Default)]
pub(super) struct PositionStream<'a> {
    bytes: Bytes<'a>,
    start: u64,
}

impl<'a> PositionStream<'a> {
    /// The shape and padded bytes of the positions that go with `counts`.
    #[inline(always)]
    pub fn open<'s>(
        &'s mut self,
        list: &OpenList<'a>,
        counts: Counts<'s>,
    ) -> Result<(Shape, &'s [u8])> {
        let is_sane =
            list.source.has_positions && u64::from(counts.total()) <= list.source.max_occurrences;
        let mut reader = Reader(
            counts
                .rest()
                .filter(|_| is_sane)
                .ok_or_else(|| list.malformed())?,
        );
        if list.is_short() {
            let shape = reader.u32().map(|last| Shape::new(counts.total(), last));
            let shape = shape.filter(|shape| shape.size_bytes() <= reader.0.len());
            return Ok((shape.ok_or_else(|| list.malformed())?, reader.0));
        }
        let offset = reader
            .u64()
            .filter(|&offset| offset < list.positions_bytes)
            .ok_or_else(|| list.malformed())?;
        let header = self.read(
            list,
            offset,
            MAX_VARINT_BYTES.min(list.positions_bytes - offset),
        )?;
        let mut reader = Reader(header);
        let shape = Shape::new(
            counts.total(),
            reader.u32().ok_or_else(|| list.malformed())?,
        );
        let offset = offset + (header.len() - reader.0.len()) as u64;
        Ok((shape, self.read(list, offset, shape.size_bytes() as u64)?))
    }

    /// Frees the stretch, if it is a copy of more than `max_bytes`.
    pub fn release(&mut self, max_bytes: usize) {
        if self.bytes.len() > max_bytes && !self.bytes.is_borrowed() {
            *self = Self::default();
        }
    }

    #[inline(always)]
    fn read(&mut self, list: &OpenList<'a>, offset: u64, len: u64) -> Result<&[u8]> {
        if offset < self.start
            || offset + len + PAD_BYTES as u64 > self.start + self.bytes.len() as u64
        {
            let left = list
                .positions_bytes
                .checked_sub(offset)
                .filter(|&left| left >= len);
            let left = left.ok_or_else(|| list.malformed())?;
            let known = self.bytes.len() as u64;
            let stretch_bytes = match offset.wrapping_sub(self.start) <= known {
                _ if known > 0 && self.bytes.is_borrowed() => LONG_STRETCH_BYTES,
                true => (2 * known).clamp(SHORT_STRETCH_BYTES, LONG_STRETCH_BYTES),
                false => SHORT_STRETCH_BYTES,
            };
            self.bytes = list
                .source
                .pages
                .read(list.offset + offset, len.max(stretch_bytes).min(left))?;
            self.start = offset;
        }
        Ok(&self.bytes[(offset - self.start) as usize..])
    }
}
