//! Scores, as SQLite's FTS5 has them.
//!
//! Its BM25 takes a phrase's idf from the rows that have the whole phrase, counts only the occurrences that satisfy a
//! NEAR, and adds doubles in the query's order. The usual ranking, with those idfs, bounds that from above but for
//! rounding. So it finds the candidates, which are then scored again.

use std::rc::Rc;

use tillite_segment_format::{Buffer, memory};

use super::instances::Instance;
use crate::Result;
use crate::query::{Clause, Lookup, Pattern, PatternGroup, Word};
use crate::search::{CompiledSearch, Corpus, DistinctPhrases, MAX_PARAMETER, Searcher};

const K1: f64 = 1.2;
const B: f64 = 0.75;
/// The idf of a phrase that half of the rows have, or more.
const LEAST_IDF: f64 = 1e-6;

/// A clause that is yet to be visited, and the documents in which all that encloses it matches.
struct Pending<'a> {
    clause: &'a Clause,
    docs: Rc<[u32]>,
    /// Whether the clause itself is known to match them too.
    do_all_match: bool,
}

impl CompiledSearch {
    /// Makes ready to score with the `weights` of the first fields. Gives one for each field, or none if all are 1.
    pub fn prepare_scores(&mut self, corpus: &Corpus<'_>, weights: &[f64]) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        if weights.iter().any(|&weight| weight != 1.0) {
            all.extend_from_slice(weights);
            all.resize(corpus.schema.fields.len(), 1.0);
            self.provide_positions(corpus)?;
        }
        self.count_phrases(corpus).map(|()| all)
    }

    /// Gives the prefixes and typos the positions that weights and [`Searcher::instances`] need.
    pub fn provide_positions(&mut self, corpus: &Corpus<'_>) -> Result<()> {
        let lacks = |word: &Word| !word.needs_positions && !matches!(word.lookup, Lookup::Term(_));
        if !self.plan.words.iter().any(lacks) {
            return Ok(());
        }
        let mut words = self.plan.words.clone();
        words
            .iter_mut()
            .for_each(|word| word.needs_positions = true);
        self.expansions = Self::expand(corpus, &self.search, &words)?;
        self.plan.words = words;
        Ok(())
    }

    /// Gives each pattern FTS5's idf, once.
    fn count_phrases(&mut self, corpus: &Corpus<'_>) -> Result<()> {
        if self
            .plan
            .root
            .scored_patterns()
            .all(|pattern| pattern.idf.is_some())
        {
            return Ok(());
        }
        let run = Searcher::unscored(corpus, self)?;
        let mut idfs = Vec::new();
        for pattern in self.plan.root.scored_patterns() {
            // The closer spellings of a typo follow the widest, and weigh as it does.
            if let Some(&widest) = idfs.last().filter(|_| pattern.flat_as.is_some()) {
                idfs.push(widest);
                continue;
            }
            let rows = run.count_of(&Clause::Pattern(pattern.clone()))?;
            let idf =
                ((corpus.documents.saturating_sub(rows) as f64 + 0.5) / (rows as f64 + 0.5)).ln();
            idfs.push(if idf > 0.0 { idf } else { LEAST_IDF });
        }
        drop(run);
        let mut idfs = idfs.into_iter();
        self.plan
            .root
            .change_scored(&mut |pattern| pattern.idf = idfs.next());
        Ok(())
    }

    /// At least the `k` best matches, or all, each with its score, part and document. They are in no order, and no
    /// other match scores as much as any of them.
    pub fn best_as_fts5(
        &mut self,
        corpus: &Corpus<'_>,
        k: usize,
        weights: &[f64],
    ) -> Result<Vec<(f64, usize, u32)>> {
        let weights = &self.prepare_scores(corpus, weights)?;
        let is_bounded =
            |&weight: &f64| weight == 0.0 || (1e-6..=f64::from(MAX_PARAMETER)).contains(&weight);
        let is_bounded = weights.iter().all(is_bounded);
        self.weights = weights
            .iter()
            .filter(|_| is_bounded)
            .map(|&weight| weight as f32)
            .collect();
        let reach = if is_bounded {
            k.saturating_add(k / 2 + 4)
        } else {
            usize::MAX
        };
        let best =
            Searcher::scored(corpus, self).and_then(|run| run.best_as_fts5(k, reach, weights));
        self.weights.clear();
        best
    }
}

impl Searcher<'_> {
    fn best_as_fts5(
        &self,
        k: usize,
        mut reach: usize,
        weights: &[f64],
    ) -> Result<Vec<(f64, usize, u32)>> {
        loop {
            let mut candidates = self.best_docs(reach)?;
            let least = candidates
                .iter()
                .map(|hit| hit.0)
                .reduce(f32::min)
                .filter(|_| candidates.len() >= reach);
            let unseen_bound = least.map(|least| f64::from(least / self.slack));
            candidates.sort_unstable_by_key(|&(_, part, doc)| (part, doc));
            let mut best = Vec::with_capacity(candidates.len());
            for same in candidates.chunk_by(|a, b| a.1 == b.1) {
                let (part, docs) = (same[0].1, same.iter().map(|hit| hit.2).collect::<Vec<_>>());
                let scored = self
                    .score_as_fts5(part, &docs, weights)?
                    .into_iter()
                    .zip(docs);
                let sure =
                    scored.filter(|&(score, _)| unseen_bound.is_none_or(|bound| score > bound));
                best.extend(sure.map(|(score, doc)| (score, part, doc)));
            }
            if unseen_bound.is_none() || best.len() >= k {
                return Ok(best);
            }
            reach = reach.saturating_mul(8);
        }
    }

    /// The scores of some increasing matches. `weights` has one for each field, or none if all are 1.
    pub fn score_as_fts5(&self, part: usize, docs: &[u32], weights: &[f64]) -> Result<Vec<f64>> {
        let (mut lengths, mut scores) = (vec![0; docs.len()], vec![0.0; docs.len()]);
        self.corpus.parts[part]
            .lengths()?
            .gather(docs, &mut lengths);
        let average = self.corpus.total_length as f64 / self.corpus.documents as f64;
        let norms: Vec<_> = lengths
            .iter()
            .map(|&length| K1 * (1.0 - B + B * f64::from(length) / average))
            .collect();
        self.for_each_group(part, docs, &mut |group, some| {
            let distinct = DistinctPhrases::of(group.patterns);
            let frequencies =
                self.frequencies(part, &distinct.patterns, group.near_distance, some, weights)?;
            for (pattern, number) in group.patterns.iter().zip(distinct.indexes) {
                let frequencies = &frequencies[number * some.len()..][..some.len()];
                let (idf, mut index) = (self.idf(pattern) * f64::from(pattern.share), 0);
                for (doc, &tf) in some.iter().zip(frequencies) {
                    index += docs[index..]
                        .iter()
                        .take_while(|other| *other < doc)
                        .count();
                    scores[index] += match pattern.flat_as {
                        _ if tf == 0.0 => 0.0,
                        Some(_) => idf * (K1 + 1.0),
                        None => idf * (tf * (K1 + 1.0) / (tf + norms[index])),
                    };
                }
            }
            Ok(())
        })?;
        Ok(scores)
    }

    /// The weighted number of instances in each of `docs`, for one pattern after another.
    fn frequencies(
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
        let mut frequencies = Vec::new();
        memory::reserve(&mut frequencies, patterns.len() * docs.len())?;
        frequencies.resize(patterns.len() * docs.len(), 0.0);
        self.for_each_instance(
            part,
            patterns,
            near_distance,
            docs,
            |index, Instance { phrase, field, .. }| {
                frequencies[phrase * docs.len() + index] += weights.get(field).unwrap_or(&1.0);
                Ok(())
            },
        )?;
        Ok(frequencies)
    }

    /// Calls `visit` with each group, and those of `docs` in which all that encloses it matches, if there are any.
    pub(crate) fn for_each_group<'s>(
        &'s self,
        part: usize,
        docs: &[u32],
        visit: &mut dyn FnMut(PatternGroup<'s>, &[u32]) -> Result<()>,
    ) -> Result<()> {
        let mut pending = vec![Pending {
            clause: &self.compiled.plan.root,
            docs: docs.into(),
            do_all_match: true,
        }];
        while let Some(Pending {
            clause,
            mut docs,
            do_all_match,
        }) = pending.pop()
        {
            self.compiled.search.check_cancelled()?;
            let is_and = matches!(clause, Clause::And { .. });
            if is_and && !do_all_match {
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
                    do_all_match: is_and,
                });
            }
        }
        Ok(())
    }

    fn matches_among(&self, part: usize, clause: &Clause, docs: &[u32]) -> Result<Rc<[u32]>> {
        let mut matching = Buffer::default();
        if let Some(mut matcher) = self.matcher(part, clause)? {
            matching.append(docs);
            matcher.retain(&mut matching, true)?;
        }
        Ok(matching[..].into())
    }
}
