//! The sizes and rules of a posting list's layout, which writer and reader must agree on.

use crate::codecs::elias_fano::Shape;
use crate::{Bounds, Codec};

/// A set of documents is a bitmap if it has at least one in so many of its range.
pub(super) const BITMAP_MAX_BITS_PER_DOC: u32 = 8;
/// The size of one score bound.
pub(super) const BOUND_BYTES: usize = size_of::<u16>();
/// The size of one entry in the array of the partitions' last documents.
pub(super) const LAST_DOC_BYTES: usize = size_of::<u32>();
/// The size of one entry in the array of the partitions' offsets, in all but large lists.
pub(super) const NARROW_OFFSET_BYTES: usize = size_of::<u16>();

/// What the dictionary records about a posting list.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ListSize {
    pub doc_count: u32,
    pub codec: Codec,
    pub total_bytes: u64,
    /// The size of the positions with which a long list starts. It is 0 for a short list.
    pub positions_bytes: u64,
}

/// Whether `len` documents in a range of `span` documents are stored as a bitmap.
#[inline(always)]
pub(super) fn is_dense(len: u32, span: u32) -> bool {
    u64::from(len) * u64::from(BITMAP_MAX_BITS_PER_DOC) >= span.into()
}

/// The document of the first bit in the bitmap of a partition that starts at `base`. Bitmaps start
/// on a multiple of eight, so a document has the same bit of its byte in all of them.
#[inline(always)]
pub(super) fn bitmap_origin(base: u32) -> u32 {
    base & !7
}

/// The size of a partition's `len` documents in `base..=last`, under [`Codec::EliasFano`].
#[inline(always)]
pub(super) fn docs_bytes(len: u32, base: u32, last: u32) -> usize {
    if is_dense(len, last - base + 1) {
        (last / 8 - base / 8 + 1) as usize
    } else {
        Shape::new(len, last - base).size_bytes()
    }
}

/// The size of a bitmap over a whole segment.
pub(super) fn bitmap_bytes(segment_docs: u32) -> usize {
    segment_docs.div_ceil(u64::BITS) as usize * size_of::<u64>()
}

/// The size of both levels of a long list's score bounds.
pub(super) fn bounds_bytes(partition_count: usize) -> usize {
    BOUND_BYTES * (partition_count + partition_count.div_ceil(Bounds::GROUP_LEN))
}

/// The size of one partition's offset, in a list that has `list_bytes` without its positions.
#[inline(always)]
pub(super) fn offset_bytes(list_bytes: usize) -> usize {
    if list_bytes < 1 << u16::BITS {
        NARROW_OFFSET_BYTES
    } else {
        size_of::<u32>()
    }
}
