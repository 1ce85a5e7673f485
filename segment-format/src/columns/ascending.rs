//! A non-decreasing column of 64-bit values, with random access. Each block of 128 has an index
//! entry with its first value, and packs the distances from that. A constant block takes no data.

use std::io::Write;

use crate::codecs::bit_writer::BitWriter;
use crate::codecs::bits::{bit_width, wide_field, word_at};
use crate::pages::{Extent, PageWriter, Pages, Pinned};
use crate::{Bytes, Result};

const BLOCK_LEN: usize = 128;
/// An index entry is two words. The first is the block's first value. The second has the width of
/// the distances in bits 7 to 0, and their offset from the end of the index in bits 63 to 8.
const ENTRY_BYTES: usize = 16;
const OFFSET_SHIFT: u32 = 8;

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
        let (Some(&first), Some(&last)) = (self.block.first(), self.block.last()) else {
            return;
        };
        let width = bit_width(last - first);
        self.index.extend(first.to_le_bytes());
        let offset_and_width = (self.data.len() as u64) << OFFSET_SHIFT | u64::from(width);
        self.index.extend(offset_and_width.to_le_bytes());
        let mut bits = BitWriter::new(&mut self.data, self.block.len() * width as usize);
        for distance in self.block.drain(..).map(|value| value - first) {
            bits.put_wide(distance, width);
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
    pub const BLOCK_LEN: u32 = BLOCK_LEN as u32;

    #[inline]
    pub fn open(pages: Pages<'a>, index: &'a Pinned) -> Result<Self> {
        Ok(Self {
            pages,
            extent: index.extent,
            index: pages.pinned(index)?,
        })
    }

    /// The block that has the value at `index`. Later values of the block may not have been read.
    #[inline(always)]
    pub fn block(self, index: u32) -> Result<AscendingBlock<'a>> {
        let malformed = || {
            self.pages
                .damaged(self.extent.offset, "a column's index is malformed")
        };
        let entry_start = index as usize / BLOCK_LEN * ENTRY_BYTES;
        let first = word_at(self.index, entry_start).ok_or_else(malformed)?;
        let offset_and_width =
            word_at(self.index, entry_start + size_of::<u64>()).ok_or_else(malformed)?;
        let width = usize::from(offset_and_width as u8);
        if width > u64::BITS as usize {
            return Err(malformed());
        }
        let offset = self.extent.offset + self.extent.len + (offset_and_width >> OFFSET_SHIFT);
        let bytes = if width == 0 {
            Bytes::default()
        } else {
            // The wanted value itself lies in the padding that every read adds.
            let bytes_before_value = index as usize % BLOCK_LEN * width / 8;
            self.pages.read(offset, bytes_before_value as u64)?
        };
        Ok(AscendingBlock {
            first,
            width,
            bytes,
        })
    }

    /// The first value of a block, which the index has. It is 0 past the last block.
    #[inline(always)]
    pub fn first_of_block(self, block: u32) -> u64 {
        word_at(self.index, block as usize * ENTRY_BYTES).unwrap_or(0)
    }

    #[inline]
    pub fn get(self, index: u32) -> Result<u64> {
        Ok(self.block(index)?.get(index))
    }
}

pub(crate) struct AscendingBlock<'a> {
    first: u64,
    width: usize,
    bytes: Bytes<'a>,
}

impl AscendingBlock<'_> {
    /// Its one value, if all are the same.
    #[inline(always)]
    pub fn constant(&self) -> Option<u64> {
        (self.width == 0).then_some(self.first)
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> u64 {
        let distance = wide_field(&self.bytes, self.width as u32, index as usize % BLOCK_LEN);
        self.first.wrapping_add(distance)
    }
}
