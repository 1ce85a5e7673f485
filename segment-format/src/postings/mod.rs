//! Postings lists: Vigna's three streams (documents, counts, positions) in partitions of 128, and the
//! cursor that search uses on them.

pub(crate) mod bound;
mod read;
pub(crate) mod runs;
mod write;

use std::ops::Range;

pub use read::decoded::{Chunks, Decoded, DecodedCursor};
pub use read::list::List;
pub(crate) use read::list::{ListSize, ListSource};
pub(crate) use write::ListWriter;

use crate::{Bounds, Buffer, Cutoff, Result, Run};

pub(crate) use crate::codecs::PARTITION_LEN;

/// Positions are below 2 to this power. The sum over a partition then fits 31 bits, and a position can
/// share a `u32` with the index of its document in a batch of 256.
pub const POSITION_BITS: u32 = 24;

/// Access to one term's postings, a batch at a time.
///
/// Every call names the documents that it is about, so calls may come in any order; going forward is
/// quickest. Arrays of documents are increasing. Deleted documents are not left out.
pub trait Postings {
    /// How many documents the list holds, or somewhat more.
    fn doc_count(&self) -> u32;

    /// Whether [`Self::mark`] costs next to nothing per document.
    fn is_dense(&self) -> bool;

    /// The end of a range that starts at `from` and holds so many partitions' worth of postings at most, or
    /// `None` if there are none from there on.
    fn window_end(&mut self, from: u32, partitions: usize) -> Result<Option<u32>>;

    /// Appends the documents in `range`.
    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()>;

    /// Appends the documents in `range` and their counts. It may leave out those that do not make the `cut`.
    fn collect_counted(
        &mut self,
        range: Range<u32>,
        cut: Cutoff,
        docs: &mut Buffer<u32>,
        counts: &mut Buffer<u32>,
    ) -> Result<()>;

    /// Sets bit `doc - base` of `bits` for each document that falls in them. `base` is a multiple of 64.
    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()>;

    /// Keeps those of `docs` that are in the list if `present`, and otherwise those that are not.
    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()>;

    /// How many runs of consecutive documents the list has, if it is coded by them.
    fn run_count(&self) -> Option<u32> {
        None
    }

    /// Appends the documents in `range`, as runs.
    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        let mut docs = Buffer::default();
        self.collect(range, &mut docs)
            .map(|()| Run::gather(&docs, runs))
    }

    /// Does for runs what [`Self::retain`] does for documents.
    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        Run::narrow(runs, &mut Buffer::default(), |docs| {
            self.retain(docs, present)
        })
    }

    /// Writes how often the term occurs in each of `docs`, which may be 0.
    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()>;

    /// Appends `(i << POSITION_BITS) + position + shift` for each position in each `docs[i]`. There are
    /// at most 256 documents.
    fn positions(&mut self, docs: &[u32], shift: u32, out: &mut Buffer<u32>) -> Result<()>;

    /// Frees what [`Self::positions`] has decoded, if that is more than `max_positions`.
    fn release_positions(&mut self, max_positions: usize);

    /// A lower bound on the norm_ratio (see [`norm_ratio_scales`](crate::norm_ratio_scales)) of the postings in
    /// `range`. It may be infinite if there are none.
    fn min_norm_ratio(&mut self, range: Range<u32>) -> Result<f32>;

    /// The bounds of its partitions, if it has any.
    fn bounds(&self) -> Option<Bounds<'_>> {
        None
    }

    /// The documents that one of the partitions with [bounds](Self::bounds) could hold.
    fn partition(&mut self, _index: usize) -> Result<Range<u32>> {
        Ok(0..0)
    }
}

/// Consecutive postings of one term, decoded in full: what a flush or merge moves.
#[derive(Debug, Default)]
pub struct Block {
    /// The documents, increasing.
    pub docs: Buffer<u32>,
    /// How often the term occurs in each.
    pub counts: Buffer<u32>,
    /// For each occurrence, how many positions lie between it and the one before, or the document's
    /// start. Empty in an index without positions.
    pub gaps: Buffer<u32>,
}

impl Block {
    /// Keeps nothing.
    pub fn clear(&mut self) {
        self.docs.clear();
        self.counts.clear();
        self.gaps.clear();
    }
}
