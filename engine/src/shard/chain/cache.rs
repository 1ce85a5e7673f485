//! Keeps the long chains that have been searched in a form that is quick to search.
//!
//! A chain has positions between its documents, has no score bounds, and can be skipped through
//! only block by block. So a search decodes it once into an [`IndexedList`], and notes where its
//! chunks start, for the positions. A chain only grows, so later searches decode only its new end.
//!
//! A list is dropped only when it has no room to grow. Common words are searched early, and once
//! the budget is spent, the other words are read from their chains.

use std::collections::HashMap;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::fast::RandomState;
use parking_lot::Mutex;
use tillite_segment_format::{IndexedList, Postings, Result};

use super::{Chain, SkipPoint};
use crate::shard::documents::Documents;

/// A chain with fewer documents is as quick to decode as to find in the cache.
const MIN_CACHED_DOCS: u32 = 24;
/// What a cached chain takes apart from its postings.
const BYTES_PER_CHAIN: usize = 384;

/// A chain's postings in the shard's first `limit` documents.
#[derive(Clone, Default)]
pub(crate) struct CachedChain {
    list: IndexedList,
    chunk_starts: Vec<SkipPoint>,
    limit: u32,
}

impl CachedChain {
    /// `chain` has `doc_count` documents, and `self` is what the cache returned for it.
    pub fn cursor<'a>(&'a self, chain: Chain<'a>, doc_count: u32) -> impl Postings + 'a {
        let positions = chain.cursor_with(doc_count, self.chunk_starts[..].into());
        self.list.cursor(doc_count, positions)
    }

    /// Adds the postings that `chain` has beyond these. It has `doc_count` documents in all.
    fn extend(
        &mut self,
        chain: Chain<'_>,
        doc_count: u32,
        average_length: f32,
        documents: &Documents,
    ) -> Result<()> {
        // A chain numbers its documents from 1, so the limit is the last one that is here.
        let last_known_doc = self.limit;
        let mut start = self.chunk_starts.last().copied().unwrap_or(chain.start());
        let decode = |docs: &mut [u32], counts: &mut [u32]| {
            if docs.is_empty() {
                return;
            }
            let mut len = 0;
            let mut last_doc = 0;
            let mut term_frequency = 0;
            chain.walk(
                start,
                #[inline(always)]
                |doc, value| {
                    if doc > chain.limit {
                        return Break(());
                    }
                    if doc > last_known_doc {
                        // As in a scan, there is no branch on whether the document is new.
                        let is_same_doc = u32::from(doc == last_doc);
                        last_doc = doc;
                        len += 1 - is_same_doc as usize;
                        let added = if chain.has_positions { 1 } else { value };
                        term_frequency = term_frequency * is_same_doc + added;
                        docs[len - 1] = doc - 1;
                        counts[len - 1] = term_frequency;
                    }
                    Continue(())
                },
            );
        };
        let length_of = |doc| documents.length(doc);
        self.list
            .extend(doc_count, decode, average_length, length_of)?;

        self.limit = self.limit.max(chain.limit);
        if self.chunk_starts.is_empty() {
            self.chunk_starts.push(start);
        }
        while let Some(next) = chain.next_chunk(start)
            && next.first_doc <= self.limit
        {
            self.chunk_starts.push(next);
            start = next;
        }
        Ok(())
    }

    fn size_bytes(&self) -> usize {
        self.list.doc_count() as usize * IndexedList::BYTES_PER_POSTING
            + size_of_val(&self.chunk_starts[..])
    }
}

/// Each chain has a lock of its own, so that decoding one holds up no search for another.
type Slot = Mutex<Arc<CachedChain>>;

#[derive(Default)]
pub(in crate::shard) struct ChainCache {
    /// By head block.
    slots: Mutex<HashMap<u32, Arc<Slot>, RandomState>>,
    /// It only limits the cache, and orders no other memory, so every access is `Relaxed`.
    used_bytes: AtomicUsize,
}

impl ChainCache {
    /// At least the `doc_count` postings of `chain`, with score bounds for `average_length`. `None`
    /// if the chain itself is to be read.
    pub fn get(
        &self,
        chain: Chain<'_>,
        doc_count: u32,
        average_length: f32,
        documents: &Documents,
        budget_bytes: usize,
    ) -> Option<Arc<CachedChain>> {
        if doc_count < MIN_CACHED_DOCS {
            return None;
        }
        let has_room_for = |postings: u32| {
            let more_bytes = postings as usize * IndexedList::BYTES_PER_POSTING;
            self.used_bytes.load(Relaxed) + more_bytes <= budget_bytes
        };
        let mut slots = self.slots.lock();
        let slot = match slots.get(&chain.head_number) {
            Some(slot) => Arc::clone(slot),
            None if has_room_for(doc_count) => {
                self.used_bytes.fetch_add(BYTES_PER_CHAIN, Relaxed);
                Arc::clone(slots.entry(chain.head_number).or_default())
            }
            None => return None,
        };
        drop(slots);

        let mut cached = slot.lock();
        let known_docs = cached.list.doc_count();
        if known_docs >= doc_count && cached.list.average_length() == average_length {
            return Some(Arc::clone(&cached));
        }
        let old_bytes = cached.size_bytes();
        if known_docs < doc_count && !has_room_for(doc_count - known_docs) {
            // A list that cannot follow its chain is of no more use, and leaves its room to others.
            *cached = Arc::default();
            self.used_bytes.fetch_sub(old_bytes, Relaxed);
            return None;
        }
        // This copies the list only if another search is reading it.
        let own = Arc::make_mut(&mut cached);
        own.extend(chain, doc_count.max(known_docs), average_length, documents)
            .ok()?;
        self.used_bytes
            .fetch_add(own.size_bytes() - old_bytes, Relaxed);
        Some(Arc::clone(&cached))
    }
}
