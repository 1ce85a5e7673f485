//! Documents that match any of some clauses.
//!
//! Ranking is block-max MaxScore. The clauses are in order of weight, and a suffix of them whose bounds
//! add up to less than the threshold is only asked about documents that the others found.

use std::ops::Range;

use tillite_segment_format::{Buffer, Isa};

use super::bits::{WINDOW_WORDS, clip_bits, list_bits};
use super::count::{count_collected, count_marked};
use super::scored::Scored;
use super::{ALL, Children, Matcher, Scope, keep_by_subset, rank_in_order, sum_bounds};
use crate::Result;
use crate::search::collectors::Collector;
use crate::search::scoring::NO_MATCH;

/// With more clauses than this, probing each for the documents of each other costs too much.
const MAX_LEADERS: usize = 8;

pub(crate) struct Or<'a> {
    scope: Scope<'a>,
    children: Vec<Box<dyn Matcher + 'a>>,
    cost: u64,
    bounds: Buffer<f32>,
    scores: Buffer<f32>,
    bits: Buffer<u64>,
    /// How many bits are set before each word.
    ranks: Buffer<u32>,
    one: Scored,
    /// The hits of several clauses, one clause after another.
    gathered: Scored,
}

/// `range` in pieces that each fit a bit window, with the document of each one's first bit.
fn windows(range: Range<u32>) -> impl Iterator<Item = (u32, Range<u32>)> {
    let width = WINDOW_WORDS as u32 * 64;
    let bases = (range.start & !63..range.end).step_by(width as usize);
    let pieces = bases.map(move |base| (base, base.max(range.start)..range.end.min(base + width)));
    pieces.filter(|(_, piece)| !piece.is_empty())
}

/// Adds the scores of `children` to `hits`, and drops those that can no longer reach `floor`. `bounds` are
/// from [`sum_bounds`].
fn add_optional(
    children: &mut Children<'_>,
    bounds: &[f32],
    floor: f32,
    hits: &mut Scored,
    scores: &mut Buffer<f32>,
) -> Result<()> {
    for (index, rest) in bounds.iter().enumerate() {
        let needed = floor - rest;
        if needed > 0.0 {
            hits.keep_at_least(Isa::best(), needed);
        }
        let Some(child) = children.get_mut(index).filter(|_| !hits.docs.is_empty()) else {
            break;
        };
        child.score(&hits.docs, scores.reset(hits.docs.len()))?;
        hits.scores
            .iter_mut()
            .zip(scores.iter())
            .for_each(|(sum, score)| *sum += score);
    }
    Ok(())
}

impl<'a> Or<'a> {
    /// `children` are in the order in which scores are added.
    pub fn new(scope: Scope<'a>, children: Vec<Box<dyn Matcher + 'a>>) -> Self {
        Self {
            scope,
            cost: children.iter().map(|child| child.cost()).sum(),
            children,
            bounds: Buffer::default(),
            scores: Buffer::default(),
            bits: Buffer::default(),
            ranks: Buffer::default(),
            one: Scored::default(),
            gathered: Scored::default(),
        }
    }

    fn clip(&self, range: Range<u32>) -> Range<u32> {
        range.start..range.end.min(self.scope.part.doc_count())
    }

    /// Appends the matches of the first `essential` clauses in `range`, with the sums of their scores.
    fn accumulate(
        &mut self,
        essential: usize,
        base: u32,
        range: Range<u32>,
        hits: &mut Scored,
    ) -> Result<()> {
        self.gathered.clear();
        for child in &mut self.children[..essential] {
            child.competitive(range.clone(), 0.0, &mut self.one)?;
            self.gathered.docs.append(&self.one.docs);
            self.gathered.scores.append(&self.one.scores);
        }
        let bits = self.bits.reset((range.end - base).div_ceil(64) as usize);
        let (ranks, gathered) = (self.ranks.reset(bits.len()), &self.gathered);
        self.scope.isa.run(
            #[inline(always)]
            || {
                bits.fill(0);
                gathered
                    .docs
                    .iter()
                    .for_each(|doc| bits[(doc - base) as usize / 64] |= 1 << (doc % 64));
                let mut len = hits.docs.len() as u32;
                for (rank, word) in ranks.iter_mut().zip(&*bits) {
                    (*rank, len) = (len, len + word.count_ones());
                }
                let before = hits.docs.len();
                let (docs, sums) = (
                    hits.docs.reset(len as usize),
                    hits.scores.reset(len as usize),
                );
                sums[before..].fill(0.0);
                for (&doc, score) in gathered.docs.iter().zip(&*gathered.scores) {
                    let word = (doc - base) as usize / 64;
                    let rank = (ranks[word] + (bits[word] & ((1 << (doc % 64)) - 1)).count_ones())
                        as usize;
                    (docs[rank], sums[rank]) = (doc, sums[rank] + score);
                }
            },
        );
        Ok(())
    }

    /// Ranks the documents whose first matching clause is `leader`.
    fn rank_led_by(&mut self, leader: usize, bound: f32, top: &mut Collector<'_>) -> Result<()> {
        let (earlier, rest) = self.children.split_at_mut(leader);
        let Some((lead, later)) = rest.split_first_mut() else {
            return Ok(());
        };
        let (hits, subset, mut from) = (&mut self.one, &mut self.gathered.docs, 0);
        while bound >= top.floor()
            && let Some(end) = lead.window_end(from)?
        {
            let (range, floor) = (std::mem::replace(&mut from, end)..end, top.floor());
            sum_bounds(later, &range, &mut self.bounds)?;
            lead.competitive(range, floor - self.bounds[0], hits)?;
            add_optional(later, &self.bounds, floor, hits, &mut self.scores)?;
            if !earlier.is_empty() && !hits.docs.is_empty() {
                subset.clear();
                subset.append(&hits.docs);
                earlier
                    .iter_mut()
                    .try_for_each(|child| child.retain(subset, false))?;
                hits.keep_only(subset);
            }
            top.offer(hits)?;
        }
        Ok(())
    }
}

impl Matcher for Or<'_> {
    fn cost(&self) -> u64 {
        self.cost
    }

    fn is_dense(&self) -> bool {
        self.children.iter().any(|child| child.is_dense())
    }

    /// Windows start narrow, so that there soon is a threshold, and widen until they hold enough postings to
    /// pay for a call to each clause.
    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        let docs = self.scope.part.doc_count();
        let worthwhile = u64::from(docs) * 256 * self.children.len() as u64 / self.cost.max(1);
        let width = worthwhile
            .min((from.max(256) * 2).into())
            .clamp(512, WINDOW_WORDS as u64 * 64) as u32;
        Ok((from < docs).then(|| docs.min((from + width) & !63)))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.clear();
        for (base, range) in windows(self.clip(range)) {
            let bits = self.bits.reset((range.end - base).div_ceil(64) as usize);
            bits.fill(0);
            self.children
                .iter_mut()
                .try_for_each(|child| child.mark(base, bits))?;
            clip_bits(base, range, bits);
            self.scope.isa.run(
                #[inline(always)]
                || list_bits(base, bits, docs),
            );
        }
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        if !present {
            return self
                .children
                .iter_mut()
                .rev()
                .try_for_each(|child| child.retain(docs, false));
        }
        let mut unmatched = docs.clone();
        self.retain(&mut unmatched, false)?;
        keep_by_subset(docs, &unmatched, false);
        Ok(())
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        self.children
            .iter_mut()
            .try_for_each(|child| child.mark(base, bits))
    }

    fn score(&mut self, docs: &[u32], sums: &mut [f32]) -> Result<()> {
        sums.fill(NO_MATCH);
        for child in &mut self.children {
            child.score(docs, self.scores.reset(docs.len()))?;
            sums.iter_mut()
                .zip(&*self.scores)
                .for_each(|(sum, score)| *sum += score);
        }
        Ok(())
    }

    fn bound(&mut self, range: Range<u32>) -> Result<f32> {
        self.children
            .iter_mut()
            .map(|child| child.bound(range.clone()))
            .sum()
    }

    fn competitive(&mut self, range: Range<u32>, floor: f32, hits: &mut Scored) -> Result<()> {
        self.scope.search.check_cancelled()?;
        sum_bounds(&mut self.children, &range, &mut self.bounds)?;
        let essential = self.bounds[..self.children.len()].partition_point(|&rest| rest >= floor);
        hits.clear();
        match essential {
            0 => return Ok(()),
            1 => self.children[0].competitive(range, floor - self.bounds[1], hits)?,
            _ => windows(self.clip(range))
                .try_for_each(|(base, range)| self.accumulate(essential, base, range, hits))?,
        }
        add_optional(
            &mut self.children[essential..],
            &self.bounds[essential..],
            floor,
            hits,
            &mut self.scores,
        )
    }

    /// With few clauses, each leads in turn, heaviest first. The best documents mostly have the heaviest, so
    /// the threshold is high before a common word is touched, and often rules it out altogether.
    fn rank(&mut self, top: &mut Collector<'_>) -> Result<()> {
        let mut bounds = Buffer::default();
        sum_bounds(&mut self.children, &ALL, &mut bounds)?;
        if self.children.len() > MAX_LEADERS || bounds[0] == 0.0 {
            return rank_in_order(self, top);
        }
        (0..self.children.len())
            .try_for_each(|leader| self.rank_led_by(leader, bounds[leader], top))
    }

    /// Either marks everything, or adds to the largest clause's count what each other has beyond the larger
    /// ones. The costs are in tenths of a nanosecond, roughly.
    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        self.children
            .sort_by_key(|child| std::cmp::Reverse(child.cost()));
        let words = u64::from(scope.part.doc_count() / 64);
        // A run costs as much as three documents.
        let items = |child: &dyn Matcher| {
            child
                .run_count()
                .map_or(child.cost(), |runs| u64::from(runs) * 3)
        };
        let marking_one = |child: &dyn Matcher| {
            if child.is_dense() {
                words * 3
            } else {
                items(child) * 14
            }
        };
        let marking = words * 6
            + self
                .children
                .iter()
                .map(|child| marking_one(&**child))
                .sum::<u64>();
        let (mut probing, mut per_doc) = (0, 8);
        for (index, child) in self.children.iter().enumerate() {
            probing += if index == 0 {
                0
            } else {
                items(&**child) * per_doc
            };
            per_doc += if child.is_dense() { 10 } else { 50 };
        }
        if marking < probing {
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
