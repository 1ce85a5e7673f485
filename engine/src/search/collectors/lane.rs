//! One part's share of a walk in key order: a batch of its matches, and the keys of the next few.

use std::ops::Range;

use tillite_segment_format::Buffer;

use super::probing::probe_budget;
use crate::search::compiled::CompiledSearch;
use crate::search::matchers::{Keep, Matcher};
use crate::search::part::{Corpus, Part, Ranking};
use crate::search::request::Order;
use crate::search::searcher::Searcher;
use crate::{Key, Result};

/// A lane's batches of matches double up to this size.
pub(super) const MAX_BATCH: usize = 8192;
/// How many keys are read at a time. The number doubles from the least to the greatest.
const MIN_KEY_BATCH: usize = 4;
const MAX_KEY_BATCH: usize = 256;
/// The widest range of documents that a descending walk searches at once.
const MAX_WINDOW_DOCS: u32 = 1 << 16;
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

/// Only for an index with integer keys.
impl WalkKey for i64 {
    fn read(corpus: &Corpus<'_>, part: usize, docs: &[u32], out: &mut Vec<Self>) -> Result<()> {
        corpus.parts[part].integer_keys(docs, out)
    }
}

pub(super) struct Lane<K> {
    /// The fetched matches, by increasing key.
    pub docs: Vec<u32>,
    /// Whether they are all the part's matches. Only if its documents are not numbered in key
    /// order.
    has_all: bool,
    /// How many documents of such a part have been [probed](super::probing).
    probes: u64,
    /// Their scores of each kind. A kind is empty until it is asked for.
    pub scores: [Vec<f64>; SCORE_KINDS],
    /// The indexes in `docs` that the walk has yet to take.
    pub pending: Range<usize>,
    /// The keys of the first few pending matches, as a stack: the next key is last.
    pub keys: Vec<K>,
    /// The ranks that come after those of `docs` in the walk's order.
    pub unfetched: Range<u32>,
}

impl<K: WalkKey> Lane<K> {
    pub fn new(unfetched: Range<u32>) -> Self {
        Self {
            docs: Vec::new(),
            has_all: false,
            probes: 0,
            scores: Default::default(),
            pending: 0..0,
            keys: Vec::new(),
            unfetched,
        }
    }

    pub fn needs_docs(&self) -> bool {
        self.pending.is_empty() && !self.unfetched.is_empty()
    }

    /// Replaces the fetched matches with the next batch.
    pub fn fetch(
        &mut self,
        searcher: &Searcher<'_>,
        part_index: usize,
        order: Order,
        min_batch: usize,
    ) -> Result<()> {
        let part = searcher.corpus.parts[part_index];
        let batch = (self.docs.len() * 2).clamp(min_batch, MAX_BATCH);
        self.scores = Default::default();
        self.docs.clear();
        let Some(mut matcher) = searcher.root_matcher(part_index)? else {
            self.unfetched = 0..0;
            self.pending = 0..0;
            return Ok(());
        };
        if part.key_order()?.is_by_number() {
            self.fetch_windows(searcher, part, &mut *matcher, order, batch)?;
        } else if self.probes < probe_budget(part, &*matcher, min_batch)
            && let Some(ranking) = part.ranking()?
        {
            self.probe(searcher, part, ranking, &mut *matcher, order, batch)?;
        } else {
            return self.fetch_all(searcher, part_index);
        }
        self.pending = 0..self.docs.len();
        Ok(())
    }

    /// For a part whose documents are numbered in key order.
    fn fetch_windows(
        &mut self,
        searcher: &Searcher<'_>,
        part: &dyn Part,
        matcher: &mut dyn Matcher,
        order: Order,
        batch: usize,
    ) -> Result<()> {
        let mut window_docs = Buffer::default();
        let mut width = batch as u32;
        while self.docs.len() < batch && !self.unfetched.is_empty() {
            searcher.compiled.search.check_cancelled()?;
            let window = match order {
                Order::Ascending => self.take_first_window(matcher)?,
                Order::Descending => self.take_last_window(width),
            };
            matcher.collect(window, &mut window_docs)?;
            part.deletes().keep_live(&mut window_docs);
            self.docs.extend_from_slice(&window_docs);
            width = (width * 2).min(MAX_WINDOW_DOCS);
        }
        if order == Order::Descending {
            self.docs.sort();
        }
        Ok(())
    }

    /// Probes the next ranks, which are expected to have `batch` matches. They may have none.
    fn probe(
        &mut self,
        searcher: &Searcher<'_>,
        part: &dyn Part,
        ranking: Ranking<'_>,
        matcher: &mut dyn Matcher,
        order: Order,
        batch: usize,
    ) -> Result<()> {
        searcher.compiled.search.check_cancelled()?;
        let docs_per_match = u64::from(part.doc_count()).div_ceil(matcher.likely_matches().max(1));
        // Growing with the probes so far keeps the number of rounds small if matches are rare.
        let width = (batch as u64 * docs_per_match).max(self.probes / 2);
        let width = width.min(MAX_WINDOW_DOCS.into()) as u32;
        let ranks = match order {
            Order::Ascending => {
                let from = self.unfetched.start;
                self.unfetched.start = self.unfetched.end.min(from + width);
                from..self.unfetched.start
            }
            Order::Descending => self.take_last_window(width),
        };
        self.probes += ranks.len() as u64;
        let mut docs = Buffer::default();
        ranking.live_docs(part, ranks, &mut docs)?;
        matcher.retain(&mut docs, Keep::Matches)?;
        self.docs.extend_from_slice(&docs);
        self.docs
            .sort_unstable_by_key(|&doc| ranking.rank_of_doc.get(doc));
        Ok(())
    }

    /// Fetches all of the part's matches. Those that were not fetched yet become the pending ones.
    fn fetch_all(&mut self, searcher: &Searcher<'_>, part_index: usize) -> Result<()> {
        let part = searcher.corpus.parts[part_index];
        let mut docs = Vec::new();
        searcher.for_each_window(part_index, |window| {
            docs.extend_from_slice(window);
            Ok(())
        })?;
        let is_from_start = self.unfetched == (0..part.doc_count());
        if (part.has_stored_ranking() || !is_from_start)
            && let Some(Ranking { rank_of_doc, .. }) = part.ranking()?
        {
            docs.sort_by_cached_key(|&doc| rank_of_doc.get(doc));
            let count_below = |rank| docs.partition_point(|&doc| rank_of_doc.get(doc) < rank);
            self.pending = count_below(self.unfetched.start)..count_below(self.unfetched.end);
        } else {
            let key_order = part.key_order()?;
            docs.sort_by(|&left, &right| key_order.compare(left, right));
            self.pending = 0..docs.len();
        }
        self.docs = docs;
        self.has_all = true;
        self.unfetched = 0..0;
        Ok(())
    }

    /// Makes the lane go on in `order` from the gap before `key`, in a part whose documents are not
    /// numbered in key order. `None` is above all keys. Gives how many fetched matches lie before
    /// the gap.
    pub fn seek_key(
        &mut self,
        corpus: &Corpus<'_>,
        compiled: &CompiledSearch,
        part_index: usize,
        key: Option<&[u8]>,
        order: Order,
    ) -> Result<usize> {
        let part = corpus.parts[part_index];
        let doc_count = part.doc_count();
        // A shard's keys are sorted only if a fetch finds that worth it.
        if !self.has_all && !part.has_stored_ranking() && self.probes == 0 {
            self.unfetched = 0..doc_count;
            self.fetch(&Searcher::unscored(corpus, compiled)?, part_index, order, 1)?;
            self.has_all |= self.probes == 0;
        }
        if self.has_all {
            return key.map_or(Ok(self.docs.len()), |key| self.count_below(part, key));
        }
        let rank = key.map_or(Ok(doc_count), |key| part.count_below(key))?;
        self.docs.clear();
        self.unfetched = match order {
            Order::Ascending => rank..doc_count,
            Order::Descending => 0..rank,
        };
        Ok(0)
    }

    fn take_first_window(&mut self, matcher: &mut dyn Matcher) -> Result<Range<u32>> {
        let from = self.unfetched.start;
        let Some(end) = matcher.window_end(from)? else {
            self.unfetched.start = self.unfetched.end;
            return Ok(from..from);
        };
        self.unfetched.start = end;
        Ok(from..end)
    }

    /// A matcher can suggest a window only going forward, so the caller gives the width.
    fn take_last_window(&mut self, width: u32) -> Range<u32> {
        let end = self.unfetched.end;
        let from = end.saturating_sub(width).max(self.unfetched.start);
        self.unfetched.end = from;
        from..end
    }

    /// Fills the empty `keys`.
    pub fn read_keys(&mut self, corpus: &Corpus<'_>, part: usize, order: Order) -> Result<()> {
        let pending = &self.docs[self.pending.clone()];
        // The capacity tells how many keys were read last time.
        let batch = (self.keys.capacity() * 2).clamp(MIN_KEY_BATCH, MAX_KEY_BATCH);
        let len = pending.len().min(batch);
        let docs = match order {
            Order::Ascending => &pending[..len],
            Order::Descending => &pending[pending.len() - len..],
        };
        self.keys.reserve(len);
        K::read(corpus, part, docs, &mut self.keys)?;
        if order == Order::Ascending {
            self.keys.reverse();
        }
        Ok(())
    }

    /// Makes the lane go on in `order` from the gap before `doc`, in a part whose documents are in
    /// key order. The fetched matches are kept if they surround that gap. Gives how many of them
    /// lie before it.
    pub fn seek_doc(&mut self, doc: u32, doc_count: u32, order: Order) -> usize {
        let fetched = match (self.docs.first(), self.docs.last()) {
            (Some(&first), Some(&last)) if (first..=last).contains(&doc) => first..last + 1,
            _ => {
                *self = Self::new(0..0);
                doc..doc
            }
        };
        self.unfetched = match order {
            Order::Ascending => fetched.end..doc_count,
            Order::Descending => 0..fetched.start,
        };
        self.docs.partition_point(|&other| other < doc)
    }

    /// How many of the fetched matches have a key below `key`.
    fn count_below(&self, part: &dyn Part, key: &[u8]) -> Result<usize> {
        let mut middle_key = Vec::new();
        let mut low = 0;
        let mut high = self.docs.len();
        while low < high {
            let middle = low.midpoint(high);
            part.key(self.docs[middle], &mut middle_key)?;
            if *middle_key < *key {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }
}
