//! Opens a posting list: finds its arrays, and through them its partitions and score bounds.
//!
//! The [module of posting lists](crate::postings) shows the layouts. The arrays are at the end of a
//! list, and their sizes follow from its number of documents, so they are found from the end.

use std::ops::Range;

use crate::codecs::PARTITION_LEN;
use crate::codecs::simd::Kernel;
use crate::pages::{PAD_BYTES, Pages};
use crate::postings::bound;
use crate::postings::layout::{
    BOUND_BYTES, LAST_DOC_BYTES, ListSize, bitmap_bytes, bounds_bytes, offset_bytes,
};
use crate::varint::Reader;
use crate::{Bounds, Bytes, Codec, Error, Result};

const GROUP_LEN: usize = Bounds::GROUP_LEN;
/// How many partitions' last documents [`Kernel::count_less`] compares at once.
const COMPARED_AT_ONCE: usize = 8;

/// What a list needs to know of its segment.
#[derive(Clone, Copy)]
pub(crate) struct ListSource<'a> {
    pub pages: Pages<'a>,
    pub segment_docs: u32,
    /// No partition has more occurrences. This bounds what damaged term frequencies can make a
    /// reader allocate.
    pub max_occurrences: u64,
    pub has_positions: bool,
}

/// Where a list is stored.
#[derive(Clone)]
pub(crate) struct StoredList<'a> {
    pub source: ListSource<'a>,
    pub size: ListSize,
    pub offset: u64,
    /// The list's padded bytes, if they came with the dictionary block.
    pub inline: Option<Bytes<'a>>,
}

/// Where the arrays of a long list start, counted from the end of its positions. An array that the
/// list lacks is empty.
#[derive(Clone, Copy, Default)]
struct ArrayStarts {
    bitmap: usize,
    last_docs: usize,
    offsets: usize,
    bounds: usize,
    group_bounds: usize,
}

/// A list whose bytes have been read, except for the positions of a long list.
pub(super) struct OpenList<'a> {
    pub source: ListSource<'a>,
    /// These have padding at their end.
    pub bytes: Bytes<'a>,
    /// Where the list starts in the segment.
    pub offset: u64,
    /// How many bytes of positions come before `bytes`.
    pub positions_bytes: u64,
    pub doc_count: u32,
    pub partition_count: usize,
    pub codec: Codec,
    pub last_doc: u32,
    /// If `bytes` start with the list's last document, the offset after that document.
    pub body_start: usize,
    arrays: ArrayStarts,
}

impl<'a> OpenList<'a> {
    #[inline(always)]
    pub fn open(stored: &StoredList<'a>) -> Result<Self> {
        let size = stored.size;
        let bytes = match &stored.inline {
            Some(bytes) => bytes.clone(),
            None => {
                let start = stored.offset.saturating_add(size.positions_bytes);
                let len = size.total_bytes.saturating_sub(size.positions_bytes);
                stored.source.pages.read(start, len)?
            }
        };
        let mut list = Self {
            source: stored.source,
            bytes,
            offset: stored.offset,
            positions_bytes: size.positions_bytes,
            doc_count: size.doc_count,
            partition_count: size.doc_count.div_ceil(PARTITION_LEN) as usize,
            codec: size.codec,
            last_doc: 0,
            body_start: 0,
            arrays: ArrayStarts::default(),
        };
        list.read_layout().ok_or_else(|| list.malformed())?;
        Ok(list)
    }

    /// Finds the arrays and the last document.
    #[inline(always)]
    fn read_layout(&mut self) -> Option<()> {
        if !self.is_short() {
            self.arrays = self.locate_arrays()?;
        }
        if self.has_skip_arrays() {
            self.last_doc = self.last(self.partition_count.checked_sub(1)?);
        } else {
            if self.doc_count == 0 || self.is_dense() {
                return None;
            }
            let mut reader = Reader(&self.bytes);
            self.last_doc = reader.u32()?;
            self.body_start = self.bytes.len() - reader.0.len();
        }
        let is_plausible =
            self.last_doc < self.source.segment_docs && self.doc_count <= self.last_doc + 1;
        is_plausible.then_some(())
    }

    #[inline(always)]
    fn locate_arrays(&self) -> Option<ArrayStarts> {
        let skip_count = if self.has_skip_arrays() {
            self.partition_count
        } else {
            0
        };
        let bitmap_bytes = if self.is_dense() {
            bitmap_bytes(self.source.segment_docs)
        } else {
            0
        };
        let end = self.bytes.len().checked_sub(PAD_BYTES)?;
        let bounds = end.checked_sub(bounds_bytes(self.partition_count))?;
        let offsets = bounds.checked_sub(skip_count * offset_bytes(end))?;
        let last_docs = offsets.checked_sub(skip_count * LAST_DOC_BYTES)?;
        Some(ArrayStarts {
            bitmap: last_docs.checked_sub(bitmap_bytes)?,
            last_docs,
            offsets,
            bounds,
            group_bounds: bounds + BOUND_BYTES * self.partition_count,
        })
    }

    #[cold]
    pub fn malformed(&self) -> Box<Error> {
        self.source.pages.damaged(
            self.offset,
            "the postings list that starts here is malformed",
        )
    }

    #[inline(always)]
    pub fn is_short(&self) -> bool {
        self.partition_count == 1
    }

    /// Whether its documents are one bitmap over the whole segment.
    #[inline(always)]
    pub fn is_dense(&self) -> bool {
        self.codec == Codec::Bitmap
    }

    /// Whether it has arrays of its partitions' last documents and offsets.
    #[inline(always)]
    fn has_skip_arrays(&self) -> bool {
        !self.is_short() && !self.codec.is_hybrid()
    }

    /// Where the bitmap of a dense list starts.
    #[inline(always)]
    pub fn bitmap_start(&self) -> usize {
        self.arrays.bitmap
    }

    /// The bitmap of a dense list, as little-endian words.
    #[inline(always)]
    pub fn bitmap(&self) -> &[[u8; 8]] {
        self.bytes[self.arrays.bitmap..self.arrays.last_docs]
            .as_chunks()
            .0
    }

    /// Element `index` of an array of `u32` that starts at `array_start`.
    #[inline(always)]
    fn u32_at(&self, array_start: usize, index: usize) -> u32 {
        u32::from_le_bytes(self.bytes[array_start..].as_chunks().0[index])
    }

    /// The last document of `partition`. Like `base`, `start` and `find`, this is not for a long
    /// hybrid list, which has a skip list instead.
    #[inline(always)]
    pub fn last(&self, partition: usize) -> u32 {
        if self.is_short() {
            self.last_doc
        } else {
            self.u32_at(self.arrays.last_docs, partition)
        }
    }

    /// The least document that `partition` could hold.
    #[inline(always)]
    pub fn base(&self, partition: usize) -> u32 {
        if partition == 0 {
            0
        } else {
            self.last(partition - 1).saturating_add(1)
        }
    }

    /// Where `partition` starts in `bytes`.
    #[inline(always)]
    pub fn start(&self, partition: usize) -> usize {
        if self.is_short() {
            return self.body_start;
        }
        // Four bytes are loaded at either width, and the mask drops what is too much.
        let width = offset_bytes(self.bytes.len() - PAD_BYTES);
        let loaded = self.u32_at(self.arrays.offsets + partition * width, 0);
        loaded as usize & ((1 << (8 * width)) - 1)
    }

    /// The first partition that ends at or after `doc`, which is at most the last document.
    ///
    /// One vector comparison covers the eight partitions from `near` on, or the eight before it.
    /// Only if the answer is not among them does a binary search follow.
    #[inline(always)]
    pub fn find(&self, kernel: impl Kernel, near: usize, doc: u32) -> usize {
        if self.is_short() {
            return 0;
        }
        let last_docs = &self.bytes[self.arrays.last_docs..self.arrays.offsets];
        let first = if doc >= self.base(near) {
            near
        } else {
            near.saturating_sub(COMPARED_AT_ONCE)
        };
        let mut candidates = 0..first;
        if doc >= self.base(first) {
            candidates = first..self.partition_count;
            if let Some(nearby) = last_docs[first * LAST_DOC_BYTES..].first_chunk() {
                let passed = kernel.count_less(nearby, doc);
                if passed != COMPARED_AT_ONCE {
                    return first + passed;
                }
                candidates.start += COMPARED_AT_ONCE;
            }
        }
        let start = candidates.start;
        let passed = last_docs.as_chunks().0[candidates]
            .partition_point(|last| u32::from_le_bytes(*last) < doc);
        (start + passed).min(self.partition_count - 1)
    }

    /// A lower bound on the norm ratios in `partitions`. It is 0 for a short list, which stores no
    /// score bound.
    #[inline(always)]
    pub fn min_norm_ratio(&self, partitions: Range<usize>) -> f32 {
        if self.is_short() {
            return 0.0;
        }
        // Over a long range, the groups that overlap it are nearly as tight, and quicker.
        let (array_start, indexes) = if partitions.len() >= 2 * GROUP_LEN {
            let groups = partitions.start / GROUP_LEN..partitions.end.div_ceil(GROUP_LEN);
            (self.arrays.group_bounds, groups)
        } else {
            (self.arrays.bounds, partitions)
        };
        let codes = &self.bytes[array_start..].as_chunks().0[indexes];
        let min_code = codes
            .iter()
            .fold(u16::MAX, |min, code| min.min(u16::from_le_bytes(*code)));
        bound::decode(min_code)
    }

    /// The score bounds of a long list.
    pub fn bounds(&self) -> Bounds<'_> {
        let bytes = &self.bytes[self.arrays.bounds..self.bytes.len() - PAD_BYTES];
        let (partitions, groups) = bytes.as_chunks().0.split_at(self.partition_count);
        Bounds { partitions, groups }
    }
}
