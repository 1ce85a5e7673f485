//! [`Postings`] for a segment's list in any codec: splits each batch by partition.

use std::ops::Range;

use super::occurrences::{Counts, Occurrences};
use super::open_list::OpenList;
use super::partition::Partitions;
use super::positions::PositionStream;
use super::{List, POSITION_BITS, Postings};
use crate::codecs::simd::{ABSENT, Kernel, word_at};
use crate::{Bounds, Buffer, Cutoff, Result, Run};

pub(super) struct Cursor<'a, K, P> {
    kernel: K,
    list: OpenList<'a>,
    partitions: P,
    occurrences: Occurrences,
    stream: PositionStream<'a>,
    ranks: Buffer<u32>,
    /// Runs of the list, and their overlaps with the caller's.
    runs: [Buffer<Run>; 2],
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

impl<'a, K: Kernel, P: Partitions + 'a> Cursor<'a, K, P> {
    pub fn open(kernel: K, list: &List<'a>) -> Result<Box<dyn Postings + 'a>> {
        let list = OpenList::open(list)?;
        let partitions = P::open(&list).ok_or_else(|| list.malformed())?;
        let (occurrences, (stream, ranks, runs)) = (Occurrences::new(), Default::default());
        Ok(Box::new(Self {
            kernel,
            list,
            partitions,
            occurrences,
            stream,
            ranks,
            runs,
        }))
    }
}

impl<K: Kernel, P: Partitions> Cursor<'_, K, P> {
    /// Moves to the partition for `docs[0]`, and says how many of `docs` lie in its range.
    #[inline(always)]
    fn enter(&mut self, docs: &[u32]) -> Option<usize> {
        self.partitions.seek(self.kernel, &self.list, docs[0])?;
        let last = self.partitions.current().last;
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

    /// Calls `visit` on partitions, and gives it the first document to take, until it has come to `range`'s end.
    #[inline(always)]
    fn walk(
        &mut self,
        range: &Range<u32>,
        mut visit: impl FnMut(&mut Self, u32) -> Option<u32>,
    ) -> Option<()> {
        let (mut from, end) = (range.start, range.end.min(self.list.last_doc + 1));
        while from < end {
            self.partitions.seek(self.kernel, &self.list, from)?;
            from = visit(self, from)?;
        }
        Some(())
    }

    /// The partitions that overlap `range`.
    #[inline(always)]
    fn overlapping(&mut self, range: Range<u32>) -> Option<Range<usize>> {
        if range.start > self.list.last_doc || range.is_empty() {
            return Some(0..0);
        }
        let (kernel, near) = (self.kernel, self.partitions.current().index);
        let first = if range.start == 0 {
            0
        } else {
            self.partitions
                .find(kernel, &self.list, near, range.start)?
        };
        if range.end > self.list.last_doc {
            return Some(first..self.list.partitions);
        }
        Some(
            first
                ..self
                    .partitions
                    .find(kernel, &self.list, first, range.end - 1)?
                    .max(first)
                    + 1,
        )
    }

    /// Finds the overlaps of `wanted` with the list's own runs. Partitions between them are skipped.
    #[inline(always)]
    fn overlap_runs(&mut self, wanted: &[Run]) -> Option<()> {
        let [own, shared] = &mut self.runs;
        let (mut rest, mut from, end) = (wanted, 0, wanted.last().map_or(0, |last| last.end));
        own.clear();
        while let Some(run) = rest
            .first()
            .filter(|run| run.start.max(from) <= self.list.last_doc)
        {
            self.partitions
                .seek(self.kernel, &self.list, from.max(run.start))?;
            from = self.partitions.append_runs(
                self.kernel,
                &self.list,
                &(self.partitions.current().base.max(from)..end),
                own,
            )?;
            rest = &rest[rest.iter().take_while(|run| run.end <= from).count()..];
        }
        Run::intersect(wanted, own, shared);
        Some(())
    }

    #[inline(always)]
    fn overlap_bitmap(&mut self, wanted: &[Run]) {
        let (words, shared) = (self.list.bitmap().as_chunks().0, &mut self.runs[1]);
        for run in wanted {
            // Mostly a short run is there whole or not at all, which takes no branch to tell apart.
            let all = 1u64.unbounded_shl(run.end - run.start).wrapping_sub(1);
            let found = word_at(words.as_flattened(), run.start as usize / 8)
                .map(|word| word >> (run.start % 8) & all);
            if found.is_some_and(|found| (all >> 56 == 0) & (found.wrapping_add(1) & all <= 1)) {
                shared.spare(1)[0] = *run;
                shared.advance(usize::from(found != Some(0)));
                continue;
            }
            run.for_each_word(|index, mask| {
                let word = words.get(index).map_or(0, |word| u64::from_le_bytes(*word)) & mask;
                let (first, mut edges) = (index as u32 * 64, word ^ word << 1);
                while edges != 0 {
                    let after_start = edges & (edges - 1);
                    shared.push(Run {
                        start: first + edges.trailing_zeros(),
                        end: first + after_start.trailing_zeros(),
                    });
                    edges = after_start & after_start.wrapping_sub(1);
                }
            });
        }
    }
}

impl<K: Kernel, P: Partitions> Postings for Cursor<'_, K, P> {
    fn doc_count(&self) -> u32 {
        self.list.docs
    }

    fn is_dense(&self) -> bool {
        self.list.is_dense()
    }

    fn run_count(&self) -> Option<u32> {
        self.partitions.run_count()
    }

    fn window_end(&mut self, from: u32, partitions: usize) -> Result<Option<u32>> {
        if from > self.list.last_doc {
            return Ok(None);
        }
        checked!(self, {
            self.partitions.seek(self.kernel, &self.list, from)?;
            let current = self.partitions.current();
            let last = self.partitions.range(
                &self.list,
                (current.index + partitions).min(self.list.partitions) - 1,
            )?;
            Some(Some(
                last.end.clamp(current.last + 1, self.list.last_doc + 1),
            ))
        })
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        checked!(
            self,
            self.walk(
                &range,
                #[inline(always)]
                |Self {
                     kernel,
                     list,
                     partitions,
                     ..
                 },
                 _| {
                    partitions
                        .append(*kernel, list, &range, docs)
                        .map(|_| partitions.current().last + 1)
                }
            )
        )
    }

    fn collect_counted(
        &mut self,
        range: Range<u32>,
        cut: Cutoff,
        docs: &mut Buffer<u32>,
        counts: &mut Buffer<u32>,
    ) -> Result<()> {
        checked!(
            self,
            self.walk(
                &range,
                #[inline(always)]
                |Self {
                     kernel,
                     list,
                     partitions,
                     occurrences,
                     ..
                 },
                 _| {
                    let (current, start) = (partitions.current(), docs.len());
                    if list.min_norm_ratio(current.index..current.index + 1) <= cut.max_norm_ratio {
                        let wanted = partitions.append(*kernel, list, &range, docs)?;
                        let room = counts.spare(wanted.len());
                        occurrences.consecutive(
                            *kernel,
                            Counts::open(list, partitions)?,
                            wanted.start,
                            room,
                        )?;
                        let kept = if cut.min_count > 1 {
                            kernel.keep_at_least(&mut docs[start..], room, cut.min_count)
                        } else {
                            wanted.len()
                        };
                        docs.truncate(start + kept);
                        counts.advance(kept);
                    }
                    Some(current.last + 1)
                }
            )
        )
    }

    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        checked!(
            self,
            self.walk(
                &range,
                #[inline(always)]
                |Self {
                     kernel,
                     list,
                     partitions,
                     ..
                 },
                 from| {
                    partitions.append_runs(*kernel, list, &(from..range.end), runs)
                }
            )
        )
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        let range = base..base + bits.len() as u32 * 64;
        checked!(self, {
            if self.list.is_dense() {
                let words = self
                    .list
                    .bitmap()
                    .as_chunks()
                    .0
                    .iter()
                    .skip(base as usize / 64);
                bits.iter_mut()
                    .zip(words)
                    .for_each(|(bits, word)| *bits |= u64::from_le_bytes(*word));
                return Some(());
            }
            self.walk(
                &range,
                #[inline(always)]
                |Self {
                     kernel,
                     list,
                     partitions,
                     ..
                 },
                 _| partitions.mark(*kernel, list, &range, bits),
            )
        })
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        checked!(self, {
            let within = self.within(docs);
            let found = self.ranks.reset(docs.len());
            found[within..].fill(ABSENT);
            if self.list.is_dense() {
                // The bits become what ranks would be, as far as it matters: 0 or `ABSENT`.
                self.kernel.gather(
                    &self.list.bytes[self.list.bitmap_start()..],
                    1,
                    &docs[..within],
                    found,
                );
                found[..within]
                    .iter_mut()
                    .for_each(|bit| *bit = bit.wrapping_sub(1));
            }
            let mut at = if self.list.is_dense() { within } else { 0 };
            while at < within {
                let some = at..at + self.enter(&docs[at..within])?;
                at = some.end;
                self.partitions.rank_each(
                    self.kernel,
                    &self.list,
                    &docs[some.clone()],
                    &mut self.ranks[some],
                )?;
            }
            if !present {
                self.ranks.iter_mut().for_each(|rank| *rank = !*rank);
            }
            let kept = self.kernel.keep_at_least(docs, &mut self.ranks, 0);
            docs.truncate(kept);
            Some(())
        })
    }

    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        if !self.list.is_dense() && !self.list.codec.is_hybrid() {
            return Run::narrow(runs, &mut Buffer::default(), |docs| {
                self.retain(docs, present)
            });
        }
        self.runs[1].clear();
        checked!(self, {
            if self.list.is_dense() {
                self.overlap_bitmap(runs);
                return Some(());
            }
            self.overlap_runs(runs)
        })?;
        let [rest, shared] = &mut self.runs;
        if !present {
            rest.clear();
            Run::subtract(runs, shared, rest);
        }
        std::mem::swap(runs, if present { shared } else { rest });
        Ok(())
    }

    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()> {
        checked!(self, {
            let within = self.within(docs);
            counts[within..].fill(0);
            let mut at = 0;
            while at < within {
                let some = at..at + self.enter(&docs[at..within])?;
                at = some.end;
                self.partitions.rank_each(
                    self.kernel,
                    &self.list,
                    &docs[some.clone()],
                    &mut counts[some.clone()],
                )?;
                self.occurrences.counts(
                    self.kernel,
                    &self.list,
                    &mut self.partitions,
                    &mut counts[some],
                )?;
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
                    let some = at..at
                        + self
                            .enter(&docs[at..within])
                            .ok_or_else(|| self.list.malformed())?;
                    at = some.end;
                    let (list, partitions, ranks) = (
                        &self.list,
                        &mut self.partitions,
                        self.ranks.reset(some.len()),
                    );
                    partitions
                        .rank_each(kernel, list, &docs[some.clone()], ranks)
                        .ok_or_else(|| list.malformed())?;
                    let counts = Counts::open(list, partitions).ok_or_else(|| list.malformed())?;
                    let stored = self.stream.open(list, counts)?;
                    self.occurrences.reserve_positions(counts, out)?;
                    let tags = (
                        ((some.start as u32) << POSITION_BITS) + shift,
                        1 << POSITION_BITS,
                    );
                    self.occurrences
                        .positions(kernel, counts, stored, ranks, tags, out)
                        .ok_or_else(|| list.malformed())?;
                }
                Ok(())
            },
        )
    }

    fn release_positions(&mut self, max_positions: usize) {
        self.occurrences.release_positions(max_positions);
        self.stream.release(max_positions * size_of::<u32>());
    }

    fn min_norm_ratio(&mut self, range: Range<u32>) -> Result<f32> {
        checked!(self, {
            let partitions = self.overlapping(range)?;
            Some(if partitions.is_empty() {
                f32::INFINITY
            } else {
                self.list.min_norm_ratio(partitions)
            })
        })
    }

    fn bounds(&self) -> Option<Bounds<'_>> {
        (!self.list.is_short()).then(|| self.list.bounds())
    }

    fn partition(&mut self, index: usize) -> Result<Range<u32>> {
        self.partitions
            .range(&self.list, index)
            .ok_or_else(|| self.list.malformed())
    }
}
