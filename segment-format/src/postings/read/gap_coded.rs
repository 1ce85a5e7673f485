//! Partitions in a hybrid codec. Their runs stay implicit until documents are asked for.
//!
//! Documents are coded in *blocks* of up to 128 runs, which the skip list leads to. A block of long
//! runs has several partitions. Counting takes its runs all at once. Only term frequencies,
//! positions and score bounds go by partition.

use std::ops::Range;

use super::open_list::OpenList;
use super::partition::{NO_PARTITION, Partition, Partitions};
use super::skip_list::{Location, SkipList};
use crate::codecs::PARTITION_LEN;
use crate::codecs::hybrid::{GROUP_LEN, MAX_RUNS, Runs};
use crate::codecs::runs::EXPAND_LEN;
use crate::codecs::simd::{ABSENT, Kernel};
use crate::varint::Reader;
use crate::{Buffer, Run};

/// The size of the offset of a partition's term frequencies within its block.
const TAIL_OFFSET_BYTES: usize = size_of::<u16>();

/// A sentinel, which makes the next seek search for its partition.
const NOWHERE: Partition = Partition {
    index: NO_PARTITION,
    len: 0,
    base: u32::MAX,
    last: u32::MAX - 1,
};

pub(super) struct GapCoded {
    /// Empty in a short list.
    skips: SkipList,
    block_partitions: usize,
    run_count: u32,

    // The current block.
    block: usize,
    location: Location,
    /// Where its documents end in the list. It is known once the runs are decoded.
    docs_end: Option<usize>,
    runs: Runs,

    // The current partition.
    partition: Partition,
    /// The runs that overlap it, once they are decoded.
    partition_runs: Range<usize>,
}

impl GapCoded {
    /// The numbers of a block's partitions.
    #[inline(always)]
    fn partitions_of(&self, list: &OpenList<'_>, block: usize) -> Range<usize> {
        let first = block * self.block_partitions;
        first..list.partition_count.min(first + self.block_partitions)
    }

    /// How many postings of the current block come before a partition of it, or before the next
    /// block.
    #[inline(always)]
    fn postings_before(&self, list: &OpenList<'_>, index: usize) -> u32 {
        let before_block = (self.block * self.block_partitions) as u32 * PARTITION_LEN;
        list.doc_count.min(index as u32 * PARTITION_LEN) - before_block
    }

    #[inline(always)]
    fn block_postings(&self, list: &OpenList<'_>) -> u32 {
        self.postings_before(list, self.partitions_of(list, self.block).end)
    }

    /// Leaves the current partition, unless that is in `block`.
    #[inline(always)]
    fn enter_block(&mut self, list: &OpenList<'_>, block: usize) -> Option<()> {
        if block != self.block {
            self.partition = NOWHERE;
            self.location = self.skips.locate(&list.bytes, block)?;
            self.block = block;
            self.docs_end = None;
        }
        Some(())
    }

    /// Decodes the runs of the current block, and says where they end in the list.
    #[inline(always)]
    fn decode(&mut self, list: &OpenList<'_>) -> Option<usize> {
        if self.docs_end.is_none() {
            let Location {
                base,
                end,
                docs_start,
            } = self.location;
            let mut reader = Reader(list.bytes.get(docs_start as usize..)?);
            let doc_count = self.block_postings(list);
            self.runs
                .decode(list.codec, &mut reader, doc_count, base, end - 1)?;
            self.docs_end = Some(list.bytes.len() - reader.0.len());
            self.partition_runs = self.all_runs();
        }
        self.docs_end
    }

    #[inline(always)]
    fn all_runs(&self) -> Range<usize> {
        0..self.runs.starts().len()
    }

    #[inline(always)]
    fn block_at(&mut self, list: &OpenList<'_>, doc: u32) -> Option<usize> {
        if list.is_short() {
            return Some(0);
        }
        self.skips.find(&list.bytes, self.block, doc)
    }

    /// The partition whose range holds `doc`, in the current block, which is decoded.
    #[inline(always)]
    fn partition_at(&self, list: &OpenList<'_>, doc: u32) -> usize {
        let run = self.runs.run_near(doc);
        let passed = self.runs.count_before(run, doc) / PARTITION_LEN;
        let partitions = self.partitions_of(list, self.block);
        (partitions.start + passed as usize).min(partitions.end - 1)
    }

    /// Calls `visit` with the runs of the current block, clipped to `range`. If the towers show a
    /// run of whole blocks, that run is visited at once. Gives the first document that it has not
    /// covered.
    #[inline(always)]
    fn for_each_run(
        &mut self,
        list: &OpenList<'_>,
        range: &Range<u32>,
        mut visit: impl FnMut(Run),
    ) -> Option<u32> {
        let Location { base, end, .. } = self.location;
        let is_one_run = end - base == self.block_postings(list);
        if is_one_run
            && !list.is_short()
            && let Some(end) = self.skips.run_end(self.block)
        {
            visit(Run {
                start: base.max(range.start),
                end: end.min(range.end),
            });
            return Some(end);
        }
        self.decode(list)?;
        let mut runs = self.all_runs();
        if range.start > base {
            runs.start = self.runs.run_near(range.start);
        }
        self.runs.for_each(runs, range, visit);
        Some(end)
    }
}

impl Partitions for GapCoded {
    #[inline(always)]
    fn open(list: &OpenList<'_>) -> Option<Self> {
        let mut partitions = Self {
            skips: SkipList::default(),
            block_partitions: 1,
            run_count: 0,
            block: 0,
            location: Location {
                base: 0,
                end: list.last_doc + 1,
                docs_start: list.body_start as u32,
            },
            docs_end: None,
            runs: Runs::default(),
            partition: NOWHERE,
            partition_runs: 0..0,
        };
        if list.is_short() {
            partitions.move_to(list, 0)?;
            partitions.decode(list)?;
            partitions.run_count = partitions.all_runs().end as u32;
        } else {
            let mut reader = Reader(&list.bytes[list.body_start..]);
            partitions.run_count = reader.u32()?;
            let model_start = list.bytes.len() - reader.0.len();
            let mut skips =
                SkipList::open(&list.bytes, model_start, list.doc_count, list.last_doc)?;
            partitions.block_partitions = skips.block_partitions();
            partitions.location = skips.locate(&list.bytes, 0)?;
            partitions.skips = skips;
        }
        Some(partitions)
    }

    #[inline(always)]
    fn current(&self) -> Partition {
        self.partition
    }

    #[inline(always)]
    fn move_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<()> {
        if index == self.partition.index {
            return Some(());
        }
        if self.block_partitions == 1 {
            // The towers give the partition's range, so its decoding can wait.
            self.enter_block(list, index)?;
            self.partition =
                Partition::new(list, index, self.location.base, self.location.end - 1)?;
            return Some(());
        }
        self.enter_block(list, index / self.block_partitions)?;
        self.decode(list)?;
        let (first_run, base) = match self.postings_before(list, index).checked_sub(1) {
            Some(previous) => {
                let (run, doc) = self.runs.at(previous);
                (run, doc + 1)
            }
            None => (0, self.location.base),
        };
        let (last_run, last) = self.runs.at(self.postings_before(list, index + 1) - 1);
        self.partition = Partition::new(list, index, base, last)?;
        self.partition_runs = first_run..last_run + 1;
        Some(())
    }

    #[inline(always)]
    fn find(&mut self, _: impl Kernel, list: &OpenList<'_>, _: usize, doc: u32) -> Option<usize> {
        let block = self.block_at(list, doc)?;
        if self.block_partitions == 1 {
            return Some(block);
        }
        self.enter_block(list, block)?;
        self.decode(list)?;
        Some(self.partition_at(list, doc))
    }

    #[inline(always)]
    fn find_roughly(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        _: usize,
        doc: u32,
    ) -> Option<Range<usize>> {
        let block = self.block_at(list, doc)?;
        if block != self.block || self.block_partitions == 1 || self.docs_end.is_none() {
            return Some(self.partitions_of(list, block));
        }
        let index = self.partition_at(list, doc);
        Some(index..index + 1)
    }

    #[inline(always)]
    fn end_up_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<u32> {
        if index + 1 < self.partitions_of(list, self.block).end {
            self.decode(list)?;
            let (_, last) = self.runs.at(self.postings_before(list, index + 1) - 1);
            return Some(last + 1);
        }
        let last_whole_block = ((index + 1) / self.block_partitions).saturating_sub(1);
        if last_whole_block <= self.block {
            return Some(self.location.end);
        }
        Some(self.skips.locate(&list.bytes, last_whole_block)?.end)
    }

    #[inline(always)]
    fn range(&mut self, list: &OpenList<'_>, index: usize) -> Option<Range<u32>> {
        self.move_to(list, index)?;
        Some(self.partition.base..self.partition.last + 1)
    }

    #[inline(always)]
    fn counts_start(&mut self, list: &OpenList<'_>) -> Option<usize> {
        let offsets_start = self.decode(list)?;
        let partitions = self.partitions_of(list, self.block);
        let tails_start = offsets_start + (partitions.len() - 1) * TAIL_OFFSET_BYTES;
        let Some(entry) = (self.partition.index - partitions.start).checked_sub(1) else {
            return Some(tails_start);
        };
        let offsets = list.bytes.get(offsets_start..)?.as_chunks().0;
        Some(tails_start + usize::from(u16::from_le_bytes(*offsets.get(entry)?)))
    }

    #[inline(always)]
    fn index_each(
        &mut self,
        _: impl Kernel,
        list: &OpenList<'_>,
        docs: &[u32],
        out: &mut [u32],
    ) -> Option<()> {
        self.decode(list)?;
        let first_index = self.postings_before(list, self.partition.index);
        let starts = self.runs.starts();
        let docs_before = self.runs.docs_before();
        for (out, &doc) in out.iter_mut().zip(docs) {
            let run = if self.partition_runs.len() <= GROUP_LEN {
                self.runs.run_in_group(self.partition_runs.start, doc)
            } else {
                self.runs.run_near(doc)
            };
            // For a document before the first run, this wraps to more than any run's length.
            let index_in_run = doc.wrapping_sub(starts[run]);
            let is_present = index_in_run < docs_before[run + 1] - docs_before[run];
            let index = docs_before[run]
                .wrapping_add(index_in_run)
                .wrapping_sub(first_index);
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
        self.decode(list)?;
        let Partition {
            index,
            len,
            base,
            last,
        } = self.partition;
        let wanted = range.start.max(base)..range.end.min(last + 1);
        let mut runs = self.partition_runs.clone();
        let mut first_index = 0;
        if wanted.start > base {
            runs.start = self.runs.run_near(wanted.start);
            let passed = self.runs.count_before(runs.start, wanted.start);
            first_index = (passed - self.postings_before(list, index)) as usize;
        }

        // The buffer grows once here, and not run by run.
        let slots = docs.spare(len as usize + EXPAND_LEN);
        let mut appended = 0;
        self.runs.for_each(
            runs,
            &wanted,
            #[inline(always)]
            |run| appended += run.write_docs(&mut slots[appended..]),
        );
        docs.advance(appended);
        Some(first_index..first_index + appended)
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
        self.for_each_run(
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
        let spare = runs.spare(MAX_RUNS);
        let mut len = 0;
        let end = self.for_each_run(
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
