//! ANDs and ORs of any depth, evaluated in a loop, so that the call stack does not grow with the
//! query.
//!
//! The query is a list of steps for a stack machine, whose stack has an array of sums for each open
//! group. It gives the same matches and scores as [`And`](super::And) and [`Or`](super::Or), but
//! prunes nothing: every leaf scores every candidate. Only the levels of a query that nest
//! unusually deeply are evaluated here.

use std::ops::Range;

use tillite_segment_format::Buffer;

use super::count::count_by_visiting;
use super::matcher::{Keep, Matcher};
use crate::Result;
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::search::scoring::{NO_MATCH, is_match};

/// How many documents are scored at a time. Each open group holds a sum for each.
const CHUNK_DOCS: usize = 1024;

/// What an operand is to its group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Required,
    Optional,
    Excluded,
}

impl Role {
    /// Adds an operand's scores to those of its group.
    fn add(self, scores: &[f32], sums: &mut [f32]) {
        for (sum, &score) in sums.iter_mut().zip(scores) {
            *sum = match self {
                Self::Optional => *sum + score,
                Self::Required if is_match(*sum) && is_match(score) => *sum + score,
                Self::Excluded if !is_match(score) => *sum,
                Self::Required | Self::Excluded => NO_MATCH,
            };
        }
    }
}

/// The operands of a group lie between its start and its end, in the order in which their scores
/// are added.
pub(crate) enum Step<'a> {
    StartAnd,
    StartOr,
    /// Starts an OR of which so many operands must match.
    StartAtLeast(usize),
    /// `None` matches nothing.
    Leaf(Option<Box<dyn Matcher + 'a>>, Role),
    End(Role),
}

pub(crate) struct Nested<'a> {
    scope: Scope<'a>,
    steps: Vec<Step<'a>>,
    /// The sums of the open groups, outermost first.
    sums: Vec<f32>,
    /// For each open group, `None` unless it needs several operands to match.
    quotas: Vec<Option<Quota>>,
    scores: Buffer<f32>,
}

/// For each document, how many more operands have to match.
struct Quota(Vec<usize>);

impl Quota {
    fn count(quotas: &mut [Option<Self>], scores: &[f32]) {
        if let Some(Some(Self(missing))) = quotas.last_mut() {
            for (missing, &score) in missing.iter_mut().zip(scores) {
                *missing = missing.saturating_sub(is_match(score).into());
            }
        }
    }

    fn enforce(self, sums: &mut [f32]) {
        for (sum, missing) in sums.iter_mut().zip(self.0) {
            if missing > 0 {
                *sum = NO_MATCH;
            }
        }
    }
}

impl<'a> Nested<'a> {
    /// `steps` are one group, whose role is optional.
    pub fn new(scope: Scope<'a>, steps: Vec<Step<'a>>) -> Self {
        Self {
            scope,
            steps,
            sums: Vec::new(),
            quotas: Vec::new(),
            scores: Buffer::default(),
        }
    }

    /// The leaves that are not excluded. Every match of the query matches one of these leaves, and
    /// no other leaf adds to a score.
    fn positive_leaves(&mut self) -> impl Iterator<Item = &mut Box<dyn Matcher + 'a>> {
        self.steps.iter_mut().filter_map(|step| match step {
            Step::Leaf(matcher, role) if *role != Role::Excluded => matcher.as_mut(),
            _ => None,
        })
    }

    fn score_chunk(&mut self, docs: &[u32], out: &mut [f32]) -> Result<()> {
        let len = docs.len();
        let scores = self.scores.reset(len);
        self.sums.clear();
        self.quotas.clear();
        // The bottom of the stack takes the result.
        self.sums.resize(len, NO_MATCH);
        for step in &mut self.steps {
            let innermost = self.sums.len() - len;
            match step {
                // An AND matches until an operand fails, and an OR fails until an operand matches.
                Step::StartAnd => {
                    self.sums.resize(self.sums.len() + len, 0.0);
                    self.quotas.push(None);
                }
                Step::StartOr => {
                    self.sums.resize(self.sums.len() + len, NO_MATCH);
                    self.quotas.push(None);
                }
                Step::StartAtLeast(min) => {
                    self.sums.resize(self.sums.len() + len, NO_MATCH);
                    self.quotas.push(Some(Quota(vec![*min; len])));
                }
                Step::Leaf(matcher, role) => {
                    match matcher {
                        Some(matcher) => matcher.score(docs, scores)?,
                        None => scores.fill(NO_MATCH),
                    }
                    Quota::count(&mut self.quotas, scores);
                    role.add(scores, &mut self.sums[innermost..]);
                }
                Step::End(role) => {
                    self.scope.search.check_cancelled()?;
                    let (outer, ended) = self.sums.split_at_mut(innermost);
                    if let Some(quota) = self.quotas.pop().flatten() {
                        quota.enforce(ended);
                    }
                    Quota::count(&mut self.quotas, ended);
                    role.add(ended, &mut outer[innermost - len..]);
                    self.sums.truncate(innermost);
                }
            }
        }
        out.copy_from_slice(&self.sums);
        Ok(())
    }
}

impl Matcher for Nested<'_> {
    fn cost(&self) -> u64 {
        let cost = |step: &Step<'_>| match step {
            Step::Leaf(Some(matcher), _) => matcher.cost(),
            _ => 0,
        };
        self.steps.iter().map(cost).sum()
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        let mut nearest = None;
        for leaf in self.positive_leaves() {
            if let Some(end) = leaf.window_end(from)? {
                nearest = Some(end.min(nearest.unwrap_or(end)));
            }
        }
        Ok(nearest)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let mut candidates = Vec::new();
        for leaf in self.positive_leaves() {
            leaf.collect(range.clone(), docs)?;
            candidates.extend_from_slice(docs);
            // The stable sort merges the two sorted runs in linear time.
            candidates.sort();
            candidates.dedup();
        }
        docs.clear();
        docs.append(&candidates);
        self.retain(docs, Keep::Matches)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        let mut scores = vec![NO_MATCH; docs.len()];
        self.score(docs, &mut scores)?;
        docs.retain(|index, _| is_match(scores[index]) == (keep == Keep::Matches));
        Ok(())
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        for (docs, scores) in docs.chunks(CHUNK_DOCS).zip(scores.chunks_mut(CHUNK_DOCS)) {
            self.score_chunk(docs, scores)?;
        }
        Ok(())
    }

    fn score_bound(&mut self, range: Range<u32>) -> Result<f32> {
        let mut sum = 0.0;
        for leaf in self.positive_leaves() {
            sum += leaf.score_bound(range.clone())?;
        }
        Ok(sum)
    }

    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        _min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        self.collect(range, &mut hits.docs)?;
        self.score(&hits.docs, hits.scores.reset(hits.docs.len()))
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
