//! One word, wherever it stands.

use std::collections::BinaryHeap;
use std::ops::Range;

use tillite_segment_format::{Buffer, Level, Postings, Run};

use super::{ALL, Matcher, Scope, Scored, rank_in_order};
use crate::Result;
use crate::search::TermList;
use crate::search::bm25::NO_MATCH;
use crate::search::collector::Collector;

/// Shorter runs are quicker to handle as documents.
const LEAST_MEAN_RUN: u32 = 3;

pub(in crate::search) struct Term<'a> {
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
        Ok(Self { scope, list, postings, weight, is_flat: weight == 0.0, counts, lengths })
    }

    pub fn flat(self) -> Self {
        Self { is_flat: true, ..self }
    }

    /// Scores `docs`, whose counts have been read.
    fn score_counted(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let (Scope { bm25, isa, part, .. }, weight) = (self.scope, self.weight);
        if self.is_flat {
            scores
                .iter_mut()
                .zip(&*self.counts)
                .for_each(|(score, &n)| *score = if n == 0 { NO_MATCH } else { weight });
            return Ok(());
        }
        part.lengths(docs, self.lengths.reset(docs.len()))?;
        isa.run(
            #[inline(always)]
            || {
                for ((score, &count), &length) in scores.iter_mut().zip(&*self.counts).zip(&*self.lengths) {
                    *score =
                        bm25.score(weight, if count == 0 { NO_MATCH } else { count as i32 as f32 }, length);
                }
            },
        );
        Ok(())
    }

    fn score_range(&mut self, range: Range<u32>, hits: &mut Scored) -> Result<()> {
        hits.docs.clear();
        self.counts.clear();
        self.postings.collect(range, &mut hits.docs, Some(&mut self.counts))?;
        self.score_counted(&hits.docs, hits.scores.reset(hits.docs.len()))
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
        Ok(self.postings.window_end(from)?)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.clear();
        Ok(self.postings.collect(range, docs, None)?)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        Ok(self.postings.retain(docs, present)?)
    }

    fn run_count(&self) -> Option<u32> {
        self.postings.run_count().filter(|&runs| runs <= self.postings.doc_count() / LEAST_MEAN_RUN)
    }

    fn collect_runs(&mut self, range: Range<u32>, runs: &mut Buffer<Run>) -> Result<()> {
        runs.clear();
        Ok(self.postings.collect_runs(range, runs)?)
    }

    fn retain_runs(&mut self, runs: &mut Buffer<Run>, present: bool) -> Result<()> {
        Ok(self.postings.retain_runs(runs, present)?)
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        Ok(self.postings.mark(base, bits)?)
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        self.postings.counts(docs, self.counts.reset(docs.len()))?;
        self.score_counted(docs, scores)
    }

    fn bound(&mut self, range: Range<u32>) -> Result<f32> {
        Ok(if self.is_flat {
            self.weight
        } else {
            self.scope.bm25.bound(self.weight, self.postings.least_penalty(range)?)
        })
    }

    fn competitive(&mut self, range: Range<u32>, floor: f32, hits: &mut Scored) -> Result<()> {
        if floor > 0.0 && self.bound(range.clone())? < floor {
            hits.clear();
            return Ok(());
        }
        self.score_range(range, hits)
    }

    /// Visits the stretches with the best bounds first, so that the threshold soon rules out the rest.
    fn rank(&mut self, top: &mut Collector<'_>) -> Result<()> {
        if self.is_flat || self.cost() <= 128 {
            return rank_in_order(self, top);
        }
        let (mut stretches, mut hits) = (Vec::new(), Scored::default());
        // The bound's bits, the range, and whether it is a group. A lower start sorts higher.
        let mut queue = BinaryHeap::new();
        let mut next = Some((ALL, Level::Group));
        while let Some((range, level)) = next.take() {
            self.postings.stretches(range, level, &mut stretches)?;
            queue.extend(stretches.drain(..).filter_map(|stretch| {
                let bound = self.scope.bm25.bound(self.weight, stretch.least_penalty);
                let entry = (bound.to_bits(), !stretch.docs.start, stretch.docs.end, level == Level::Group);
                (bound >= top.floor()).then_some(entry)
            }));
            while let Some((_, start, end, is_group)) =
                queue.pop().filter(|entry| f32::from_bits(entry.0) >= top.floor())
            {
                if is_group {
                    next = Some((!start..end, Level::Partition));
                    break;
                }
                let mut from = !start;
                while from < end
                    && let Some(window_end) = self.postings.window_end(from)?
                {
                    self.score_range(from..window_end.min(end), &mut hits)?;
                    top.offer(&hits)?;
                    from = window_end;
                }
            }
        }
        Ok(())
    }

    fn known_count(&self) -> Result<Option<u32>> {
        self.list.live_docs().map(Some)
    }
}
