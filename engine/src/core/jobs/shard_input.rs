//! A frozen shard, as a flush sees it: with its keys and terms sorted.

use std::sync::OnceLock;

use tillite_merge::{Input, TermWalk};
use tillite_segment_format::{
    Arrivals, Block, Deletes, DocId, Error, Rank, Result, StoredCache, Stripes, memory,
};

use crate::shard::TermKey;
use crate::snapshot::{ShardPart, damaged};

/// A walk prefetches the head block of the term this far ahead.
const PREFETCH_DISTANCE: usize = 4;

/// Keys and terms are sorted when they are first needed. That is in the job, which holds no lock.
pub(crate) struct ShardInput {
    part: ShardPart,
    dropped: Deletes,
    /// Only a repair puts documents into a shard without knowing in which order they first came.
    pub is_in_arrival_order: bool,
    sorted_terms: OnceLock<Vec<TermKey>>,
}

impl ShardInput {
    pub fn new(part: ShardPart, dropped: Deletes) -> Self {
        Self {
            part,
            dropped,
            is_in_arrival_order: true,
            sorted_terms: OnceLock::new(),
        }
    }

    fn doc_at(&self, Rank(rank): Rank) -> Result<u32> {
        let ranking = self.part.listed_ranking()?;
        Ok(ranking.map_or(rank, |ranking| ranking.doc_of_rank[rank as usize]))
    }

    fn sorted_terms(&self) -> Result<&[TermKey]> {
        if let Some(keys) = self.sorted_terms.get() {
            return Ok(keys);
        }
        let keys = self.part.shard.sort_terms(self.part.terms)?;
        Ok(self.sorted_terms.get_or_init(|| keys))
    }
}

impl Input for ShardInput {
    fn doc_count(&self) -> u32 {
        self.part.docs
    }

    fn deletes(&self) -> &Deletes {
        &self.dropped
    }

    fn arrivals(&self) -> Result<Arrivals<'_>> {
        Ok(if self.is_in_arrival_order {
            Arrivals::ByNumber
        } else {
            Arrivals::Unknown
        })
    }

    fn doc(&self, DocId(doc): DocId, row: &mut Vec<u8>) -> Result<u32> {
        row.clear();
        memory::extend(row, self.part.shard.documents.row(doc))?;
        Ok(self.part.shard.documents.length(doc))
    }

    fn key(&self, rank: Rank, key: &mut Vec<u8>) -> Result<DocId> {
        let doc = self.doc_at(rank)?;
        self.part
            .shard
            .documents
            .with_key(doc, |bytes| bytes.clone_into(key));
        Ok(DocId(doc))
    }

    fn stripes(&self) -> &dyn Stripes {
        &self.part
    }

    fn stored<'s>(&'s self, DocId(doc): DocId, _: &'s mut StoredCache) -> Result<&'s [u8]> {
        Ok(self.part.shard.documents.stored(doc))
    }

    fn terms_from(&self, first: &[u8]) -> Result<Box<dyn TermWalk + '_>> {
        let mut term = Vec::new();
        let rest = self
            .part
            .shard
            .terms_from(self.sorted_terms()?, first, &mut term);
        Ok(Box::new(Walk {
            part: &self.part,
            rest,
            head: 0,
            term,
        }))
    }

    fn damaged(&self, cause: &'static str) -> Box<Error> {
        damaged(cause)
    }
}

struct Walk<'a> {
    part: &'a ShardPart,
    /// The terms that are still to come.
    rest: &'a [TermKey],
    /// The current term's head block.
    head: u32,
    term: Vec<u8>,
}

impl TermWalk for Walk<'_> {
    fn advance(&mut self) -> Result<bool> {
        let Some(head) = self.rest.split_off_first().map(|key| key.head()) else {
            return Ok(false);
        };
        if let Some(&later) = self.rest.get(PREFETCH_DISTANCE) {
            self.part.shard.prefetch(later.head());
        }
        self.part.shard.read_term(head, &mut self.term);
        self.head = head;
        Ok(true)
    }

    fn term(&self) -> &[u8] {
        &self.term
    }

    fn doc_count(&self) -> u32 {
        self.part
            .shard
            .chain_at(self.head, self.part.docs)
            .doc_count()
    }

    fn scan(
        &self,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> Result<()>,
    ) -> Result<()> {
        self.part
            .shard
            .chain_at(self.head, self.part.docs)
            .scan(block, visit)
    }
}
