//! [`Postings`] for a segment's list: splits each batch by partition.

use std::ops::Range;

use super::directory::{Directory, GROUP_LEN};
use super::lookup::Current;
use super::partition::{Partition, differences};
use super::positions::PositionStream;
use super::{Level, List, POSITION_BITS, Postings, Stretch};
use crate::simd::{ABSENT, Kernel, for_each_word};
use crate::{Buffer, Result};

pub(super) struct Cursor<'a, K> {
    kernel: K,
    list: Directory<'a>,
    current: Current,
    stream: PositionStream<'a>,
    ranks: Buffer<u32>,
}

/// Runs `$body`, which gives an `Option`, with the kernel's instructions, and reports `None` as damage.
macro_rules! checked {
    ($cursor:ident, $body:expr) => {
        $cursor
            .kernel
            .run(
                #[inline(always)]
                || $body,
            )
            .ok_or_else(|| $cursor.list.malformed())
    };
}

impl<'a, K: Kernel> Cursor<'a, K> {
    #[inline(always)]
    pub fn open(kernel: K, list: &List<'a>) -> Result<Self> {
        let list = Directory::open(list)?;
        let current = Current::new(Partition::open(&list, 0).ok_or_else(|| list.malformed())?);
        Ok(Self { kernel, list, current, stream: PositionStream::default(), ranks: Buffer::default() })
    }

    /// Moves to the partition for `docs[0]`, and says how many of `docs` lie in its range.
    #[inline(always)]
    fn enter(&mut self, docs: &[u32]) -> Option<usize> {
        self.current.seek(self.kernel, &self.list, docs[0])?;
        let last = self.current.partition.last;
        let mut len = 0;
        while let Some(next) = docs[len..].first_chunk::<8>() {
            match next.iter().filter(|&&doc| doc <= last).count() {
                8 => len += 8,
                inside => return Some(len + inside),
            }
        }
        Some(len + docs[len..].iter().filter(|&&doc| doc <= last).count())
    }

    /// How many of `docs` are not past the list's end.
    #[inline(always)]
    fn within(&self, docs: &[u32]) -> usize {
        match docs.last() {
            Some(&last) if last > self.list.last_doc => {
                docs.partition_point(|&doc| doc <= self.list.last_doc)
            }
            _ => docs.len(),
        }
    }

    /// Calls `visit` on each partition that overlaps `range`.
    #[inline(always)]
    fn for_each_partition(
        &mut self,
        range: Range<u32>,
        mut visit: impl FnMut(&mut Current, &[u8]) -> Option<()>,
    ) -> Option<()> {
        let end = range.end.min(self.list.last_doc + 1);
        if range.start >= end {
            return Some(());
        }
        self.current.seek(self.kernel, &self.list, range.start)?;
        loop {
            visit(&mut self.current, &self.list.bytes)?;
            if self.current.partition.last + 1 >= end {
                return Some(());
            }
            self.current.move_to(&self.list, self.current.partition.index + 1)?;
        }
    }

    /// The partitions that overlap `range`.
    #[inline(always)]
    fn partitions(&self, range: Range<u32>) -> Range<usize> {
        if range.start > self.list.last_doc || range.is_empty() {
            return 0..0;
        }
        let near = self.current.partition.index;
        let first = if range.start == 0 { 0 } else { self.list.find(self.kernel, near, range.start) };
        if range.end > self.list.last_doc {
            return first..self.list.partitions;
        }
        first..self.list.find(self.kernel, first, range.end - 1).max(first) + 1
    }
}

/// The indexes of those of `docs` that lie in `range`.
#[inline(always)]
fn clip(docs: &[u32], partition: &Partition, range: &Range<u32>) -> Range<usize> {
    let start =
        if range.start <= partition.base { 0 } else { docs.partition_point(|&doc| doc < range.start) };
    let end =
        if range.end > partition.last { docs.len() } else { docs.partition_point(|&doc| doc < range.end) };
    start..end
}

impl<K: Kernel> Postings for Cursor<'_, K> {
    fn doc_count(&self) -> u32 {
        self.list.docs
    }

    fn is_dense(&self) -> bool {
        self.list.is_dense
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        if from > self.list.last_doc {
            return Ok(None);
        }
        checked!(self, self.current.seek(self.kernel, &self.list, from))?;
        Ok(Some(self.current.partition.last + 1))
    }

    fn collect(
        &mut self,
        range: Range<u32>,
        docs: &mut Buffer<u32>,
        mut counts: Option<&mut Buffer<u32>>,
    ) -> Result<()> {
        let kernel = self.kernel;
        checked!(
            self,
            self.for_each_partition(
                range.clone(),
                #[inline(always)]
                |current, list| {
                    let partition = current.partition;
                    let decoded = current.docs(kernel, list)?;
                    let wanted = clip(decoded, &partition, &range);
                    docs.append(&decoded[wanted.clone()]);
                    if let Some(counts) = counts.as_deref_mut().filter(|_| !wanted.is_empty()) {
                        differences(&current.sums(kernel, list)?[wanted.start..], counts.spare(wanted.len()));
                        counts.advance(wanted.len());
                    }
                    Some(())
                }
            )
        )
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        let kernel = self.kernel;
        let range = base..base + bits.len() as u32 * 64;
        checked!(self, {
            if self.list.is_dense {
                let words = self.list.bitmap().as_chunks().0.iter().skip(base as usize / 64);
                bits.iter_mut().zip(words).for_each(|(bits, word)| *bits |= u64::from_le_bytes(*word));
                return Some(());
            }
            self.for_each_partition(
                range.clone(),
                #[inline(always)]
                |current, list| {
                    let partition = current.partition;
                    if partition.is_bitmap {
                        return mark_bitmap(&partition, list, &range, bits);
                    }
                    let docs = current.docs(kernel, list)?;
                    // Four strands, so that neighbours in one word do not wait for each other's stores.
                    let docs = &docs[clip(docs, &partition, &range)];
                    let quarter = docs.len() / 4;
                    let mut set = |doc: u32| bits[(doc - base) as usize / 64] |= 1 << (doc % 64);
                    for i in 0..quarter {
                        (0..4).for_each(|strand| set(docs[strand * quarter + i]));
                    }
                    docs[quarter * 4..].iter().for_each(|&doc| set(doc));
                    Some(())
                },
            )
        })
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        checked!(self, {
            if self.list.is_dense {
                let bitmap = self.list.bitmap();
                let has =
                    |doc: u32| bitmap.get(doc as usize / 8).is_some_and(|byte| byte >> (doc % 8) & 1 == 1);
                docs.retain(|_, doc| has(doc) == present);
                return Some(());
            }
            let within = self.within(docs);
            self.ranks.reset(docs.len())[within..].fill(ABSENT);
            let mut at = 0;
            while at < within {
                let run = at..at + self.enter(&docs[at..within])?;
                at = run.end;
                self.current.rank_each(
                    self.kernel,
                    &self.list.bytes,
                    &docs[run.clone()],
                    &mut self.ranks[run],
                )?;
            }
            let ranks = &self.ranks[..docs.len()];
            docs.retain(|index, _| (ranks[index] != ABSENT) == present);
            Some(())
        })
    }

    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()> {
        checked!(self, {
            let within = self.within(docs);
            counts[within..].fill(0);
            let mut at = 0;
            while at < within {
                let run = at..at + self.enter(&docs[at..within])?;
                at = run.end;
                self.current.rank_each(
                    self.kernel,
                    &self.list.bytes,
                    &docs[run.clone()],
                    &mut counts[run.clone()],
                )?;
                self.current.counts(self.kernel, &self.list.bytes, &mut counts[run])?;
            }
            Some(())
        })
    }

    fn positions(&mut self, docs: &[u32], shift: u32, out: &mut Buffer<u32>) -> Result<()> {
        let kernel = self.kernel;
        kernel.run(
            #[inline(always)]
            || {
                let within = self.within(docs);
                let mut at = 0;
                while at < within {
                    let run = at..at + self.enter(&docs[at..within]).ok_or_else(|| self.list.malformed())?;
                    at = run.end;
                    let (list, current) = (&self.list, &mut self.current);
                    let ranks = self.ranks.reset(run.len());
                    current
                        .rank_each(kernel, &list.bytes, &docs[run.clone()], ranks)
                        .ok_or_else(|| list.malformed())?;
                    let counts = current.partition.counts(&list.bytes).ok_or_else(|| list.malformed())?;
                    let stored = self.stream.open(list, counts)?;
                    let tags = (((run.start as u32) << POSITION_BITS) + shift, 1 << POSITION_BITS);
                    current
                        .positions(kernel, counts, stored, ranks, tags, out)
                        .ok_or_else(|| list.malformed())?;
                }
                Ok(())
            },
        )
    }

    fn least_penalty(&mut self, range: Range<u32>) -> Result<f32> {
        checked!(self, {
            let partitions = self.partitions(range);
            Some(if partitions.is_empty() { f32::INFINITY } else { self.list.least_penalty(partitions) })
        })
    }

    fn stretches(&mut self, range: Range<u32>, level: Level, out: &mut Vec<Stretch>) -> Result<()> {
        checked!(self, {
            let partitions = self.partitions(range);
            let step = if level == Level::Group { GROUP_LEN } else { 1 };
            out.reserve(partitions.len().div_ceil(step));
            for first in partitions.clone().step_by(step) {
                let last = self.list.last((first + step).min(partitions.end) - 1);
                let least_penalty = match level {
                    Level::Group => self.list.group_penalty(first / GROUP_LEN),
                    Level::Partition => self.list.least_penalty(first..first + 1),
                };
                out.push(Stretch { docs: self.list.base(first)..last.saturating_add(1), least_penalty });
            }
            Some(())
        })
    }
}

/// ORs the part of a partition's bitmap that lies in `range` into `bits`, which cover that range.
#[inline(always)]
fn mark_bitmap(partition: &Partition, list: &[u8], range: &Range<u32>, bits: &mut [u64]) -> Option<()> {
    let first = partition.base & !7;
    let wanted = (partition.base.max(range.start) - first) as usize
        ..(range.end.min(partition.last + 1) - first) as usize;
    for_each_word(
        list.get(partition.docs_start..)?,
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
