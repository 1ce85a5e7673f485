//! Reads the stored fields of format 1, which are in key order, in LZ4 blocks.

use super::cache::StoredCache;
use crate::pages::{PAD_BYTES, Pages, Pinned};
use crate::varint::Reader;
use crate::{Rank, Result, memory};

/// The first byte of a block. Its size before compression follows, as a varint.
const LZ4: u8 = 1;
/// LZ4 cannot expand its input further than this, so a greater stored size is damage.
const MAX_RATIO: usize = 256;

/// Where a block is.
#[derive(Clone, Copy)]
struct IndexEntry {
    first_rank: u32,
    len: u32,
    offset: u64,
}

impl IndexEntry {
    #[inline(always)]
    fn decode(bytes: &[u8; 16]) -> Self {
        let fields = u128::from_le_bytes(*bytes);
        Self {
            first_rank: fields as u32,
            len: (fields >> u32::BITS) as u32,
            offset: (fields >> u64::BITS) as u64,
        }
    }
}

fn entries<'a>(pages: Pages<'a>, index: &'a Pinned) -> Result<&'a [[u8; 16]]> {
    let bytes = pages.pinned(index)?;
    Ok(bytes[..bytes.len() - PAD_BYTES].as_chunks().0)
}

pub(crate) fn is_index_sorted(pages: Pages<'_>, index: &Pinned) -> Result<bool> {
    let entries = entries(pages, index)?;
    Ok(entries.is_sorted_by_key(|entry| IndexEntry::decode(entry).first_rank))
}

pub(crate) fn read<'c>(
    pages: Pages<'_>,
    index: &Pinned,
    Rank(rank): Rank,
    cache: &'c mut StoredCache,
) -> Result<&'c [u8]> {
    let malformed = || pages.damaged(index.extent.offset, "the stored fields are malformed");
    let entries = entries(pages, index)?;
    let end = entries.partition_point(|entry| IndexEntry::decode(entry).first_rank <= rank);
    let entry = IndexEntry::decode(entries[..end].last().ok_or_else(malformed)?);
    let decompress = |out: &mut Vec<u8>| decompress(pages, entry, out);
    cache.record(entry.first_rank, rank, decompress, malformed)
}

/// Replaces the contents of `out` with the records of one block.
fn decompress(pages: Pages<'_>, entry: IndexEntry, out: &mut Vec<u8>) -> Result<()> {
    let malformed = || pages.damaged(entry.offset, "a block of stored fields does not decompress");
    let bytes = pages.read(entry.offset, entry.len.into())?;
    let mut reader = Reader(&bytes[..entry.len as usize]);
    let compression = reader.byte().ok_or_else(malformed)?;
    let plain_bytes = reader.u32().ok_or_else(malformed)? as usize;
    if compression != LZ4 || plain_bytes > entry.len as usize * MAX_RATIO {
        return Err(malformed());
    }
    // The caller copies its record out of the block, which may take as much again.
    memory::require(2 * plain_bytes)?;
    out.reserve_exact(plain_bytes.saturating_sub(out.len()));
    out.resize(plain_bytes, 0);
    match lz4_flex::decompress_into(reader.0, out) {
        Ok(len) if len == plain_bytes => Ok(()),
        _ => Err(malformed()),
    }
}
