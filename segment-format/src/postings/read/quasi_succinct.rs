//! Partitions whose documents are Elias-Fano, or a bitmap where at least one in eight is present.
//! The list's skip arrays lead to them.
//!
//! There are two ways to look documents up. A few documents are *probed*, which reads one
//! Elias-Fano bucket each. For more, the whole partition is decoded once and searched with vectors.

use std::ops::Range;

use super::bitmap;
use super::open_list::OpenList;
use super::partition::{DECODED_LEN, NO_PARTITION, Partition, Partitions, is_increasing};
use crate::codecs::PARTITION_LEN;
use crate::codecs::elias_fano::{Ramp, Shape, ValueProber};
use crate::codecs::simd::Kernel;
use crate::postings::layout::{bitmap_origin, docs_bytes, is_dense};
use crate::{Buffer, Isa, Run};

/// From this many lookups in a partition, decoding all of it is quicker.
const BULK_DOCS: usize = 14;
/// Greater than any document, also in the signed comparisons of a kernel.
const BEYOND_ALL_DOCS: u32 = i32::MAX as u32;
/// The three cache lines that follow the start of a partition.
const PREFETCH_OFFSETS: [usize; 3] = [64, 128, 192];
/// Marking goes through so many distant slices of a partition in turn.
const STRANDS: usize = 4;

pub(super) struct QuasiSuccinct {
    partition: Partition,
    is_bitmap: bool,
    /// Where in the list the partition's documents start.
    docs_start: usize,
    is_decoded: bool,
    /// The decoded documents, filled up to a whole partition with [`BEYOND_ALL_DOCS`].
    docs: [u32; DECODED_LEN],
}

impl QuasiSuccinct {
    #[inline(always)]
    fn shape(&self) -> Shape {
        Shape::new(
            self.partition.len,
            self.partition.last - self.partition.base,
        )
    }

    /// The documents, which are checked to be in order and in range.
    #[inline(always)]
    fn decode(&mut self, kernel: impl Kernel, list: &OpenList<'_>) -> Option<&[u32]> {
        let Partition { base, last, .. } = self.partition;
        let len = self.partition.len as usize;
        if !self.is_decoded {
            let bytes = list.bytes.get(self.docs_start..)?;
            let shape = self.shape();
            let out = &mut self.docs;
            let is_valid = if self.is_bitmap {
                let origin = bitmap_origin(base);
                let bits = (base - origin) as usize..(last - origin) as usize + 1;
                kernel.expand_ones(bytes, bits, origin, out)? == len
            } else {
                shape.decode(kernel, bytes, Ramp { base, step: 0 }, out)?;
                out[0] >= base && out[len - 1] == last && is_increasing(&out[..len])
            };
            if !is_valid {
                return None;
            }
            out[len..PARTITION_LEN as usize].fill(BEYOND_ALL_DOCS);
            self.is_decoded = true;
        }
        Some(&self.docs[..len])
    }

    /// Decodes the documents, and gives the indexes of the documents in `range`.
    #[inline(always)]
    fn decode_range(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
    ) -> Option<Range<usize>> {
        let Partition { base, last, .. } = self.partition;
        let docs = self.decode(kernel, list)?;
        let start = if range.start <= base {
            0
        } else {
            docs.partition_point(|&doc| doc < range.start)
        };
        let end = if range.end > last {
            docs.len()
        } else {
            docs.partition_point(|&doc| doc < range.end)
        };
        Some(start..end)
    }

    /// Looks up each of `docs` without decoding. After `None`, the caller has to decode.
    #[inline(always)]
    fn probe(
        &self,
        kernel: impl Kernel,
        bytes: &[u8],
        docs: &[u32],
        indexes: &mut [u32],
    ) -> Option<()> {
        let shape = self.shape();
        if shape.is_implied() {
            return None;
        }
        let prober = ValueProber::new(shape, bytes)?;
        for (index, doc) in indexes.iter_mut().zip(docs) {
            *index = prober.index_of(kernel, doc - self.partition.base)?;
        }
        Some(())
    }
}

impl Partitions for QuasiSuccinct {
    #[inline(always)]
    fn open(list: &OpenList<'_>) -> Option<Self> {
        let partition = Partition {
            index: NO_PARTITION,
            ..Partition::default()
        };
        let mut partitions = Self {
            partition,
            is_bitmap: false,
            docs_start: 0,
            is_decoded: false,
            docs: [0; DECODED_LEN],
        };
        partitions.move_to(list, 0)?;
        Some(partitions)
    }

    #[inline(always)]
    fn current(&self) -> Partition {
        self.partition
    }

    #[inline(always)]
    fn move_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<()> {
        if index != self.partition.index {
            self.partition = Partition::new(list, index, list.base(index), list.last(index))?;
            let Partition {
                len, base, last, ..
            } = self.partition;
            self.is_bitmap = list.is_dense() || is_dense(len, last - base + 1);
            self.docs_start = if list.is_dense() {
                list.bitmap_start() + base as usize / 8
            } else {
                list.start(index)
            };
            self.is_decoded = false;
            // A partition's term frequencies follow its documents, and are mostly wanted next.
            let start = list.start(index);
            for offset in PREFETCH_OFFSETS {
                if let Some(byte) = list.bytes.get(start + offset) {
                    Isa::prefetch(byte);
                }
            }
        }
        Some(())
    }

    #[inline(always)]
    fn find(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        near: usize,
        doc: u32,
    ) -> Option<usize> {
        Some(list.find(kernel, near, doc))
    }

    #[inline(always)]
    fn range(&mut self, list: &OpenList<'_>, index: usize) -> Option<Range<u32>> {
        Some(list.base(index)..list.last(index).saturating_add(1))
    }

    #[inline(always)]
    fn counts_start(&mut self, list: &OpenList<'_>) -> Option<usize> {
        let Partition {
            index,
            len,
            base,
            last,
        } = self.partition;
        Some(if list.is_dense() {
            list.start(index)
        } else {
            self.docs_start + docs_bytes(len, base, last)
        })
    }

    #[inline(always)]
    fn index_each(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        docs: &[u32],
        indexes: &mut [u32],
    ) -> Option<()> {
        let bytes = list.bytes.get(self.docs_start..)?;
        if !self.is_decoded {
            if self.is_bitmap {
                if self.partition.last - self.partition.base < bitmap::MAX_SPAN {
                    return bitmap::index_each(self.partition, bytes, docs, indexes);
                }
            } else if docs.len() < BULK_DOCS {
                let probed = self.probe(kernel, bytes, docs, indexes);
                if probed.is_some() {
                    return probed;
                }
            }
        }
        self.decode(kernel, list)?;
        kernel.index_each(self.docs.first_chunk()?, docs, indexes);
        Some(())
    }

    #[inline(always)]
    fn append(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        docs: &mut Buffer<u32>,
    ) -> Option<Range<usize>> {
        let indexes = self.decode_range(kernel, list, range)?;
        docs.append(&self.docs[indexes.clone()]);
        Some(indexes)
    }

    #[inline(always)]
    fn mark(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        bits: &mut [u64],
    ) -> Option<u32> {
        if self.is_bitmap {
            let bytes = list.bytes.get(self.docs_start..)?;
            bitmap::mark(self.partition, bytes, range, bits)?;
        } else {
            let indexes = self.decode_range(kernel, list, range)?;
            let docs = &self.docs[indexes];
            let mut set_bit = |doc: u32| bits[(doc - range.start) as usize / 64] |= 1 << (doc % 64);
            // Neighbours often share a word, and would wait for each other's stores. Documents from
            // different strands seldom do.
            let strand_len = docs.len() / STRANDS;
            for step in 0..strand_len {
                for strand in 0..STRANDS {
                    set_bit(docs[strand * strand_len + step]);
                }
            }
            for &doc in &docs[strand_len * STRANDS..] {
                set_bit(doc);
            }
        }
        Some(self.partition.last + 1)
    }

    #[inline(always)]
    fn append_runs(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        runs: &mut Buffer<Run>,
    ) -> Option<u32> {
        let wanted = self.decode_range(kernel, list, range)?;
        Run::gather(&self.docs[wanted], runs);
        Some(self.partition.last + 1)
    }
}
