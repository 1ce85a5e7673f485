//! Reads one term's chain of blocks.
//!
//! A posting's document gap normally counts from the posting before. But the first posting of a
//! block counts from the *first* document of the block before. So a reader can skip from block to
//! block, and decodes only one posting in each.
//!
//! Documents are numbered from 1 in a chain, and from 0 everywhere else.

mod cache;
mod cursor;

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::atomic::AtomicU64;

use tillite_segment_format::{self as format, Isa};

use super::arena::Arena;
use super::block::{Block, LINK_BYTES, Link};
use super::double_vbyte::{DOCUMENT_FOLD, OCCURRENCE_FOLD, decode};
use super::growth::{Extent, Growth};
pub(crate) use cache::CachedChain;
pub(super) use cache::ChainCache;

/// How many documents a scan hands over at a time.
const SCAN_BATCH_DOCS: usize = 256;

/// A term's postings in a shard's first `limit` documents.
#[derive(Clone, Copy)]
pub(crate) struct Chain<'a> {
    pub(super) arena: &'a Arena,
    pub(super) searched_units: &'a AtomicU64,
    pub(super) head: &'a Block,
    pub(super) head_number: u32,
    pub(super) growth: Growth,
    pub(super) limit: u32,
    pub(super) has_positions: bool,
}

/// A block at which decoding can start.
#[derive(Clone, Copy)]
struct SkipPoint {
    extent: Extent,
    /// The document of the block's first posting. For the head it is 0.
    first_doc: u32,
}

struct Posting {
    doc_gap: u32,
    /// With positions, the gap from the term's last position in the document, or from −1. Without
    /// positions, the term frequency.
    value: u32,
    len_bytes: u32,
}

impl<'a> Chain<'a> {
    fn start(self) -> SkipPoint {
        SkipPoint {
            extent: Extent::single(self.head_number),
            first_doc: 0,
        }
    }

    #[inline(always)]
    fn decode_posting(self, bytes: u64) -> Posting {
        if self.has_positions {
            let pair = decode(bytes, OCCURRENCE_FOLD);
            Posting {
                doc_gap: pair.small - 1,
                value: pair.large,
                len_bytes: pair.len,
            }
        } else {
            let pair = decode(bytes, DOCUMENT_FOLD);
            Posting {
                doc_gap: pair.large,
                value: pair.small,
                len_bytes: pair.len,
            }
        }
    }

    /// The next block, if there is one yet.
    #[inline(always)]
    fn skip(self, point: SkipPoint) -> Option<SkipPoint> {
        let Link::Next(next) = self.arena.at(point.extent.first).link() else {
            return None;
        };
        let block = self.arena.at(next);
        let doc_gap = self.decode_posting(block.first_posting()).doc_gap;
        Some(SkipPoint {
            extent: point.extent.next(next, self.growth),
            first_doc: point.first_doc + doc_gap,
        })
    }

    /// Calls `visit` with the document and the [value](Posting::value) of each posting from `point`
    /// on, until it breaks. It may get documents beyond the limit.
    #[inline(always)]
    fn walk<B>(
        self,
        mut point: SkipPoint,
        mut visit: impl FnMut(u32, u32) -> ControlFlow<B>,
    ) -> Option<B> {
        loop {
            // The link is read before the postings. If it leads on, the block is complete. In the
            // other order, the writer could add postings in between, and they would be missed.
            let block = self.arena.at(point.extent.first);
            let link = block.link();
            if let Link::Next(next) = link {
                Isa::prefetch(self.arena.at(next));
            }

            let mut offset = self.head.postings_start();
            let mut doc = 0;
            let is_head = point.first_doc == 0;
            if !is_head {
                offset = LINK_BYTES;
                // Adding the first posting's gap to this gives the block's first document.
                doc = point.first_doc - self.decode_posting(block.first_posting()).doc_gap;
            }

            let extent = point.extent;
            let mut later_units = (1..extent.units).map(|unit| self.arena.at(extent.first + unit));
            let mut next_unit = Some(block);
            while let Some(unit) = next_unit {
                // Likewise, a unit is complete if the next one already has postings.
                next_unit = later_units.next().filter(|next| next.has_postings());
                let bytes = unit.read();
                let word_at = |offset: u32| {
                    let word = bytes[offset as usize..].first_chunk();
                    word.map_or(0, |word| u64::from_le_bytes(*word))
                };
                while word_at(offset) as u8 != 0 {
                    let posting = self.decode_posting(word_at(offset));
                    offset += posting.len_bytes;
                    doc += posting.doc_gap;
                    if let Break(outcome) = visit(doc, posting.value) {
                        return Some(outcome);
                    }
                }
                offset = 0;
            }

            if !matches!(link, Link::Next(_)) {
                return None;
            }
            point = self.skip(point)?;
        }
    }

    /// The term's document frequency, with deleted documents counted.
    pub fn doc_count(self) -> u32 {
        let progress = self.head.progress();
        if progress.last_doc <= self.limit {
            return progress.doc_count;
        }

        // The writer is ahead of this reader, so the documents that it has added are taken off.
        let mut point = self.start();
        while let Some(next) = self.skip(point).filter(|next| next.first_doc <= self.limit) {
            point = next;
        }
        let mut later_docs = 0;
        let mut last_counted = self.limit;
        self.walk(point, |doc, _| {
            if doc > last_counted {
                last_counted = doc;
                later_docs += 1;
            }
            if doc == progress.last_doc {
                Break(())
            } else {
                Continue(())
            }
        });
        progress.doc_count - later_docs
    }

    /// Decodes the whole chain into `block`, a batch at a time, and calls `visit` after each batch.
    pub fn scan(
        self,
        block: &mut format::Block,
        visit: &mut dyn FnMut(&mut format::Block) -> format::Result<()>,
    ) -> format::Result<()> {
        block.clear();
        let mut last_doc = 0;
        let mut term_frequency = 0;
        let stop = self.walk(
            self.start(),
            #[inline(always)]
            |doc, value| {
                if doc > self.limit {
                    return Break(Ok(()));
                }
                let is_new_doc = doc != last_doc;
                if block.docs.len() == SCAN_BATCH_DOCS && is_new_doc {
                    if let Err(error) = visit(block) {
                        return Break(Err(error));
                    }
                    block.clear();
                }

                // Whether an occurrence starts a new document cannot be predicted. So there is no
                // branch on that: each occurrence writes its document's entry again.
                let len = block.docs.len() + usize::from(is_new_doc);
                let occurrences = if self.has_positions { 1 } else { value };
                term_frequency = term_frequency * u32::from(!is_new_doc) + occurrences;
                last_doc = doc;
                block.docs.set_last(len, doc - 1);
                block.counts.set_last(len, term_frequency);

                if self.has_positions {
                    if let Err(error) = block.gaps.reserve_for(block.gaps.len() + 1) {
                        return Break(Err(error));
                    }
                    block.gaps.push(value - 1);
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
