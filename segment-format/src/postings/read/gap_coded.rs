//! Partitions in a hybrid codec, reached by their skip list. Their runs stay implicit until documents are asked for.

use std::ops::Range;

use super::open_list::OpenList;
use super::partition::{Partition, Partitions};
use super::skip_list::SkipList;
use crate::codecs::hybrid::Runs;
use crate::codecs::simd::{ABSENT, Kernel};
use crate::varint::Reader;
use crate::{Buffer, Run};

pub(super) struct GapCoded {
    /// Empty in a short list.
    skips: SkipList,
    run_count: u32,
    partition: Partition,
    docs_start: usize,
    /// Known once the runs are decoded.
    counts_start: Option<usize>,
    runs: Runs,
}

impl GapCoded {
    #[inline(always)]
    fn decode(&mut self, list: &OpenList<'_>) -> Option<(&[u32], &[u32])> {
        if self.counts_start.is_none() {
            let (
                Partition {
                    len, base, last, ..
                },
                mut reader,
            ) = (self.partition, Reader(list.bytes.get(self.docs_start..)?));
            self.runs.decode(list.codec, &mut reader, len, base, last)?;
            self.counts_start = Some(list.bytes.len() - reader.0.len());
        }
        Some((self.runs.starts(), self.runs.ranks()))
    }

    /// Calls `visit` with the partition's runs as far as they lie in `range`, and gives their documents' indexes.
    #[inline(always)]
    fn for_each_run(
        &mut self,
        list: &OpenList<'_>,
        range: &Range<u32>,
        mut visit: impl FnMut(Run),
    ) -> Option<Range<usize>> {
        let (
            Partition {
                base, last, len, ..
            },
            (starts, ranks),
        ) = (self.partition, self.decode(list)?);
        if range.start <= base && last < range.end {
            for (&start, ranks) in starts.iter().zip(ranks.windows(2)) {
                visit(Run {
                    start,
                    end: start + ranks[1] - ranks[0],
                });
            }
            return Some(0..len as usize);
        }
        let first = if range.start <= base {
            0
        } else {
            starts
                .partition_point(|&start| start <= range.start)
                .saturating_sub(1)
        };
        let passed = range
            .start
            .saturating_sub(starts[first])
            .min(ranks[first + 1] - ranks[first]);
        let mut indexes = (ranks[first] + passed) as usize..(ranks[first] + passed) as usize;
        for (&start, ranks) in starts[first..].iter().zip(ranks[first..].windows(2)) {
            if start >= range.end {
                break;
            }
            let run = Run {
                start: start.max(range.start),
                end: range.end.min(start + ranks[1] - ranks[0]),
            };
            if run.start < run.end {
                indexes.end += (run.end - run.start) as usize;
                visit(run);
            }
        }
        Some(indexes)
    }

    /// The same, but where the towers show one run, it is taken whole and nothing is decoded. Gives its end.
    #[inline(always)]
    fn for_each_long_run(
        &mut self,
        list: &OpenList<'_>,
        range: &Range<u32>,
        mut visit: impl FnMut(Run),
    ) -> Option<u32> {
        let Partition {
            index,
            len,
            base,
            last,
        } = self.partition;
        let is_one_run = last - base + 1 == len && !list.is_short();
        match is_one_run.then(|| self.skips.run_end(index)).flatten() {
            Some(end) => {
                visit(Run {
                    start: base.max(range.start),
                    end: end.min(range.end),
                });
                Some(end)
            }
            None => self.for_each_run(list, range, visit).map(|_| last + 1),
        }
    }
}

impl Partitions for GapCoded {
    #[inline(always)]
    fn open(list: &OpenList<'_>) -> Option<Self> {
        let mut coded = Self {
            skips: SkipList::default(),
            run_count: 0,
            partition: Partition::new(list, 0, 0, list.last_doc)?,
            docs_start: list.body_start,
            counts_start: None,
            runs: Runs::default(),
        };
        if list.is_short() {
            coded.run_count = coded.decode(list)?.0.len() as u32;
        } else {
            let mut reader = Reader(&list.bytes[list.body_start..]);
            coded.run_count = reader.u32()?;
            coded.skips = SkipList::open(
                &list.bytes,
                list.bytes.len() - reader.0.len(),
                list.docs,
                list.last_doc,
            )?;
            coded.partition.index = usize::MAX;
            coded.move_to(list, 0)?;
        }
        Some(coded)
    }

    #[inline(always)]
    fn current(&self) -> Partition {
        self.partition
    }

    #[inline(always)]
    fn move_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<()> {
        if index != self.partition.index {
            let (item, end) = self.skips.get(&list.bytes, index)?;
            self.partition = Partition::new(list, index, item.base, end - 1)?;
            (self.docs_start, self.counts_start) = (item.start as usize, None);
        }
        Some(())
    }

    #[inline(always)]
    fn find(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        near: usize,
        doc: u32,
    ) -> Option<usize> {
        if list.is_short() {
            Some(0)
        } else {
            self.skips.find(&list.bytes, near, doc)
        }
    }

    #[inline(always)]
    fn range(&mut self, list: &OpenList<'_>, index: usize) -> Option<Range<u32>> {
        if list.is_short() {
            return Some(0..list.last_doc + 1);
        }
        self.skips
            .get(&list.bytes, index)
            .map(|(item, end)| item.base..end)
    }

    #[inline(always)]
    fn counts_start(&mut self, list: &OpenList<'_>) -> Option<usize> {
        self.decode(list)?;
        self.counts_start
    }

    #[inline(always)]
    fn rank_each(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        docs: &[u32],
        out: &mut [u32],
    ) -> Option<()> {
        let (starts, ranks) = self.decode(list)?;
        for (out, &doc) in out.iter_mut().zip(docs) {
            let run = starts[1..].partition_point(|&start| start <= doc);
            let within = doc.wrapping_sub(starts[run]);
            *out = std::hint::select_unpredictable(
                within < ranks[run + 1] - ranks[run],
                ranks[run].wrapping_add(within),
                ABSENT,
            );
        }
        Some(())
    }

    #[inline(always)]
    fn append(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        docs: &mut Buffer<u32>,
    ) -> Option<Range<usize>> {
        docs.spare(self.partition.len as usize + 7);
        self.for_each_run(
            list,
            range,
            #[inline(always)]
            |run| run.expand(docs),
        )
    }

    #[inline(always)]
    fn mark(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        bits: &mut [u64],
    ) -> Option<u32> {
        let first_word = range.start as usize / 64;
        self.for_each_long_run(
            list,
            range,
            #[inline(always)]
            |run| run.for_each_word(|index, mask| bits[index - first_word] |= mask),
        )
    }

    #[inline(always)]
    fn append_runs(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        runs: &mut Buffer<Run>,
    ) -> Option<u32> {
        let (room, mut len) = (runs.spare(self.partition.len as usize), 0);
        let end = self.for_each_long_run(
            list,
            range,
            #[inline(always)]
            |run| (room[len], len) = (run, len + 1),
        );
        runs.advance(len);
        end
    }

    fn run_count(&self) -> Option<u32> {
        Some(self.run_count)
    }
}
