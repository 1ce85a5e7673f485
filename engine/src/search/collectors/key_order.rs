//! Walks a query's matches in key order, across all parts. Between steps it borrows nothing.
//!
//! It merges one [`Lane`] for each part. The lane whose next key comes first is the *leader*. The
//! walk takes from it a whole stretch of keys, up to the next key of any other lane, so most steps
//! compare nothing.

use std::ops::Range;

use super::lane::{Lane, MAX_BATCH, WalkKey};
use crate::Result;
use crate::search::compiled::CompiledSearch;
use crate::search::part::{Corpus, DocAddress};
use crate::search::request::Order;
use crate::search::searcher::Searcher;

const MIN_BATCH: usize = 16;

pub(crate) struct KeyOrderWalk<K> {
    lanes: Vec<Lane<K>>,
    order: Order,
    /// How many matches a lane fetches at least.
    min_batch: usize,
    /// The lane that has the current match and the stretch after it.
    leader: usize,
    /// The current match, as an index into the leader's documents.
    current: Option<usize>,
    /// The stretch of matches that comes next, as indexes into the leader's documents.
    stretch: Range<usize>,
    /// The keys of that stretch, as a stack: the next key is last.
    stretch_keys: Vec<K>,
}

impl<K: WalkKey> KeyOrderWalk<K> {
    /// A walk that stands before the least key. About `wanted` matches will be taken from it.
    pub fn new(corpus: &Corpus<'_>, wanted: usize) -> Self {
        let lanes = corpus
            .parts
            .iter()
            .map(|part| Lane::new(0..part.doc_count()));
        Self {
            lanes: lanes.collect(),
            order: Order::Ascending,
            min_batch: wanted.clamp(MIN_BATCH, MAX_BATCH),
            leader: 0,
            current: None,
            stretch: 0..0,
            stretch_keys: Vec::new(),
        }
    }

    pub fn current(&self) -> Option<DocAddress> {
        let index = self.current?;
        Some(DocAddress {
            part: self.leader,
            doc: self.lanes[self.leader].docs[index],
        })
    }

    /// Moves to the next match and gives its key. After `None`, call [`refill`](Self::refill).
    #[inline(always)]
    pub fn step(&mut self) -> Option<K> {
        self.current = match self.order {
            Order::Ascending => self.stretch.next(),
            Order::Descending => self.stretch.next_back(),
        };
        self.stretch_keys.pop()
    }

    /// Takes the next stretch, and moves to its first match. `None` or an error ends the walk.
    pub fn refill(&mut self, corpus: &Corpus<'_>, compiled: &CompiledSearch) -> Result<Option<K>> {
        if let Err(error) = self.fill_lanes(corpus, compiled) {
            self.lanes.fill_with(|| Lane::new(0..0));
            return Err(error);
        }
        let is_ascending = self.order == Order::Ascending;
        let precedes = |left: &K, right: &K| (left < right) == is_ascending;

        let mut leader = 0;
        let mut first_key = None;
        let mut second_key = None;
        for (part, lane) in self.lanes.iter().enumerate() {
            let Some(key) = lane.keys.last() else {
                continue;
            };
            if first_key.is_none_or(|first| precedes(key, first)) {
                second_key = first_key;
                first_key = Some(key);
                leader = part;
            } else if second_key.is_none_or(|second| precedes(key, second)) {
                second_key = Some(key);
            }
        }
        if first_key.is_none() {
            return Ok(None);
        }

        // The leader's next key is always taken. In a damaged index two lanes can have the same
        // key, and that must not stall the walk.
        let keys = &self.lanes[leader].keys;
        let must_wait = |key: &K| second_key.is_some_and(|second| !precedes(key, second));
        let waiting = keys[..keys.len() - 1].partition_point(must_wait);
        let Lane { keys, pending, .. } = &mut self.lanes[leader];
        self.stretch_keys.extend(keys.drain(waiting..));
        let len = self.stretch_keys.len();
        if is_ascending {
            self.stretch = pending.start..pending.start + len;
            pending.start += len;
        } else {
            self.stretch = pending.end - len..pending.end;
            pending.end -= len;
        }
        self.leader = leader;
        Ok(self.step())
    }

    /// Gives a next key to every lane that has a match left.
    fn fill_lanes(&mut self, corpus: &Corpus<'_>, compiled: &CompiledSearch) -> Result<()> {
        // Making a searcher looks up every word, which most refills do not need.
        let searcher = if self.lanes.iter().any(Lane::needs_docs) {
            Some(Searcher::unscored(corpus, compiled)?)
        } else {
            None
        };
        for (part, lane) in self.lanes.iter_mut().enumerate() {
            while lane.needs_docs()
                && let Some(searcher) = &searcher
            {
                lane.fetch(searcher, part, self.order, self.min_batch)?;
            }
            if lane.keys.is_empty() && !lane.pending.is_empty() {
                lane.read_keys(corpus, part, self.order)?;
            }
        }
        Ok(())
    }

    /// Moves to the gap between the matches below `key` and the others, to go on in `order`. `None`
    /// is above all keys.
    pub fn seek(
        &mut self,
        corpus: &Corpus<'_>,
        compiled: &CompiledSearch,
        key: Option<&[u8]>,
        order: Order,
    ) -> Result<()> {
        self.order = order;
        self.current = None;
        self.stretch = 0..0;
        self.stretch_keys.clear();
        for (part_index, (lane, &part)) in self.lanes.iter_mut().zip(&corpus.parts).enumerate() {
            let matches_below = if part.key_order()?.is_by_number() {
                let doc = match key {
                    Some(key) => part.count_below(key)?,
                    None => part.doc_count(),
                };
                lane.seek_doc(doc, part.doc_count(), order)
            } else {
                lane.seek_key(corpus, compiled, part_index, key, order)?
            };
            lane.pending = match order {
                Order::Ascending => matches_below..lane.docs.len(),
                Order::Descending => 0..matches_below,
            };
            lane.keys.clear();
        }
        Ok(())
    }

    /// One `kind` of score of the current match. The match's whole batch is scored at once, and the
    /// scores are kept. `compute` is given a part, and documents in increasing order.
    #[inline(always)]
    pub fn score(
        &mut self,
        kind: usize,
        compute: impl FnOnce(usize, &[u32]) -> Result<Vec<f64>>,
    ) -> Result<Option<f64>> {
        let Some(index) = self.current else {
            return Ok(None);
        };
        let Lane { docs, scores, .. } = &mut self.lanes[self.leader];
        if scores[kind].is_empty() {
            let mut increasing = docs.clone();
            increasing.sort_unstable();
            let computed = compute(self.leader, &increasing)?;
            let score_of = |doc| computed[increasing.partition_point(|other| other < doc)];
            scores[kind] = if increasing == *docs {
                computed
            } else {
                docs.iter().map(score_of).collect()
            };
        }
        Ok(Some(scores[kind][index]))
    }
}
