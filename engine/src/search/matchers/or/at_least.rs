//! Documents that match at least some number of clauses.
//!
//! An [`Or`] of the clauses finds and scores the candidates, with all its pruning. Then each clause
//! is asked which of those candidates it matches.

use std::ops::Range;

use tillite_segment_format::Buffer;

use super::Or;
use crate::Result;
use crate::search::matchers::count::count_by_visiting;
use crate::search::matchers::matcher::{Keep, Matcher, retain_given_matches};
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;

pub(crate) struct AtLeast<'a> {
    or: Or<'a>,
    min: usize,

    // Scratch space, kept between calls.
    match_counts: Buffer<u32>,
    child_matches: Buffer<u32>,
}

impl<'a> AtLeast<'a> {
    pub fn new(min: usize, or: Or<'a>) -> Self {
        Self {
            or,
            min,
            match_counts: Buffer::default(),
            child_matches: Buffer::default(),
        }
    }

    fn keep_matches(&mut self, docs: &mut Buffer<u32>) -> Result<()> {
        let counts = self.match_counts.reset(docs.len());
        counts.fill(0);
        for child in &mut self.or.children {
            self.child_matches.clear();
            self.child_matches.append(docs);
            child.retain(&mut self.child_matches, Keep::Matches)?;
            let mut next = 0;
            for (count, doc) in counts.iter_mut().zip(docs.iter()) {
                let is_match = self.child_matches.get(next) == Some(doc);
                *count += u32::from(is_match);
                next += usize::from(is_match);
            }
        }
        docs.retain(|index, _| counts[index] as usize >= self.min);
        Ok(())
    }
}

impl Matcher for AtLeast<'_> {
    fn cost(&self) -> u64 {
        self.or.cost()
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.or.window_end(from)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.or.collect(range, docs)?;
        self.keep_matches(docs)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        let mut matches = docs.clone();
        self.keep_matches(&mut matches)?;
        retain_given_matches(docs, &matches, keep);
        Ok(())
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let mut matches = ScoredDocs::default();
        matches.docs.append(docs);
        self.keep_matches(&mut matches.docs)?;
        let match_scores = matches.scores.reset(matches.docs.len());
        self.or.score(&matches.docs, match_scores)?;
        matches.scatter(docs, scores);
        Ok(())
    }

    fn score_bound(&mut self, range: Range<u32>) -> Result<f32> {
        self.or.score_bound(range)
    }

    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        self.or.collect_competitive(range, min_score, hits)?;
        let mut matches = hits.docs.clone();
        self.keep_matches(&mut matches)?;
        hits.keep_only(&matches);
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
