//! Iterators over results, for a caller who does not know how many it will take. Both own their
//! snapshot.

use std::fmt;
use std::sync::OnceLock;

use tillite_segment_format::{Object, StoredCache};

use super::Snapshot;
use super::storage::SharedObject;
use crate::search::{CompiledSearch, DocAddress, KeyOrderWalk, Searcher};
use crate::{Document, Error, Explanation, Hit, Key, Order, Result, Search};

/// When its hits run out, a ranked iterator searches again for this many times as many.
const RANKED_GROWTH: usize = 8;
/// A walk in key order can cache several kinds of score for a match. Here there is only one.
const BM25_SCORE: usize = 0;

impl<O: Object> Snapshot<O> {
    /// All matches, in key order. The search's offset, cursor and sort do not apply, and its limit
    /// is only a guess at how many will be taken.
    pub fn matches(&self, search: impl Into<Search>) -> Result<Matches<O>> {
        let corpus = self.corpus();
        let compiled = CompiledSearch::new(&corpus, search.into())?;
        let walk = KeyOrderWalk::new(&corpus, compiled.hits_needed());
        let caches = corpus
            .parts
            .iter()
            .map(|_| StoredCache::default())
            .collect();
        Ok(Matches {
            snapshot: self.clone(),
            compiled,
            with_positions: OnceLock::new(),
            walk,
            caches,
        })
    }

    /// All hits from the search's offset on, in the order of [`search`](Self::search). The limit is
    /// only a guess at how many will be taken.
    pub fn ranked(&self, search: impl Into<Search>) -> Result<Ranked<O>> {
        let compiled = CompiledSearch::for_hits(&self.corpus(), search.into())?;
        Ok(Ranked {
            snapshot: self.clone(),
            ready: Vec::new().into_iter(),
            skipped_hits: compiled.offset(),
            next_k: Some(compiled.hits_needed().max(1)),
            compiled,
        })
    }
}

/// The keys of a query's matches, in order. The *current* match is the one that was last returned.
pub struct Matches<O = SharedObject> {
    snapshot: Snapshot<O>,
    compiled: CompiledSearch,
    /// The same search with the positions of its prefixes and typos, once it has been explained.
    with_positions: OnceLock<Box<CompiledSearch>>,
    walk: KeyOrderWalk<Key>,
    caches: Vec<StoredCache>,
}

fn no_current_match() -> Error {
    Error::invalid("there is no current match")
}

impl<O: Object> Matches<O> {
    /// Moves so that the next match is the first whose key is at least `key`. It can move
    /// backwards.
    pub fn seek(&mut self, key: impl Into<Key>) -> Result<()> {
        let key = key.into();
        if self
            .snapshot
            .key_kind()
            .is_some_and(|kind| kind != key.kind())
        {
            return Err(Error::invalid(format!(
                "{key:?} is not the kind of key that the index has"
            )));
        }
        key.with_bytes(|key| {
            self.walk.seek(
                &self.snapshot.corpus(),
                &self.compiled,
                Some(key),
                Order::Ascending,
            )
        })
    }

    /// The current match's score.
    pub fn score(&mut self) -> Result<f32> {
        let compute = |part, docs: &[u32]| {
            Searcher::scored(&self.snapshot.corpus(), &self.compiled)?.score(part, docs)
        };
        self.walk
            .score(BM25_SCORE, compute)?
            .map(|score| score as f32)
            .ok_or_else(no_current_match)
    }

    /// Explains the current match's score, and gives the positions of the query's words in it.
    pub fn explain(&self) -> Result<Explanation> {
        let DocAddress { part, doc } = self.walk.current().ok_or_else(no_current_match)?;
        let corpus = self.snapshot.corpus();
        if self.compiled.lacks_positions(&corpus) && self.with_positions.get().is_none() {
            let mut compiled = CompiledSearch::new(&corpus, self.compiled.search.clone())?;
            compiled.provide_positions(&corpus)?;
            self.with_positions.get_or_init(|| Box::new(compiled));
        }
        let compiled = self
            .with_positions
            .get()
            .map_or(&self.compiled, Box::as_ref);
        Searcher::scored(&corpus, compiled)?
            .explain(part, doc)?
            .ok_or_else(no_current_match)
    }

    /// The current match's stored fields. For many documents this is far quicker than
    /// [`Snapshot::get`].
    pub fn document(&mut self) -> Result<Document> {
        let address = self.walk.current().ok_or_else(no_current_match)?;
        self.snapshot
            .stored(address, &mut self.caches[address.part])
    }
}

impl<O: Object> Iterator for Matches<O> {
    type Item = Result<Key>;

    fn next(&mut self) -> Option<Result<Key>> {
        self.walk.step().map(Ok).or_else(|| {
            self.walk
                .refill(&self.snapshot.corpus(), &self.compiled)
                .transpose()
        })
    }
}

/// A query's hits, best first. It finds a few, and searches again for more as they run out.
pub struct Ranked<O = SharedObject> {
    snapshot: Snapshot<O>,
    compiled: CompiledSearch,
    ready: std::vec::IntoIter<Hit>,
    /// How many of the next search's top hits have been returned already, or lie before the offset.
    skipped_hits: usize,
    /// How many top hits the next search asks for. `None` if there are no more.
    next_k: Option<usize>,
}

impl<O: Object> Ranked<O> {
    fn search_again(&mut self, k: usize) -> Result<()> {
        let corpus = self.snapshot.corpus();
        let mut hits = Searcher::scored(&corpus, &self.compiled)?.first_hits(k)?;
        if hits.len() == k {
            self.next_k = Some(k.saturating_mul(RANKED_GROWTH));
        }
        self.ready = hits
            .split_off(self.skipped_hits.min(hits.len()))
            .into_iter();
        self.skipped_hits = k;
        Ok(())
    }
}

impl<O: Object> Iterator for Ranked<O> {
    type Item = Result<Hit>;

    fn next(&mut self) -> Option<Result<Hit>> {
        while self.ready.len() == 0 {
            let k = self.next_k.take()?;
            if let Err(error) = self.search_again(k) {
                return Some(Err(error));
            }
        }
        self.ready.next().map(Ok)
    }
}

impl<O> fmt::Debug for Matches<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Matches").finish_non_exhaustive()
    }
}

impl<O> fmt::Debug for Ranked<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Ranked").finish_non_exhaustive()
    }
}
