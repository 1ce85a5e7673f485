//! The way to a list's partitions and their documents, which is all that differs between codecs.

use std::ops::Range;

use super::PARTITION_LEN;
use super::open_list::OpenList;
use crate::codecs::simd::{Kernel, SLACK};
use crate::{Buffer, Run};

/// Room for one decoded partition.
pub(super) const ROOM: usize = PARTITION_LEN as usize + SLACK;

/// Up to 128 postings, whose documents lie in `base..=last`.
#[derive(Clone, Copy, Default)]
pub(super) struct Partition {
    pub index: usize,
    pub len: u32,
    pub base: u32,
    pub last: u32,
}

impl Partition {
    #[inline(always)]
    pub fn new(list: &OpenList<'_>, index: usize, base: u32, last: u32) -> Option<Self> {
        let len = (list.docs - index as u32 * PARTITION_LEN).min(PARTITION_LEN);
        (base <= last && last <= list.last_doc).then_some(Self {
            index,
            len,
            base,
            last,
        })
    }

    #[inline(always)]
    pub fn covers(&self, doc: u32) -> bool {
        (self.base..=self.last).contains(&doc)
    }
}

/// Stands on one partition of a list. `None` means that the list is malformed.
pub(super) trait Partitions: Sized {
    /// Stands on the first.
    fn open(list: &OpenList<'_>) -> Option<Self>;

    fn current(&self) -> Partition;

    fn move_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<()>;

    /// The partition whose range holds `doc`, which is at most the list's last. It is often `near` or just after.
    fn find(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        near: usize,
        doc: u32,
    ) -> Option<usize>;

    /// The documents that a partition could hold.
    fn range(&mut self, list: &OpenList<'_>, index: usize) -> Option<Range<u32>>;

    /// Where in the list the current partition's counts start.
    fn counts_start(&mut self, list: &OpenList<'_>) -> Option<usize>;

    /// Writes the index within the partition of each of `docs`, which lie in its range, or `ABSENT`.
    fn rank_each(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        docs: &[u32],
        ranks: &mut [u32],
    ) -> Option<()>;

    /// Appends the partition's documents in `range`, and gives their indexes within it.
    fn append(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        docs: &mut Buffer<u32>,
    ) -> Option<Range<usize>>;

    /// Sets the bits of the partition's documents in `range`, which `bits` cover. It may go on into later
    /// partitions, and gives the document that it has come to.
    fn mark(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        bits: &mut [u64],
    ) -> Option<u32>;

    /// Likewise appends its runs from `range.start` on, which lies in the partition.
    fn append_runs(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        runs: &mut Buffer<Run>,
    ) -> Option<u32>;

    /// How many runs the list has, if it is coded by them.
    fn run_count(&self) -> Option<u32> {
        None
    }

    /// Moves to the partition whose range holds `doc`, which is at most the list's last.
    #[inline(always)]
    fn seek(&mut self, kernel: impl Kernel, list: &OpenList<'_>, doc: u32) -> Option<()> {
        if !self.current().covers(doc) {
            let Partition { index, last, .. } = self.current();
            let index = if doc == last + 1 {
                index + 1
            } else {
                self.find(kernel, list, index, doc)?
            };
            self.move_to(list, index)?;
        }
        self.current().covers(doc).then_some(())
    }
}

/// Whether `values` increase, and stay below 2³¹.
#[inline(always)]
pub(super) fn is_increasing(values: &[u32]) -> bool {
    let steps = values
        .iter()
        .zip(&values[1..])
        .map(|(a, b)| b | !a.wrapping_sub(*b));
    steps.fold(values[0], |signs, step| signs | step) >> 31 == 0
}
