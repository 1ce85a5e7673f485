//! A cursor over one term's chain, for searches. It skips to the blocks that it is asked about, and
//! decodes a few of them at a time into a *chunk*.

use std::borrow::Cow;
use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use tillite_segment_format::{self as format, Chunks, Decoded, DecodedCursor};

use super::{Chain, SkipPoint};
use crate::shard::block::BLOCK_BYTES;

/// How many 64-byte units a chunk has, unless one block has more.
const CHUNK_UNITS: u32 = 2;
/// A chunk ends with a whole document, which may have millions of positions. Beyond those in its
/// own blocks, a chunk keeps only this many until positions are asked for.
const EXTRA_POSITIONS: usize = 768;

impl<'a> Chain<'a> {
    /// `doc_count` is what [`Self::doc_count`] gives.
    pub fn cursor(self, doc_count: u32) -> DecodedCursor<ChainChunks<'a>> {
        self.cursor_with(doc_count, vec![self.start()].into())
    }

    /// The same, given the starts of one or more of the chain's first chunks.
    pub(super) fn cursor_with(
        self,
        doc_count: u32,
        chunk_starts: Cow<'a, [SkipPoint]>,
    ) -> DecodedCursor<ChainChunks<'a>> {
        DecodedCursor::new(ChainChunks {
            chain: self,
            doc_count,
            chunk_starts,
            chunk: Decoded::default(),
            covered_docs: 0..0,
            unloaded_positions: None,
            read_units: 0,
        })
    }

    /// The start of the chunk after the one at `start`, if there is one yet.
    #[inline]
    pub(super) fn next_chunk(self, start: SkipPoint) -> Option<SkipPoint> {
        let blocks = CHUNK_UNITS.div_ceil(start.extent.units);
        (0..blocks).try_fold(start, |point, _| self.skip(point))
    }
}

pub(crate) struct ChainChunks<'a> {
    chain: Chain<'a>,
    doc_count: u32,
    /// The first block of each chunk, as far as the chain has been followed.
    chunk_starts: Cow<'a, [SkipPoint]>,
    chunk: Decoded,
    /// The chunk has all postings of these documents, which are numbered from 0.
    covered_docs: Range<u32>,
    /// If the chunk lacks its positions, how many it has in all.
    unloaded_positions: Option<usize>,
    read_units: u64,
}

impl Drop for ChainChunks<'_> {
    /// Adds this cursor's work to the shard's total, which decides about an early flush.
    fn drop(&mut self) {
        if self.read_units > 0 {
            self.chain
                .searched_units
                .fetch_add(self.read_units, Relaxed);
        }
    }
}

impl ChainChunks<'_> {
    /// Follows the chain until a chunk starts after `doc`, or the chain ends.
    fn skip_past(&mut self, doc: u32) {
        while let Some(&last) = self.chunk_starts.last()
            && last.first_doc <= doc
            && let Some(next) = self.chain.next_chunk(last)
        {
            self.chunk_starts.to_mut().push(next);
            self.read_units += 1;
        }
    }

    /// Decodes the chunk that covers `wanted_doc`. There is room for `reserved_positions`.
    ///
    /// A block may start in the middle of a document's occurrences. So a chunk leaves out the first
    /// document of its first block, and runs on through the first document of the next chunk.
    /// Because a chain numbers documents from 1, those two bounds are the covered range as they
    /// are.
    fn load(&mut self, wanted_doc: u32, reserved_positions: usize) {
        let chain = self.chain;
        self.skip_past(wanted_doc);
        let next_index = self
            .chunk_starts
            .partition_point(|start| start.first_doc <= wanted_doc);
        let start = self.chunk_starts[next_index - 1];
        let end_doc = match self.chunk_starts.get(next_index) {
            Some(next) => next.first_doc.min(chain.limit),
            None => chain.limit,
        };
        self.covered_docs = start.first_doc..end_doc;

        let units = CHUNK_UNITS.max(start.extent.units);
        self.read_units += u64::from(units);
        // An occurrence takes at least a byte.
        let max_positions =
            reserved_positions.max((units * BLOCK_BYTES) as usize + EXTRA_POSITIONS);

        let Decoded {
            docs,
            counts,
            starts,
            positions,
        } = &mut self.chunk;
        let mut len = 0;
        let mut occurrences = 0;
        let mut last_doc = 0;
        let mut term_frequency = 0;
        let mut position_after = 0;
        chain.walk(
            start,
            #[inline(always)]
            |doc, value| {
                if doc > end_doc {
                    return Break(());
                }
                if doc > start.first_doc {
                    // As in a scan, there is no branch on whether the document is new. The running
                    // values are multiplied by 0 or 1, and the document's entry is written again.
                    let is_same_doc = u32::from(doc == last_doc);
                    last_doc = doc;
                    len = len + 1 - is_same_doc as usize;
                    let added = if chain.has_positions { 1 } else { value };
                    term_frequency = term_frequency * is_same_doc + added;
                    docs.set_last(len, doc - 1);
                    counts.set_last(len, term_frequency);

                    if chain.has_positions {
                        occurrences += 1;
                        position_after = position_after * is_same_doc + value;
                        starts.set_last(len, occurrences as u32 - term_frequency);
                        if occurrences <= max_positions {
                            positions.set_last(occurrences, position_after - 1);
                        }
                    }
                }
                Continue(())
            },
        );
        docs.truncate(len);
        counts.truncate(len);
        self.unloaded_positions = (occurrences > max_positions).then_some(occurrences);
    }
}

impl Chunks for ChainChunks<'_> {
    fn doc_count(&self) -> u32 {
        self.doc_count
    }

    fn chunk(&mut self, doc: u32) -> Option<(&Decoded, u32)> {
        if doc >= self.chain.limit.min(self.chain.head.progress().last_doc) {
            return None;
        }
        if !self.covered_docs.contains(&doc) {
            self.load(doc, 0);
        }
        Some((&self.chunk, self.covered_docs.end))
    }

    fn load_positions(&mut self, doc: u32) -> format::Result<()> {
        let has_chunk = self.chunk(doc).is_some();
        if has_chunk && let Some(positions) = self.unloaded_positions {
            self.chunk.positions.reserve_for(positions)?;
            self.load(doc, positions);
        }
        Ok(())
    }

    fn release_positions(&mut self, max_positions: usize) {
        let positions = &mut self.chunk.positions;
        if positions.len() > max_positions {
            self.unloaded_positions.get_or_insert(positions.len());
            positions.clear();
        }
        positions.shrink(max_positions);
    }
}
