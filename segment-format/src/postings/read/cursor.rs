//! [`Postings`] for a segment's list in any codec.
//!
//! The cursor splits each request by partition, and leaves the documents of a partition to
//! [`Partitions`]. Each method enters the kernel's instruction set once, and all that it calls is
//! inlined into that context.

use std::ops::Range;

use super::bitmap;
use super::counts::Counts;
use super::occurrences::Occurrences;
use super::open_list::{OpenList, StoredList};
use super::partition::Partitions;
use super::positions::PositionStream;
use crate::codecs::simd::{ABSENT, Kernel};
use crate::{Bounds, Buffer, Codec, Cutoff, POSITION_BITS, Postings, Result, Run};

/// Documents are compared with a partition's end so many at a time, which vectorizes.
const COMPARED_AT_ONCE: usize = 8;

pub(super) struct Cursor<'a, K, P> {
    kernel: K,
    list: OpenList<'a>,
    partitions: P,
    occurrences: Occurrences,
    stream: PositionStream<'a>,
    /// For each document of a request, its index in its partition, or [`ABSENT`].
    indexes: Buffer<u32>,
    scratch_runs: Buffer<Run>,
    /// The overlaps of the list with the caller's runs.
    shared_runs: Buffer<Run>,
}

/// Runs `$body`, which gives an `Option`, with the kernel's instructions, and reports `None` as
/// damage.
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
    pub fn open(kernel: K, stored: &StoredList<'a>) -> Result<Box<dyn Postings + 'a>> {
        let list = OpenList::open(stored)?;
        let partitions = P::open(&list).ok_or_else(|| list.malformed())?;
        Ok(Box::new(Self {
            kernel,
            list,
            partitions,
            occurrences: Occurrences::new(),
            stream: PositionStream::default(),
            indexes: Buffer::default(),
            scratch_runs: Buffer::default(),
            shared_runs: Buffer::default(),
        }))
    }
}

impl<K: Kernel, P: Partitions> Cursor<'_, K, P> {
    /// Moves to the partition whose range holds `doc`.
    #[inline(always)]
    fn seek(&mut self, doc: u32) -> Option<()> {
        self.partitions.seek(self.kernel, &self.list, doc)
    }

    /// Moves to the partition for `docs[0]`, and says how many of `docs` lie in its range.
    #[inline(always)]
    fn enter_partition(&mut self, docs: &[u32]) -> Option<usize> {
        self.seek(docs[0])?;
        let last = self.partitions.current().last;
        let mut len = 0;
        while let Some(group) = docs[len..].first_chunk::<COMPARED_AT_ONCE>() {
            let inside = group.iter().filter(|&&doc| doc <= last).count();
            if inside != COMPARED_AT_ONCE {
                return Some(len + inside);
            }
            len += COMPARED_AT_ONCE;
        }
        Some(len + docs[len..].iter().filter(|&&doc| doc <= last).count())
    }

    /// How many of `docs` are not past the list's last document.
    #[inline(always)]
    fn count_in_range(&self, docs: &[u32]) -> usize {
        match docs.last() {
            Some(&last) if last > self.list.last_doc => {
                docs.partition_point(|&doc| doc <= self.list.last_doc)
            }
            _ => docs.len(),
        }
    }

    /// Moves through the partitions that overlap `range`, and calls `visit` on each. `visit` takes
    /// the first document that is still to do, and gives the document at which to go on.
    #[inline(always)]
    fn walk(
        &mut self,
        range: &Range<u32>,
        mut visit: impl FnMut(&mut Self, u32) -> Option<u32>,
    ) -> Option<()> {
        let end = range.end.min(self.list.last_doc + 1);
        let mut from = range.start;
        while from < end {
            self.seek(from)?;
            from = visit(self, from)?;
        }
        Some(())
    }

    /// The numbers of the partitions that overlap `range`.
    #[inline(always)]
    fn overlapping_partitions(&mut self, range: Range<u32>) -> Option<Range<usize>> {
        let Self {
            kernel,
            list,
            partitions,
            ..
        } = self;
        if range.start > list.last_doc || range.is_empty() {
            return Some(0..0);
        }
        let near = partitions.current().index;
        let first = if range.start == 0 {
            0
        } else {
            partitions
                .find_roughly(*kernel, list, near, range.start)?
                .start
        };
        if range.end > list.last_doc {
            return Some(first..list.partition_count);
        }
        let end = partitions
            .find_roughly(*kernel, list, first, range.end - 1)?
            .end;
        Some(first..end.max(first + 1))
    }

    /// Appends the current partition's postings in `range`, without most that miss the `cutoff`.
    #[inline(always)]
    fn append_counted(
        &mut self,
        range: &Range<u32>,
        cutoff: Cutoff,
        docs: &mut Buffer<u32>,
        counts: &mut Buffer<u32>,
    ) -> Option<()> {
        let Self {
            kernel,
            list,
            partitions,
            occurrences,
            ..
        } = self;
        let index = partitions.current().index;
        if list.min_norm_ratio(index..index + 1) <= cutoff.max_norm_ratio {
            let start = docs.len();
            let indexes = partitions.append(*kernel, list, range, docs)?;
            let new_counts = counts.spare(indexes.len());
            let stored = Counts::open(list, partitions)?;
            occurrences.consecutive_counts(*kernel, stored, indexes.start, new_counts)?;
            let kept = if cutoff.min_count > 1 {
                kernel.keep_at_least(&mut docs[start..], new_counts, cutoff.min_count)
            } else {
                indexes.len()
            };
            docs.truncate(start + kept);
            counts.advance(kept);
        }
        Some(())
    }

    /// Fills `self.indexes` for `docs`. In a dense list, every present document gets index 0.
    #[inline(always)]
    fn look_up(&mut self, docs: &[u32]) -> Option<()> {
        let in_range = self.count_in_range(docs);
        let indexes = self.indexes.reset(docs.len());
        indexes[in_range..].fill(ABSENT);
        if self.list.is_dense() {
            let bitmap = &self.list.bytes[self.list.bitmap_start()..];
            let field_bits = 1;
            self.kernel
                .gather(bitmap, field_bits, &docs[..in_range], indexes);
            // A set bit becomes 0, and a clear bit wraps to `ABSENT`.
            for bit in &mut indexes[..in_range] {
                *bit = bit.wrapping_sub(1);
            }
            return Some(());
        }
        let mut start = 0;
        while start < in_range {
            let end = start + self.enter_partition(&docs[start..in_range])?;
            let indexes = &mut self.indexes[start..end];
            self.partitions
                .index_each(self.kernel, &self.list, &docs[start..end], indexes)?;
            start = end;
        }
        Some(())
    }

    /// Appends the overlaps of `wanted` with a hybrid list to `self.shared_runs`. Partitions that
    /// lie between the wanted runs are skipped.
    #[inline(always)]
    fn intersect_runs(&mut self, wanted: &[Run]) -> Option<()> {
        let end = wanted.last().map_or(0, |last| last.end);
        let mut remaining = wanted;
        // The list's runs have been collected up to this document.
        let mut reached = 0;
        self.scratch_runs.clear();
        while let Some(run) = remaining.first() {
            let next_doc = run.start.max(reached);
            if next_doc > self.list.last_doc {
                break;
            }
            self.seek(next_doc)?;
            let range = self.partitions.current().base.max(reached)..end;
            reached = self.partitions.append_runs(
                self.kernel,
                &self.list,
                &range,
                &mut self.scratch_runs,
            )?;
            let done = remaining
                .iter()
                .take_while(|run| run.end <= reached)
                .count();
            remaining = &remaining[done..];
        }
        Run::intersect(wanted, &self.scratch_runs, &mut self.shared_runs);
        Some(())
    }

    /// Appends the positions of `docs`, which all lie in the current partition's range.
    #[inline(always)]
    fn append_positions(
        &mut self,
        docs: &[u32],
        first_tag: u32,
        out: &mut Buffer<u32>,
    ) -> Result<()> {
        let Self {
            kernel,
            list,
            partitions,
            occurrences,
            ..
        } = self;
        let malformed = || list.malformed();
        let indexes = self.indexes.reset(docs.len());
        partitions
            .index_each(*kernel, list, docs, indexes)
            .ok_or_else(malformed)?;
        let counts = Counts::open(list, partitions).ok_or_else(malformed)?;
        let stored = self.stream.open(list, counts)?;
        occurrences.reserve_positions(counts, out)?;
        occurrences
            .append_positions(*kernel, counts, stored, indexes, first_tag, out)
            .ok_or_else(malformed)
    }
}

impl<K: Kernel, P: Partitions> Postings for Cursor<'_, K, P> {
    fn doc_count(&self) -> u32 {
        self.list.doc_count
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
        let end = checked!(self, {
            self.seek(from)?;
            let current = self.partitions.current();
            let last_index = (current.index + partitions).min(self.list.partition_count) - 1;
            let end = self.partitions.end_up_to(&self.list, last_index)?;
            // Even in a malformed list, the window moves forward and stays within the list.
            Some(end.clamp(current.last + 1, self.list.last_doc + 1))
        })?;
        Ok(Some(end))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        checked!(self, {
            self.walk(
                &range,
                #[inline(always)]
                |cursor, _| {
                    cursor
                        .partitions
                        .append(cursor.kernel, &cursor.list, &range, docs)?;
                    Some(cursor.partitions.current().last + 1)
                },
            )
        })
    }

    fn collect_counted(
        &mut self,
        range: Range<u32>,
        cutoff: Cutoff,
        docs: &mut Buffer<u32>,
        counts: &mut Buffer<u32>,
    ) -> Result<()> {
        checked!(self, {
            self.walk(
                &range,
                #[inline(always)]
                |cursor, _| {
                    cursor.append_counted(&range, cutoff, docs, counts)?;
                    Some(cursor.partitions.current().last + 1)
                },
            )
        })
    }

    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        checked!(self, {
            self.walk(
                &range,
                #[inline(always)]
                |cursor, from| {
                    let rest = from..range.end;
                    cursor
                        .partitions
                        .append_runs(cursor.kernel, &cursor.list, &rest, runs)
                },
            )
        })
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        let range = base..base + bits.len() as u32 * 64;
        checked!(self, {
            if self.list.is_dense() {
                let words = self.list.bitmap().iter().skip(base as usize / 64);
                for (target, word) in bits.iter_mut().zip(words) {
                    *target |= u64::from_le_bytes(*word);
                }
                return Some(());
            }
            self.walk(
                &range,
                #[inline(always)]
                |cursor, _| {
                    cursor
                        .partitions
                        .mark(cursor.kernel, &cursor.list, &range, bits)
                },
            )
        })
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        checked!(self, {
            self.look_up(docs)?;
            // The kernel compares signed numbers. `ABSENT` is then -1 and every index is at least
            // 0. Inverting the bits swaps the two cases.
            if !present {
                for index in self.indexes.iter_mut() {
                    *index = !*index;
                }
            }
            let kept = self.kernel.keep_at_least(docs, &mut self.indexes, 0);
            docs.truncate(kept);
            Some(())
        })
    }

    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        if self.list.codec == Codec::EliasFano {
            return Run::narrow(runs, &mut Buffer::default(), |docs| {
                self.retain(docs, present)
            });
        }
        self.shared_runs.clear();
        checked!(self, {
            if self.list.is_dense() {
                bitmap::intersect_runs(self.list.bitmap(), runs, &mut self.shared_runs);
                return Some(());
            }
            self.intersect_runs(runs)
        })?;
        if present {
            std::mem::swap(runs, &mut self.shared_runs);
        } else {
            self.scratch_runs.clear();
            Run::subtract(runs, &self.shared_runs, &mut self.scratch_runs);
            std::mem::swap(runs, &mut self.scratch_runs);
        }
        Ok(())
    }

    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()> {
        checked!(self, {
            let in_range = self.count_in_range(docs);
            counts[in_range..].fill(0);
            let mut start = 0;
            while start < in_range {
                let end = start + self.enter_partition(&docs[start..in_range])?;
                // The output first holds the documents' indexes.
                let slots = &mut counts[start..end];
                self.partitions
                    .index_each(self.kernel, &self.list, &docs[start..end], slots)?;
                self.occurrences.replace_by_counts(
                    self.kernel,
                    &self.list,
                    &mut self.partitions,
                    slots,
                )?;
                start = end;
            }
            Some(())
        })
    }

    fn positions(&mut self, docs: &[u32], shift: u32, out: &mut Buffer<u32>) -> Result<()> {
        self.kernel.run(
            #[inline(always)]
            || {
                let in_range = self.count_in_range(docs);
                let mut start = 0;
                while start < in_range {
                    let len = self
                        .enter_partition(&docs[start..in_range])
                        .ok_or_else(|| self.list.malformed())?;
                    let first_tag = ((start as u32) << POSITION_BITS) + shift;
                    self.append_positions(&docs[start..start + len], first_tag, out)?;
                    start += len;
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
            let partitions = self.overlapping_partitions(range)?;
            if partitions.is_empty() {
                return Some(f32::INFINITY);
            }
            Some(self.list.min_norm_ratio(partitions))
        })
    }

    fn bounds(&self) -> Option<Bounds<'_>> {
        if self.list.is_short() {
            None
        } else {
            Some(self.list.bounds())
        }
    }

    fn partition(&mut self, index: usize) -> Result<Range<u32>> {
        self.partitions
            .range(&self.list, index)
            .ok_or_else(|| self.list.malformed())
    }
}
