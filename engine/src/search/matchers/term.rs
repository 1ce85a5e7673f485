//! Matches one word, in any field and at any position. Most calls go straight to its posting list.
//!
//! When the word is the whole query, a top-k search reads its partitions in the order of their
//! score bounds, best first, and stops at the first partition that cannot reach the threshold.
//! Bounds are compared as *impacts*: 16-bit numbers that grow with the bound.

use std::ops::{Range, RangeInclusive};

use tillite_segment_format::{Bounds, Buffer, Cutoff, Peak, Postings, Run};

use super::matcher::{Keep, Matcher, rank_in_doc_order};
use crate::Result;
use crate::search::part::TermList;
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::search::scoring::NO_MATCH;
use crate::search::top_k::{TopK, kth_greatest_lower_bound};

/// Runs that are shorter than this on average are quicker to handle as documents.
const MIN_MEAN_RUN_LEN: u32 = 3;
/// With this many groups of partitions for each wanted hit, the groups' bounds give a good enough
/// first threshold, and the partitions' bounds need not all be read.
const MIN_GROUPS_PER_HIT: usize = 4;

/// A partition to read, as one integer that sorts by priority. The impact is in the high half. The
/// low half is the partition's index, inverted so that the earlier of two equal partitions wins.
#[derive(Clone, Copy)]
struct QueueEntry(u64);

impl QueueEntry {
    #[inline(always)]
    fn new(impact: u16, partition: u32) -> Self {
        Self(u64::from(impact) << u32::BITS | u64::from(!partition))
    }

    fn impact(self) -> u16 {
        (self.0 >> u32::BITS) as u16
    }

    fn partition(self) -> usize {
        !(self.0 as u32) as usize
    }
}

pub(crate) struct Term<'a> {
    scope: Scope<'a>,
    list: &'a dyn TermList,
    postings: Box<dyn Postings + 'a>,
    /// The most that a match can score.
    weight: f32,
    /// Whether every match scores the whole weight.
    has_constant_score: bool,

    // Scratch space, kept between calls.
    counts: Buffer<u32>,
    lengths: Buffer<u32>,
}

impl<'a> Term<'a> {
    pub fn new(scope: Scope<'a>, list: &'a dyn TermList, weight: f32) -> Result<Self> {
        Ok(Self {
            scope,
            list,
            postings: list.cursor()?,
            weight,
            has_constant_score: weight == 0.0,
            counts: Buffer::default(),
            lengths: Buffer::default(),
        })
    }

    pub fn with_constant_score(self) -> Self {
        Self {
            has_constant_score: true,
            ..self
        }
    }

    /// Scores `docs`, whose term frequencies are in `self.counts`.
    fn score_counted(&mut self, docs: &[u32], scores: &mut [f32]) {
        let counts = &self.counts[..docs.len()];
        let weight = self.weight;
        if self.has_constant_score {
            for (score, &count) in scores.iter_mut().zip(counts) {
                *score = if count == 0 { NO_MATCH } else { weight };
            }
        } else if !docs.is_empty() {
            self.scope
                .score_bm25(weight, docs, Some(counts), scores, &mut self.lengths);
        }
    }

    /// The least impact at which a partition can still have a hit for `top_k`.
    #[inline]
    fn min_impact(&self, top_k: &TopK<'_>) -> u16 {
        let cutoff = self.scope.bm25.cutoff(self.weight, top_k.min_score());
        Bounds::min_impact(cutoff.max_norm_ratio)
    }

    /// Replaces the contents of `queue` with a [`QueueEntry`] for each partition that has one of
    /// `impacts`. The best comes last.
    fn fill_queue(&self, impacts: RangeInclusive<u16>, queue: &mut Buffer<u64>) {
        queue.clear();
        let Some(Bounds { partitions, groups }) = self.postings.bounds() else {
            return;
        };
        self.scope.isa.run(
            #[inline(always)]
            || {
                let members_by_group = (0..)
                    .step_by(Bounds::GROUP_LEN)
                    .zip(partitions.chunks(Bounds::GROUP_LEN));
                for (&group, (first_partition, members)) in groups.iter().zip(members_by_group) {
                    if Bounds::impact(group) < *impacts.start() {
                        continue;
                    }
                    // One bit for each wanted member. This loop has no branch, so it vectorizes.
                    let mut wanted = 0u32;
                    for (index, &member) in members.iter().enumerate() {
                        wanted |= u32::from(impacts.contains(&Bounds::impact(member))) << index;
                    }
                    while wanted != 0 {
                        let index = wanted.trailing_zeros();
                        let impact = Bounds::impact(members[index as usize]);
                        queue.push(QueueEntry::new(impact, first_partition + index).0);
                        // Clears the lowest set bit.
                        wanted &= wanted - 1;
                    }
                }
            },
        );
        queue.sort_unstable();
    }
}

impl Matcher for Term<'_> {
    fn cost(&self) -> u64 {
        self.postings.doc_count().into()
    }

    fn is_dense(&self) -> bool {
        self.postings.is_dense()
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        if self.has_constant_score {
            return Ok(Some(self.weight));
        }
        let bm25 = self.scope.bm25;
        let score = |peak: &&Peak| bm25.score(self.weight, peak.term_frequency as f32, peak.length);
        let peaks = self.list.peaks()?.iter();
        let best = peaks.max_by(|left, right| score(left).total_cmp(&score(right)));
        Ok(best.filter(|peak| peak.has_many_ties()).as_ref().map(score))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.scope.check_cancelled_if_long()?;
        let partitions = self.scope.window_partitions(&*self.postings);
        Ok(self.postings.window_end(from, partitions)?)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        docs.clear();
        Ok(self.postings.collect(range, docs)?)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        Ok(self.postings.retain(docs, keep == Keep::Matches)?)
    }

    fn run_count(&self) -> Option<u32> {
        let run_count = self.postings.run_count()?;
        let has_long_runs = run_count <= self.postings.doc_count() / MIN_MEAN_RUN_LEN;
        has_long_runs.then_some(run_count)
    }

    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        runs.clear();
        Ok(self.postings.collect_runs(range, runs)?)
    }

    fn retain_runs(&mut self, runs: &mut Buffer<Run>, keep: Keep) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        Ok(self.postings.retain_runs(runs, keep == Keep::Matches)?)
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        Ok(self.postings.mark(base, bits)?)
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        self.postings.counts(docs, self.counts.reset(docs.len()))?;
        self.score_counted(docs, scores);
        Ok(())
    }

    fn score_bound(&mut self, range: Range<u32>) -> Result<f32> {
        if self.has_constant_score {
            return Ok(self.weight);
        }
        let min_norm_ratio = self.postings.min_norm_ratio(range)?;
        Ok(self.scope.bm25.upper_bound(self.weight, min_norm_ratio))
    }

    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        hits.clear();
        self.counts.clear();
        if min_score <= self.weight {
            let cutoff = if self.has_constant_score {
                Cutoff::NONE
            } else {
                self.scope.bm25.cutoff(self.weight, min_score)
            };
            self.postings
                .collect_counted(range, cutoff, &mut hits.docs, &mut self.counts)?;
            self.score_counted(&hits.docs, hits.scores.reset(hits.docs.len()));
        }
        Ok(())
    }

    fn rank(&mut self, top_k: &mut TopK<'_>) -> Result<()> {
        let Bounds { partitions, groups } = match self.postings.bounds() {
            Some(bounds) if !self.has_constant_score => bounds,
            _ => return rank_in_doc_order(self, top_k),
        };

        // Each partition has a document that scores nearly its bound. So an impact that k
        // partitions reach gives a threshold before any posting is read, unless those documents
        // may be deleted, filtered out, or on an earlier page.
        let k = top_k.k();
        let sample = if groups.len() / MIN_GROUPS_PER_HIT >= k {
            groups
        } else {
            partitions
        };
        let kth_impact = self.scope.isa.run(
            #[inline(always)]
            || kth_greatest_lower_bound(sample, k, Bounds::impact),
        );
        let kth_impact = kth_impact.unwrap_or(0);
        if top_k.takes_any_match() {
            let norm_ratio = Bounds::guaranteed_norm_ratio(kth_impact);
            top_k.raise_threshold(self.scope.bm25.lower_bound(self.weight, norm_ratio));
        }

        // The best partitions get a round of their own. After it, the threshold leaves few of the
        // others to be sorted.
        let best_impacts = Some(kth_impact..=u16::MAX);
        let other_impacts = kth_impact.checked_sub(1).map(|below| 0..=below);
        let mut queue = Buffer::default();
        let mut hits = ScoredDocs::default();
        for impacts in [best_impacts, other_impacts].into_iter().flatten() {
            let min_impact = self.min_impact(top_k).max(*impacts.start());
            self.fill_queue(min_impact..=*impacts.end(), &mut queue);
            for entry in queue.iter().rev().copied().map(QueueEntry) {
                if entry.impact() < self.min_impact(top_k) {
                    return Ok(());
                }
                let range = self.postings.partition(entry.partition())?;
                self.collect_competitive(range, top_k.min_score(), &mut hits)?;
                top_k.offer(&mut hits)?;
            }
        }
        Ok(())
    }

    /// The list knows its document frequency, so no posting is visited.
    fn count(&mut self, _: Scope<'_>) -> Result<u32> {
        self.list.live_doc_count()
    }
}
