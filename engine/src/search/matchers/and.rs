//! Documents that match all required clauses and no excluded clause.
//!
//! The cheapest required clause leads, and each further clause is asked only about the candidates
//! that are left. A top-k search also drops a candidate as soon as its score so far, plus the score
//! bounds of the clauses yet to be asked, is too low.

use std::ops::Range;

use tillite_segment_format::{Buffer, Run};

use super::count::count_by_visiting;
use super::matcher::{
    ALL_DOCS, Keep, Matcher, add_scores, mark_collected, retain_given_matches, sum_bounds,
};
use crate::Result;
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::search::scoring::{NO_MATCH, is_match};

pub(crate) struct And<'a> {
    scope: Scope<'a>,
    /// Cheapest first, so the first clause leads.
    required: Vec<Box<dyn Matcher + 'a>>,
    excluded: Vec<Box<dyn Matcher + 'a>>,
    /// Indexes into `required`, in the order in which scores must be added. Costs differ between
    /// parts, but this order does not, so a sum is rounded the same way in every part.
    sum_order: Vec<usize>,
    /// The cached result of [`Self::is_in_sum_order`].
    is_in_sum_order: Option<bool>,

    // Scratch space, kept between calls.
    bound_sums: Buffer<f32>,
    child_scores: Buffer<f32>,
    not_excluded: Buffer<u32>,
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
        for (index_by_cost, (index_in_sum, _)) in by_cost.iter().enumerate() {
            sum_order[*index_in_sum] = index_by_cost;
        }
        Self {
            scope,
            required: by_cost.into_iter().map(|(_, child)| child).collect(),
            excluded,
            sum_order,
            is_in_sum_order: None,
            bound_sums: Buffer::default(),
            child_scores: Buffer::default(),
            not_excluded: Buffer::default(),
            bits: Buffer::default(),
        }
    }

    /// Keeps the matches among `docs`, which are known to match the first `checked` required
    /// clauses.
    fn narrow(&mut self, checked: usize, docs: &mut Buffer<u32>) -> Result<()> {
        for child in &mut self.required[checked..] {
            if docs.is_empty() {
                return Ok(());
            }
            child.retain(docs, Keep::Matches)?;
        }
        for child in &mut self.excluded {
            if docs.is_empty() {
                return Ok(());
            }
            child.retain(docs, Keep::NonMatches)?;
        }
        Ok(())
    }

    /// Scores documents that are known to match.
    fn score_matches(&mut self, hits: &mut ScoredDocs) -> Result<()> {
        let sums = hits.scores.reset(hits.docs.len());
        if hits.docs.is_empty() {
            return Ok(());
        }
        sums.fill(0.0);
        let child_scores = self.child_scores.reset(hits.docs.len());
        for &index in &self.sum_order {
            self.required[index].score(&hits.docs, child_scores)?;
            add_scores(sums, child_scores);
        }
        Ok(())
    }

    /// Whether adding the scores cheapest clause first gives exactly the sum that `sum_order` does.
    fn is_in_sum_order(&mut self) -> Result<bool> {
        if let Some(known) = self.is_in_sum_order {
            return Ok(known);
        }
        // Adding 0 rounds nothing, so clauses that score nothing may come anywhere.
        let mut order = Vec::new();
        for &index in &self.sum_order {
            if self.required[index].score_bound(ALL_DOCS)? > 0.0 {
                order.push(index);
            }
        }
        // Floating-point addition is commutative, so the first two clauses may swap.
        if let Some(first_two) = order.first_chunk_mut::<2>() {
            first_two.sort_unstable();
        }
        let is_in_sum_order = order.is_sorted();
        self.is_in_sum_order = Some(is_in_sum_order);
        Ok(is_in_sum_order)
    }

    /// Drops the hits that an excluded clause matches.
    fn drop_excluded(&mut self, hits: &mut ScoredDocs) -> Result<()> {
        let mut not_excluded = std::mem::take(&mut self.not_excluded);
        not_excluded.clear();
        not_excluded.append(&hits.docs);
        self.narrow(self.required.len(), &mut not_excluded)?;
        hits.keep_only(&not_excluded);
        self.not_excluded = not_excluded;
        Ok(())
    }
}

impl Matcher for And<'_> {
    fn cost(&self) -> u64 {
        self.required[0].cost()
    }

    fn likely_matches(&self) -> u64 {
        let guesses = self.required.iter().map(|child| child.likely_matches());
        guesses.fold(u64::MAX, u64::min)
    }

    fn is_dense(&self) -> bool {
        self.required.iter().all(|child| child.is_dense())
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        let mut sum = 0.0;
        for &index in &self.sum_order {
            match self.required[index].max_score()? {
                Some(score) => sum += score,
                None => return Ok(None),
            }
        }
        Ok(Some(sum))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.required[0].window_end(from)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.required[0].collect(range, docs)?;
        self.narrow(1, docs)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        if keep == Keep::Matches {
            return self.narrow(0, docs);
        }
        let mut matches = docs.clone();
        self.narrow(0, &mut matches)?;
        retain_given_matches(docs, &matches, Keep::NonMatches);
        Ok(())
    }

    fn run_count(&self) -> Option<u32> {
        self.required[0].run_count()
    }

    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        self.required[0].collect_runs(range, runs)?;
        for child in &mut self.required[1..] {
            child.retain_runs(runs, Keep::Matches)?;
        }
        for child in &mut self.excluded {
            child.retain_runs(runs, Keep::NonMatches)?;
        }
        Ok(())
    }

    /// Dense clauses are intersected as bitmaps, 64 documents at a time.
    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        if !self.is_dense() {
            return mark_collected(self, base, bits);
        }
        let (intersection, child_bits) = self.bits.reset(2 * bits.len()).split_at_mut(bits.len());
        intersection.fill(0);
        self.required[0].mark(base, intersection)?;
        for child in &mut self.required[1..] {
            child_bits.fill(0);
            child.mark(base, child_bits)?;
            for (word, child_word) in intersection.iter_mut().zip(&*child_bits) {
                *word &= child_word;
            }
        }
        for child in &mut self.excluded {
            child_bits.fill(0);
            child.mark(base, child_bits)?;
            for (word, child_word) in intersection.iter_mut().zip(&*child_bits) {
                *word &= !child_word;
            }
        }
        for (word, matches) in bits.iter_mut().zip(&*intersection) {
            *word |= matches;
        }
        Ok(())
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let mut matches = ScoredDocs::default();
        matches.docs.append(docs);
        self.narrow(0, &mut matches.docs)?;
        self.score_matches(&mut matches)?;
        matches.scatter(docs, scores);
        Ok(())
    }

    fn score_bound(&mut self, range: Range<u32>) -> Result<f32> {
        self.required
            .iter_mut()
            .map(|child| child.score_bound(range.clone()))
            .sum()
    }

    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        self.scope.search.check_cancelled()?;
        if min_score > 0.0 {
            // `bound_sums[i]` is the most that the clauses after `required[i]` can add.
            sum_bounds(&mut self.required[1..], &range, &mut self.bound_sums)?;
        }
        // If the other clauses alone can reach `min_score`, the leader's score rules nothing out.
        // It is then quicker to intersect first, and to score only the matches.
        if min_score <= 0.0 || min_score <= self.bound_sums[0] {
            self.collect(range, &mut hits.docs)?;
            return self.score_matches(hits);
        }

        let min_leader_score = min_score - self.bound_sums[0];
        self.required[0].collect_competitive(range, min_leader_score, hits)?;
        hits.keep_at_least(self.scope.isa, min_leader_score);
        for (child, later_bounds) in self.required[1..].iter_mut().zip(&self.bound_sums[1..]) {
            if hits.docs.is_empty() {
                return Ok(());
            }
            let child_scores = self.child_scores.reset(hits.docs.len());
            child.score(&hits.docs, child_scores)?;
            for (sum, &score) in hits.scores.iter_mut().zip(&*child_scores) {
                *sum = if is_match(score) {
                    *sum + score
                } else {
                    NO_MATCH
                };
            }
            hits.keep_at_least(self.scope.isa, min_score - later_bounds);
        }
        if !self.excluded.is_empty() {
            self.drop_excluded(hits)?;
        }
        if hits.docs.is_empty() || self.is_in_sum_order()? {
            return Ok(());
        }
        // The sums were added cheapest clause first, and may be off in their last bit.
        self.score_matches(hits)
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
