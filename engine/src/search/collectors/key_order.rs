//! Walks a query's matches in key order, across all parts. Between steps it borrows nothing.

use std::ops::Range;

use tillite_segment_format::Buffer;

use crate::search::compiled::CompiledSearch;
use crate::search::matchers::Matcher;
use crate::search::part::{Corpus, DocAddress, Part};
use crate::search::request::Order;
use crate::search::searcher::Searcher;
use crate::{Key, Result};

const FIRST_BATCH: usize = 16;
const LARGEST_BATCH: usize = 8192;
const KEY_BATCH: usize = 256;
/// How many ways of scoring one walk can serve.
pub(crate) const SCORE_KINDS: usize = 4;

/// A form in which a walk gives keys.
pub(crate) trait WalkKey: Ord + Sized {
    /// Appends the keys of `docs`.
    fn read(corpus: &Corpus<'_>, part: usize, docs: &[u32], out: &mut Vec<Self>) -> Result<()>;
}

impl WalkKey for Key {
    fn read(corpus: &Corpus<'_>, part: usize, docs: &[u32], out: &mut Vec<Self>) -> Result<()> {
        corpus.keys(part, docs, out)
    }
}

/// Only for an index that has integers.
impl WalkKey for i64 {
    fn read(corpus: &Corpus<'_>, part: usize, docs: &[u32], out: &mut Vec<Self>) -> Result<()> {
        corpus.parts[part].integer_keys(docs, out)
    }
}

/// The matches of one part that have been fetched.
struct Lane<K> {
    /// By increasing key. A part whose documents are in another order has all its matches here.
    docs: Vec<u32>,
    /// Their scores of each kind, which are empty until one is asked for.
    scores: [Vec<f64>; SCORE_KINDS],
    /// The indexes in `docs` that are still to come, and the keys of the first few, the next one last.
    left: Range<usize>,
    keys: Vec<K>,
    /// The documents that come after `docs`.
    unfetched: Range<u32>,
}

pub(crate) struct KeyOrderWalk<K> {
    lanes: Vec<Lane<K>>,
    order: Order,
    /// How many matches a lane fetches at least.
    first_batch: usize,
    /// The next matches, as far as they are of one lane: that lane, their indexes, and their keys, the next one last.
    leader: usize,
    indexes: Range<usize>,
    keys: Vec<K>,
    /// The index of the current match, which is in that lane too.
    current: Option<usize>,
}

impl<K: WalkKey> KeyOrderWalk<K> {
    /// A walk that stands before the least match, and of which about `wanted` will be taken.
    pub fn new(corpus: &Corpus<'_>, wanted: usize) -> Self {
        let first_batch = wanted.clamp(FIRST_BATCH, LARGEST_BATCH);
        let lanes = corpus
            .parts
            .iter()
            .map(|part| Lane::new(0..part.doc_count()))
            .collect();
        Self {
            lanes,
            order: Order::Ascending,
            first_batch,
            leader: 0,
            indexes: 0..0,
            keys: Vec::new(),
            current: None,
        }
    }

    /// The part and document of the current match.
    pub fn current(&self) -> Option<DocAddress> {
        self.current.map(|index| DocAddress {
            part: self.leader,
            doc: self.lanes[self.leader].docs[index],
        })
    }

    /// Moves to the next match and gives its key, if that is at hand. Otherwise [`refill`](Self::refill).
    #[inline(always)]
    pub fn step(&mut self) -> Option<K> {
        self.current = if self.order == Order::Ascending {
            self.indexes.next()
        } else {
            self.indexes.next_back()
        };
        self.keys.pop()
    }

    /// Moves to the next match, after a step that could not. An error ends the walk.
    pub fn refill(&mut self, corpus: &Corpus<'_>, compiled: &CompiledSearch) -> Result<Option<K>> {
        self.fill_lanes(corpus, compiled)
            .inspect_err(|_| self.lanes.fill_with(|| Lane::new(0..0)))?;
        let is_ascending = self.order == Order::Ascending;
        let precedes = |a: &K, b: &K| (a < b) == is_ascending;
        let (mut first, mut second) = (None::<(usize, &K)>, None);
        for (part, key) in self
            .lanes
            .iter()
            .enumerate()
            .filter_map(|(part, lane)| Some((part, lane.keys.last()?)))
        {
            if first.is_none_or(|first| precedes(key, first.1)) {
                second = first.replace((part, key)).map(|first| first.1);
            } else if second.is_none_or(|second| precedes(key, second)) {
                second = Some(key);
            }
        }
        let Some((leader, _)) = first else {
            return Ok(None);
        };
        // A key that two lanes have is damage, and must not stall the walk.
        let keys = &self.lanes[leader].keys;
        let later = keys[..keys.len() - 1]
            .partition_point(|key| second.is_some_and(|second| !precedes(key, second)));
        let Lane { keys, left, .. } = &mut self.lanes[leader];
        self.keys.extend(keys.drain(later..));
        let cut = if is_ascending {
            left.start + self.keys.len()
        } else {
            left.end - self.keys.len()
        };
        let (below, above) = (left.start..cut, cut..left.end);
        (self.indexes, *left) = if is_ascending {
            (below, above)
        } else {
            (above, below)
        };
        self.leader = leader;
        Ok(self.step())
    }

    fn fill_lanes(&mut self, corpus: &Corpus<'_>, compiled: &CompiledSearch) -> Result<()> {
        let run = self
            .lanes
            .iter()
            .any(Lane::needs_docs)
            .then(|| Searcher::unscored(corpus, compiled))
            .transpose()?;
        for (part, lane) in self.lanes.iter_mut().enumerate() {
            if let Some(run) = run.as_ref().filter(|_| lane.needs_docs()) {
                lane.fetch(run, part, self.order, self.first_batch)?;
            }
            if lane.keys.is_empty() && !lane.left.is_empty() {
                lane.read_keys(corpus, part, self.order)?;
            }
        }
        Ok(())
    }

    /// Stands between the matches below `key` and the others, to go on in `order`. `None` is above all keys.
    pub fn seek(
        &mut self,
        corpus: &Corpus<'_>,
        compiled: &CompiledSearch,
        key: Option<&[u8]>,
        order: Order,
    ) -> Result<()> {
        (self.current, self.order, self.indexes) = (None, order, 0..0);
        self.keys.clear();
        for (number, (lane, &part)) in self.lanes.iter_mut().zip(&corpus.parts).enumerate() {
            let below = if part.key_order()?.is_by_number() {
                let cut = key.map_or(Ok(part.doc_count()), |key| part.count_below(key))?;
                let mut fetched = lane
                    .docs
                    .first()
                    .zip(lane.docs.last())
                    .map_or(0..0, |(&first, last)| first..last + 1);
                if !fetched.contains(&cut) {
                    (*lane, fetched) = (Lane::new(0..0), cut..cut);
                }
                lane.unfetched = if order == Order::Ascending {
                    fetched.end..part.doc_count()
                } else {
                    0..fetched.start
                };
                lane.docs.partition_point(|&doc| doc < cut)
            } else {
                if lane.docs.is_empty() {
                    lane.unfetched = 0..part.doc_count();
                    lane.fetch(
                        &Searcher::unscored(corpus, compiled)?,
                        number,
                        Order::Ascending,
                        self.first_batch,
                    )?;
                }
                key.map_or(Ok(lane.docs.len()), |key| lane.count_below(part, key))?
            };
            lane.left = if order == Order::Ascending {
                below..lane.docs.len()
            } else {
                0..below
            };
            lane.keys.clear();
        }
        Ok(())
    }

    /// One `kind` of score of the current match. `compute` gives that for some increasing documents of a part: all
    /// that were fetched with it.
    #[inline(always)]
    pub fn score(
        &mut self,
        kind: usize,
        compute: impl FnOnce(usize, &[u32]) -> Result<Vec<f64>>,
    ) -> Result<Option<f64>> {
        let (part, Some(index)) = (self.leader, self.current) else {
            return Ok(None);
        };
        let Lane { docs, scores, .. } = &mut self.lanes[part];
        if scores[kind].is_empty() {
            let mut increasing = docs.clone();
            increasing.sort_unstable();
            let computed = compute(part, &increasing)?;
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

impl<K: WalkKey> Lane<K> {
    fn new(unfetched: Range<u32>) -> Self {
        Self {
            docs: Vec::new(),
            scores: Default::default(),
            left: 0..0,
            keys: Vec::new(),
            unfetched,
        }
    }

    fn needs_docs(&self) -> bool {
        self.left.is_empty() && !self.unfetched.is_empty()
    }

    fn fetch(
        &mut self,
        run: &Searcher<'_>,
        number: usize,
        order: Order,
        least: usize,
    ) -> Result<()> {
        let (part, batch) = (
            run.corpus.parts[number],
            (self.docs.len() * 2).clamp(least, LARGEST_BATCH),
        );
        let key_order = part.key_order()?;
        let wanted = if key_order.is_by_number() {
            batch
        } else {
            usize::MAX
        };
        let (mut docs, mut window, mut width) = (Vec::new(), Buffer::default(), batch as u32);
        let mut matcher = run.root(number)?;
        while docs.len() < wanted && !self.unfetched.is_empty() {
            run.compiled.search.check_cancelled()?;
            let Some(matcher) = &mut matcher else {
                self.unfetched = 0..0;
                break;
            };
            let range = self.next_window(&mut **matcher, order, width)?;
            matcher.collect(range, &mut window)?;
            part.deletes().keep_live(&mut window);
            docs.extend_from_slice(&window);
            width = (width * 2).min(1 << 16);
        }
        if order == Order::Descending || !key_order.is_by_number() {
            docs.sort_by(|&a, &b| key_order.compare(a, b));
        }
        (self.left, self.docs, self.scores) = (0..docs.len(), docs, Default::default());
        Ok(())
    }

    /// Takes a range off the unfetched documents. A matcher can tell a good one only going forward.
    fn next_window(
        &mut self,
        matcher: &mut dyn Matcher,
        order: Order,
        width: u32,
    ) -> Result<Range<u32>> {
        let Range { start, end } = &mut self.unfetched;
        if order == Order::Descending {
            let from = end.saturating_sub(width).max(*start);
            return Ok(from..std::mem::replace(end, from));
        }
        let (from, to) = (*start, matcher.window_end(*start)?);
        *start = to.unwrap_or(*end);
        Ok(from..to.unwrap_or(from))
    }

    fn read_keys(&mut self, corpus: &Corpus<'_>, part: usize, order: Order) -> Result<()> {
        let left = &self.docs[self.left.clone()];
        let len = left
            .len()
            .min(self.keys.capacity().clamp(2, KEY_BATCH / 2) * 2);
        let docs = if order == Order::Ascending {
            &left[..len]
        } else {
            &left[left.len() - len..]
        };
        self.keys.reserve(len);
        K::read(corpus, part, docs, &mut self.keys)?;
        if order == Order::Ascending {
            self.keys.reverse();
        }
        Ok(())
    }

    /// How many of its matches have a key below `key`.
    fn count_below(&self, part: &dyn Part, key: &[u8]) -> Result<usize> {
        let (mut low, mut high, mut bytes) = (0, self.docs.len(), Vec::new());
        while low < high {
            let middle = low.midpoint(high);
            part.key(self.docs[middle], &mut bytes)?;
            if *bytes < *key {
                low = middle + 1
            } else {
                high = middle
            }
        }
        Ok(low)
    }
}
