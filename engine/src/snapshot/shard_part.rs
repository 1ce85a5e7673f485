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

/// A shard is never read from storage, so only a fault of ours or of the memory leads here.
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
        let Self {
            chain,
            docs,
            term,
            part,
        } = *self;
        Ok(docs
            - part.deleted_counts.get(term, docs, &part.deleted, || {
                Ok(Box::new(chain.cursor(docs)))
            })?)
    }

    fn cursor(&self) -> Result<Box<dyn Postings + '_>> {
        Ok(Box::new(self.chain.cursor(self.docs)))
    }
}

impl LengthColumn for ShardPart {
    fn gather(&self, docs: &[u32], out: &mut [u32]) {
        out.iter_mut()
            .zip(docs)
            .for_each(|(length, &doc)| *length = self.shard.documents.length(doc));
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
        1.0
    }

    fn list<'a>(&'a self, term: &'a [u8]) -> Result<Option<Box<dyn TermList + 'a>>> {
        let list = |chain: Chain<'a>| ShardList {
            chain,
            docs: chain.doc_count(),
            term,
            part: self,
        };
        Ok(self
            .shard
            .chain(term, self.docs)
            .map(list)
            .filter(|list| list.docs > 0)
            .map(|list| Box::new(list) as _))
    }

    fn scan_terms(
        &self,
        prefix: &[u8],
        _: bool,
        action_for: &mut dyn FnMut(&[u8]) -> TermAction,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<()> {
        let (mut block, mut outcome, mut terms) = (Block::default(), Ok(true), 0);
        self.shard.for_each_term(|term, head| {
            terms += 1;
            if matches!(outcome, Ok(true)) && term.starts_with(prefix) {
                outcome = match action_for(term) {
                    TermAction::Take => self
                        .shard
                        .chain_at(head, self.docs)
                        .scan(&mut block, visit)
                        .map(|()| true),
                    action => Ok(action != TermAction::Stop),
                };
            }
        });
        self.shard.searched_units.fetch_add(terms / 4, Relaxed);
        Ok(outcome.map(drop)?)
    }

    fn lengths(&self) -> Result<Lengths<'_>> {
        Ok(Lengths::Other(self))
    }

    fn for_each_row(&self, docs: &[u32], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        docs.iter()
            .for_each(|&doc| visit(self.shard.documents.row(doc)));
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
        let by_key = || Box::new(|a, b| documents.compare_keys(a, b)) as _;
        Ok(KeyOrder(
            (!documents.is_in_key_order(self.docs)).then(by_key),
        ))
    }

    fn count_below(&self, key: &[u8]) -> Result<u32> {
        Ok(self.shard.documents.count_below(key, self.docs))
    }

    fn damaged(&self, cause: &'static str) -> Error {
        damaged(cause).into()
    }
}
