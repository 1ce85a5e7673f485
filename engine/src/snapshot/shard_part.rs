//! A shard, as search sees it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tillite_segment_format::{self as format, Block, Deletes, Postings};

use super::deleted::Deleted;
use super::deleted_counts::DeletedCounts;
use super::field_usage::FieldWitnesses;
use crate::document::integer_of_bits;
use crate::search::{KeyOrder, LengthColumn, Lengths, Part, TermAction, TermList, ZoneCache};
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
    pub field_witnesses: Arc<FieldWitnesses>,
    pub flush_cost_units: u64,
}

impl ShardPart {
    /// Whether searches have lost as much time in the shard as it would take to flush it.
    pub fn is_worth_flushing(&self) -> bool {
        self.shard.searched_units.load(Relaxed) >= self.flush_cost_units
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
        let deleted =
            self.part
                .deleted_counts
                .get(self.term, self.docs, &self.part.deleted, open)?;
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

    fn zones(&self) -> Option<&ZoneCache> {
        None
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

    fn count_below(&self, key: &[u8]) -> Result<u32> {
        Ok(self.shard.documents.count_below(key, self.docs))
    }

    fn damaged(&self, cause: &'static str) -> Error {
        damaged(cause).into()
    }
}
