//! Collects stored fields into blocks, and compresses the blocks.

use std::io::Write;

use super::{IndexEntry, LZ4};
use crate::pages::{Extent, PageWriter};
use crate::{Result, memory, varint};

/// A block ends with the record that brings it to this size.
const BLOCK_BYTES: usize = 16 << 10;

#[derive(Default)]
pub(crate) struct StoredWriter {
    block: Vec<u8>,
    first_rank: u32,
    next_rank: u32,
    index: Vec<u8>,
    pub written_bytes: u64,
}

impl StoredWriter {
    pub fn push(&mut self, record: &[u8], out: &mut PageWriter<impl Write>) -> Result<()> {
        memory::reserve(&mut self.block, size_of::<u64>() + record.len())?;
        varint::put_bytes(&mut self.block, record);
        self.next_rank += 1;
        if self.block.len() >= BLOCK_BYTES {
            self.end_block(out)?;
        }
        Ok(())
    }

    fn end_block(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        let mut header = vec![LZ4];
        varint::put(&mut header, self.block.len() as u64);
        let offset = out.write(&header)?.offset;
        memory::require(lz4_flex::block::get_maximum_output_size(self.block.len()))?;
        out.write(&lz4_flex::compress(&self.block))?;
        let len = out.offset() - offset;
        let entry = IndexEntry {
            first_rank: self.first_rank,
            len: len as u32,
            offset,
        };
        entry.encode(&mut self.index);
        self.written_bytes += len + IndexEntry::BYTES as u64;
        self.first_rank = self.next_rank;
        self.block.clear();
        Ok(())
    }

    /// Writes the index, and returns its extent.
    pub fn finish(&mut self, out: &mut PageWriter<impl Write>) -> Result<Extent> {
        self.end_block(out)?;
        out.write(&self.index)
    }
}
