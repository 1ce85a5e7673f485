//! Keeps the best documents of one part.

use std::cmp::Ordering;

use tillite_segment_format::DocId;

use super::KeyOrder;
use super::matchers::{Scope, Scored};
use crate::Result;

pub(super) struct Collector<'a> {
    pub scope: Scope<'a>,
    order: KeyOrder<'a>,
    k: usize,
    best: Vec<(f32, u32)>,
    /// No document with a lower score is wanted.
    threshold: f32,
    /// The k-th best document, once there is one. It has the threshold as its score.
    last: Option<u32>,
    slack: f32,
}

impl<'a> Collector<'a> {
    /// `k` is at least 1.
    pub fn new(scope: Scope<'a>, k: usize, threshold: f32, slack: f32) -> Result<Self> {
        let best = Vec::with_capacity(k.min(128) + 128);
        Ok(Self { scope, order: scope.part.key_order()?, k, best, threshold, last: None, slack })
    }

    /// A document is hopeless if a sum of bounds on its score, in any order, is below this.
    #[inline]
    pub fn floor(&self) -> f32 {
        self.threshold * self.slack
    }

    /// Whether a later document that only ties with the threshold is sure to lose.
    pub fn wins_later_ties(&self) -> bool {
        self.last.is_some() && self.order.is_by_number()
    }

    pub fn offer(&mut self, hits: &Scored) -> Result<()> {
        let threshold = self.threshold;
        if hits.scores.iter().fold(false, |any, &score| any | (score >= threshold)) {
            let deletes = self.scope.part.deletes();
            for (&score, &doc) in hits.scores.iter().zip(&*hits.docs).filter(|hit| *hit.0 >= threshold) {
                let loses_tie =
                    score == threshold && self.last.is_some_and(|last| self.order.compare(doc, last).is_gt());
                if !loses_tie && !deletes.contains(DocId(doc)) {
                    self.best.push((score, doc));
                }
            }
            if self.best.len() >= self.k.saturating_add(if self.last.is_some() { 1 + self.k / 8 } else { 0 })
            {
                self.shrink();
            }
        }
        self.scope.search.may_go_on()
    }

    fn shrink(&mut self) {
        let order = &self.order;
        let better = |a: &(f32, u32), b: &(f32, u32)| match b.0.to_bits().cmp(&a.0.to_bits()) {
            Ordering::Equal => order.compare(a.1, b.1),
            by_score => by_score,
        };
        let (score, doc) = *self.best.select_nth_unstable_by(self.k - 1, better).1;
        (self.threshold, self.last) = (score, Some(doc));
        self.best.truncate(self.k);
    }

    /// The best scores and documents, in no order.
    pub fn finish(mut self) -> impl Iterator<Item = (f32, u32)> {
        if self.best.len() > self.k {
            self.shrink();
        }
        self.best.into_iter()
    }
}
