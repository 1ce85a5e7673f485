//! A shard, as search sees it.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tillite_segment_format::{
    self as format, Block, Cutoff, Deletes, DocId, Postings, RowStripes, Stripe, Stripes,
};

use super::deleted::Deleted;
use super::deleted_counts::DeletedCounts;
use super::shard_views::{ListedRanking, ShardCaches, ShardViews};
use crate::document::integer_of_bits;
use crate::search::{
    KeyComparer, KeyOrder, LengthColumn, Lengths, Part, Permutation, Ranking, SharedExpansions,
    TermAction, TermFilter, TermList, starts_with,
};
use crate::shard::{CachedChain, Chain, Shard};
use crate::{Error, Result};

/// The cache of decoded chains may take the shard's size divided by this, and a little more.
const CACHE_DIVISOR: u64 = 2;
const MIN_CACHE_BYTES: u64 = 64 << 10;
/// A scan takes this many partitions of a cached chain at a time.
const SCAN_PARTITIONS: usize = 4;

/// The first `docs` documents of a shard.
pub(crate) struct ShardPart {
    pub shard: Arc<Shard>,
    pub docs: u32,
    /// How many terms the shard had with those documents, and how large it was.
    pub terms: u32,
    pub size_bytes: u64,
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

    /// A quicker form of a chain that has `doc_count` documents, if it has or gets one.
    fn cached(&self, chain: Chain<'_>, doc_count: u32) -> Option<Arc<CachedChain>> {
        let budget_bytes = MIN_CACHE_BYTES + self.size_bytes / CACHE_DIVISOR;
        self.shard.cached(
            chain,
            doc_count,
            self.bounds_average(),
            budget_bytes as usize,
        )
    }

    /// Passes the postings of the term at `head` to `visit`, in `block`.
    fn scan_list(
        &self,
        head: u32,
        needs_positions: bool,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> format::Result<()> {
        let chain = self.shard.chain_at(head, self.docs);
        if needs_positions {
            return chain.scan(block, visit);
        }
        let doc_count = chain.doc_count();
        let Some(cached) = self.cached(chain, doc_count) else {
            return chain.scan(block, visit);
        };
        let mut postings = cached.cursor(chain, doc_count);
        let mut from = 0;
        while let Some(end) = postings.window_end(from, SCAN_PARTITIONS)? {
            block.clear();
            postings.collect_counted(
                from..end,
                Cutoff::NONE,
                &mut block.docs,
                &mut block.counts,
            )?;
            visit(block)?;
            from = end;
        }
        Ok(())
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
    cached: OnceCell<Option<Arc<CachedChain>>>,
}

impl ShardList<'_> {
    fn open(&self) -> Box<dyn Postings + '_> {
        match self
            .cached
            .get_or_init(|| self.part.cached(self.chain, self.docs))
        {
            Some(cached) => Box::new(cached.cursor(self.chain, self.docs)),
            None => Box::new(self.chain.cursor(self.docs)),
        }
    }
}

impl TermList for ShardList<'_> {
    fn live_doc_count(&self) -> Result<u32> {
        let open = || Ok(self.open());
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
        Ok(self.open())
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

    fn bounds_average(&self) -> f32 {
        self.shard.bounds_average(self.docs, self.total_length)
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
            cached: OnceCell::new(),
        })))
    }

    fn scan_terms(
        &self,
        prefix: &[u8],
        needs_positions: bool,
        action_for: &mut TermFilter<'_>,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<()> {
        let shard = &self.shard;
        let mut block = Block::default();
        let mut term = Vec::new();
        let mut target = Vec::new();
        for run in shard.sorted_runs(self.terms)?.runs() {
            let mut rest = shard.terms_from(run, prefix, &mut term);
            while let Some(key) = rest.split_off_first() {
                shard.read_term(key.head(), &mut term);
                if !starts_with(&term, prefix) {
                    break;
                }
                target.clear();
                match action_for(&term, &mut target) {
                    TermAction::Take => {
                        self.scan_list(key.head(), needs_positions, &mut block, visit)?;
                    }
                    TermAction::Skip => {}
                    TermAction::Seek => rest = shard.terms_from(rest, &target, &mut term),
                    TermAction::Stop => return Ok(()),
                }
            }
        }
        Ok(())
    }

    fn shared_expansions(&self) -> &SharedExpansions {
        &self.caches.expansions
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
