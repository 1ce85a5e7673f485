//! Reads one term's chain of blocks: in order for a flush, or by its block gaps for a search.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tillite_segment_format::{self as format, Chunks, Decoded, DecodedCursor, Isa};

use super::Shard;
use super::blocks::{BLOCK_BYTES, Block, Blocks, LINK_BYTES, Link};
use super::double_vbyte::{DOCUMENT_FOLD, WORD_FOLD, decode};
use super::growth::{Extent, Growth};

/// How many 64-byte units a search decodes at a time, unless one block has more.
const PIECE_UNITS: u32 = 4;
/// A chunk ends with a whole document, which may have millions of positions. Beyond what its own blocks hold, it keeps
/// only this many unless they are asked for.
const UNASKED_POSITIONS: usize = 768;
/// How many documents a scan hands over at a time.
const SCANNED_DOCS: usize = 256;

/// A term's postings in a shard's first `limit` documents.
#[derive(Clone, Copy)]
pub(crate) struct Chain<'a> {
    blocks: &'a Blocks,
    searched_units: &'a AtomicU64,
    head: &'a Block,
    head_number: u32,
    growth: Growth,
    limit: u32,
    has_positions: bool,
}

/// A block, and the document of its first posting. For the head that is 0.
#[derive(Clone, Copy)]
struct Place<'a> {
    block: &'a Block,
    extent: Extent,
    first_doc: u32,
}

impl<'a> Chain<'a> {
    pub(super) fn new(shard: &'a Shard, head_number: u32, limit: u32) -> Self {
        let Shard {
            ref blocks,
            ref searched_units,
            growth,
            has_positions,
            ..
        } = *shard;
        Self {
            blocks,
            searched_units,
            head: blocks.at(head_number),
            head_number,
            growth,
            limit,
            has_positions,
        }
    }

    fn start(self) -> Place<'a> {
        Place {
            block: self.head,
            extent: Extent::head(self.head_number),
            first_doc: 0,
        }
    }

    /// The document gap, the word gap or else the count, and the length of the posting in `bytes`.
    #[inline(always)]
    fn posting(self, bytes: u64) -> (u32, u32, u32) {
        if self.has_positions {
            let (word_gap, doc_gap, len) = decode(bytes, WORD_FOLD);
            (doc_gap - 1, word_gap, len)
        } else {
            decode(bytes, DOCUMENT_FOLD)
        }
    }

    #[inline(always)]
    fn after(self, place: Place<'a>) -> Option<Place<'a>> {
        let Link::Next(next) = place.block.link() else {
            return None;
        };
        let block = self.blocks.at(next);
        Some(Place {
            block,
            extent: place.extent.next(next, self.growth),
            first_doc: place.first_doc + self.posting(block.first_posting()).0,
        })
    }

    /// Calls `visit` with the document and the word gap or count of each posting from `place` on.
    #[inline(always)]
    fn walk<B>(
        self,
        mut place: Place<'a>,
        mut visit: impl FnMut(u32, u32) -> ControlFlow<B>,
    ) -> Option<B> {
        loop {
            // The link is read first: if there is one, the block is complete.
            let link = place.block.link();
            if let Link::Next(next) = link {
                Isa::prefetch(self.blocks.at(next));
            }
            let (mut at, mut doc) = (self.head.postings_start(), 0);
            if place.first_doc > 0 {
                (at, doc) = (
                    LINK_BYTES,
                    place.first_doc - self.posting(place.block.first_posting()).0,
                );
            }
            let mut later =
                (1..place.extent.units).map(|unit| self.blocks.at(place.extent.first + unit));
            let mut unit = Some(place.block);
            while let Some(current) = unit {
                // Likewise, a unit is complete if the next has begun.
                unit = later.next().filter(|next| next.has_begun());
                let bytes = current.read();
                let word_at = |at: u32| {
                    bytes[at as usize..]
                        .first_chunk()
                        .map_or(0, |word| u64::from_le_bytes(*word))
                };
                while word_at(at) as u8 != 0 {
                    let (doc_gap, other, len) = self.posting(word_at(at));
                    (at, doc) = (at + len, doc + doc_gap);
                    if let Break(outcome) = visit(doc, other) {
                        return Some(outcome);
                    }
                }
                at = 0;
            }
            matches!(link, Link::Next(_)).then_some(())?;
            place = self.after(place)?;
        }
    }

    /// How many documents the chain holds.
    pub fn doc_count(self) -> u32 {
        let (last_doc, mut docs) = self.head.progress();
        if last_doc > self.limit {
            // The writer is ahead, so take off what it has added.
            let places = std::iter::successors(Some(self.start()), |&place| self.after(place));
            let place = places
                .take_while(|place| place.first_doc <= self.limit)
                .last()
                .unwrap_or(self.start());
            let mut counted = self.limit;
            self.walk(place, |doc, _| {
                if doc > counted {
                    (counted, docs) = (doc, docs - 1);
                }
                if doc == last_doc {
                    Break(())
                } else {
                    Continue(())
                }
            });
        }
        docs
    }

    pub fn cursor(self, doc_count: u32) -> DecodedCursor<ChainChunks<'a>> {
        let places = vec![self.start()];
        DecodedCursor::new(ChainChunks {
            chain: self,
            doc_count,
            places,
            chunk: Decoded::default(),
            covered: [0, 0],
            missing_positions: None,
            read_units: 0,
        })
    }

    /// Decodes the chain into `block`, a chunk at a time, and calls `visit` after each.
    pub fn scan(
        self,
        block: &mut format::Block,
        visit: &mut dyn FnMut(&mut format::Block) -> format::Result<()>,
    ) -> format::Result<()> {
        block.clear();
        let (mut last_doc, mut count) = (0, 0);
        let stop = self.walk(
            self.start(),
            #[inline(always)]
            |doc, other| {
                if doc > self.limit {
                    return Break(Ok(()));
                }
                let is_new = doc != last_doc;
                if block.docs.len() == SCANNED_DOCS && is_new {
                    if let Err(error) = visit(block) {
                        return Break(Err(error));
                    }
                    block.clear();
                }
                // The document's entry is written again for each occurrence, which spares a branch.
                let len = block.docs.len() + usize::from(is_new);
                (last_doc, count) = (
                    doc,
                    count * u32::from(!is_new) + if self.has_positions { 1 } else { other },
                );
                block.docs.set_last(len, doc - 1);
                block.counts.set_last(len, count);
                if self.has_positions {
                    if let Err(error) = block.gaps.reserve_for(block.gaps.len() + 1) {
                        return Break(Err(error));
                    }
                    block.gaps.push(other - 1);
                }
                Continue(())
            },
        );
        stop.unwrap_or(Ok(()))?;
        if block.docs.is_empty() {
            Ok(())
        } else {
            visit(block)
        }
    }
}

pub(crate) struct ChainChunks<'a> {
    chain: Chain<'a>,
    doc_count: u32,
    /// Every few blocks, as far as they have been needed.
    places: Vec<Place<'a>>,
    chunk: Decoded,
    /// The chunk has the documents from the first of these up to the second, numbered from 0.
    covered: [u32; 2],
    /// If the chunk lacks its positions, how many it has in all.
    missing_positions: Option<usize>,
    read_units: u64,
}

impl Drop for ChainChunks<'_> {
    fn drop(&mut self) {
        self.chain
            .searched_units
            .fetch_add(self.read_units + self.places.len() as u64, Relaxed);
    }
}

impl ChainChunks<'_> {
    /// A block may start in the middle of a document. So a chunk leaves out the first document of its first
    /// block, and runs on through the first document of the next chunk's.
    ///
    /// There is room for `reserved_positions`.
    fn load(&mut self, wanted: u32, reserved_positions: usize) {
        let chain = self.chain;
        while let Some(&last) = self.places.last().filter(|last| last.first_doc <= wanted)
            && let Some(next) = (0..PIECE_UNITS.div_ceil(last.extent.units))
                .try_fold(last, |place, _| chain.after(place))
        {
            self.places.push(next);
        }
        let index = self
            .places
            .partition_point(|place| place.first_doc <= wanted);
        let place = self.places[index - 1];
        let end = self
            .places
            .get(index)
            .map_or(chain.limit, |next| next.first_doc.min(chain.limit));
        self.covered = [place.first_doc, end];
        let units = PIECE_UNITS.max(place.extent.units);
        self.read_units += u64::from(units);
        let max_positions =
            reserved_positions.max((units * BLOCK_BYTES) as usize + UNASKED_POSITIONS);
        let Decoded {
            docs,
            counts,
            starts,
            positions,
        } = &mut self.chunk;
        let (mut len, mut occurrences, mut last_doc, mut count, mut next) = (0, 0, 0, 0, 0);
        chain.walk(
            place,
            #[inline(always)]
            |doc, other| {
                if doc > end {
                    return Break(());
                }
                if doc > place.first_doc {
                    // The document's entry is written again for each occurrence, which spares a branch.
                    let is_same = u32::from(std::mem::replace(&mut last_doc, doc) == doc);
                    (len, count) = (
                        len + 1 - is_same as usize,
                        count * is_same + if chain.has_positions { 1 } else { other },
                    );
                    docs.set_last(len, doc - 1);
                    counts.set_last(len, count);
                    if chain.has_positions {
                        (occurrences, next) = (occurrences + 1, next * is_same + other);
                        starts.set_last(len, occurrences as u32 - count);
                        if occurrences <= max_positions {
                            positions.set_last(occurrences, next - 1);
                        }
                    }
                }
                Continue(())
            },
        );
        docs.truncate(len);
        counts.truncate(len);
        self.missing_positions = (occurrences > max_positions).then_some(occurrences);
    }
}

impl Chunks for ChainChunks<'_> {
    fn doc_count(&self) -> u32 {
        self.doc_count
    }

    fn chunk(&mut self, doc: u32) -> Option<(&Decoded, u32)> {
        if doc >= self.chain.limit.min(self.chain.head.progress().0) {
            return None;
        }
        if !(self.covered[0]..self.covered[1]).contains(&doc) {
            self.load(doc, 0);
        }
        Some((&self.chunk, self.covered[1]))
    }

    fn load_positions(&mut self, doc: u32) -> format::Result<()> {
        let has_chunk = self.chunk(doc).is_some();
        if has_chunk && let Some(positions) = self.missing_positions {
            self.chunk.positions.reserve_for(positions)?;
            self.load(doc, positions);
        }
        Ok(())
    }

    fn release_positions(&mut self, max_positions: usize) {
        let positions = &mut self.chunk.positions;
        if positions.len() > max_positions {
            self.missing_positions.get_or_insert(positions.len());
            positions.clear();
        }
        positions.shrink(max_positions);
    }
}
