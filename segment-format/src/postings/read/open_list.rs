//! An open list: where its parts are, its score bounds, and the arrays that lead to its partitions.
//!
//! A *short* list is its last document and one partition. A *long* list is its positions, a body, a bound for each
//! partition, and a bound for each group of partitions. With a hybrid codec, the body starts with the last document
//! too, and has a skip list. Otherwise it is the partitions, the bitmap if the list is dense, and two arrays: each
//! partition's last document, and its offset.

use std::ops::Range;

use super::{List, ListSource, PARTITION_LEN};
use crate::codecs::simd::Kernel;
use crate::pages::PAD_BYTES;
use crate::varint::Reader;
use crate::{Bounds, Bytes, Codec, Error, Result, postings::bound};

const GROUP_LEN: usize = Bounds::GROUP_LEN;

/// Where the parts of a long list start, counted from the end of its positions.
#[derive(Clone, Copy, Default)]
struct Arrays {
    bitmap: usize,
    lasts: usize,
    offsets: usize,
    bounds: usize,
    group_bounds: usize,
}

pub(crate) fn bitmap_bytes(segment_docs: u32) -> usize {
    segment_docs.div_ceil(64) as usize * 8
}

pub(crate) fn bounds_bytes(partitions: usize) -> usize {
    2 * (partitions + partitions.div_ceil(GROUP_LEN))
}

/// How wide the offsets are in a list of this size, less its positions.
#[inline(always)]
pub(crate) fn offset_bytes(list_bytes: usize) -> usize {
    if list_bytes < 1 << 16 { 2 } else { 4 }
}

/// An open list: all of its bytes but the positions of a long one.
pub(super) struct OpenList<'a> {
    pub source: ListSource<'a>,
    pub bytes: Bytes<'a>,
    /// Where the list starts in the segment, and how many bytes of positions come before `bytes`.
    pub offset: u64,
    pub positions_bytes: u64,
    pub docs: u32,
    pub partitions: usize,
    pub codec: Codec,
    pub last_doc: u32,
    /// Where a list that starts with its last document goes on.
    pub body_start: usize,
    arrays: Arrays,
}

impl<'a> OpenList<'a> {
    #[inline(always)]
    pub fn open(list: &List<'a>) -> Result<Self> {
        let List {
            source,
            size,
            offset,
            ..
        } = *list;
        let bytes = match &list.inline {
            Some(bytes) => bytes.clone(),
            None => {
                let len = size.total_bytes.saturating_sub(size.positions_bytes);
                source
                    .pages
                    .read(offset.saturating_add(size.positions_bytes), len)?
            }
        };
        let mut directory = Self {
            source,
            bytes,
            offset,
            positions_bytes: size.positions_bytes,
            docs: size.docs,
            partitions: size.docs.div_ceil(PARTITION_LEN) as usize,
            codec: size.codec,
            last_doc: 0,
            body_start: 0,
            arrays: Arrays::default(),
        };
        directory
            .locate_parts()
            .ok_or_else(|| directory.malformed())?;
        Ok(directory)
    }

    #[inline(always)]
    fn locate_parts(&mut self) -> Option<()> {
        let has_arrays = !self.is_short() && !self.codec.is_hybrid();
        if !self.is_short() {
            let end = self.bytes.len().checked_sub(PAD_BYTES)?;
            let bounds = end.checked_sub(bounds_bytes(self.partitions))?;
            let (group_bounds, entries) = (
                bounds + 2 * self.partitions,
                if has_arrays { self.partitions } else { 0 },
            );
            let offsets = bounds.checked_sub(entries * offset_bytes(end))?;
            let lasts = offsets.checked_sub(entries * 4)?;
            let bitmap = lasts.checked_sub(if self.is_dense() {
                bitmap_bytes(self.source.segment_docs)
            } else {
                0
            })?;
            self.arrays = Arrays {
                bitmap,
                lasts,
                offsets,
                bounds,
                group_bounds,
            };
        }
        if has_arrays {
            self.last_doc = self.last(self.partitions.checked_sub(1)?);
        } else {
            let mut reader = Reader(&self.bytes);
            self.last_doc = reader.u32().filter(|_| self.docs > 0 && !self.is_dense())?;
            self.body_start = self.bytes.len() - reader.0.len();
        }
        (self.last_doc < self.source.segment_docs && self.docs <= self.last_doc + 1).then_some(())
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
        self.partitions == 1
    }

    /// Whether one bitmap over the whole segment has its documents. The arrays are then its rank structure.
    #[inline(always)]
    pub fn is_dense(&self) -> bool {
        self.codec == Codec::Bitmap
    }

    /// Where the bitmap of a dense list starts.
    #[inline(always)]
    pub fn bitmap_start(&self) -> usize {
        self.arrays.bitmap
    }

    #[inline(always)]
    pub fn bitmap(&self) -> &[u8] {
        &self.bytes[self.arrays.bitmap..self.arrays.lasts]
    }

    #[inline(always)]
    fn entry(&self, array: usize, partition: usize) -> u32 {
        u32::from_le_bytes(self.bytes[array..].as_chunks().0[partition])
    }

    #[inline(always)]
    pub fn last(&self, partition: usize) -> u32 {
        if self.is_short() {
            self.last_doc
        } else {
            self.entry(self.arrays.lasts, partition)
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

    #[inline(always)]
    pub fn start(&self, partition: usize) -> usize {
        let width = offset_bytes(self.bytes.len() - PAD_BYTES);
        let stored = || {
            self.entry(self.arrays.offsets + partition * width, 0) as usize
                & ((1 << (8 * width)) - 1)
        };
        if self.is_short() {
            self.body_start
        } else {
            stored()
        }
    }

    /// The first partition that ends at or after `doc`, which is at most the last document. The search
    /// is quickest when that is one of the few around `near`.
    #[inline(always)]
    pub fn find(&self, kernel: impl Kernel, near: usize, doc: u32) -> usize {
        if self.is_short() {
            return 0;
        }
        let lasts = &self.bytes[self.arrays.lasts..self.arrays.offsets];
        // Eight entries are compared at once.
        let first = if doc >= self.base(near) {
            near
        } else {
            near.saturating_sub(8)
        };
        let mut range = 0..first;
        if doc >= self.base(first) {
            range = first..self.partitions;
            if let Some(next) = lasts[first * 4..].first_chunk() {
                match kernel.count_less(next, doc) {
                    8 => range.start += 8,
                    passed => return first + passed,
                }
            }
        }
        let start = range.start;
        let passed =
            lasts.as_chunks().0[range].partition_point(|last| u32::from_le_bytes(*last) < doc);
        (start + passed).min(self.partitions - 1)
    }

    /// The least norm_ratio in some partitions. A short list stores none.
    #[inline(always)]
    pub fn min_norm_ratio(&self, partitions: Range<usize>) -> f32 {
        if self.is_short() {
            return 0.0;
        }
        // Over a long range, the groups that overlap it are nearly as tight, and quicker.
        let (array, range) = if partitions.len() >= 2 * GROUP_LEN {
            (
                self.arrays.group_bounds,
                partitions.start / GROUP_LEN..partitions.end.div_ceil(GROUP_LEN),
            )
        } else {
            (self.arrays.bounds, partitions)
        };
        let codes = &self.bytes[array..].as_chunks().0[range];
        bound::decode(
            codes
                .iter()
                .fold(u16::MAX, |least, code| least.min(u16::from_le_bytes(*code))),
        )
    }

    /// Those of a long list.
    pub fn bounds(&self) -> Bounds<'_> {
        let (partitions, groups) = self.bytes[self.arrays.bounds..self.bytes.len() - PAD_BYTES]
            .as_chunks()
            .0
            .split_at(self.partitions);
        Bounds { partitions, groups }
    }
}
