//! One word, wherever it stands.

use std::ops::{Range, RangeInclusive};

use tillite_segment_format::{Bounds, Buffer, Cutoff, Postings, Run};

use super::scored::Scored;
use super::{Matcher, Scope, rank_in_order};
use crate::Result;
use crate::search::collectors::{Collector, reached_by};
use crate::search::part::TermList;
use crate::search::scoring::NO_MATCH;

/// Shorter runs are quicker to handle as documents.
const LEAST_MEAN_RUN: u32 = 3;

pub(crate) struct Term<'a> {
    scope: Scope<'a>,
    list: &'a dyn TermList,
    postings: Box<dyn Postings + 'a>,
    weight: f32,
    /// Whether every match scores the whole weight.
    is_flat: bool,
    counts: Buffer<u32>,
    lengths: Buffer<u32>,
}

impl<'a> Term<'a> {
    pub fn new(scope: Scope<'a>, list: &'a dyn TermList, weight: f32) -> Result<Self> {
        let (postings, counts, lengths) = (list.cursor()?, Buffer::default(), Buffer::default());
        Ok(Self {
            scope,
            list,
            postings,
            weight,
            is_flat: weight == 0.0,
            counts,
            lengths,
        })
    }

    pub fn flat(self) -> Self {
        Self {
            is_flat: true,
            ..self
        }
    }

    /// Scores `docs`, whose counts have been read.
    fn score_counted(&mut self, docs: &[u32], scores: &mut [f32]) {
        let (counts, weight) = (&self.counts[..docs.len()], self.weight);
        if self.is_flat {
            scores
                .iter_mut()
                .zip(counts)
                .for_each(|(score, &count)| *score = if count == 0 { NO_MATCH } else { weight });
        } else if !docs.is_empty() {
            self.scope
                .weigh(weight, docs, Some(counts), scores, &mut self.lengths);
        }
    }

    /// Replaces the contents of `queue` with the partitions that have one of `impacts`, the best last.
    fn queue(&self, impacts: RangeInclusive<u16>, queue: &mut Buffer<u64>) {
        queue.clear();
        let Some(Bounds { partitions, groups }) = self.postings.bounds() else {
            return;
        };
        self.scope.isa.run(
            #[inline(always)]
            || {
                let members = (0..)
                    .step_by(Bounds::GROUP_LEN)
                    .zip(partitions.chunks(Bounds::GROUP_LEN));
                for (_, (first, members)) in groups
                    .iter()
                    .zip(members)
                    .filter(|(group, _)| Bounds::impact(**group) >= *impacts.start())
                {
                    let is_wanted = |(index, &member)| {
                        u32::from(impacts.contains(&Bounds::impact(member))) << index
                    };
                    let mut wanted = members
                        .iter()
                        .enumerate()
                        .map(is_wanted)
                        .fold(0, |a, b| a | b);
                    while wanted != 0 {
                        let index = wanted.trailing_zeros();
                        queue.push(
                            u64::from(Bounds::impact(members[index as usize])) << 32
                                | u64::from(!(first + index)),
                        );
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

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.scope.check_cancelled_if_long()?;
        Ok(self
            .postings
            .window_end(from, self.scope.window_partitions(&*self.postings))?)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        docs.clear();
        Ok(self.postings.collect(range, docs)?)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        Ok(self.postings.retain(docs, present)?)
    }

    fn run_count(&self) -> Option<u32> {
        self.postings
            .run_count()
            .filter(|&runs| runs <= self.postings.doc_count() / LEAST_MEAN_RUN)
    }

    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        runs.clear();
        Ok(self.postings.collect_runs(range, runs)?)
    }

    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        Ok(self.postings.retain_runs(runs, present)?)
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

    fn bound(&mut self, range: Range<u32>) -> Result<f32> {
        Ok(if self.is_flat {
            self.weight
        } else {
            self.scope
                .bm25
                .bound(self.weight, self.postings.min_norm_ratio(range)?)
        })
    }

    fn competitive(&mut self, range: Range<u32>, floor: f32, hits: &mut Scored) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        hits.clear();
        self.counts.clear();
        if floor <= self.weight {
            let cut = if self.is_flat {
                Cutoff::NONE
            } else {
                self.scope.bm25.cut(self.weight, floor)
            };
            self.postings
                .collect_counted(range, cut, &mut hits.docs, &mut self.counts)?;
            self.score_counted(&hits.docs, hits.scores.reset(hits.docs.len()));
        }
        Ok(())
    }

    /// Visits the partitions with the best bounds first. Each has a document that scores nearly its bound, so
    /// unless some are deleted, `k` of them give a threshold before any is read.
    fn rank(&mut self, top: &mut Collector<'_>) -> Result<()> {
        let Scope {
            bm25, isa, part, ..
        } = self.scope;
        let Some(Bounds { partitions, groups }) = self.postings.bounds().filter(|_| !self.is_flat)
        else {
            return rank_in_order(self, top);
        };
        let sample = if groups.len() / 4 >= top.k {
            groups
        } else {
            partitions
        };
        let reached = isa
            .run(
                #[inline(always)]
                || reached_by(sample, top.k, Bounds::impact),
            )
            .unwrap_or(0);
        if part.deletes().is_empty() {
            top.expect(bm25.assured(self.weight, Bounds::guaranteed_norm_ratio(reached)));
        }
        let (mut queue, mut hits, weight) = (Buffer::default(), Scored::default(), self.weight);
        let min_impact =
            |top: &Collector<'_>| Bounds::min_impact(bm25.cut(weight, top.floor()).max_norm_ratio);
        for impacts in [
            Some(reached..=u16::MAX),
            reached.checked_sub(1).map(|below| 0..=below),
        ]
        .into_iter()
        .flatten()
        {
            self.queue(
                min_impact(top).max(*impacts.start())..=*impacts.end(),
                &mut queue,
            );
            for &entry in queue.iter().rev() {
                if ((entry >> 32) as u16) < min_impact(top) {
                    return Ok(());
                }
                let range = self.postings.partition(!(entry as u32) as usize)?;
                self.competitive(range, top.floor(), &mut hits)?;
                top.offer(&mut hits)?;
            }
        }
        Ok(())
    }

    fn known_count(&self) -> Result<Option<u32>> {
        self.list.live_doc_count().map(Some)
    }
}
