//! Results for a host that stands in for SQLite's FTS5.

use std::fmt;

use tillite_segment_format::{KeyKind, Object};

use super::instances::Instance;
use crate::search::{CompiledSearch, DocAddress, KeyOrderWalk, SCORE_KINDS, Searcher};
use crate::{Canceller, Error, Key, Order, Query, Result, Search, Snapshot};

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
            current: Current::Walked,
            weightings: Vec::new(),
        })
    }
}

/// Which match is the current one.
#[derive(Clone, Copy)]
enum Current {
    /// The match at which the walk stands.
    Walked,
    /// The key that was visited since the walk's last step. `None` if it does not match.
    Visited(Option<DocAddress>),
}

/// A query's matches, as FTS5 would give them.
///
/// As an iterator it gives their keys in order. The *current* match is the match that was last
/// returned or visited. Its score is that of FTS5's `bm25()`, but not negated, and its instances
/// are what FTS5's `highlight()` marks.
pub struct Fts5Matches<O> {
    snapshot: Snapshot<O>,
    compiled: CompiledSearch,
    walk: KeyOrderWalk<i64>,
    current: Current,
    /// The weights of each kind of score that the walk keeps.
    weightings: Vec<Vec<f64>>,
}

impl<O: Object> Fts5Matches<O> {
    /// Makes the iterator go on in `order`, from `key` or the first match after it.
    pub fn seek(&mut self, key: i64, order: Order) -> Result<()> {
        let mut seek = |bound: Option<&[u8]>| {
            self.walk
                .seek(&self.snapshot.corpus(), &self.compiled, bound, order)
        };
        self.current = Current::Walked;
        // The walk seeks to the gap below a key. Going down, that must be the gap above `key`.
        let key_above_gap = match order {
            Order::Ascending => Some(key),
            Order::Descending => key.checked_add(1),
        };
        match key_above_gap {
            Some(bound) => Key::Integer(bound).with_bytes(|bound| seek(Some(bound))),
            None => seek(None),
        }
    }

    /// Says whether `key` matches, and makes it the current match if so. The iterator keeps its
    /// place.
    pub fn visit(&mut self, key: i64) -> Result<bool> {
        self.current = Current::Visited(None);
        let Some(address) = self.snapshot.locate(&key.into())? else {
            return Ok(false);
        };
        let corpus = self.snapshot.corpus();
        let is_match = Searcher::unscored(&corpus, &self.compiled)?.is_match(address)?;
        self.current = Current::Visited(is_match.then_some(address));
        Ok(is_match)
    }

    /// The current match's score, or 0 if there is none. An occurrence in one of the first
    /// [fields](Snapshot::fields) counts as much as `weights` says, and any other as 1.
    #[inline]
    pub fn score(&mut self, weights: &[f64]) -> Result<f64> {
        let compute = |compiled: &mut CompiledSearch, part: usize, docs: &[u32]| {
            let corpus = self.snapshot.corpus();
            let weights = compiled.prepare_scores(&corpus, weights)?;
            Searcher::unscored(&corpus, compiled)?.score_as_fts5(part, docs, &weights)
        };
        let known = self
            .weightings
            .iter()
            .position(|known| known.iter().eq(weights));
        let kind = known.unwrap_or(self.weightings.len());
        // The walk scores whole batches, but only of its own matches, and for only a few
        // weightings.
        if matches!(self.current, Current::Visited(_)) || kind == SCORE_KINDS {
            let Some(DocAddress { part, doc }) = self.current_address() else {
                return Ok(0.0);
            };
            return Ok(compute(&mut self.compiled, part, &[doc])?[0]);
        }
        if known.is_none() {
            self.weightings.push(weights.into());
        }
        let score = self
            .walk
            .score(kind, |part, docs| compute(&mut self.compiled, part, docs))?;
        Ok(score.unwrap_or_default())
    }

    /// The keys and scores of the `k` best matches, and maybe of some more, best first. Ties are in
    /// key order. With a negative weight, all matches are scored.
    pub fn best(&mut self, k: usize, weights: &[f64]) -> Result<Vec<(i64, f64)>> {
        let corpus = self.snapshot.corpus();
        let hits = self.compiled.best_as_fts5(&corpus, k, weights)?;
        let mut keys = Vec::new();
        for hit in &hits {
            let DocAddress { part, doc } = hit.address;
            corpus.parts[part].integer_keys(&[doc], &mut keys)?;
        }
        let scores = hits.iter().map(|hit| hit.score);
        let mut best: Vec<_> = keys.into_iter().zip(scores).collect();
        best.sort_unstable_by(|(left_key, left_score), (right_key, right_score)| {
            right_score
                .total_cmp(left_score)
                .then(left_key.cmp(right_key))
        });
        Ok(best)
    }

    /// Where the query counts in the current match, in order. There are none if there is no current
    /// match.
    pub fn instances(&mut self) -> Result<Vec<Instance>> {
        let Some(DocAddress { part, doc }) = self.current_address() else {
            return Ok(Vec::new());
        };
        let corpus = self.snapshot.corpus();
        self.compiled.provide_positions(&corpus)?;
        Searcher::unscored(&corpus, &self.compiled)?.instances(part, doc)
    }

    fn current_address(&self) -> Option<DocAddress> {
        match self.current {
            Current::Walked => self.walk.current(),
            Current::Visited(address) => address,
        }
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
        self.current = Current::Walked;
        self.walk.step().map(Ok).or_else(|| self.refill())
    }
}

impl<O> fmt::Debug for Fts5Matches<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Fts5Matches").finish_non_exhaustive()
    }
}
