//! What is worked out from a shard when a search first needs it: its columns, and its key order.
//!
//! A snapshot has [`ShardViews`] of its own documents. A shard only grows, so they are made from
//! the [`ShardCaches`] that all its snapshots share, and from the documents that have come since.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tillite_segment_format::{MemoryStripe, Result, RowStripes, StripeBuilder, memory};

use crate::search::SharedExpansions;
use crate::shard::Shard;

#[derive(Default)]
pub(crate) struct ShardCaches {
    /// The stripes that are full, by their first document.
    stripes: Mutex<HashMap<u32, Arc<MemoryStripe>>>,
    /// The shard's first documents, in key order.
    docs_by_key: Mutex<Vec<u32>>,
    pub(super) expansions: SharedExpansions,
}

#[derive(Default)]
pub(crate) struct ShardViews {
    pub(super) stripes: OnceLock<RowStripes>,
    pub(super) ranking: OnceLock<ListedRanking>,
}

/// The key order of a shard's documents, in both directions.
pub(crate) struct ListedRanking {
    pub doc_of_rank: Vec<u32>,
    pub rank_of_doc: Vec<u32>,
}

impl ShardCaches {
    pub(super) fn stripe(&self, shard: &Shard, docs: Range<u32>) -> Result<Arc<MemoryStripe>> {
        let is_full = docs.len() == RowStripes::STRIPE_LEN as usize;
        if is_full && let Some(stripe) = self.stripes.lock().get(&docs.start) {
            return Ok(Arc::clone(stripe));
        }
        let mut builder = StripeBuilder::new(docs.start);
        for doc in docs.clone() {
            // A shard's rows are well formed.
            builder.push_row(shard.documents.row(doc), shard.documents.length(doc))?;
        }
        let stripe = Arc::new(builder.finish()?);
        if is_full {
            self.stripes.lock().insert(docs.start, Arc::clone(&stripe));
        }
        Ok(stripe)
    }

    /// The ranking of the first `docs` documents.
    pub(super) fn ranking(&self, shard: &Shard, docs: u32) -> Result<ListedRanking> {
        // The cache, the two results, and what a stable sort takes.
        memory::require(4 * docs as usize * size_of::<u32>())?;
        let compare = |left: u32, right: u32| shard.documents.compare_keys(left, right);
        let mut sorted = self.docs_by_key.lock();
        let mut new_docs = Vec::from_iter(sorted.len() as u32..docs);
        new_docs.sort_by(|&left, &right| compare(left, right));

        // Few documents are new, so each is placed by a binary search. From the last one down, the
        // old documents after it move up in one piece.
        let mut old_len = sorted.len();
        sorted.resize(old_len + new_docs.len(), 0);
        for (new_before, &doc) in new_docs.iter().enumerate().rev() {
            let place = sorted[..old_len].partition_point(|&old| compare(old, doc).is_le());
            sorted.copy_within(place..old_len, place + new_before + 1);
            sorted[place + new_before] = doc;
            old_len = place;
        }

        let doc_of_rank = Vec::from_iter(sorted.iter().copied().filter(|&doc| doc < docs));
        drop(sorted);
        let mut rank_of_doc = vec![0; doc_of_rank.len()];
        for (rank, &doc) in (0..).zip(&doc_of_rank) {
            rank_of_doc[doc as usize] = rank;
        }
        Ok(ListedRanking {
            doc_of_rank,
            rank_of_doc,
        })
    }
}
