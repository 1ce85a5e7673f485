//! Keeps the best documents of one part.

use std::cmp::Ordering;

use tillite_segment_format::DocId;

use crate::Result;
use crate::search::matchers::{Scope, Scored};
use crate::search::part::KeyOrder;

/// Up to so many hits are kept in order. More are left in none, and cut back now and then.
const SORTED_HITS: usize = 32;

/// A value that at least `k` of `values` reach, and not many more. It is the k-th greatest among the greatest
/// of 32 interleaved shares, which takes no branch.
#[inline(always)]
pub(crate) fn reached_by<S: Copy, T: Copy + Ord + Default>(
    values: &[S],
    k: usize,
    key: impl Fn(S) -> T,
) -> Option<T> {
    if k > SORTED_HITS / 2 {
        let mut keys: Vec<T> = values.iter().map(|&value| key(value)).collect();
        return keys
            .len()
            .checked_sub(k)
            .map(|index| *keys.select_nth_unstable(index).1);
    }
    let ((chunks, rest), mut greatest) = (values.as_chunks::<32>(), [T::default(); 32]);
    // Plain loops, since an iterator's adapters would not be compiled for the caller's instructions.
    for (greatest, &value) in greatest.iter_mut().zip(rest) {
        *greatest = key(value);
    }
    for chunk in chunks {
        for lane in 0..32 {
            greatest[lane] = greatest[lane].max(key(chunk[lane]));
        }
    }
    let mut reached = T::default();
    for own in greatest {
        let mut reaching = 0u16;
        for other in greatest {
            reaching += u16::from(other >= own);
        }
        reached = std::hint::select_unpredictable(reaching >= k as u16, reached.max(own), reached);
    }
    (values.len() >= k).then_some(reached)
}

pub(crate) struct Collector<'a> {
    pub scope: Scope<'a>,
    order: KeyOrder<'a>,
    pub k: usize,
    best: Vec<(f32, u32)>,
    /// No document with a lower score is wanted.
    threshold: f32,
    /// The k-th best document, once there is one.
    last: Option<(f32, u32)>,
    slack: f32,
}

impl<'a> Collector<'a> {
    /// `k` is at least 1.
    pub fn new(scope: Scope<'a>, k: usize, threshold: f32, slack: f32) -> Result<Self> {
        let best = Vec::with_capacity(if k <= SORTED_HITS { k } else { 256 });
        Ok(Self {
            scope,
            order: scope.part.key_order()?,
            k,
            best,
            threshold,
            last: None,
            slack,
        })
    }

    /// A document is hopeless if a sum of bounds on its score, in any order, is below this.
    #[inline]
    pub fn floor(&self) -> f32 {
        self.threshold * self.slack
    }

    /// At least `k` live documents are known to score this much, but for rounding.
    pub fn expect(&mut self, score: f32) {
        self.threshold = self.threshold.max(score * self.slack);
    }

    /// Whether a later document that only ties with the threshold is sure to lose.
    pub fn wins_later_ties(&self) -> bool {
        self.last.is_some() && self.order.is_by_number()
    }

    /// What is left in `hits` is arbitrary.
    pub fn offer(&mut self, hits: &mut Scored) -> Result<()> {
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
        if self.k <= SORTED_HITS / 2 && hits.docs.len() >= 2 * self.k {
            let reached = isa.run(
                #[inline(always)]
                || reached_by(&hits.scores, self.k, f32::to_bits),
            );
            self.threshold = reached
                .map_or(self.threshold, f32::from_bits)
                .max(self.threshold);
            hits.keep_at_least(isa, self.threshold);
        }
        let Self { order, best, k, .. } = self;
        let better = |a: &(f32, u32), b: &(f32, u32)| match b.0.to_bits().cmp(&a.0.to_bits()) {
            Ordering::Equal => order.compare(a.1, b.1),
            by_score => by_score,
        };
        for hit in hits.scores.iter().copied().zip(hits.docs.iter().copied()) {
            if self.last.is_some_and(|last| better(&last, &hit).is_lt()) {
                continue;
            }
            if *k > SORTED_HITS {
                best.push(hit);
                continue;
            }
            best.truncate(*k - 1);
            let place = best.iter().filter(|other| other.0 > hit.0).count();
            best.insert(
                place
                    + best[place..]
                        .iter()
                        .take_while(|other| better(other, &hit).is_lt())
                        .count(),
                hit,
            );
            self.last = best.get(*k - 1).copied();
        }
        if *k > SORTED_HITS
            && best.len() >= k.saturating_add(if self.last.is_some() { *k / 2 } else { 0 })
        {
            self.cut();
        }
        self.threshold = self
            .last
            .map_or(self.threshold, |last| last.0.max(self.threshold));
        search.check_cancelled()
    }

    fn cut(&mut self) {
        let Self { order, best, k, .. } = self;
        let last = match order.is_by_number() {
            true => best.select_nth_unstable_by_key(*k - 1, |hit| {
                u64::from(!hit.0.to_bits()) << 32 | u64::from(hit.1)
            }),
            false => best.select_nth_unstable_by(*k - 1, |a, b| {
                b.0.total_cmp(&a.0).then_with(|| order.compare(a.1, b.1))
            }),
        };
        self.last = Some(*last.1);
        best.truncate(*k);
    }

    /// The best scores and documents, in no order.
    pub fn finish(mut self) -> impl Iterator<Item = (f32, u32)> {
        if self.best.len() > self.k {
            self.cut();
        }
        self.best.into_iter()
    }
}
