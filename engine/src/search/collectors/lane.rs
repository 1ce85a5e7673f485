//! One part's share of a walk in key order: a batch of its matches, and the keys of the next few.

use std::ops::Range;

use tillite_segment_format::Buffer;

use crate::search::matchers::Matcher;
use crate::search::part::{Corpus, Part};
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
    /// The fetched matches, by increasing key. If the part's documents are not numbered in key
    /// order, these are all its matches.
    pub docs: Vec<u32>,
    /// Their scores of each kind. A kind is empty until it is asked for.
    pub scores: [Vec<f64>; SCORE_KINDS],
    /// The indexes in `docs` that the walk has yet to take.
    pub pending: Range<usize>,
    /// The keys of the first few pending matches, as a stack: the next key is last.
    pub keys: Vec<K>,
    /// The documents that come after `docs` in the walk's order.
    pub unfetched: Range<u32>,
}

impl<K: WalkKey> Lane<K> {
    pub fn new(unfetched: Range<u32>) -> Self {
        Self {
            docs: Vec::new(),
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
        let key_order = part.key_order()?;
        let batch = (self.docs.len() * 2).clamp(min_batch, MAX_BATCH);
        let wanted = if key_order.is_by_number() {
            batch
        } else {
            usize::MAX
        };

        let mut matcher = searcher.root_matcher(part_index)?;
        let mut docs = Vec::new();
        let mut window_docs = Buffer::default();
        let mut width = batch as u32;
        while docs.len() < wanted && !self.unfetched.is_empty() {
            searcher.compiled.search.check_cancelled()?;
            let Some(matcher) = &mut matcher else {
                self.unfetched = 0..0;
                break;
            };
            let window = match order {
                Order::Ascending => self.take_first_window(&mut **matcher)?,
                Order::Descending => self.take_last_window(width),
            };
            matcher.collect(window, &mut window_docs)?;
            part.deletes().keep_live(&mut window_docs);
            docs.extend_from_slice(&window_docs);
            width = (width * 2).min(MAX_WINDOW_DOCS);
        }
        if order == Order::Descending || !key_order.is_by_number() {
            docs.sort_by(|&left, &right| key_order.compare(left, right));
        }
        self.pending = 0..docs.len();
        self.docs = docs;
        self.scores = Default::default();
        Ok(())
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
    pub fn count_below(&self, part: &dyn Part, key: &[u8]) -> Result<usize> {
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
