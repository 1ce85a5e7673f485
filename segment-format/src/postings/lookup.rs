//! The partition that a cursor stands on, and what has been decoded of it.
//!
//! There are two ways in. A few documents are *probed*, which reads one Elias-Fano bucket each. For
//! more, the whole partition is decoded once and searched with vectors.

use super::PARTITION_LEN;
use super::directory::Directory;
use super::partition::{Counts, Partition, ROOM};
use crate::Buffer;
use crate::elias_fano::{Shape, Walker};
use crate::simd::{ABSENT, Kernel, SLACK, for_each_word, word_at};

/// From this many lookups in a partition, decoding all of it is quicker.
const BULK_DOCS: usize = 3;
const BULK_COUNTS: usize = 4;
/// Reading one position alone costs about as much as decoding this many in bulk.
const POSITIONS_PER_PROBE: usize = 24;

pub(super) struct Current {
    pub partition: Partition,
    has_docs: bool,
    has_sums: bool,
    /// The documents, filled up with values that no document exceeds.
    docs: [u32; ROOM],
    /// 0, then the prefix sums of the counts.
    sums: [u32; ROOM],
    /// Ranks before each word of a bitmap, or decoded positions.
    scratch: Buffer<u32>,
}

impl Current {
    #[inline(always)]
    pub fn new(partition: Partition) -> Self {
        Self {
            partition,
            has_docs: false,
            has_sums: false,
            docs: [0; ROOM],
            sums: [0; ROOM],
            scratch: Buffer::default(),
        }
    }

    #[inline(always)]
    pub fn move_to(&mut self, list: &Directory<'_>, index: usize) -> Option<()> {
        if index != self.partition.index {
            self.partition = Partition::open(list, index)?;
            (self.has_docs, self.has_sums) = (false, false);
        }
        Some(())
    }

    /// Moves to the partition whose range holds `doc`, which is at most the list's last.
    #[inline(always)]
    pub fn seek(&mut self, kernel: impl Kernel, list: &Directory<'_>, doc: u32) -> Option<()> {
        if !self.covers(doc) {
            self.move_to(list, list.find(kernel, self.partition.index, doc))?;
        }
        self.covers(doc).then_some(())
    }

    #[inline(always)]
    fn covers(&self, doc: u32) -> bool {
        (self.partition.base..=self.partition.last).contains(&doc)
    }

    #[inline(always)]
    pub fn docs(&mut self, kernel: impl Kernel, list: &[u8]) -> Option<&[u32]> {
        let len = self.partition.len as usize;
        if !self.has_docs {
            self.partition.decode_docs(kernel, list, &mut self.docs)?;
            self.docs[len..PARTITION_LEN as usize].fill(i32::MAX as u32);
            self.has_docs = true;
        }
        Some(&self.docs[..len])
    }

    #[inline(always)]
    pub fn sums(&mut self, kernel: impl Kernel, list: &[u8]) -> Option<&[u32]> {
        if !self.has_sums {
            self.partition.counts(list)?.decode_sums(kernel, &mut self.sums)?;
            self.has_sums = true;
        }
        Some(&self.sums[..=self.partition.len as usize])
    }

    /// Writes the index within the partition of each of `docs`, which lie in its range, or [`ABSENT`].
    #[inline(always)]
    pub fn rank_each(
        &mut self,
        kernel: impl Kernel,
        list: &[u8],
        docs: &[u32],
        ranks: &mut [u32],
    ) -> Option<()> {
        let partition = self.partition;
        let bytes = list.get(partition.docs_start..)?;
        if partition.is_bitmap && !self.has_docs {
            return self.rank_in_bitmap(bytes, docs, ranks);
        }
        if docs.len() < BULK_DOCS && !self.has_docs {
            let shape = partition.shape();
            for (rank, doc) in ranks.iter_mut().zip(docs) {
                *rank = shape.probe(kernel, bytes, doc - partition.base)?;
            }
            return Some(());
        }
        self.docs(kernel, list)?;
        kernel.rank_each(self.docs.first_chunk()?, docs, ranks);
        Some(())
    }

    #[inline(always)]
    fn rank_in_bitmap(&mut self, bytes: &[u8], docs: &[u32], ranks: &mut [u32]) -> Option<()> {
        let Partition { base, len, .. } = self.partition;
        let first = base & !7;
        let bits = (base - first) as usize..(docs.last()? - first) as usize + 1;
        let before = self.scratch.reset(bits.end.div_ceil(64));
        // Bits of the partition before may share the first byte. Starting below zero cancels them.
        let mut ones = (u32::from(*bytes.first()?) & ((1 << bits.start) - 1)).count_ones().wrapping_neg();
        for_each_word(
            bytes,
            0..bits.end,
            #[inline(always)]
            |place, word| {
                before[place / 64] = ones;
                ones = ones.wrapping_add(word.count_ones());
                Some(())
            },
        )?;
        for (rank, doc) in ranks.iter_mut().zip(docs) {
            let bit = (doc - first) as usize;
            let through = word_at(bytes, bit / 64 * 8)? << (63 - bit % 64);
            let found = before[bit / 64].wrapping_add(through.count_ones()).wrapping_sub(1);
            *rank = std::hint::select_unpredictable(through >> 63 == 1, found, ABSENT);
        }
        (ones <= len).then_some(())
    }

    /// Replaces each of `ranks` by the count of that posting, and [`ABSENT`] by 0.
    #[inline(always)]
    pub fn counts(&mut self, kernel: impl Kernel, list: &[u8], ranks: &mut [u32]) -> Option<()> {
        let present = ranks.iter().filter(|&&rank| rank != ABSENT).count();
        if present == 0 {
            ranks.fill(0);
        } else if present < BULK_COUNTS && !self.has_sums {
            let counts = self.partition.counts(list)?;
            let mut walker = Walker::new(counts.shape, counts.bytes)?;
            for rank in ranks {
                *rank = if *rank == ABSENT { 0 } else { span(kernel, &mut walker, *rank)?.1 };
            }
        } else {
            self.sums(kernel, list)?;
            for rank in ranks {
                let index = (*rank % PARTITION_LEN) as usize;
                let count = self.sums[index + 1].wrapping_sub(self.sums[index]);
                *rank = std::hint::select_unpredictable(*rank == ABSENT, 0, count);
            }
        }
        Some(())
    }

    /// Appends the positions of the postings at `ranks`. Those of the first are offset by `tag`, and each
    /// later one's by `tag_step` more.
    #[inline(always)]
    pub fn positions(
        &mut self,
        kernel: impl Kernel,
        counts: Counts<'_>,
        (shape, bytes): (Shape, &[u8]),
        ranks: &[u32],
        (mut tag, tag_step): (u32, u32),
        out: &mut Buffer<u32>,
    ) -> Option<()> {
        let total = shape.len as usize;
        if ranks.len() * POSITIONS_PER_PROBE < self.partition.len as usize {
            let mut spans = Walker::new(counts.shape, counts.bytes)?;
            let mut sums = Walker::new(shape, bytes)?;
            for &rank in ranks {
                if rank != ABSENT {
                    let (start, count) = span(kernel, &mut spans, rank)?;
                    (start as usize + count as usize <= total).then_some(())?;
                    let offset = tag.wrapping_sub(sums.seek(kernel, start)?);
                    for (i, slot) in (0..).zip(out.spare(count as usize)) {
                        *slot = sums.next()?.wrapping_add(i).wrapping_add(offset);
                    }
                    out.advance(count as usize);
                }
                tag = tag.wrapping_add(tag_step);
            }
            return Some(());
        }

        if !self.has_sums {
            counts.decode_sums(kernel, &mut self.sums)?;
            self.has_sums = true;
        }
        // With one added per position, a position is the distance from the previous document's last.
        let running = self.scratch.reset(1 + total + SLACK);
        running[0] = u32::MAX;
        shape.decode(kernel, bytes, 0, 1, &mut running[1..])?;
        let room = out.spare(total + 8);
        let mut len = 0;
        for &rank in ranks {
            if rank != ABSENT {
                let index = (rank % PARTITION_LEN) as usize;
                let (start, end) = (self.sums[index] as usize, self.sums[index + 1] as usize);
                let offset = tag.wrapping_sub(running.get(start)?.wrapping_add(1));
                // Copying eight at a time, past the end, spares a branch on the count.
                let mut done = 0;
                loop {
                    let from = running.get(start + 1 + done..)?.first_chunk::<8>()?;
                    *room.get_mut(len + done..)?.first_chunk_mut()? =
                        from.map(|sum| sum.wrapping_add(offset));
                    done += 8;
                    if start + done >= end {
                        break;
                    }
                }
                len += end.checked_sub(start)?;
            }
            tag = tag.wrapping_add(tag_step);
        }
        out.advance(len);
        Some(())
    }
}

/// How many occurrences come before the posting at `rank`, and how many it has.
#[inline(always)]
fn span(kernel: impl Kernel, counts: &mut Walker<'_>, rank: u32) -> Option<(u32, u32)> {
    let before = counts.seek(kernel, rank)?;
    Some((before.checked_add(rank)?, counts.next()?.checked_sub(before)?.checked_add(1)?))
}
