//! Partitions whose documents are Elias-Fano, or a bitmap where at least one in eight is present. The
//! directory's arrays lead to them.
//!
//! There are two ways in. A few documents are *probed*, which reads one Elias-Fano bucket each. For
//! more, the whole partition is decoded once and searched with vectors.

use std::ops::Range;

use super::PARTITION_LEN;
use super::open_list::OpenList;
use super::partition::{Partition, Partitions, ROOM, is_increasing};
use crate::codecs::elias_fano::{Prober, Shape};
use crate::codecs::simd::{ABSENT, Kernel, for_each_word, word_at};
use crate::{Buffer, Isa, Run};

/// From this many lookups in a partition, decoding all of it is quicker.
const BULK_DOCS: usize = 14;
/// The most words of a bitmap that are ranked without decoding them.
const BITMAP_WORDS: usize = PARTITION_LEN as usize * 8 / 64 + 1;

/// Whether `len` documents among `span` are stored as a bitmap.
#[inline(always)]
pub(crate) fn is_dense(len: u32, span: u32) -> bool {
    u64::from(len) * 8 >= span.into()
}

/// How many bytes a partition's documents take. A bitmap starts with the byte that has the bit for `base`.
#[inline(always)]
pub(crate) fn docs_bytes(len: u32, base: u32, last: u32) -> usize {
    match is_dense(len, last - base + 1) {
        true => (last / 8 - base / 8 + 1) as usize,
        false => Shape::new(len, last - base).size_bytes(),
    }
}

pub(super) struct QuasiSuccinct {
    partition: Partition,
    is_bitmap: bool,
    docs_start: usize,
    is_decoded: bool,
    /// The documents, filled up with values that no document exceeds.
    docs: [u32; ROOM],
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
        let (Partition { base, last, .. }, len) = (self.partition, self.partition.len as usize);
        if !self.is_decoded {
            let (bytes, shape, out) = (
                list.bytes.get(self.docs_start..)?,
                self.shape(),
                &mut self.docs,
            );
            if self.is_bitmap {
                let first = base & !7;
                let bits = (base - first) as usize..(last - first) as usize + 1;
                (kernel.expand_ones(bytes, bits, first, out)? == len).then_some(())?;
            } else {
                shape.decode(kernel, bytes, base, 0, out)?;
                (out[0] >= base && out[len - 1] == last && is_increasing(&out[..len]))
                    .then_some(())?;
            }
            out[len..PARTITION_LEN as usize].fill(i32::MAX as u32);
            self.is_decoded = true;
        }
        Some(&self.docs[..len])
    }

    /// The indexes of the documents in `range`, which are then decoded.
    #[inline(always)]
    fn clip(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
    ) -> Option<Range<usize>> {
        let (Partition { base, last, .. }, docs) = (self.partition, self.decode(kernel, list)?);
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

    #[inline(always)]
    fn probe(
        &self,
        kernel: impl Kernel,
        bytes: &[u8],
        docs: &[u32],
        ranks: &mut [u32],
    ) -> Option<()> {
        let prober = Prober::<true>::new(
            Some(self.shape()).filter(|shape| !shape.is_implied())?,
            bytes,
        )?;
        for (rank, doc) in ranks.iter_mut().zip(docs) {
            *rank = prober.index_of(kernel, doc - self.partition.base)?;
        }
        Some(())
    }

    #[inline(always)]
    fn rank_in_bitmap(&self, bytes: &[u8], docs: &[u32], ranks: &mut [u32]) -> Option<()> {
        let Partition { base, len, .. } = self.partition;
        let first = base & !7;
        let bits = (base - first) as usize..(docs.last()? - first) as usize + 1;
        let mut before = [0; BITMAP_WORDS];
        // Bits of the partition before may share the first byte. Starting below zero cancels them.
        let mut ones = (u32::from(*bytes.first()?) & ((1 << bits.start) - 1))
            .count_ones()
            .wrapping_neg();
        for_each_word(
            bytes,
            0..bits.end,
            #[inline(always)]
            |place, word| {
                *before.get_mut(place / 64)? = ones;
                ones = ones.wrapping_add(word.count_ones());
                Some(())
            },
        )?;
        for (rank, doc) in ranks.iter_mut().zip(docs) {
            let bit = (doc - first) as usize;
            let through = word_at(bytes, bit / 64 * 8)? << (63 - bit % 64);
            let found = before
                .get(bit / 64)?
                .wrapping_add(through.count_ones())
                .wrapping_sub(1);
            *rank = std::hint::select_unpredictable(through >> 63 == 1, found, ABSENT);
        }
        (ones <= len).then_some(())
    }

    #[inline(always)]
    fn mark_bitmap(&self, bytes: &[u8], range: &Range<u32>, bits: &mut [u64]) -> Option<()> {
        let Partition { base, last, .. } = self.partition;
        let first = base & !7;
        let wanted =
            (base.max(range.start) - first) as usize..(range.end.min(last + 1) - first) as usize;
        for_each_word(
            bytes,
            wanted,
            #[inline(always)]
            |place, word| {
                let bit = first as usize + place - range.start as usize;
                let wide = u128::from(word) << (bit % 64);
                bits[bit / 64] |= wide as u64;
                if let Some(next) = bits.get_mut(bit / 64 + 1) {
                    *next |= (wide >> 64) as u64;
                }
                Some(())
            },
        )
    }
}

impl Partitions for QuasiSuccinct {
    #[inline(always)]
    fn open(list: &OpenList<'_>) -> Option<Self> {
        let partition = Partition {
            index: usize::MAX,
            ..Partition::default()
        };
        let mut coded = Self {
            partition,
            is_bitmap: false,
            docs_start: 0,
            is_decoded: false,
            docs: [0; ROOM],
        };
        coded.move_to(list, 0).map(|()| coded)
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
            // A partition's counts follow its documents, and are mostly wanted next.
            let start = list.start(index);
            [64, 128, 192]
                .iter()
                .filter_map(|ahead| list.bytes.get(start + ahead))
                .for_each(Isa::prefetch);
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
    fn rank_each(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        docs: &[u32],
        ranks: &mut [u32],
    ) -> Option<()> {
        let (bytes, Partition { base, last, .. }) =
            (list.bytes.get(self.docs_start..)?, self.partition);
        if self.is_bitmap && !self.is_decoded && last - base < PARTITION_LEN * 8 {
            return self.rank_in_bitmap(bytes, docs, ranks);
        }
        if docs.len() < BULK_DOCS
            && !self.is_decoded
            && !self.is_bitmap
            && self.probe(kernel, bytes, docs, ranks).is_some()
        {
            return Some(());
        }
        self.decode(kernel, list)?;
        kernel.rank_each(self.docs.first_chunk()?, docs, ranks);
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
        self.clip(kernel, list, range)
            .inspect(|wanted| docs.append(&self.docs[wanted.clone()]))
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
            self.mark_bitmap(list.bytes.get(self.docs_start..)?, range, bits)?;
        } else {
            // Four strands, so that neighbours in one word do not wait for each other's stores.
            let wanted = self.clip(kernel, list, range)?;
            let (docs, quarter) = (&self.docs[wanted.clone()], wanted.len() / 4);
            let mut set = |doc: u32| bits[(doc - range.start) as usize / 64] |= 1 << (doc % 64);
            for i in 0..quarter {
                (0..4).for_each(|strand| set(docs[strand * quarter + i]));
            }
            docs[quarter * 4..].iter().for_each(|&doc| set(doc));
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
        let wanted = self.clip(kernel, list, range)?;
        Run::gather(&self.docs[wanted], runs);
        Some(self.partition.last + 1)
    }
}
