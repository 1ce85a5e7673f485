//! Documents that match any of some clauses. A document's score is the sum over the clauses that
//! match it.
//!
//! # Listing
//!
//! Every clause marks its matches in one bit window, and the set bits are read out in order.
//!
//! # Top-k
//!
//! The algorithm is MaxScore (Turtle and Flood, "Query evaluation: strategies and optimizations",
//! 1995). It takes its score bounds for each window and not for whole lists, which is known as
//! Block-Max MaxScore.
//!
//! The clauses are in order of weight, heaviest first, which mostly means rarest first. Take the
//! longest suffix of them whose score bounds add up to less than the threshold. A document that
//! matches only those clauses cannot enter the top-k, so they are *non-essential*. Only the
//! *essential* clauses before them list their matches. The non-essential clauses are just asked to
//! score those candidates, and a candidate is dropped once the remaining bounds cannot lift it to
//! the threshold.
//!
//! For example, with bounds of 5, 3 and 1 and a threshold of 4.5, only the first clause is
//! essential, since 3 + 1 < 4.5. Its candidates need 0.5 before the second clause is asked, and 3.5
//! before the third.
//!
//! The idea is applied in two ways:
//!
//! - [`Or::collect_competitive`] works on one window, and finds the essential clauses anew for it.
//! - [`Or::rank`] serves an OR of a few clauses that is the whole query. Each clause in turn leads
//!   a pass over the whole part, until the remaining clauses are non-essential.
//!
//! # Counting
//!
//! See [`count_cost`].

mod at_least;
mod count_cost;
mod union;

use std::cmp::Reverse;
use std::ops::Range;

use tillite_segment_format::{Buffer, Isa};

use super::bits::{BitWindow, WINDOW_DOCS, clip_bits, word_start};
use super::count::{count_collected, count_marked};
use super::matcher::{
    ALL_DOCS, Children, Keep, Matcher, add_scores, rank_in_doc_order, retain_given_matches,
    sum_bounds,
};
use crate::Result;
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::search::scoring::NO_MATCH;
use crate::search::top_k::TopK;
pub(crate) use at_least::AtLeast;
use union::append_union;

/// When the clauses lead in turn, each is probed for the documents of each other. With more clauses
/// than this, that costs too much.
const MAX_LEADERS: usize = 8;
/// A window should hold about this many postings of each clause, so that the fixed cost of calling
/// the clause is small beside them.
const WINDOW_POSTINGS_PER_CLAUSE: u64 = 256;
const MIN_WINDOW_DOCS: u32 = 512;

pub(crate) struct Or<'a> {
    scope: Scope<'a>,
    /// Heaviest first, which is the order in which scores are added.
    children: Vec<Box<dyn Matcher + 'a>>,
    cost: u64,

    // Scratch space, kept between calls.
    bound_sums: Buffer<f32>,
    child_scores: Buffer<f32>,
    child_hits: ScoredDocs,
    /// The hits of several clauses, one clause after another.
    gathered: ScoredDocs,
    bits: Buffer<u64>,
    word_slots: Buffer<u32>,
}

impl<'a> Or<'a> {
    /// `children` are heaviest first.
    pub fn new(scope: Scope<'a>, children: Vec<Box<dyn Matcher + 'a>>) -> Self {
        Self {
            scope,
            cost: children.iter().map(|child| child.cost()).sum(),
            children,
            bound_sums: Buffer::default(),
            child_scores: Buffer::default(),
            child_hits: ScoredDocs::default(),
            gathered: ScoredDocs::default(),
            bits: Buffer::default(),
            word_slots: Buffer::default(),
        }
    }

    fn clip_to_part(&self, range: Range<u32>) -> Range<u32> {
        range.start..range.end.min(self.scope.part.doc_count())
    }

    /// Appends the matches of the first `essential_count` clauses in `window`, each with the sum of
    /// its scores from those clauses.
    fn collect_essential(
        &mut self,
        essential_count: usize,
        window: BitWindow,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        self.gathered.clear();
        for child in &mut self.children[..essential_count] {
            // Even a low score may be part of a high sum, so the clause must leave nothing out.
            let min_score = 0.0;
            child.collect_competitive(window.range.clone(), min_score, &mut self.child_hits)?;
            self.gathered.docs.append(&self.child_hits.docs);
            self.gathered.scores.append(&self.child_hits.scores);
        }
        let bits = self.bits.reset(window.word_count());
        let word_slots = self.word_slots.reset(bits.len());
        let gathered = &self.gathered;
        let base = window.base;
        self.scope.isa.run(
            #[inline(always)]
            || append_union(gathered, base, bits, word_slots, hits),
        );
        Ok(())
    }

    /// Ranks the documents whose first matching clause is `children[leader_index]`. None of them
    /// scores more than `score_bound`.
    fn rank_led_by(
        &mut self,
        leader_index: usize,
        score_bound: f32,
        top_k: &mut TopK<'_>,
    ) -> Result<()> {
        let (earlier, rest) = self.children.split_at_mut(leader_index);
        let Some((leader, later)) = rest.split_first_mut() else {
            return Ok(());
        };
        let hits = &mut self.child_hits;
        let unseen = &mut self.gathered.docs;
        let mut from = 0;
        while score_bound >= top_k.min_score()
            && let Some(end) = leader.window_end(from)?
        {
            let window = from..end;
            let min_score = top_k.min_score();
            sum_bounds(later, &window, &mut self.bound_sums)?;
            leader.collect_competitive(window, min_score - self.bound_sums[0], hits)?;
            add_non_essential(
                self.scope.isa,
                later,
                &self.bound_sums,
                min_score,
                hits,
                &mut self.child_scores,
            )?;

            // A document that an earlier clause matches was ranked in that clause's pass, with its
            // full score. This check comes last, since few hits are left by now.
            if !earlier.is_empty() && !hits.docs.is_empty() {
                unseen.clear();
                unseen.append(&hits.docs);
                for child in earlier.iter_mut() {
                    child.retain(unseen, Keep::NonMatches)?;
                }
                hits.keep_only(unseen);
            }
            top_k.offer(hits)?;
            from = end;
        }
        Ok(())
    }
}

/// Adds the scores of `children` to `hits`, one clause at a time. Before each clause and after the
/// last, it drops the hits that can no longer reach `min_score`.
///
/// `bound_sums` are those of `children`, from [`sum_bounds`]. `child_scores` is scratch space.
fn add_non_essential(
    isa: Isa,
    children: &mut Children<'_>,
    bound_sums: &[f32],
    min_score: f32,
    hits: &mut ScoredDocs,
    child_scores: &mut Buffer<f32>,
) -> Result<()> {
    for (index, remaining_bounds) in bound_sums.iter().enumerate() {
        let needed_so_far = min_score - remaining_bounds;
        if needed_so_far > 0.0 {
            hits.keep_at_least(isa, needed_so_far);
        }
        // The last sum is 0, and has no clause.
        let Some(child) = children.get_mut(index) else {
            break;
        };
        if hits.docs.is_empty() {
            break;
        }
        child.score(&hits.docs, child_scores.reset(hits.docs.len()))?;
        add_scores(&mut hits.scores, child_scores);
    }
    Ok(())
}

impl Matcher for Or<'_> {
    fn cost(&self) -> u64 {
        self.cost
    }

    fn is_dense(&self) -> bool {
        self.children.iter().any(|child| child.is_dense())
    }

    /// Few documents match all clauses at their best, so the sum is of use only if it is 0.
    fn max_score(&mut self) -> Result<Option<f32>> {
        for child in &mut self.children {
            if child.max_score()? != Some(0.0) {
                return Ok(None);
            }
        }
        Ok(Some(0.0))
    }

    /// Windows start narrow, so that a top-k search soon has a threshold. They widen until they
    /// hold enough postings to pay for a call to each clause.
    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        let doc_count = self.scope.part.doc_count();
        if from >= doc_count {
            return Ok(None);
        }
        let wanted_postings = WINDOW_POSTINGS_PER_CLAUSE * self.children.len() as u64;
        // `cost` postings are spread over `doc_count` documents.
        let worthwhile_width = u64::from(doc_count) * wanted_postings / self.cost.max(1);
        let growing_width = u64::from(from * 2);
        let width = worthwhile_width
            .min(growing_width)
            .clamp(MIN_WINDOW_DOCS.into(), WINDOW_DOCS.into()) as u32;
        Ok(Some(doc_count.min(word_start(from + width))))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.clear();
        for window in BitWindow::covering(self.clip_to_part(range)) {
            let base = window.base;
            let bits = self.bits.reset(window.word_count());
            bits.fill(0);
            for child in &mut self.children {
                child.mark(base, bits)?;
            }
            clip_bits(base, window.range, bits);
            self.scope.isa.list_bits(base, bits, docs);
        }
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        if keep == Keep::NonMatches {
            // The lightest clauses are the commonest, and leave the fewest documents for the rest.
            for child in self.children.iter_mut().rev() {
                child.retain(docs, Keep::NonMatches)?;
            }
            return Ok(());
        }
        // Find the documents that match no clause, then remove those from `docs`.
        let mut unmatched = docs.clone();
        self.retain(&mut unmatched, Keep::NonMatches)?;
        retain_given_matches(docs, &unmatched, Keep::NonMatches);
        Ok(())
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        for child in &mut self.children {
            child.mark(base, bits)?;
        }
        Ok(())
    }

    fn score(&mut self, docs: &[u32], sums: &mut [f32]) -> Result<()> {
        // A sum stays `NO_MATCH` until some clause adds a real score.
        sums.fill(NO_MATCH);
        for child in &mut self.children {
            child.score(docs, self.child_scores.reset(docs.len()))?;
            add_scores(sums, &self.child_scores);
        }
        Ok(())
    }

    fn score_bound(&mut self, range: Range<u32>) -> Result<f32> {
        self.children
            .iter_mut()
            .map(|child| child.score_bound(range.clone()))
            .sum()
    }

    /// Block-Max MaxScore on one window.
    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        self.scope.search.check_cancelled()?;
        sum_bounds(&mut self.children, &range, &mut self.bound_sums)?;
        // A clause is essential if it and the clauses after it can together reach `min_score`.
        let essential_count =
            self.bound_sums[..self.children.len()].partition_point(|&sum| sum >= min_score);
        hits.clear();
        match essential_count {
            0 => return Ok(()),
            // A single essential clause needs no union, and can skip its own low scores.
            1 => {
                let min_leader_score = min_score - self.bound_sums[1];
                self.children[0].collect_competitive(range, min_leader_score, hits)?;
            }
            _ => {
                for window in BitWindow::covering(self.clip_to_part(range)) {
                    self.collect_essential(essential_count, window, hits)?;
                }
            }
        }
        add_non_essential(
            self.scope.isa,
            &mut self.children[essential_count..],
            &self.bound_sums[essential_count..],
            min_score,
            hits,
            &mut self.child_scores,
        )
    }

    /// With few clauses, each leads in turn, heaviest first. Most of the best documents match the
    /// heaviest clause. So the threshold is high before a common word's turn comes, and that word's
    /// list is often never read in full.
    fn rank(&mut self, top_k: &mut TopK<'_>) -> Result<()> {
        let mut bound_sums = Buffer::default();
        sum_bounds(&mut self.children, &ALL_DOCS, &mut bound_sums)?;
        if self.children.len() > MAX_LEADERS {
            return rank_in_doc_order(self, top_k);
        }
        for leader_index in 0..self.children.len() {
            self.rank_led_by(leader_index, bound_sums[leader_index], top_k)?;
        }
        Ok(())
    }

    /// This reorders the clauses, so the matcher must not be used for scoring afterwards.
    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        self.children.sort_by_key(|child| Reverse(child.cost()));
        let marking_cost = count_cost::of_marking(&self.children, scope.part.doc_count());
        if marking_cost < count_cost::of_probing(&self.children) {
            return count_marked(self, scope);
        }
        let mut count = self.children[0].count(scope)?;
        for index in 1..self.children.len() {
            let (larger, rest) = self.children.split_at_mut(index);
            count += count_collected(&mut *rest[0], scope, larger)?;
        }
        Ok(count)
    }
}
