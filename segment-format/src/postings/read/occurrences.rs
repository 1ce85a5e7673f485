//! The counts of a partition, and through them the positions of chosen postings.
//!
//! Counts are Elias-Fano over their prefix sums, less one per posting, after a varint with the last such sum.

use std::hint::select_unpredictable;

use super::PARTITION_LEN;
use super::open_list::OpenList;
use super::partition::{Partitions, ROOM, is_increasing};
use crate::codecs::elias_fano::{Prober, Shape, Walker};
use crate::codecs::simd::{ABSENT, Kernel, SLACK};
use crate::varint::Reader;
use crate::{Buffer, Result};

/// From this many lookups in a partition, decoding all its counts is quicker.
const BULK_COUNTS: usize = 10;
/// Reading one position alone costs about as much as decoding this many in bulk.
const POSITIONS_PER_PROBE: usize = 16;

/// The stored counts of one partition.
#[derive(Clone, Copy)]
pub(super) struct Counts<'a> {
    partition: usize,
    shape: Shape,
    /// From the counts to the end of the list.
    bytes: &'a [u8],
}

impl<'a> Counts<'a> {
    /// Those of the current partition.
    #[inline(always)]
    pub fn open(list: &'a OpenList<'_>, partitions: &mut impl Partitions) -> Option<Self> {
        let (partition, mut reader) = (
            partitions.current(),
            Reader(list.bytes.get(partitions.counts_start(list)?..)?),
        );
        let extra = reader
            .u32()
            .filter(|&extra| extra < (1 << 31) - PARTITION_LEN)?;
        Some(Self {
            partition: partition.index,
            shape: Shape::new(partition.len, extra),
            bytes: reader.0,
        })
    }

    #[inline(always)]
    pub fn total(self) -> u32 {
        self.shape.len + self.shape.last
    }

    /// The bytes after the counts.
    #[inline(always)]
    pub fn rest(self) -> Option<&'a [u8]> {
        self.bytes.get(self.shape.size_bytes()..)
    }
}

/// What has been decoded of one list's counts and positions.
pub(super) struct Occurrences {
    /// The partition that has these sums: 0, then the prefix sums of its counts.
    summed: usize,
    sums: [u32; ROOM],
    positions: Buffer<u32>,
}

impl Occurrences {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            summed: usize::MAX,
            sums: [0; ROOM],
            positions: Buffer::default(),
        }
    }

    #[inline(always)]
    fn decode_sums(&mut self, kernel: impl Kernel, counts: Counts<'_>) -> Option<()> {
        if std::mem::replace(&mut self.summed, usize::MAX) != counts.partition {
            let (len, sums) = (counts.shape.len as usize, &mut self.sums);
            counts
                .shape
                .decode(kernel, counts.bytes, 1, 1, &mut sums[1..])?;
            (sums[len] == counts.total() && is_increasing(&sums[..=len])).then_some(())?;
        }
        self.summed = counts.partition;
        Some(())
    }

    /// Writes the counts of the postings from `first` on.
    #[inline(always)]
    pub fn consecutive(
        &mut self,
        kernel: impl Kernel,
        counts: Counts<'_>,
        first: usize,
        out: &mut [u32],
    ) -> Option<()> {
        self.decode_sums(kernel, counts)?;
        for ((out, before), after) in out
            .iter_mut()
            .zip(&self.sums[first..])
            .zip(&self.sums[first + 1..])
        {
            *out = after.wrapping_sub(*before);
        }
        Some(())
    }

    /// Replaces each of `ranks` by the count of that posting, and [`ABSENT`] by 0.
    #[inline(always)]
    pub fn counts(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        partitions: &mut impl Partitions,
        ranks: &mut [u32],
    ) -> Option<()> {
        if ranks.iter().fold(ABSENT, |all, rank| all & rank) == ABSENT {
            ranks.fill(0);
            return Some(());
        }
        let counts = Counts::open(list, partitions)?;
        let is_few = ranks.len() < BULK_COUNTS;
        let spans = Spans::new(counts).filter(|_| is_few && self.summed != counts.partition);
        let mut done = 0;
        if let Some(spans) = spans {
            while let Some(&rank) = ranks.get(done)
                && let Some((_, count)) =
                    spans.get(kernel, select_unpredictable(rank == ABSENT, 0, rank))
            {
                (ranks[done], done) = (select_unpredictable(rank == ABSENT, 0, count), done + 1);
            }
        }
        if done < ranks.len() {
            self.decode_sums(kernel, counts)?;
            for rank in &mut ranks[done..] {
                let index = (*rank % PARTITION_LEN) as usize;
                let count = self.sums[index + 1].wrapping_sub(self.sums[index]);
                *rank = select_unpredictable(*rank == ABSENT, 0, count);
            }
        }
        Some(())
    }

    /// Makes sure of the memory that [`Self::positions`] may need for a partition.
    #[inline(always)]
    pub fn reserve_positions(&mut self, counts: Counts<'_>, out: &mut Buffer<u32>) -> Result<()> {
        let len = 1 + counts.total() as usize + SLACK;
        self.positions.reserve_for(len)?;
        out.reserve_for(out.len() + len)
    }

    pub fn release_positions(&mut self, max_positions: usize) {
        self.positions.clear();
        self.positions.shrink(max_positions);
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
        let mut ranks = ranks;
        if ranks.len() * POSITIONS_PER_PROBE < counts.shape.len as usize {
            let (spans, mut sums) = (Spans::new(counts)?, Walker::new(shape, bytes)?);
            while let Some((&rank, rest)) = ranks.split_first() {
                if rank != ABSENT {
                    let Some((start, count)) = spans.get(kernel, rank) else {
                        break;
                    };
                    let offset = tag.wrapping_sub(sums.seek(kernel, start)?);
                    for (i, slot) in (0..).zip(out.spare(count as usize)) {
                        *slot = sums.next()?.wrapping_add(i).wrapping_add(offset);
                    }
                    out.advance(count as usize);
                }
                (ranks, tag) = (rest, tag.wrapping_add(tag_step));
            }
        }
        if ranks.is_empty() {
            return Some(());
        }

        self.decode_sums(kernel, counts)?;
        // With one added per position, a position is the distance from the previous document's last.
        let running = self.positions.reset(1 + total + SLACK);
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

/// Probes the counts of one partition.
struct Spans<'a> {
    prober: Prober<'a, false>,
    shape: Shape,
}

impl<'a> Spans<'a> {
    #[inline(always)]
    fn new(Counts { shape, bytes, .. }: Counts<'a>) -> Option<Self> {
        Some(Self {
            prober: Prober::new(shape, bytes)?,
            shape,
        })
    }

    /// How many occurrences come before the posting at `rank`, and how many it has.
    #[inline(always)]
    fn get(&self, kernel: impl Kernel, rank: u32) -> Option<(u32, u32)> {
        let last = self.shape.last;
        let (before, extra) = if self.shape.is_implied() {
            (0, last)
        } else {
            self.prober.step(kernel, rank)?
        };
        (u64::from(before) + u64::from(extra) <= last.into() && rank < self.shape.len)
            .then(|| (before + rank, extra + 1))
    }
}
