//! Scores, exactly as SQLite's FTS5 gives them.
//!
//! FTS5's BM25 differs from ours in three ways. It takes a phrase's idf from the rows that have the
//! whole phrase, it counts only the occurrences that satisfy a NEAR, and it adds doubles in the
//! query's order.
//!
//! Given FTS5's idfs, our own score is an upper bound on FTS5's, apart from rounding errors. So our
//! top-k search finds the candidates, and only those are scored again in FTS5's way.

use std::rc::Rc;

use tillite_segment_format::{Buffer, memory};

use super::instances::Instance;
use crate::Result;
use crate::query::{Clause, Pattern, PatternGroup};
use crate::search::{
    CompiledSearch, Corpus, DistinctPhrases, DocAddress, Keep, MAX_PARAMETER, ScoredAddress,
    Searcher,
};

const K1: f64 = 1.2;
const B: f64 = 0.75;
/// The idf of a phrase that half of the rows have, or more.
const MIN_IDF: f64 = 1e-6;
/// The least field weight above 0 for which our own score is still an upper bound.
const MIN_BOUNDED_WEIGHT: f64 = 1e-6;
/// The first round takes half as many candidates again as there are hits to find, and these too.
const EXTRA_CANDIDATES: usize = 4;
/// Each further round takes this many times as many candidates.
const CANDIDATE_GROWTH: usize = 8;

/// A clause that is yet to be visited, and the documents that match every clause around it.
struct Pending<'a> {
    clause: &'a Clause,
    docs: Rc<[u32]>,
    /// Whether the clause itself is known to match them too.
    is_known_to_match: bool,
}

impl CompiledSearch {
    /// Prepares to score with `weights`, which are those of the first fields. Returns a weight for
    /// every field, or no weights if all are 1.
    pub fn prepare_scores(&mut self, corpus: &Corpus<'_>, weights: &[f64]) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        if weights.iter().any(|&weight| weight != 1.0) {
            all.extend_from_slice(weights);
            all.resize(corpus.schema.fields.len(), 1.0);
            self.provide_positions(corpus)?;
            // The plan chose its own lists for fields that weigh the same.
            let root = &mut self.plan.root;
            root.for_each_scored_pattern_mut(&mut |pattern| pattern.field_lists = None);
        }
        self.assign_idfs(corpus)?;
        Ok(all)
    }

    /// Gives each pattern FTS5's idf, once.
    fn assign_idfs(&mut self, corpus: &Corpus<'_>) -> Result<()> {
        if self
            .plan
            .root
            .scored_patterns()
            .all(|pattern| pattern.idf.is_some())
        {
            return Ok(());
        }
        let searcher = Searcher::unscored(corpus, self)?;
        let mut idfs = Vec::new();
        for pattern in self.plan.root.scored_patterns() {
            // A fuzzy word's closer tiers follow its widest tier, and have the same idf.
            if pattern.has_constant_score()
                && let Some(&widest) = idfs.last()
            {
                idfs.push(widest);
                continue;
            }
            let rows = searcher.count_of(&Clause::Pattern(pattern.clone()))?;
            let idf =
                ((corpus.documents.saturating_sub(rows) as f64 + 0.5) / (rows as f64 + 0.5)).ln();
            idfs.push(if idf > 0.0 { idf } else { MIN_IDF });
        }
        drop(searcher);
        let mut idfs = idfs.into_iter();
        self.plan
            .root
            .for_each_scored_pattern_mut(&mut |pattern| pattern.idf = idfs.next());
        Ok(())
    }

    /// At least the `k` best matches, or all if there are fewer, in no order. Every other match has
    /// a lower score than all of these.
    pub fn best_as_fts5(
        &mut self,
        corpus: &Corpus<'_>,
        k: usize,
        weights: &[f64],
    ) -> Result<Vec<ScoredAddress<f64>>> {
        let weights = self.prepare_scores(corpus, weights)?;
        let bounded_weights = MIN_BOUNDED_WEIGHT..=f64::from(MAX_PARAMETER);
        let is_bounded = |weight: &f64| *weight == 0.0 || bounded_weights.contains(weight);
        let candidate_count = if weights.iter().all(is_bounded) {
            self.fields.weights = weights.iter().map(|&weight| weight as f32).collect();
            k.saturating_add(k / 2 + EXTRA_CANDIDATES)
        } else {
            // Our own scores bound nothing, so every match is a candidate.
            self.fields.weights.clear();
            usize::MAX
        };
        let best = Searcher::scored(corpus, self)
            .and_then(|searcher| searcher.rescore_top_docs(k, candidate_count, &weights));
        self.fields.weights.clear();
        best
    }
}

impl Searcher<'_> {
    /// Takes ever more candidates, until `k` of them are sure to beat every match that was not
    /// taken.
    fn rescore_top_docs(
        &self,
        k: usize,
        mut candidate_count: usize,
        weights: &[f64],
    ) -> Result<Vec<ScoredAddress<f64>>> {
        loop {
            let mut candidates = self.top_docs(candidate_count)?;
            // The most that a match which is no candidate can score. `None` if there is no such
            // match.
            let unseen_bound = if candidates.len() >= candidate_count {
                let min_score = candidates.iter().map(|hit| hit.score).reduce(f32::min);
                min_score.map(|score| f64::from(score / self.rounding_margin))
            } else {
                None
            };
            candidates.sort_unstable_by_key(|hit| hit.address);
            let mut best = Vec::with_capacity(candidates.len());
            for hits in candidates.chunk_by(|left, right| left.address.part == right.address.part) {
                let part = hits[0].address.part;
                let docs: Vec<u32> = hits.iter().map(|hit| hit.address.doc).collect();
                let scores = self.score_as_fts5(part, &docs, weights)?;
                for (doc, score) in docs.into_iter().zip(scores) {
                    if unseen_bound.is_none_or(|bound| score > bound) {
                        let address = DocAddress { part, doc };
                        best.push(ScoredAddress { score, address });
                    }
                }
            }
            if unseen_bound.is_none() || best.len() >= k {
                return Ok(best);
            }
            candidate_count = candidate_count.saturating_mul(CANDIDATE_GROWTH);
        }
    }

    /// The scores of `docs`, which are matches in increasing order. `weights` has a weight for each
    /// field, or is empty if all are 1.
    pub fn score_as_fts5(&self, part: usize, docs: &[u32], weights: &[f64]) -> Result<Vec<f64>> {
        let mut lengths = vec![0; docs.len()];
        self.corpus.parts[part]
            .lengths()?
            .gather(docs, &mut lengths);
        let average_length = self.corpus.total_length as f64 / self.corpus.documents as f64;
        let norm = |&length: &u32| K1 * (1.0 - B + B * f64::from(length) / average_length);
        let norms: Vec<f64> = lengths.iter().map(norm).collect();

        let mut scores = vec![0.0; docs.len()];
        self.for_each_group(part, docs, &mut |group, group_docs| {
            let distinct = DistinctPhrases::of(group.patterns);
            let table = self.term_frequencies(
                part,
                &distinct.patterns,
                group.near_distance,
                group_docs,
                weights,
            )?;
            for (pattern, row) in group.patterns.iter().zip(distinct.indexes) {
                let term_frequencies = &table[row * group_docs.len()..][..group_docs.len()];
                let idf = self.idf(pattern) * f64::from(pattern.share);
                let mut index = 0;
                for (doc, &tf) in group_docs.iter().zip(term_frequencies) {
                    // `group_docs` is a subset of `docs`, in the same order.
                    index += docs[index..]
                        .iter()
                        .take_while(|other| *other < doc)
                        .count();
                    scores[index] += if tf == 0.0 {
                        0.0
                    } else if pattern.has_constant_score() {
                        idf * (K1 + 1.0)
                    } else {
                        idf * (tf * (K1 + 1.0) / (tf + norms[index]))
                    };
                }
            }
            Ok(())
        })?;
        Ok(scores)
    }

    /// The weighted number of instances in each of `docs`, for one pattern after another.
    fn term_frequencies(
        &self,
        part: usize,
        patterns: &[&Pattern],
        near_distance: Option<u32>,
        docs: &[u32],
        weights: &[f64],
    ) -> Result<Vec<f64>> {
        if let ([pattern], []) = (patterns, weights)
            && let Some(word) = pattern.plain_word()
        {
            let mut counts = vec![0; docs.len()];
            if let Some(list) = self.list(part, word) {
                list.cursor()?.counts(docs, &mut counts)?;
            }
            return Ok(counts.into_iter().map(f64::from).collect());
        }
        let mut term_frequencies = Vec::new();
        memory::reserve(&mut term_frequencies, patterns.len() * docs.len())?;
        term_frequencies.resize(patterns.len() * docs.len(), 0.0);
        self.for_each_instance(
            part,
            patterns,
            near_distance,
            docs,
            |index, Instance { phrase, field, .. }| {
                term_frequencies[phrase * docs.len() + index] += weights.get(field).unwrap_or(&1.0);
                Ok(())
            },
        )?;
        Ok(term_frequencies)
    }

    /// Calls `visit` with each group of patterns, in the query's order, and with the documents in
    /// which the group counts. Those are the `docs` that match every clause around the group. A
    /// group without such documents is skipped.
    pub(super) fn for_each_group<'s>(
        &'s self,
        part: usize,
        docs: &[u32],
        visit: &mut dyn FnMut(PatternGroup<'s>, &[u32]) -> Result<()>,
    ) -> Result<()> {
        let mut pending = vec![Pending {
            clause: &self.compiled.plan.root,
            docs: docs.into(),
            is_known_to_match: true,
        }];
        while let Some(Pending {
            clause,
            mut docs,
            is_known_to_match,
        }) = pending.pop()
        {
            self.compiled.search.check_cancelled()?;
            let is_and = matches!(clause, Clause::And { .. });
            if is_and && !is_known_to_match {
                docs = self.matches_among(part, clause, &docs)?;
            }
            if docs.is_empty() {
                continue;
            }
            if let Some(group) = clause.pattern_group() {
                visit(group, &docs)?;
            }
            for clause in clause.scored_children().iter().rev() {
                pending.push(Pending {
                    clause,
                    docs: Rc::clone(&docs),
                    is_known_to_match: is_and,
                });
            }
        }
        Ok(())
    }

    fn matches_among(&self, part: usize, clause: &Clause, docs: &[u32]) -> Result<Rc<[u32]>> {
        let mut matching = Buffer::default();
        if let Some(mut matcher) = self.matcher(part, clause)? {
            matching.append(docs);
            matcher.retain(&mut matching, Keep::Matches)?;
        }
        Ok(matching[..].into())
    }
}
