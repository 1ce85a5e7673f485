//! The interface to a list's partitions and their documents. Nothing else differs between codecs.

use std::ops::Range;

use super::open_list::OpenList;
use crate::codecs::PARTITION_LEN;
use crate::codecs::simd::{Kernel, SLACK};
use crate::{Buffer, Run};

/// A partition number that no list has.
pub(super) const NO_PARTITION: usize = usize::MAX;

/// The length of an array that a kernel can decode one partition into.
pub(super) const DECODED_LEN: usize = PARTITION_LEN as usize + SLACK;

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
        let len = (list.doc_count - index as u32 * PARTITION_LEN).min(PARTITION_LEN);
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

/// A cursor over the partitions of a list. `None` means that the list is malformed.
pub(super) trait Partitions: Sized {
    /// A move or a seek has to follow.
    fn open(list: &OpenList<'_>) -> Option<Self>;

    fn current(&self) -> Partition;

    fn move_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<()>;

    /// The partition whose range holds `doc`, which is at most the list's last document. The search
    /// is quickest if the answer is `near` or just after it. A move has to follow.
    fn find(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        near: usize,
        doc: u32,
    ) -> Option<usize>;

    /// A range of partitions that includes the one that [`Self::find`] gives. It decodes nothing.
    #[inline(always)]
    fn find_roughly(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        near: usize,
        doc: u32,
    ) -> Option<Range<usize>> {
        let index = self.find(kernel, list, near, doc)?;
        Some(index..index + 1)
    }

    /// The end of the range of partition `index`, which is not before the current one. It may be
    /// that of an earlier partition, if that saves decoding.
    #[inline(always)]
    fn end_up_to(&mut self, list: &OpenList<'_>, index: usize) -> Option<u32> {
        Some(self.range(list, index)?.end)
    }

    /// The documents that a partition could hold. It may move to that partition.
    fn range(&mut self, list: &OpenList<'_>, index: usize) -> Option<Range<u32>>;

    /// Where in the list the current partition's counts start.
    fn counts_start(&mut self, list: &OpenList<'_>) -> Option<usize>;

    /// For each of `docs`, writes its index within the current partition, or `ABSENT`. The
    /// documents lie in the partition's range.
    fn index_each(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        docs: &[u32],
        indexes: &mut [u32],
    ) -> Option<()>;

    /// Appends the partition's documents in `range`, and gives their indexes within it.
    fn append(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        docs: &mut Buffer<u32>,
    ) -> Option<Range<usize>>;

    /// Sets the bits of the partition's documents in `range`, which `bits` cover. It may go on into
    /// later partitions, and gives the first document that it has not covered.
    fn mark(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        bits: &mut [u64],
    ) -> Option<u32>;

    /// Appends the partition's runs in `range`, which starts within the partition. It may go on,
    /// and gives a document, as [`Self::mark`] does.
    fn append_runs(
        &mut self,
        kernel: impl Kernel,
        list: &OpenList<'_>,
        range: &Range<u32>,
        runs: &mut Buffer<Run>,
    ) -> Option<u32>;

    /// How many runs the list has, if its codec stores runs.
    fn run_count(&self) -> Option<u32> {
        None
    }

    /// Moves to the partition whose range holds `doc`, which is at most the list's last document.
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
    // Between values below 2³¹, `value - next` has its top bit set exactly if `next` is greater. So
    // a top bit in any step means a fault, and one OR over all steps finds it without a branch.
    let steps = values
        .iter()
        .zip(&values[1..])
        .map(|(value, next)| next | !value.wrapping_sub(*next));
    steps.fold(values[0], |signs, step| signs | step) >> 31 == 0
}
