//! Reads one document's stored fields.

use super::{IndexEntry, LZ4};
use crate::pages::{PAD_BYTES, Pages, Pinned};
use crate::varint::Reader;
use crate::{Rank, Result, memory};

/// LZ4 cannot expand its input further than this, so a greater stored size is damage.
const MAX_RATIO: usize = 256;

/// The block of one segment that was last decompressed. With it, reading in key order decompresses
/// each block once.
#[derive(Debug, Default)]
pub struct StoredCache {
    block: Vec<u8>,
    /// The record after the record that was last read.
    next: Option<RecordPlace>,
}

#[derive(Clone, Copy, Debug)]
struct RecordPlace {
    rank: u32,
    /// Where the record starts in the decompressed block.
    offset: usize,
}

pub(crate) fn read_stored<'c>(
    pages: Pages<'_>,
    index: &Pinned,
    Rank(rank): Rank,
    cache: &'c mut StoredCache,
) -> Result<&'c [u8]> {
    let damaged = || pages.damaged(index.extent.offset, "the stored fields are malformed");
    let index_bytes = pages.pinned(index)?;
    let entries = index_bytes[..index_bytes.len() - PAD_BYTES].as_chunks().0;
    let end = entries.partition_point(|entry| IndexEntry::decode(entry).first_rank <= rank);
    let entry = IndexEntry::decode(entries[..end].last().ok_or_else(damaged)?);

    // The cache counts as empty until this read has succeeded.
    let cached = cache.next.take();
    let start = match cached {
        // The last read was of an earlier record in the same block.
        Some(next) if entry.first_rank < next.rank && next.rank <= rank => next,
        _ => {
            decompress(pages, entry, &mut cache.block)?;
            RecordPlace {
                rank: entry.first_rank,
                offset: 0,
            }
        }
    };
    let mut records = Reader(&cache.block[start.offset..]);
    for _ in start.rank..rank {
        records.bytes().ok_or_else(damaged)?;
    }
    let record = records.bytes().ok_or_else(damaged)?;
    cache.next = Some(RecordPlace {
        rank: rank.saturating_add(1),
        offset: cache.block.len() - records.0.len(),
    });
    Ok(record)
}

/// Replaces the contents of `out` with the records of one block.
fn decompress(pages: Pages<'_>, entry: IndexEntry, out: &mut Vec<u8>) -> Result<()> {
    let malformed = || pages.damaged(entry.offset, "a block of stored fields does not decompress");
    let bytes = pages.read(entry.offset, entry.len.into())?;
    let (plain_bytes, compressed) =
        split_header(&bytes[..entry.len as usize]).ok_or_else(malformed)?;
    // The caller copies its record out of the block, which may take as much again.
    memory::require(2 * plain_bytes)?;
    out.reserve_exact(plain_bytes.saturating_sub(out.len()));
    out.resize(plain_bytes, 0);
    match lz4_flex::decompress_into(compressed, out) {
        Ok(len) if len == plain_bytes => Ok(()),
        _ => Err(malformed()),
    }
}

/// A block's size once it is decompressed, and its compressed bytes.
fn split_header(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let mut reader = Reader(bytes);
    let compression = reader.byte()?;
    let plain_bytes = reader.u32()? as usize;
    if compression != LZ4 || plain_bytes > bytes.len() * MAX_RATIO {
        return None;
    }
    Some((plain_bytes, reader.0))
}
