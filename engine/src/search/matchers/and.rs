//! Documents that match all of some clauses and none of some others. The cheapest clause leads, and each
//! further one is asked only about the candidates that are left.

use std::ops::Range;

use tillite_segment_format::{Buffer, Run};

use super::scored::Scored;
use super::{ALL, Matcher, Scope, keep_by_subset, mark_collected, sum_bounds};
use crate::Result;
use crate::search::scoring::{NO_MATCH, is_match};

pub(crate) struct And<'a> {
    scope: Scope<'a>,
    /// Cheapest first.
    required: Vec<Box<dyn Matcher + 'a>>,
    excluded: Vec<Box<dyn Matcher + 'a>>,
    /// The indexes in `required` in the order in which scores are added.
    sum_order: Vec<usize>,
    /// Whether adding them cheapest first gives the same sum. Unknown until it is needed.
    is_in_sum_order: Option<bool>,
    bounds: Buffer<f32>,
    scores: Buffer<f32>,
    subset: Buffer<u32>,
    bits: Buffer<u64>,
}

impl<'a> And<'a> {
    /// `required` is not empty, and is in the order in which scores are added.
    pub fn new(
        scope: Scope<'a>,
        required: Vec<Box<dyn Matcher + 'a>>,
        excluded: Vec<Box<dyn Matcher + 'a>>,
    ) -> Self {
        let mut by_cost: Vec<_> = required.into_iter().enumerate().collect();
        by_cost.sort_by_key(|(_, child)| child.cost());
        let mut sum_order = vec![0; by_cost.len()];
        by_cost
            .iter()
            .enumerate()
            .for_each(|(index, (place, _))| sum_order[*place] = index);
        Self {
            scope,
            required: by_cost.into_iter().map(|(_, child)| child).collect(),
            excluded,
            sum_order,
            is_in_sum_order: None,
            bounds: Buffer::default(),
            scores: Buffer::default(),
            subset: Buffer::default(),
            bits: Buffer::default(),
        }
    }

    /// Keeps those of `docs` that the required clauses from `first` on match, and no excluded one does.
    fn narrow(&mut self, first: usize, docs: &mut Buffer<u32>) -> Result<()> {
        let required = self.required[first..].iter_mut().map(|child| (child, true));
        for (child, present) in required.chain(self.excluded.iter_mut().map(|child| (child, false)))
        {
            if docs.is_empty() {
                break;
            }
            child.retain(docs, present)?;
        }
        Ok(())
    }

    /// Scores documents that are known to match.
    fn add_up(&mut self, hits: &mut Scored) -> Result<()> {
        let (sums, scores) = (
            hits.scores.reset(hits.docs.len()),
            self.scores.reset(hits.docs.len()),
        );
        sums.fill(0.0);
        for &index in self.sum_order.iter().filter(|_| !hits.docs.is_empty()) {
            self.required[index].score(&hits.docs, scores)?;
            sums.iter_mut()
                .zip(&*scores)
                .for_each(|(sum, score)| *sum += score);
        }
        Ok(())
    }

    /// Clauses that score nothing may come anywhere, and the first two of the others may swap.
    fn is_in_sum_order(&mut self) -> Result<bool> {
        if self.is_in_sum_order.is_none() {
            let mut order = Vec::new();
            for &index in &self.sum_order {
                order.extend((self.required[index].bound(ALL)? > 0.0).then_some(index));
            }
            order
                .first_chunk_mut::<2>()
                .into_iter()
                .for_each(|first| first.sort_unstable());
            self.is_in_sum_order = Some(order.is_sorted());
        }
        Ok(self.is_in_sum_order == Some(true))
    }
}

impl Matcher for And<'_> {
    fn cost(&self) -> u64 {
        self.required[0].cost()
    }

    fn is_dense(&self) -> bool {
        self.required.iter().all(|child| child.is_dense())
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.required[0].window_end(from)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.required[0].collect(range, docs)?;
        self.narrow(1, docs)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        if present {
            return self.narrow(0, docs);
        }
        let mut matching = docs.clone();
        self.narrow(0, &mut matching)?;
        keep_by_subset(docs, &matching, false);
        Ok(())
    }

    fn run_count(&self) -> Option<u32> {
        self.required[0].run_count()
    }

    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        self.required[0].collect_runs(range, runs)?;
        self.required[1..]
            .iter_mut()
            .try_for_each(|child| child.retain_runs(runs, true))?;
        self.excluded
            .iter_mut()
            .try_for_each(|child| child.retain_runs(runs, false))
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        if !self.is_dense() {
            return mark_collected(self, base, bits);
        }
        let (all, one) = self.bits.reset(2 * bits.len()).split_at_mut(bits.len());
        all.fill(0);
        self.required[0].mark(base, all)?;
        let required = self.required[1..].iter_mut().map(|child| (child, 0));
        for (child, flip) in required.chain(self.excluded.iter_mut().map(|child| (child, u64::MAX)))
        {
            one.fill(0);
            child.mark(base, one)?;
            all.iter_mut()
                .zip(&*one)
                .for_each(|(all, one)| *all &= one ^ flip);
        }
        bits.iter_mut()
            .zip(all)
            .for_each(|(bits, all)| *bits |= *all);
        Ok(())
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let mut hits = Scored::default();
        hits.docs.append(docs);
        self.narrow(0, &mut hits.docs)?;
        self.add_up(&mut hits)?;
        hits.spread(docs, scores);
        Ok(())
    }

    fn bound(&mut self, range: Range<u32>) -> Result<f32> {
        self.required
            .iter_mut()
            .map(|child| child.bound(range.clone()))
            .sum()
    }

    fn competitive(&mut self, range: Range<u32>, floor: f32, hits: &mut Scored) -> Result<()> {
        self.scope.search.check_cancelled()?;
        if floor > 0.0 {
            sum_bounds(&mut self.required[1..], &range, &mut self.bounds)?;
        }
        // Where the lead's own score rules nothing out, it is quicker to intersect first.
        if floor <= 0.0 || floor <= self.bounds[0] {
            self.collect(range, &mut hits.docs)?;
            return self.add_up(hits);
        }
        self.required[0].competitive(range, floor - self.bounds[0], hits)?;
        hits.keep_at_least(self.scope.isa, floor - self.bounds[0]);
        for (child, rest) in self.required[1..].iter_mut().zip(&self.bounds[1..]) {
            if hits.docs.is_empty() {
                return Ok(());
            }
            let scores = self.scores.reset(hits.docs.len());
            child.score(&hits.docs, scores)?;
            hits.scores
                .iter_mut()
                .zip(&*scores)
                .for_each(|(sum, &score)| {
                    *sum = if is_match(score) {
                        *sum + score
                    } else {
                        NO_MATCH
                    }
                });
            hits.keep_at_least(self.scope.isa, floor - rest);
        }
        if !self.excluded.is_empty() {
            let mut subset = std::mem::take(&mut self.subset);
            subset.clear();
            subset.append(&hits.docs);
            self.narrow(self.required.len(), &mut subset)?;
            hits.keep_only(&subset);
            self.subset = subset;
        }
        if hits.docs.is_empty() || self.is_in_sum_order()? {
            Ok(())
        } else {
            self.add_up(hits)
        }
    }
}
