//! Postings lists: Vigna's three streams (documents, counts, positions) in partitions of 128, and the
//! cursor that search uses on them.

mod cursor;
mod decoded;
mod directory;
mod docs_writer;
mod gap_coded;
mod occurrences;
mod partition;
mod positions;
mod quasi_succinct;
mod scan;
mod skip_list;
mod writer;

use std::ops::Range;

use crate::pages::Pages;
use crate::simd::with_kernel;
use crate::{Buffer, Bytes, Codec, Isa, Result, Run, bound};
use cursor::Cursor;
pub use decoded::{Decoded, DecodedCursor, Pieces};
use gap_coded::GapCoded;
use quasi_succinct::QuasiSuccinct;
pub(crate) use writer::ListWriter;

pub(crate) const PARTITION_LEN: u32 = 128;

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
        cut: Cut,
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
        self.collect(range, &mut docs).map(|()| Run::gather(&docs, runs))
    }

    /// Does for runs what [`Self::retain`] does for documents.
    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        Run::narrow(runs, &mut Buffer::default(), |docs| self.retain(docs, present))
    }

    /// Writes how often the term occurs in each of `docs`, which may be 0.
    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()>;

    /// Appends `(i << POSITION_BITS) + position + shift` for each position in each `docs[i]`. There are
    /// at most 256 documents.
    fn positions(&mut self, docs: &[u32], shift: u32, out: &mut Buffer<u32>) -> Result<()>;

    /// A lower bound on the penalty (see [`penalty_scales`](crate::penalty_scales)) of the postings in
    /// `range`. It may be infinite if there are none.
    fn least_penalty(&mut self, range: Range<u32>) -> Result<f32>;

    /// The bounds of its partitions, if it has any.
    fn bounds(&self) -> Option<Bounds<'_>> {
        None
    }

    /// The documents that one of the partitions with [bounds](Self::bounds) could hold.
    fn partition(&mut self, _index: usize) -> Result<Range<u32>> {
        Ok(0..0)
    }
}

/// What a posting needs for its score to matter.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    /// The least count.
    pub count: u32,
    /// The greatest penalty.
    pub penalty: f32,
}

impl Cut {
    /// Every posting makes it.
    pub const NONE: Self = Self { count: 0, penalty: f32::INFINITY };
}

/// The two levels of a list's score bounds.
#[derive(Clone, Copy, Debug)]
pub struct Bounds<'a> {
    /// One for each partition.
    pub partitions: &'a [[u8; 2]],
    /// The best of each [`Self::GROUP_LEN`] of those.
    pub groups: &'a [[u8; 2]],
}

impl Bounds<'_> {
    /// Partitions per group.
    pub const GROUP_LEN: usize = 32;

    /// A stored bound as a number that is greater the better its best posting is.
    #[inline(always)]
    pub fn merit(stored: [u8; 2]) -> u16 {
        !u16::from_le_bytes(stored)
    }

    /// The least merit of a partition that has a posting with at most this penalty.
    pub fn least_merit(penalty: f32) -> u16 {
        !bound::encode(penalty)
    }

    /// A penalty that some posting of a partition with this merit is sure not to exceed.
    pub fn assured_penalty(merit: u16) -> f32 {
        (!merit).checked_add(1).map_or(f32::INFINITY, bound::decode)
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

/// What the dictionary records about a list.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ListSize {
    pub docs: u32,
    pub codec: Codec,
    pub total_bytes: u64,
    /// The length of the positions stream, with which a list of several partitions starts.
    pub positions_bytes: u64,
}

/// What a list needs to know of its segment.
#[derive(Clone, Copy)]
pub(crate) struct ListSource<'a> {
    pub pages: Pages<'a>,
    pub segment_docs: u32,
    /// No partition has more occurrences, which bounds what damaged counts can make a reader allocate.
    pub max_occurrences: u64,
    pub has_positions: bool,
}

/// One term's list in a segment, found but not yet read.
#[derive(Clone)]
pub struct List<'a> {
    pub(crate) source: ListSource<'a>,
    pub(crate) size: ListSize,
    pub(crate) offset: u64,
    /// The list's padded bytes, if they came with the dictionary block.
    pub(crate) inline: Option<Bytes<'a>>,
}

impl<'a> List<'a> {
    /// How many documents the list holds.
    pub fn doc_count(&self) -> u32 {
        self.size.docs
    }

    /// How its documents are coded.
    pub fn codec(&self) -> Codec {
        self.size.codec
    }

    /// Its size, and if it is long, how much of that is positions.
    pub fn size_bytes(&self) -> (u64, u64) {
        (self.size.total_bytes, self.size.positions_bytes)
    }

    /// Opens the list for searching.
    pub fn cursor(&self, isa: Isa) -> Result<Box<dyn Postings + 'a>> {
        with_kernel!(isa, |kernel| match self.size.codec.is_hybrid() {
            true => Cursor::<_, GapCoded>::open(kernel, self),
            false => Cursor::<_, QuasiSuccinct>::open(kernel, self),
        })
    }

    /// Decodes the whole list into `block`, a partition at a time, and calls `visit` after each.
    pub fn scan(
        &self,
        isa: Isa,
        needs_positions: bool,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> Result<()>,
    ) -> Result<()> {
        with_kernel!(isa, |kernel| match self.size.codec.is_hybrid() {
            true => scan::scan::<GapCoded>(kernel, self, needs_positions, block, visit),
            false => scan::scan::<QuasiSuccinct>(kernel, self, needs_positions, block, visit),
        })
    }
}
