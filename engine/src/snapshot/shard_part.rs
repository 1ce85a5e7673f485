//! A shard, as search sees it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tillite_segment_format::{
    self as format, Block, Deletes, DocId, Postings, RowStripes, Stripe, Stripes,
};

use super::deleted::Deleted;
use super::deleted_counts::DeletedCounts;
use super::shard_views::{ListedRanking, ShardCaches, ShardViews};
use crate::document::integer_of_bits;
use crate::search::{
    KeyComparer, KeyOrder, LengthColumn, Lengths, Part, Permutation, Ranking, TermAction, TermList,
};
use crate::shard::{Chain, Shard};
use crate::{Error, Result};

/// Visiting this many terms takes about as long as reading one unit of postings.
const TERMS_PER_UNIT: u64 = 4;

/// The first `docs` documents of a shard.
pub(crate) struct ShardPart {
    pub shard: Arc<Shard>,
    pub docs: u32,
    pub total_length: u64,
    pub deleted: Arc<Deleted>,
    pub deleted_counts: Arc<DeletedCounts>,
    pub caches: Arc<ShardCaches>,
    pub views: ShardViews,
    pub flush_cost_units: u64,
}

impl ShardPart {
    /// Whether searches have lost as much time in the shard as it would take to flush it.
    pub fn is_worth_flushing(&self) -> bool {
        self.shard.searched_units.load(Relaxed) >= self.flush_cost_units
    }

    /// `None` if the documents are numbered in key order.
    pub fn listed_ranking(&self) -> format::Result<Option<&ListedRanking>> {
        if self.shard.documents.is_in_key_order(self.docs) {
            return Ok(None);
        }
        if let Some(ranking) = self.views.ranking.get() {
            return Ok(Some(ranking));
        }
        let ranking = self.caches.ranking(&self.shard, self.docs)?;
        Ok(Some(self.views.ranking.get_or_init(|| ranking)))
    }
}

impl Stripes for ShardPart {
    fn stripe_len(&self) -> u32 {
        RowStripes::STRIPE_LEN
    }

    fn stripe_count(&self) -> usize {
        self.docs.div_ceil(RowStripes::STRIPE_LEN) as usize
    }

    fn stripe(&self, index: usize) -> format::Result<Stripe<'_>> {
        let stripes = self
            .views
            .stripes
            .get_or_init(|| RowStripes::new(self.docs));
        stripes.get(index, |docs| self.caches.stripe(&self.shard, docs))
    }
}

/// A shard is never read from storage, so only a bug or faulty memory can damage it.
pub(crate) fn damaged(cause: &'static str) -> Box<format::Error> {
    Box::new(format::Error::Damaged {
        object: "the shard in memory".into(),
        offset: 0,
        cause,
    })
}

struct ShardList<'a> {
    chain: Chain<'a>,
    docs: u32,
    term: &'a [u8],
    part: &'a ShardPart,
}

impl TermList for ShardList<'_> {
    fn live_doc_count(&self) -> Result<u32> {
        let open = || Ok(Box::new(self.chain.cursor(self.docs)) as _);
        let deleted = self.part.deleted_counts.get(
            self.term,
            self.docs,
            self.part.docs,
            &self.part.deleted,
            open,
        )?;
        Ok(self.docs - deleted)
    }

    fn cursor(&self) -> Result<Box<dyn Postings + '_>> {
        Ok(Box::new(self.chain.cursor(self.docs)))
    }
}

impl LengthColumn for ShardPart {
    fn gather(&self, docs: &[u32], out: &mut [u32]) {
        for (length, &doc) in out.iter_mut().zip(docs) {
            *length = self.shard.documents.length(doc);
        }
    }
}

impl Part for ShardPart {
    fn doc_count(&self) -> u32 {
        self.docs
    }

    fn deletes(&self) -> &Deletes {
        &self.deleted.docs
    }

    /// A shard has no score bounds, so any value does.
    fn bounds_average(&self) -> f32 {
        1.0
    }

    fn list<'a>(&'a self, term: &'a [u8]) -> Result<Option<Box<dyn TermList + 'a>>> {
        let Some(chain) = self.shard.chain(term, self.docs) else {
            return Ok(None);
        };
        // The term may be only in documents that are newer than this snapshot.
        let docs = chain.doc_count();
        if docs == 0 {
            return Ok(None);
        }
        Ok(Some(Box::new(ShardList {
            chain,
            docs,
            term,
            part: self,
        })))
    }

    fn scan_terms(
        &self,
        prefix: &[u8],
        _: bool,
        action_for: &mut dyn FnMut(&[u8]) -> TermAction,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<()> {
        // A shard's terms are in no order, so none can be skipped, and the walk cannot be cut
        // short.
        let mut block = Block::default();
        let mut outcome = Ok(());
        let mut has_stopped = false;
        let mut visited_terms = 0;
        self.shard.for_each_term(|term, head| {
            visited_terms += 1;
            if has_stopped || outcome.is_err() || !term.starts_with(prefix) {
                return;
            }
            match action_for(term) {
                TermAction::Take => {
                    outcome = self.shard.chain_at(head, self.docs).scan(&mut block, visit)
                }
                TermAction::Skip | TermAction::SkipUntil(_) => {}
                TermAction::Stop => has_stopped = true,
            }
        });
        self.shard
            .searched_units
            .fetch_add(visited_terms / TERMS_PER_UNIT, Relaxed);
        Ok(outcome?)
    }

    fn lengths(&self) -> Result<Lengths<'_>> {
        Ok(Lengths::Other(self))
    }

    fn for_each_row(&self, docs: &[u32], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        for &doc in docs {
            visit(self.shard.documents.row(doc));
        }
        Ok(())
    }

    fn stripes(&self) -> &dyn Stripes {
        self
    }

    fn find(&self, key: &[u8]) -> Result<Option<DocId>> {
        let doc = self.shard.documents.find(key, self.docs);
        Ok(doc.filter(|&doc| !self.deletes().contains(doc)))
    }

    fn key(&self, doc: u32, out: &mut Vec<u8>) -> Result<()> {
        self.shard
            .documents
            .with_key(doc, |key| key.clone_into(out));
        Ok(())
    }

    fn integer_keys(&self, docs: &[u32], out: &mut Vec<i64>) -> Result<()> {
        out.extend(
            docs.iter()
                .map(|&doc| integer_of_bits(self.shard.documents.integer_key(doc))),
        );
        Ok(())
    }

    fn key_order(&self) -> Result<KeyOrder<'_>> {
        let documents = &self.shard.documents;
        if documents.is_in_key_order(self.docs) {
            return Ok(KeyOrder(None));
        }
        Ok(KeyOrder(Some(Box::new(|a, b| {
            documents.compare_keys(a, b)
        }))))
    }

    fn key_comparer(&self, key: &[u8]) -> Result<KeyComparer<'_>> {
        let key = key.to_vec();
        let documents = &self.shard.documents;
        Ok(Box::new(move |doc| {
            documents.with_key(doc, |own| own.cmp(&key))
        }))
    }

    fn has_stored_ranking(&self) -> bool {
        false
    }

    fn ranking(&self) -> Result<Option<Ranking<'_>>> {
        Ok(self.listed_ranking()?.map(|listed| Ranking {
            rank_of_doc: Permutation::Listed(&listed.rank_of_doc),
            doc_of_rank: Permutation::Listed(&listed.doc_of_rank),
        }))
    }

    fn count_below(&self, key: &[u8]) -> Result<u32> {
        let documents = &self.shard.documents;
        let Some(ranking) = self.listed_ranking()? else {
            return Ok(documents.count_below(key, self.docs));
        };
        let is_below = |&doc: &u32| documents.with_key(doc, |own| own < key);
        Ok(ranking.doc_of_rank.partition_point(is_below) as u32)
    }

    fn damaged(&self, cause: &'static str) -> Error {
        damaged(cause).into()
    }
}
