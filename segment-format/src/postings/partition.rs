//! One partition: its documents, then its counts, then its positions or their offset.
//!
//! Documents are a bitmap where at least one in eight is present, and otherwise Elias-Fano. Counts are
//! Elias-Fano over their prefix sums, less one per posting, after a varint with the last such sum.

use super::PARTITION_LEN;
use super::directory::Directory;
use crate::elias_fano::Shape;
use crate::simd::{Kernel, SLACK};
use crate::varint::Reader;

/// Room for one decoded partition.
pub(super) const ROOM: usize = PARTITION_LEN as usize + SLACK;

/// Whether `len` documents among `span` are stored as a bitmap.
#[inline(always)]
pub(super) fn is_dense(len: u32, span: u32) -> bool {
    u64::from(len) * 8 >= u64::from(span)
}

/// The documents of a partition lie in `base..=last`.
#[derive(Clone, Copy, Default)]
pub(super) struct Partition {
    pub index: usize,
    pub len: u32,
    pub base: u32,
    pub last: u32,
    pub is_bitmap: bool,
    /// A bitmap starts with the byte that has the bit for `base`.
    pub docs_start: usize,
    counts_start: usize,
}

impl Partition {
    #[inline(always)]
    pub fn open(list: &Directory<'_>, index: usize) -> Option<Self> {
        let (base, last, start) = (list.base(index), list.last(index), list.start(index));
        let len = (list.docs - index as u32 * PARTITION_LEN).min(PARTITION_LEN);
        (base <= last && last <= list.last_doc).then_some(())?;
        let is_bitmap = list.is_dense || is_dense(len, last - base + 1);
        let (docs_start, counts_start) = if list.is_dense {
            (list.bitmap_start() + base as usize / 8, start)
        } else if is_bitmap {
            (start, start + (last / 8 - base / 8 + 1) as usize)
        } else {
            (start, start + Shape::new(len, last - base).size_bytes())
        };
        Some(Self { index, len, base, last, is_bitmap, docs_start, counts_start })
    }

    #[inline(always)]
    pub fn shape(&self) -> Shape {
        Shape::new(self.len, self.last - self.base)
    }

    /// Writes the documents to `out`, which has [`ROOM`], and checks that they are in order and in range.
    #[inline(always)]
    pub fn decode_docs(&self, kernel: impl Kernel, list: &[u8], out: &mut [u32]) -> Option<()> {
        let bytes = list.get(self.docs_start..)?;
        let len = self.len as usize;
        if self.is_bitmap {
            let first = self.base & !7;
            let bits = (self.base - first) as usize..(self.last - first) as usize + 1;
            return (kernel.expand_ones(bytes, bits, first, out)? == len).then_some(());
        }
        self.shape().decode(kernel, bytes, self.base, 0, out)?;
        (out[0] >= self.base && out[len - 1] == self.last && is_increasing(&out[..len])).then_some(())
    }

    #[inline(always)]
    pub fn counts<'a>(&self, list: &'a [u8]) -> Option<Counts<'a>> {
        let mut reader = Reader(list.get(self.counts_start..)?);
        let extra = reader.u32().filter(|&extra| extra < (1 << 31) - PARTITION_LEN)?;
        Some(Counts { shape: Shape::new(self.len, extra), bytes: reader.0 })
    }
}

#[inline(always)]
pub(super) fn is_increasing(values: &[u32]) -> bool {
    values.iter().zip(&values[1..]).fold(true, |so_far, (a, b)| so_far & (a < b))
}

/// The counts of one partition.
#[derive(Clone, Copy)]
pub(super) struct Counts<'a> {
    pub shape: Shape,
    /// From the counts to the end of the list.
    pub bytes: &'a [u8],
}

impl<'a> Counts<'a> {
    #[inline(always)]
    pub fn total(self) -> u32 {
        self.shape.len + self.shape.last
    }

    /// Writes 0 and then the prefix sums to `sums`, which has [`ROOM`], and checks them.
    #[inline(always)]
    pub fn decode_sums(self, kernel: impl Kernel, sums: &mut [u32]) -> Option<()> {
        let len = self.shape.len as usize;
        sums[0] = 0;
        self.shape.decode(kernel, self.bytes, 1, 1, &mut sums[1..])?;
        (sums[len] == self.total() && is_increasing(&sums[..=len])).then_some(())
    }

    /// The bytes after the counts.
    #[inline(always)]
    pub fn rest(self) -> Option<&'a [u8]> {
        self.bytes.get(self.shape.size_bytes()..)
    }
}

/// Writes the differences of neighbouring `sums` to `out`.
#[inline(always)]
pub(super) fn differences(sums: &[u32], out: &mut [u32]) {
    for ((out, before), after) in out.iter_mut().zip(sums).zip(&sums[1..]) {
        *out = after.wrapping_sub(*before);
    }
}
