//! A frozen shard, as a flush sees it: with its keys and terms sorted.

use std::sync::OnceLock;

use tillite_merge::{Input, TermWalk};
use tillite_segment_format::{
    Arrivals, Block, Deletes, DocId, Error, Rank, Result, StoredCache, Stripes, memory,
};

use crate::snapshot::{ShardPart, damaged};

/// How many bytes of a term its sort key holds.
const SORTED_PREFIX_BYTES: usize = 12;
/// A walk prefetches the head block of the term this far ahead.
const PREFETCH_DISTANCE: usize = 4;

/// A term's first bytes in the high 96 bits, and its head block in the low 32. As one integer, it
/// sorts by those bytes without a visit to the block.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct TermSortKey(u128);

impl TermSortKey {
    fn new(term: &[u8], head: u32) -> Self {
        let mut bytes = [0; size_of::<u128>()];
        let len = term.len().min(SORTED_PREFIX_BYTES);
        bytes[..len].copy_from_slice(&term[..len]);
        Self(u128::from_be_bytes(bytes) | u128::from(head))
    }

    fn prefix(self) -> u128 {
        self.0 >> u32::BITS
    }

    fn head(self) -> u32 {
        self.0 as u32
    }
}

/// Keys and terms are sorted when they are first needed. That is in the job, which holds no lock.
pub(crate) struct ShardInput {
    part: ShardPart,
    dropped: Deletes,
    /// Only a repair puts documents into a shard without knowing in which order they first came.
    pub is_in_arrival_order: bool,
    heads_by_term: OnceLock<Vec<u32>>,
}

impl ShardInput {
    pub fn new(part: ShardPart, dropped: Deletes) -> Self {
        Self {
            part,
            dropped,
            is_in_arrival_order: true,
            heads_by_term: OnceLock::new(),
        }
    }

    fn doc_at(&self, Rank(rank): Rank) -> Result<u32> {
        let ranking = self.part.listed_ranking()?;
        Ok(ranking.map_or(rank, |ranking| ranking.doc_of_rank[rank as usize]))
    }

    fn heads_by_term(&self) -> Result<&[u32]> {
        if let Some(heads) = self.heads_by_term.get() {
            return Ok(heads);
        }
        let heads = self.sort_terms()?;
        Ok(self.heads_by_term.get_or_init(|| heads))
    }

    /// Sorts the terms by their first bytes, and reads whole terms only where those bytes tie.
    fn sort_terms(&self) -> Result<Vec<u32>> {
        let shard = &self.part.shard;
        let mut keys = Vec::new();
        let mut outcome = Ok(());
        shard.for_each_term(|term, head| {
            if outcome.is_ok() {
                outcome = memory::push(&mut keys, TermSortKey::new(term, head));
            }
        });
        outcome?;
        keys.sort_unstable();

        let mut first_term = Vec::new();
        let mut second_term = Vec::new();
        for tied in keys.chunk_by_mut(|a, b| a.prefix() == b.prefix()) {
            tied.sort_unstable_by(|first, second| {
                shard.read_term(first.head(), &mut first_term);
                shard.read_term(second.head(), &mut second_term);
                first_term.cmp(&second_term)
            });
        }
        memory::require(keys.len() * size_of::<u32>())?;
        Ok(keys.iter().map(|key| key.head()).collect())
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
        let heads = self.heads_by_term()?;
        let mut term = Vec::new();
        let passed = heads.partition_point(|&head| {
            self.part.shard.read_term(head, &mut term);
            *term < *first
        });
        Ok(Box::new(Walk {
            part: &self.part,
            rest: &heads[passed..],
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
    /// The head blocks of the terms that are still to come.
    rest: &'a [u32],
    /// The current term's head block.
    head: u32,
    term: Vec<u8>,
}

impl TermWalk for Walk<'_> {
    fn advance(&mut self) -> Result<bool> {
        let Some(&head) = self.rest.split_off_first() else {
            return Ok(false);
        };
        if let Some(&later) = self.rest.get(PREFETCH_DISTANCE) {
            self.part.shard.prefetch(later);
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
