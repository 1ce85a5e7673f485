//! Results for a host that stands in for SQLite's FTS5.

use std::fmt;

use super::instances::Instance;
use crate::search::{CompiledSearch, DocAddress, KeyOrderWalk, SCORE_KINDS, Searcher};
use crate::{Canceller, Error, Key, Order, Query, Result, Search, Snapshot};
use tillite_segment_format::{KeyKind, Object};

impl<O: Object> Snapshot<O> {
    /// The matches of `query`, for an index that has integer keys and positions.
    pub fn fts5_matches(&self, query: Query, canceller: Canceller) -> Result<Fts5Matches<O>> {
        if self.key_kind() == Some(KeyKind::Text) || !self.has_positions() {
            return Err(Error::invalid(
                "FTS5's results need an index with integer keys and positions",
            ));
        }
        let corpus = self.corpus();
        let compiled = CompiledSearch::new(&corpus, Search::new(query).canceller(canceller))?;
        let walk = KeyOrderWalk::new(&corpus, 0);
        Ok(Fts5Matches {
            snapshot: self.clone(),
            compiled,
            walk,
            visited: None,
            weightings: Vec::new(),
        })
    }
}

/// A query's matches, with the scores of FTS5's `bm25()`, not negated, and with what its `highlight()` marks. As
/// an iterator it gives their keys in order. The *current* match is the one that was last returned or visited.
pub struct Fts5Matches<O> {
    snapshot: Snapshot<O>,
    compiled: CompiledSearch,
    walk: KeyOrderWalk<i64>,
    /// Since the walk's last step: the part and document of the key that was visited, if it matches.
    visited: Option<Option<DocAddress>>,
    /// The weights of each kind of score that the walk keeps.
    weightings: Vec<Vec<f64>>,
}

impl<O: Object> Fts5Matches<O> {
    /// Makes the iterator go on in `order`, from `key` or the first match after it.
    pub fn seek(&mut self, key: i64, order: Order) -> Result<()> {
        let mut seek = |cut: Option<&[u8]>| {
            self.walk
                .seek(&self.snapshot.corpus(), &self.compiled, cut, order)
        };
        self.visited = None;
        match key.checked_add((order == Order::Descending).into()) {
            Some(cut) => Key::Integer(cut).with_bytes(|cut| seek(Some(cut))),
            None => seek(None),
        }
    }

    /// Says whether `key` matches, and makes it the current match if so. The iterator keeps its place.
    pub fn visit(&mut self, key: i64) -> Result<bool> {
        self.visited = Some(None);
        let Some((part, doc)) = self.snapshot.locate(&key.into())? else {
            return Ok(false);
        };
        let is_match =
            Searcher::unscored(&self.snapshot.corpus(), &self.compiled)?.has(part, doc.0)?;
        self.visited = Some(is_match.then_some(DocAddress { part, doc: doc.0 }));
        Ok(is_match)
    }

    /// The current match's score, or 0 if there is none. An occurrence in one of the first
    /// [fields](Snapshot::fields) counts as much as `weights` says, and any other as 1.
    #[inline]
    pub fn score(&mut self, weights: &[f64]) -> Result<f64> {
        let Self {
            snapshot,
            compiled,
            walk,
            visited,
            weightings,
        } = self;
        let mut compute = |part: usize, docs: &[u32]| {
            let corpus = snapshot.corpus();
            let weights = compiled.prepare_scores(&corpus, weights)?;
            Searcher::unscored(&corpus, compiled)?.score_as_fts5(part, docs, &weights)
        };
        let known = weightings.iter().position(|known| known.iter().eq(weights));
        let kind = known.unwrap_or(weightings.len());
        if visited.is_some() || kind == SCORE_KINDS {
            return visited
                .unwrap_or(walk.current())
                .map_or(Ok(0.0), |DocAddress { part, doc }| {
                    Ok(compute(part, &[doc])?[0])
                });
        }
        if known.is_none() {
            weightings.push(weights.into());
        }
        walk.score(kind, compute).map(Option::unwrap_or_default)
    }

    /// The keys and scores of the `k` best matches, and maybe of those that follow, best first. Equal scores go by
    /// key. With a negative weight, all matches are scored.
    pub fn best(&mut self, k: usize, weights: &[f64]) -> Result<Vec<(i64, f64)>> {
        let (corpus, mut keys) = (self.snapshot.corpus(), Vec::new());
        let best = self.compiled.best_as_fts5(&corpus, k, weights)?;
        best.iter()
            .try_for_each(|&(_, part, doc)| corpus.parts[part].integer_keys(&[doc], &mut keys))?;
        let mut best: Vec<_> = keys.into_iter().zip(best.iter().map(|hit| hit.0)).collect();
        best.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        Ok(best)
    }

    /// Where the query counts in the current match, in order. There are none if there is no current match.
    pub fn instances(&mut self) -> Result<Vec<Instance>> {
        let Some(DocAddress { part, doc }) = self.visited.unwrap_or(self.walk.current()) else {
            return Ok(Vec::new());
        };
        let corpus = self.snapshot.corpus();
        self.compiled.provide_positions(&corpus)?;
        Searcher::unscored(&corpus, &self.compiled)?.instances(part, doc)
    }

    #[inline(never)]
    fn refill(&mut self) -> Option<Result<i64>> {
        self.walk
            .refill(&self.snapshot.corpus(), &self.compiled)
            .transpose()
    }
}

impl<O: Object> Iterator for Fts5Matches<O> {
    type Item = Result<i64>;

    #[inline(always)]
    fn next(&mut self) -> Option<Result<i64>> {
        self.visited = None;
        self.walk.step().map(Ok).or_else(|| self.refill())
    }
}

impl<O> fmt::Debug for Fts5Matches<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Fts5Matches").finish_non_exhaustive()
    }
}
