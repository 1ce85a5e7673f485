//! Results for a caller who does not know how many it will take. Both kinds own their snapshot.

use std::fmt;

use tillite_segment_format::{DocId, StoredCache};

use super::Snapshot;
use super::storage::SharedObject;
use crate::search::{CompiledSearch, DocAddress, KeyOrderWalk, Searcher};
use crate::{Document, Error, Explanation, Hit, Key, Order, Result, Search};
use tillite_segment_format::Object;

impl<O: Object> Snapshot<O> {
    /// All matches, in key order. The search's offset and sort do not apply, and its limit is only a guess at how
    /// many will be taken.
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
            walk,
            caches,
        })
    }

    /// All hits from the search's offset on, in the order of [`search`](Self::search). The limit is only a
    /// guess at how many will be taken.
    pub fn ranked(&self, search: impl Into<Search>) -> Result<Ranked<O>> {
        let compiled = CompiledSearch::new(&self.corpus(), search.into())?;
        let (passed, reach) = (compiled.offset(), Some(compiled.hits_needed().max(1)));
        Ok(Ranked {
            snapshot: self.clone(),
            compiled,
            ready: Vec::new().into_iter(),
            passed,
            reach,
        })
    }
}

/// The keys of a query's matches, in order. The *current* match is the one that was last returned.
pub struct Matches<O = SharedObject> {
    snapshot: Snapshot<O>,
    compiled: CompiledSearch,
    walk: KeyOrderWalk<Key>,
    caches: Vec<StoredCache>,
}

fn no_current_match() -> Error {
    Error::invalid("there is no current match")
}

impl<O: Object> Matches<O> {
    /// Makes the next match the first whose key is at least `key`, which may lie behind.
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
            .score(0, compute)?
            .map(|score| score as f32)
            .ok_or_else(no_current_match)
    }

    /// How the current match comes by its score, with the positions of the query's words in it.
    pub fn explain(&self) -> Result<Explanation> {
        let DocAddress { part, doc } = self.walk.current().ok_or_else(no_current_match)?;
        Searcher::scored(&self.snapshot.corpus(), &self.compiled)?
            .explain(part, doc)?
            .ok_or_else(no_current_match)
    }

    /// The current match's stored fields. For many documents this is far quicker than [`Snapshot::get`].
    pub fn document(&mut self) -> Result<Document> {
        let DocAddress { part, doc } = self.walk.current().ok_or_else(no_current_match)?;
        self.snapshot
            .stored(part, DocId(doc), &mut self.caches[part])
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
    /// How many hits come before those of the next search, and how many that asks for, if there are more.
    passed: usize,
    reach: Option<usize>,
}

impl<O: Object> Iterator for Ranked<O> {
    type Item = Result<Hit>;

    fn next(&mut self) -> Option<Result<Hit>> {
        while self.ready.len() == 0 {
            let (reach, corpus) = (self.reach.take()?, self.snapshot.corpus());
            let mut hits = match Searcher::scored(&corpus, &self.compiled)
                .and_then(|run| run.first_hits(reach))
            {
                Ok(hits) => hits,
                Err(error) => return Some(Err(error)),
            };
            self.reach = (hits.len() == reach).then(|| reach.saturating_mul(8));
            self.ready = hits
                .split_off(std::mem::replace(&mut self.passed, reach).min(hits.len()))
                .into_iter();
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
