//! Keeps the k best documents of one part, and tells the matchers what score is worth finding.
//!
//! There is no heap. For a small k the hits are kept sorted, by insertion. For a large k they are
//! appended in no order, and now and then a selection cuts them back to k.

use std::cmp::Ordering;

use tillite_segment_format::{Buffer, DocId};

use super::cursor::{Cursor, Place};
use super::part::{KeyComparer, KeyOrder};
use super::scope::Scope;
use super::scored_docs::ScoredDocs;
use crate::{Key, Result};

/// Up to this k, the hits are kept sorted.
const MAX_SORTED_HITS: usize = 32;
const UNSORTED_START_CAPACITY: usize = 256;
/// How many maxima [`kth_greatest_lower_bound`] keeps.
const LANES: usize = 32;
/// For a greater k, the k-th greatest of those maxima would be too loose a bound.
const MAX_K_FOR_LANES: usize = LANES / 2;

/// A key that at least `k` of `values` reach, and not many more. `None` if there are fewer than `k`
/// values.
///
/// For a small `k`, the values are dealt in turn to 32 lanes, and each lane keeps its maximum. The
/// maxima are different elements, so `k` values reach the k-th greatest maximum. That takes only
/// vector instructions, and no branch on the data.
#[inline(always)]
pub(crate) fn kth_greatest_lower_bound<S: Copy, T: Copy + Ord + Default>(
    values: &[S],
    k: usize,
    key: impl Fn(S) -> T,
) -> Option<T> {
    if k > MAX_K_FOR_LANES {
        let mut keys: Vec<T> = values.iter().map(|&value| key(value)).collect();
        let index = keys.len().checked_sub(k)?;
        let (_, kth_greatest, _) = keys.select_nth_unstable(index);
        return Some(*kth_greatest);
    }
    // These are plain loops, since an iterator's adapters might not be inlined, and would then not
    // be compiled for the caller's instruction set.
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut maxima = [T::default(); LANES];
    for (maximum, &value) in maxima.iter_mut().zip(rest) {
        *maximum = key(value);
    }
    for chunk in chunks {
        for lane in 0..LANES {
            maxima[lane] = maxima[lane].max(key(chunk[lane]));
        }
    }
    // The k-th greatest maximum is the greatest that at least k maxima reach.
    let mut bound = T::default();
    for candidate in maxima {
        let mut reaching = 0u16;
        for other in maxima {
            reaching += u16::from(other >= candidate);
        }
        bound = std::hint::select_unpredictable(reaching >= k as u16, bound.max(candidate), bound);
    }
    (values.len() >= k).then_some(bound)
}

/// A hit within one part. Its score is never negative, so scores compare as their bits do.
#[derive(Clone, Copy)]
pub(crate) struct PartHit {
    pub score: f32,
    pub doc: u32,
}

impl PartHit {
    /// Whether it has the higher score, or an equal score and the smaller key.
    #[inline]
    fn beats(self, other: Self, key_order: &KeyOrder<'_>) -> bool {
        match self.score.to_bits().cmp(&other.score.to_bits()) {
            Ordering::Equal => key_order.compare(self.doc, other.doc).is_lt(),
            by_score => by_score.is_gt(),
        }
    }

    /// An integer that sorts the best hit first, in a part whose documents are in key order. The
    /// score's bits are inverted, so that a higher score is a smaller integer.
    #[inline]
    fn sort_key(self) -> u64 {
        u64::from(!self.score.to_bits()) << u32::BITS | u64::from(self.doc)
    }
}

/// The last hit of the page before.
pub(crate) struct PageStart<'a> {
    pub score: f32,
    pub key: &'a Key,
    comparer: KeyComparer<'a>,
}

/// Removes the documents that may not be hits from a batch. Batches come in increasing order.
pub(crate) type HitFilter<'a> = Box<dyn FnMut(&mut Buffer<u32>) -> Result<()> + 'a>;

pub(crate) struct TopK<'a> {
    scope: Scope<'a>,
    key_order: KeyOrder<'a>,
    page_start: Option<PageStart<'a>>,
    filter: Option<HitFilter<'a>>,
    filtered_docs: Buffer<u32>,
    k: usize,
    best: Vec<PartHit>,
    /// No document with a lower score is wanted.
    threshold: f32,
    /// The hit that a new document has to beat, once there have been k hits.
    kth_best: Option<PartHit>,
    /// A factor just below 1 that covers the rounding errors in a sum of scores or bounds.
    rounding_margin: f32,
}

impl<'a> TopK<'a> {
    /// `k` is at least 1. `threshold` comes from the parts that were searched before.
    pub fn new(
        scope: Scope<'a>,
        k: usize,
        threshold: f32,
        rounding_margin: f32,
        filter: Option<HitFilter<'a>>,
    ) -> Result<Self> {
        let capacity = if k <= MAX_SORTED_HITS {
            k
        } else {
            UNSORTED_START_CAPACITY
        };
        let mut page_start = None;
        if let Some(Cursor {
            place: Place::Score(score),
            key,
        }) = scope.search.after.as_deref()
        {
            page_start = Some(PageStart {
                score: *score,
                key,
                comparer: key.with_bytes(|key| scope.part.key_comparer(key))?,
            });
        }
        Ok(Self {
            scope,
            page_start,
            filter,
            filtered_docs: Buffer::default(),
            key_order: scope.part.key_order()?,
            k,
            best: Vec::with_capacity(capacity),
            threshold,
            kth_best: None,
            rounding_margin,
        })
    }

    #[inline]
    pub fn k(&self) -> usize {
        self.k
    }

    /// The threshold, lowered to allow for rounding. A matcher may skip a document if a sum of
    /// bounds on its score is below this, in whatever order the bounds were added.
    #[inline]
    pub fn min_score(&self) -> f32 {
        self.threshold * self.rounding_margin
    }

    /// Takes note that at least k live documents have this score, apart from rounding errors.
    pub fn raise_threshold(&mut self, score: f32) {
        self.threshold = self.threshold.max(score * self.rounding_margin);
    }

    pub fn scope(&self) -> Scope<'a> {
        self.scope
    }

    pub fn page_start(&self) -> Option<&PageStart<'a>> {
        self.page_start.as_ref()
    }

    /// Whether the part's documents are numbered in key order.
    pub fn is_in_key_order(&self) -> bool {
        self.key_order.is_by_number()
    }

    /// Whether it turns no match down for another reason than its score or key.
    pub fn takes_any_match(&self) -> bool {
        self.scope.part.deletes().is_empty() && self.page_start.is_none() && self.filter.is_none()
    }

    /// Whether it has k hits that score at least `score`.
    pub fn has_k_with(&self, score: f32) -> bool {
        self.kth_best.is_some_and(|kth| kth.score >= score)
    }

    #[inline]
    pub fn drop_earlier_pages(&self, hits: &mut ScoredDocs) {
        if let Some(start) = &self.page_start {
            hits.retain(|_, doc, score| {
                score < start.score || (score == start.score && (start.comparer)(doc).is_gt())
            });
        }
    }

    /// Takes the live documents of `hits` that are good enough, and checks for cancellation. What
    /// is left in `hits` is arbitrary.
    pub fn offer(&mut self, hits: &mut ScoredDocs) -> Result<()> {
        let Scope {
            isa, part, search, ..
        } = self.scope;
        hits.keep_at_least(isa, self.threshold);
        if hits.docs.is_empty() {
            return search.check_cancelled();
        }
        if !part.deletes().is_empty() {
            hits.retain(|_, doc, _| !part.deletes().contains(DocId(doc)));
        }
        self.drop_earlier_pages(hits);
        if let Some(filter) = &mut self.filter {
            self.filtered_docs.clear();
            self.filtered_docs.append(&hits.docs);
            filter(&mut self.filtered_docs)?;
            hits.keep_only(&self.filtered_docs);
        }
        // A large batch gives a threshold of its own, which spares most of the insertions.
        if self.k <= MAX_K_FOR_LANES && hits.docs.len() >= 2 * self.k {
            let kth_score_bits = isa.run(
                #[inline(always)]
                || kth_greatest_lower_bound(&hits.scores, self.k, f32::to_bits),
            );
            if let Some(bits) = kth_score_bits {
                self.threshold = f32::from_bits(bits).max(self.threshold);
            }
            hits.keep_at_least(isa, self.threshold);
        }

        for (&score, &doc) in hits.scores.iter().zip(hits.docs.iter()) {
            let hit = PartHit { score, doc };
            if self
                .kth_best
                .is_some_and(|kth| kth.beats(hit, &self.key_order))
            {
                continue;
            }
            if self.k > MAX_SORTED_HITS {
                self.best.push(hit);
            } else {
                self.insert_sorted(hit);
            }
        }
        if self.k > MAX_SORTED_HITS {
            // The first cut comes as soon as it can give a threshold. Later cuts wait for a surplus
            // that pays for the selection.
            let surplus = if self.kth_best.is_some() {
                self.k / 2
            } else {
                0
            };
            if self.best.len() >= self.k.saturating_add(surplus) {
                self.cut_to_k();
            }
        }
        if let Some(kth) = self.kth_best {
            self.threshold = kth.score.max(self.threshold);
        }
        search.check_cancelled()
    }

    /// Inserts a hit that beats the k-th best, which it pushes out.
    #[inline(always)]
    fn insert_sorted(&mut self, hit: PartHit) {
        self.best.truncate(self.k - 1);
        // Counting has no branch to mispredict, unlike a binary search.
        let higher_scores = self
            .best
            .iter()
            .filter(|other| other.score > hit.score)
            .count();
        let winning_ties = self.best[higher_scores..]
            .iter()
            .take_while(|other| other.beats(hit, &self.key_order))
            .count();
        self.best.insert(higher_scores + winning_ties, hit);
        self.kth_best = self.best.get(self.k - 1).copied();
    }

    fn cut_to_k(&mut self) {
        let key_order = &self.key_order;
        let (_, kth_best, _) = if key_order.is_by_number() {
            self.best
                .select_nth_unstable_by_key(self.k - 1, |hit| hit.sort_key())
        } else {
            self.best.select_nth_unstable_by(self.k - 1, |left, right| {
                let by_score = right.score.total_cmp(&left.score);
                by_score.then_with(|| key_order.compare(left.doc, right.doc))
            })
        };
        self.kth_best = Some(*kth_best);
        self.best.truncate(self.k);
    }

    /// The k best hits, in no order.
    pub fn finish(mut self) -> Vec<PartHit> {
        if self.best.len() > self.k {
            self.cut_to_k();
        }
        self.best
    }
}
