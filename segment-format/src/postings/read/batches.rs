//! The interface through which search reads posting lists.

use std::ops::Range;

use crate::{Bounds, Buffer, Cutoff, Result, Run};

/// Access to one term's postings, a batch at a time.
///
/// Every call names the documents that it is about, so calls may come in any order; going forward
/// is quickest. Arrays of documents are increasing. Deleted documents are not left out.
pub trait Postings {
    /// How many documents the list holds, or somewhat more.
    fn doc_count(&self) -> u32;

    /// Whether [`Self::mark`] costs next to nothing per document.
    fn is_dense(&self) -> bool;

    /// The end of a range of documents that starts at `from`, and holds at most as many postings as
    /// `partitions` partitions do. Gives `None` if there are no postings from `from` on.
    fn window_end(&mut self, from: u32, partitions: usize) -> Result<Option<u32>>;

    /// Appends the documents in `range`.
    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()>;

    /// Appends the documents in `range` and their term frequencies. It may leave out postings that
    /// miss the `cutoff`.
    fn collect_counted(
        &mut self,
        range: Range<u32>,
        cutoff: Cutoff,
        docs: &mut Buffer<u32>,
        counts: &mut Buffer<u32>,
    ) -> Result<()>;

    /// Sets bit `doc - base` of `bits` for each document that `bits` cover. `base` is a multiple of
    /// 64. The bits past the last document of the list's segment or shard are arbitrary.
    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()>;

    /// If `present`, keeps the `docs` that are in the list. Otherwise keeps the `docs` that are
    /// not.
    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()>;

    /// How many runs of consecutive documents the list has, if its codec stores runs.
    fn run_count(&self) -> Option<u32> {
        None
    }

    /// Appends the documents in `range`, as runs.
    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        let mut docs = Buffer::default();
        self.collect(range, &mut docs)?;
        Run::gather(&docs, runs);
        Ok(())
    }

    /// Does for runs what [`Self::retain`] does for documents.
    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        Run::narrow(runs, &mut Buffer::default(), |docs| {
            self.retain(docs, present)
        })
    }

    /// Writes the term frequency in each of `docs`, or 0 for a document that is not in the list.
    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()>;

    /// Appends `(i << POSITION_BITS) + position + shift` for each position in each `docs[i]`. There
    /// are at most 256 documents.
    fn positions(&mut self, docs: &[u32], shift: u32, out: &mut Buffer<u32>) -> Result<()>;

    /// Frees what [`Self::positions`] has decoded, if that is more than `max_positions`.
    fn release_positions(&mut self, max_positions: usize);

    /// A lower bound on the [norm ratios](Bounds) of the postings in
    /// `range`. It may be infinite if the range has no postings.
    fn min_norm_ratio(&mut self, range: Range<u32>) -> Result<f32>;

    /// The score bounds of its partitions, if it stores any.
    fn bounds(&self) -> Option<Bounds<'_>> {
        None
    }

    /// The range of documents that a partition covers. Only for a list that has
    /// [bounds](Self::bounds).
    fn partition(&mut self, _index: usize) -> Result<Range<u32>> {
        Ok(0..0)
    }
}
