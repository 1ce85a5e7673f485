//! Partitions in a hybrid codec, reached by their skip list. Their runs stay implicit until
//! documents are asked for.

use std::ops::Range;

use super::open_list::OpenList;
use super::partition::{NO_PARTITION, Partition, Partitions};
use super::skip_list::SkipList;
use crate::codecs::hybrid::Runs;
use crate::codecs::simd::{ABSENT, Kernel};
use crate::postings::runs::EXPAND_LEN;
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
    /// The runs of the current partition.
    #[inline(always)]
    fn decode(&mut self, list: &OpenList<'_>) -> Option<&Runs> {
        if self.counts_start.is_none() {
            let Partition {
                len, base, last, ..
            } = self.partition;
            let mut reader = Reader(list.bytes.get(self.docs_start..)?);
            self.runs.decode(list.codec, &mut reader, len, base, last)?;
            self.counts_start = Some(list.bytes.len() - reader.0.len());
        }
        Some(&self.runs)
    }

    /// Calls `visit` with the partition's runs, clipped to `range`. Gives the indexes of their
    /// documents within the partition.
    #[inline(always)]
    fn for_each_run(
        &mut self,
        list: &OpenList<'_>,
        range: &Range<u32>,
        mut visit: impl FnMut(Run),
    ) -> Option<Range<usize>> {
        let Partition {
            base, last, len, ..
        } = self.partition;
        let runs = self.decode(list)?;
        let starts = runs.starts();
        let docs_before = runs.docs_before();
        if range.start <= base && last < range.end {
            for (&start, before) in starts.iter().zip(docs_before.windows(2)) {
                visit(Run {
                    start,
                    end: start + before[1] - before[0],
                });
            }
            return Some(0..len as usize);
        }

        // The range starts within this run, or in the gap next to it.
        let first_run = if range.start <= base {
            0
        } else {
            starts
                .partition_point(|&start| start <= range.start)
                .saturating_sub(1)
        };
        let first_run_len = docs_before[first_run + 1] - docs_before[first_run];
        let clipped_docs = range
            .start
            .saturating_sub(starts[first_run])
            .min(first_run_len);
        let first_index = (docs_before[first_run] + clipped_docs) as usize;
        let mut indexes = first_index..first_index;
        for (&start, before) in starts[first_run..]
            .iter()
            .zip(docs_before[first_run..].windows(2))
        {
            if start >= range.end {
                break;
            }
            let run = Run {
                start: start.max(range.start),
                end: range.end.min(start + before[1] - before[0]),
            };
            if run.start < run.end {
                indexes.end += (run.end - run.start) as usize;
                visit(run);
            }
        }
        Some(indexes)
    }

    /// Like [`Self::for_each_run`], but if the towers show a run of whole partitions, that run is
    /// visited at once and nothing is decoded. Gives the first document that it has not covered.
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
        let is_one_run = last - base + 1 == len;
        if is_one_run
            && !list.is_short()
            && let Some(end) = self.skips.run_end(index)
        {
            visit(Run {
                start: base.max(range.start),
                end: end.min(range.end),
            });
            return Some(end);
        }
        self.for_each_run(list, range, visit)?;
        Some(last + 1)
    }
}

impl Partitions for GapCoded {
    #[inline(always)]
    fn open(list: &OpenList<'_>) -> Option<Self> {
        let mut partitions = Self {
            skips: SkipList::default(),
            run_count: 0,
            partition: Partition::new(list, 0, 0, list.last_doc)?,
            docs_start: list.body_start,
            counts_start: None,
            runs: Runs::default(),
        };
        if list.is_short() {
            partitions.run_count = partitions.decode(list)?.starts().len() as u32;
        } else {
            let mut reader = Reader(&list.bytes[list.body_start..]);
            partitions.run_count = reader.u32()?;
            let model_start = list.bytes.len() - reader.0.len();
            partitions.skips =
                SkipList::open(&list.bytes, model_start, list.doc_count, list.last_doc)?;
            partitions.partition.index = NO_PARTITION;
            partitions.move_to(list, 0)?;
        }
        Some(partitions)
    }

    #[inline(always)]
    fn current(&self) -> Partition {
        self.partition
    }

    #[inline(always)]
    fn move_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<()> {
        if index != self.partition.index {
            let location = self.skips.locate(&list.bytes, index)?;
            self.partition = Partition::new(list, index, location.base, location.end - 1)?;
            self.docs_start = location.docs_start as usize;
            self.counts_start = None;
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
        let location = self.skips.locate(&list.bytes, index)?;
        Some(location.base..location.end)
    }

    #[inline(always)]
    fn counts_start(&mut self, list: &OpenList<'_>) -> Option<usize> {
        self.decode(list)?;
        self.counts_start
    }

    #[inline(always)]
    fn index_each(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        docs: &[u32],
        out: &mut [u32],
    ) -> Option<()> {
        let runs = self.decode(list)?;
        let starts = runs.starts();
        let docs_before = runs.docs_before();
        for (out, &doc) in out.iter_mut().zip(docs) {
            let run = starts[1..].partition_point(|&start| start <= doc);
            // For a document before the first run, this wraps to more than any run's length.
            let index_in_run = doc.wrapping_sub(starts[run]);
            let is_present = index_in_run < docs_before[run + 1] - docs_before[run];
            let index = docs_before[run].wrapping_add(index_in_run);
            *out = std::hint::select_unpredictable(is_present, index, ABSENT);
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
        // The buffer grows once here, and not run by run.
        docs.spare(self.partition.len as usize + EXPAND_LEN - 1);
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
        let spare = runs.spare(self.partition.len as usize);
        let mut len = 0;
        let end = self.for_each_long_run(
            list,
            range,
            #[inline(always)]
            |run| {
                spare[len] = run;
                len += 1;
            },
        );
        runs.advance(len);
        end
    }

    fn run_count(&self) -> Option<u32> {
        Some(self.run_count)
    }
}
