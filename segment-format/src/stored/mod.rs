//! Stored fields: one record per document, in key order, in LZ4 blocks. Key order lets a merge stream
//! them, however it numbers the documents.

use std::io::Write;

use crate::pages::{Extent, PAD_BYTES, PageWriter, Pages, Pinned};
use crate::varint::{self, Reader};
use crate::{Rank, Result, memory};

const BLOCK_BYTES: usize = 16 << 10;
const LZ4: u8 = 1;
/// LZ4 cannot expand its input further than this.
const MAX_RATIO: usize = 256;
/// First rank (4 bytes), length (4) and offset (8) of a block.
const ENTRY_BYTES: usize = 16;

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
            self.end_block(out)
        } else {
            Ok(())
        }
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
        self.index.extend(self.first_rank.to_le_bytes());
        self.index.extend((len as u32).to_le_bytes());
        self.index.extend(offset.to_le_bytes());
        self.written_bytes += len + ENTRY_BYTES as u64;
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

/// The block of one segment that was last decompressed, so that reading in key order does it once.
#[derive(Debug, Default)]
pub struct StoredCache {
    block: Vec<u8>,
    /// The rank of the next record, and where it starts.
    next: Option<(u32, usize)>,
}

pub(crate) fn read_stored<'c>(
    pages: Pages<'_>,
    index: &Pinned,
    Rank(rank): Rank,
    cache: &'c mut StoredCache,
) -> Result<&'c [u8]> {
    let damaged = || pages.damaged(index.extent.offset, "the stored fields are malformed");
    let entries = pages.pinned(index)?;
    let entries = entries[..entries.len() - PAD_BYTES]
        .as_chunks::<ENTRY_BYTES>()
        .0;
    let first_rank = |entry: &[u8; ENTRY_BYTES]| u128::from_le_bytes(*entry) as u32;
    let entry = entries[..entries.partition_point(|entry| first_rank(entry) <= rank)]
        .last()
        .ok_or_else(damaged)?;

    let (next_rank, start) = match cache.next.take() {
        Some((next_rank, start)) if first_rank(entry) < next_rank && next_rank <= rank => {
            (next_rank, start)
        }
        _ => {
            let fields = u128::from_le_bytes(*entry);
            let (len, offset) = ((fields >> 32) as u32, (fields >> 64) as u64);
            let bytes = pages.read(offset, len.into())?;
            let malformed =
                || pages.damaged(offset, "a block of stored fields does not decompress");
            let (plain_bytes, compressed) =
                split_header(&bytes[..len as usize]).ok_or_else(malformed)?;
            // The caller copies its record out of the block.
            memory::require(2 * plain_bytes)?;
            cache
                .block
                .reserve_exact(plain_bytes.saturating_sub(cache.block.len()));
            cache.block.resize(plain_bytes, 0);
            if lz4_flex::decompress_into(compressed, &mut cache.block).ok() != Some(plain_bytes) {
                return Err(malformed());
            }
            (first_rank(entry), 0)
        }
    };
    let mut records = Reader(&cache.block[start..]);
    for _ in next_rank..rank {
        records.bytes().ok_or_else(damaged)?;
    }
    let record = records.bytes().ok_or_else(damaged)?;
    cache.next = Some((rank.saturating_add(1), cache.block.len() - records.0.len()));
    Ok(record)
}

/// A block's size once it is decompressed, and its compressed bytes.
fn split_header(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let mut reader = Reader(bytes);
    (reader.byte()? == LZ4).then_some(())?;
    let len = reader
        .u32()
        .map(|len| len as usize)
        .filter(|&len| len <= bytes.len() * MAX_RATIO)?;
    Some((len, reader.0))
}
