//! The interface of all query operators.
//!
//! A matcher works on a range of documents (a *window*) or an array of candidates at a time, so one
//! virtual call serves many postings. Unlike an iterator it has no current document: every call
//! names the documents that it is about, and calls may come in any order.
//!
//! In an operator with several clauses, one clause *leads*: it lists its matches in a window with
//! [`Matcher::collect`]. The other clauses are only asked about those candidates, with
//! [`Matcher::retain`] or [`Matcher::score`].

use std::ops::Range;

use tillite_segment_format::{Buffer, Run};

use super::bits::{WORD_BITS, set_bit};
use crate::Result;
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::search::top_k::TopK;

pub(super) const ALL_DOCS: Range<u32> = 0..u32::MAX;

/// Which candidates [`Matcher::retain`] keeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    NonMatches,
    Matches,
}

/// The matchers of an operator's clauses.
pub(super) type Children<'a> = [Box<dyn Matcher + 'a>];

/// The documents of one part that match a clause. Deleted documents are among them, except where a
/// method says "live". All arrays of documents are in increasing order.
pub(crate) trait Matcher {
    /// About how much work it is to list all matches. It is at least their number.
    fn cost(&self) -> u64;

    /// A guess at the number of matches, which may be too low.
    fn likely_matches(&self) -> u64 {
        self.cost()
    }

    /// Whether [`Self::mark`] costs next to nothing per document, as it does for a bitmap.
    fn is_dense(&self) -> bool {
        false
    }

    /// A score that no match exceeds, not even by a rounding error, and that many matches are
    /// likely to have. A top-k search then needs only the first k keys with that score.
    fn max_score(&mut self) -> Result<Option<f32>> {
        Ok(None)
    }

    /// The end of a window that starts at `from` and makes a good batch. `None` if no match is
    /// left.
    fn window_end(&mut self, from: u32) -> Result<Option<u32>>;

    /// Replaces the contents of `docs` with the matches in `range`.
    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()>;

    /// Keeps either the matches among `docs`, or the other documents.
    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()>;

    /// About how many runs of consecutive documents the matches make. `None` unless they are
    /// quicker to handle as runs.
    fn run_count(&self) -> Option<u32> {
        None
    }

    /// Does for runs what [`Self::collect`] does for documents.
    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        let mut docs = Buffer::default();
        runs.clear();
        self.collect(range, &mut docs)?;
        Run::gather(&docs, runs);
        Ok(())
    }

    /// Does for runs what [`Self::retain`] does for documents.
    fn retain_runs(&mut self, runs: &mut Buffer<Run>, keep: Keep) -> Result<()> {
        Run::narrow(runs, &mut Buffer::default(), |docs| self.retain(docs, keep))
    }

    /// Sets bit `doc - base` for each match that falls in `bits`. `base` is a multiple of 64. Bits
    /// past the part's last document are arbitrary.
    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        mark_collected(self, base, bits)
    }

    /// Writes the score of each of `docs`, or [`NO_MATCH`](crate::search::scoring::NO_MATCH). By
    /// default a match scores 0.
    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let mut matches = ScoredDocs::default();
        matches.docs.append(docs);
        self.retain(&mut matches.docs, Keep::Matches)?;
        matches.scores.reset(matches.docs.len()).fill(0.0);
        matches.scatter(docs, scores);
        Ok(())
    }

    /// An upper bound on the scores of the matches in `range`, apart from rounding errors.
    fn score_bound(&mut self, _range: Range<u32>) -> Result<f32> {
        Ok(0.0)
    }

    /// Replaces the contents of `hits` with the matches in `range` and their scores. It may leave
    /// out matches that score below `min_score`. By default a match scores 0.
    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        let range = if min_score > 0.0 { 0..0 } else { range };
        self.collect(range, &mut hits.docs)?;
        hits.scores.reset(hits.docs.len()).fill(0.0);
        Ok(())
    }

    /// Offers `top_k` every match that could enter it, each once. Only the root matcher is asked.
    fn rank(&mut self, top_k: &mut TopK<'_>) -> Result<()> {
        rank_in_doc_order(self, top_k)
    }

    /// How many live documents match.
    fn count(&mut self, scope: Scope<'_>) -> Result<u32>;
}

/// Ranks one window after another, until no later match can enter the top-k.
pub(super) fn rank_in_doc_order(
    matcher: &mut (impl Matcher + ?Sized),
    top_k: &mut TopK<'_>,
) -> Result<()> {
    let score_bound = matcher.score_bound(ALL_DOCS)?;
    let mut hits = ScoredDocs::default();
    let mut from = 0;
    while score_bound >= top_k.min_score() {
        let Some(end) = matcher.window_end(from)? else {
            break;
        };
        matcher.collect_competitive(from..end, top_k.min_score(), &mut hits)?;
        top_k.offer(&mut hits)?;
        from = end;
    }
    Ok(())
}

/// Implements [`Matcher::mark`] by listing the matches.
pub(super) fn mark_collected(
    matcher: &mut (impl Matcher + ?Sized),
    base: u32,
    bits: &mut [u64],
) -> Result<()> {
    let mut docs = Buffer::default();
    matcher.collect(base..base + bits.len() as u32 * WORD_BITS, &mut docs)?;
    for &doc in docs.iter() {
        set_bit(base, doc, bits);
    }
    Ok(())
}

/// Implements [`Matcher::retain`], given the `matches` among `docs`.
pub(super) fn retain_given_matches(docs: &mut Buffer<u32>, matches: &[u32], keep: Keep) {
    let keeps_matches = keep == Keep::Matches;
    let mut next = 0;
    docs.retain(|_, doc| {
        let is_match = matches.get(next) == Some(&doc);
        next += usize::from(is_match);
        is_match == keeps_matches
    });
}

/// Sets `sums[i]` to the sum of the score bounds of `children[i..]` in `range`. There is one more
/// sum than there are children, and that last sum is 0.
pub(super) fn sum_bounds(
    children: &mut Children<'_>,
    range: &Range<u32>,
    sums: &mut Buffer<f32>,
) -> Result<()> {
    let sums = sums.reset(children.len() + 1);
    sums[children.len()] = 0.0;
    for (index, child) in children.iter_mut().enumerate().rev() {
        sums[index] = sums[index + 1] + child.score_bound(range.clone())?;
    }
    Ok(())
}

/// Adds one clause's scores to the sums. A document that the clause does not match keeps its sum.
#[inline(always)]
pub(super) fn add_scores(sums: &mut [f32], scores: &[f32]) {
    for (sum, score) in sums.iter_mut().zip(scores) {
        *sum += score;
    }
}
