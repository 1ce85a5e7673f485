//! The operators. Each works on a range of documents or an array of candidates at a time, so a virtual call
//! is shared by many postings. None has a position, so calls may come in any order.

mod and;
mod bits;
mod count;
mod filter;
mod near;
mod nested;
mod or;
mod phrase;
mod scored;
mod term;

use std::ops::Range;

use tillite_segment_format::{Buffer, Isa, Postings, Run};

use super::collectors::Collector;
use super::part::{Lengths, Part};
use super::request::Search;
use super::scoring::{Bm25, NO_MATCH};
use crate::Result;
pub(crate) use and::And;
use count::{count_collected, count_marked};
pub(crate) use filter::{Everything, Filter};
pub(crate) use near::{Near, locate_together};
pub(crate) use nested::{Nested, Role, Step};
pub(crate) use or::Or;
pub(crate) use phrase::{BATCH_DOCS, Phrase, positions_within, read_spans};
pub(crate) use scored::Scored;
pub(crate) use term::Term;

pub(crate) const ALL: Range<u32> = 0..u32::MAX;

/// With more words than this, one batch of documents can take long, so each word checks for cancellation.
const SHORT_QUERY_LEAVES: usize = 16;
/// Between batches, the words of a query keep room for this many positions in all, in each kind of buffer.
const RETAINED_POSITIONS: usize = 1 << 21;

/// What all matchers of one part share.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub part: &'a dyn Part,
    /// `None` if nothing is to be scored.
    pub lengths: Option<Lengths<'a>>,
    pub search: &'a Search,
    /// How many words and filters the whole query has.
    pub leaves: usize,
    pub bm25: Bm25,
    /// The weight of each field, or nothing if all are 1.
    pub weights: &'a [f32],
    pub greatest_weight: f32,
    pub isa: Isa,
}

impl Scope<'_> {
    #[inline]
    fn check_cancelled_if_long(&self) -> Result<()> {
        if self.leaves > SHORT_QUERY_LEAVES {
            self.search.check_cancelled()
        } else {
            Ok(())
        }
    }

    /// How many positions one buffer may keep room for. Otherwise every word of a query would hold on to those of the
    /// longest document that it has met.
    fn retained_positions(&self) -> usize {
        RETAINED_POSITIONS / self.leaves.max(1)
    }

    /// How many partitions of a leading list make a window. In a ranking, a short list has narrow ones, so that
    /// there soon is a threshold.
    fn window_partitions(&self, postings: &dyn Postings) -> usize {
        if self.lengths.is_none() {
            8
        } else {
            (postings.doc_count() as usize / 1024).clamp(1, 4)
        }
    }

    /// Writes the score of each of `docs`. Their frequencies are `counts`, or else what `scores` holds.
    fn weigh(
        &self,
        weight: f32,
        docs: &[u32],
        counts: Option<&[u32]>,
        scores: &mut [f32],
        lengths: &mut Buffer<u32>,
    ) {
        let (bm25, lengths) = (self.bm25, lengths.reset(docs.len()));
        self.lengths
            .into_iter()
            .for_each(|column| column.gather(docs, lengths));
        self.isa.run(
            #[inline(always)]
            || {
                for (score, &count) in scores.iter_mut().zip(counts.unwrap_or_default()) {
                    *score = if count == 0 {
                        NO_MATCH
                    } else {
                        count as i32 as f32
                    };
                }
                for (score, &length) in scores.iter_mut().zip(&*lengths) {
                    *score = bm25.score(weight, *score, length);
                }
            },
        );
    }
}

/// The documents of one part that match a clause. Deleted ones are among them, except where it says "live".
pub(crate) trait Matcher {
    /// About how much work it is to list them all. It is at least their number.
    fn cost(&self) -> u64;

    /// Whether [`Self::mark`] costs next to nothing per document.
    fn is_dense(&self) -> bool {
        false
    }

    /// The end of a range from `from` on that makes a good batch, or `None` if no match is left.
    fn window_end(&mut self, from: u32) -> Result<Option<u32>>;

    /// Replaces the contents of `docs` with the matches in `range`.
    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()>;

    /// Keeps those of `docs` that match if `present`, and otherwise those that do not.
    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()>;

    /// About how many runs of consecutive documents the matches make, if they are quicker to handle as such.
    fn run_count(&self) -> Option<u32> {
        None
    }

    /// Does for runs what [`Self::collect`] does for documents.
    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        let mut docs = Buffer::default();
        runs.clear();
        self.collect(range, &mut docs)
            .map(|()| Run::gather(&docs, runs))
    }

    /// Does for runs what [`Self::retain`] does for documents.
    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        Run::narrow(runs, &mut Buffer::default(), |docs| {
            self.retain(docs, present)
        })
    }

    /// Sets bit `doc - base` for each match that falls in `bits`. `base` is a multiple of 64. Bits past the
    /// part's last document are arbitrary.
    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        mark_collected(self, base, bits)
    }

    /// Writes the score of each of `docs`, or [`NO_MATCH`]. By default a match scores 0.
    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let mut found = Scored::default();
        found.docs.append(docs);
        self.retain(&mut found.docs, true)?;
        found.scores.reset(found.docs.len()).fill(0.0);
        found.spread(docs, scores);
        Ok(())
    }

    /// The most that a match in `range` scores, but for rounding.
    fn bound(&mut self, _range: Range<u32>) -> Result<f32> {
        Ok(0.0)
    }

    /// Replaces the contents of `hits` with the matches in `range`, and may leave out those that score below
    /// `floor`. By default a match scores 0.
    fn competitive(&mut self, range: Range<u32>, floor: f32, hits: &mut Scored) -> Result<()> {
        self.collect(if floor > 0.0 { 0..0 } else { range }, &mut hits.docs)?;
        hits.scores.reset(hits.docs.len()).fill(0.0);
        Ok(())
    }

    /// Offers `top` every match that it could want, once.
    fn rank(&mut self, top: &mut Collector<'_>) -> Result<()> {
        rank_in_order(self, top)
    }

    /// How many live documents match, if that is known without visiting them.
    fn known_count(&self) -> Result<Option<u32>> {
        Ok(None)
    }

    /// How many live documents match.
    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        match self.known_count()? {
            Some(count) => Ok(count),
            None if self.is_dense() => count_marked(self, scope),
            None => count_collected(self, scope, &mut []),
        }
    }
}

type Children<'a> = [Box<dyn Matcher + 'a>];

fn rank_in_order(matcher: &mut (impl Matcher + ?Sized), top: &mut Collector<'_>) -> Result<()> {
    let (bound, mut hits, mut from) = (matcher.bound(ALL)?, Scored::default(), 0);
    while bound >= top.floor()
        && !(bound == 0.0 && top.wins_later_ties())
        && let Some(end) = matcher.window_end(from)?
    {
        matcher.competitive(from..end, top.floor(), &mut hits)?;
        top.offer(&mut hits)?;
        from = end;
    }
    Ok(())
}

fn mark_collected(
    matcher: &mut (impl Matcher + ?Sized),
    base: u32,
    bits: &mut [u64],
) -> Result<()> {
    let mut docs = Buffer::default();
    matcher.collect(base..base + bits.len() as u32 * 64, &mut docs)?;
    docs.iter()
        .for_each(|doc| bits[(doc - base) as usize / 64] |= 1 << (doc % 64));
    Ok(())
}

/// Does the work of [`Matcher::retain`], given those of `docs` that match.
fn keep_by_subset(docs: &mut Buffer<u32>, matching: &[u32], present: bool) {
    let mut next = 0;
    docs.retain(|_, doc| {
        let is_match = matching.get(next) == Some(&doc);
        next += usize::from(is_match);
        is_match == present
    });
}

/// Replaces the contents of `sums` with the sum of the children's bounds from each child on, and a last 0.
fn sum_bounds(
    children: &mut Children<'_>,
    range: &Range<u32>,
    sums: &mut Buffer<f32>,
) -> Result<()> {
    let sums = sums.reset(children.len() + 1);
    sums[children.len()] = 0.0;
    for (index, child) in children.iter_mut().enumerate().rev() {
        sums[index] = sums[index + 1] + child.bound(range.clone())?;
    }
    Ok(())
}
