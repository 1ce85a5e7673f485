//! What a column's index says about one block, or about a group of blocks.

use std::ops::{Range, RangeInclusive};

/// An entry is the first and the last document (`u32`), the least and the greatest code (`u64`),
/// and a `u64` with the block's offset above a flag.
pub(super) const ENTRY_BYTES: usize = 32;
pub(super) type Entry = [u8; ENTRY_BYTES];
/// How many blocks make a group.
pub(super) const GROUP_BLOCKS: usize = 16;

const IS_DENSE: u64 = 1;
const OFFSET_SHIFT: u32 = 1;

/// Bounds on the documents and codes of a stretch of a column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// From the first document that has a value here to the last.
    pub docs: Range<u32>,
    /// The least code.
    pub least: u64,
    /// The greatest code.
    pub greatest: u64,
    /// Whether each of `docs` has exactly one value.
    pub is_dense: bool,
}

impl Summary {
    /// Whether some of its codes may be among `codes`.
    #[inline]
    pub fn overlaps(&self, codes: &RangeInclusive<u64>) -> bool {
        self.least <= *codes.end() && *codes.start() <= self.greatest
    }

    /// Whether each of its documents has a value among `codes`.
    #[inline]
    pub fn is_covered_by(&self, codes: &RangeInclusive<u64>) -> bool {
        self.is_dense && *codes.start() <= self.least && self.greatest <= *codes.end()
    }

    /// The summary of this stretch and the `next` one together.
    pub(super) fn followed_by(self, next: Self) -> Self {
        Self {
            docs: self.docs.start..next.docs.end,
            least: self.least.min(next.least),
            greatest: self.greatest.max(next.greatest),
            is_dense: self.is_dense && next.is_dense && self.docs.end == next.docs.start,
        }
    }

    pub(super) fn encode(&self, offset: u64) -> Entry {
        let docs = u64::from(self.docs.end - 1) << u32::BITS | u64::from(self.docs.start);
        let offset_and_flag = offset << OFFSET_SHIFT | u64::from(self.is_dense);
        let words = [docs, self.least, self.greatest, offset_and_flag].map(u64::to_le_bytes);
        std::array::from_fn(|index| words.as_flattened()[index])
    }

    /// The caller checks that `docs` are sensible.
    #[inline(always)]
    pub(super) fn decode(entry: &Entry) -> Self {
        Self {
            docs: word(entry, 0) as u32..last_doc(entry).saturating_add(1),
            least: least_code(entry),
            greatest: word(entry, 2),
            is_dense: word(entry, 3) & IS_DENSE != 0,
        }
    }
}

#[inline(always)]
fn word(entry: &Entry, index: usize) -> u64 {
    u64::from_le_bytes(entry.as_chunks().0[index])
}

#[inline(always)]
pub(super) fn last_doc(entry: &Entry) -> u32 {
    (word(entry, 0) >> u32::BITS) as u32
}

#[inline(always)]
pub(super) fn least_code(entry: &Entry) -> u64 {
    word(entry, 1)
}

#[inline(always)]
pub(super) fn block_offset(entry: &Entry) -> u64 {
    word(entry, 3) >> OFFSET_SHIFT
}
