//! A non-decreasing column of 64-bit values, with random access. Each block of 128 has an index entry
//! with its first value, and packs the distances from that. A constant block takes no data.

use std::io::Write;

use super::BitWriter;
use crate::Result;
use crate::pages::{Extent, PageWriter, Pages, Pinned};
use crate::simd::word_at;

const BLOCK_LEN: usize = 128;
const ENTRY_BYTES: usize = 16;

#[derive(Default)]
pub(crate) struct AscendingWriter {
    block: Vec<u64>,
    index: Vec<u8>,
    data: Vec<u8>,
}

impl AscendingWriter {
    pub fn push(&mut self, value: u64) {
        self.block.push(value);
        if self.block.len() == BLOCK_LEN {
            self.end_block();
        }
    }

    fn end_block(&mut self) {
        let (Some(&first), Some(&last)) = (self.block.first(), self.block.last()) else { return };
        let width = u64::BITS - (last - first).leading_zeros();
        self.index.extend(first.to_le_bytes());
        self.index.extend(((self.data.len() as u64) << 8 | u64::from(width)).to_le_bytes());
        let mut bits = BitWriter::new(&mut self.data, self.block.len() * width as usize);
        for distance in self.block.drain(..).map(|value| value - first) {
            bits.put(distance & u64::from(u32::MAX), width.min(32));
            bits.put(distance >> 32, width.saturating_sub(32));
        }
        bits.finish();
    }

    /// Writes the index and then the data, and returns the extent of the index.
    pub fn finish(mut self, out: &mut PageWriter<impl Write>) -> Result<Extent> {
        self.end_block();
        let index = out.write(&self.index)?;
        out.write(&self.data)?;
        Ok(index)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Ascending<'a> {
    pages: Pages<'a>,
    extent: Extent,
    index: &'a [u8],
}

impl<'a> Ascending<'a> {
    #[inline]
    pub fn open(pages: Pages<'a>, index: &'a Pinned) -> Result<Self> {
        Ok(Self { pages, extent: index.extent, index: pages.pinned(index)? })
    }

    #[inline]
    pub fn get(self, index: u32) -> Result<u64> {
        let damaged = || self.pages.damaged(self.extent.offset, "a column's index is malformed");
        let entry = index as usize / BLOCK_LEN * ENTRY_BYTES;
        let (first, place) =
            word_at(self.index, entry).zip(word_at(self.index, entry + 8)).ok_or_else(damaged)?;
        let width = place & 0xff;
        if width == 0 {
            return Ok(first);
        }
        let bit = u64::from(index) % BLOCK_LEN as u64 * width;
        let bytes = self.pages.read(self.extent.offset + self.extent.len + (place >> 8) + bit / 8, 0)?;
        let wide = u128::from_le_bytes(*bytes.first_chunk().filter(|_| width <= 64).ok_or_else(damaged)?);
        Ok(first.wrapping_add((wide >> (bit % 8) & ((1 << width) - 1)) as u64))
    }
}
