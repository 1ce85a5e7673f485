//! Runs a search on every part of a snapshot.

use tillite_segment_format::{Buffer, Isa};

use super::collectors::Collector;
use super::compiled::CompiledSearch;
use super::expansion::Expansion;
use super::matchers::{Matcher, Scope};
use super::part::{Corpus, Lengths, TermList};
use super::request::Hit;
use super::scoring::{Bm25, Statistics, idf};
use crate::Result;
use crate::query::{Clause, Lookup, Pattern, WordId};

/// A compiled search whose words have been looked up.
pub(crate) struct Searcher<'a> {
    pub(crate) corpus: &'a Corpus<'a>,
    pub(crate) compiled: &'a CompiledSearch,
    /// For each part, the list of each word.
    lists: Vec<Option<Box<dyn TermList + 'a>>>,
    /// These two are empty if nothing is to be scored.
    idfs: Vec<f64>,
    lengths: Vec<Lengths<'a>>,
    pub(crate) average_length: f32,
    /// Below 1 by more than rounding can move a sum of scores or bounds.
    pub(crate) slack: f32,
}

impl<'a> Searcher<'a> {
    /// A run that finds matches and does not score them.
    pub fn unscored(corpus: &'a Corpus<'a>, compiled: &'a CompiledSearch) -> Result<Self> {
        compiled.search.check_cancelled()?;
        let mut expansions = compiled.expansions.iter();
        let mut lists = Vec::with_capacity(corpus.parts.len() * compiled.plan.words.len());
        for part in &corpus.parts {
            for word in &compiled.plan.words {
                lists.push(match &word.lookup {
                    Lookup::Term(term) => part.list(term)?,
                    _ => (expansions
                        .next()
                        .filter(|postings| !postings.docs.is_empty()))
                    .map(|postings| Box::new(Expansion(postings)) as Box<dyn TermList>),
                });
            }
        }
        Ok(Self {
            corpus,
            compiled,
            lists,
            idfs: Vec::new(),
            lengths: Vec::new(),
            average_length: 1.0,
            slack: 1.0,
        })
    }

    pub fn scored(corpus: &'a Corpus<'a>, compiled: &'a CompiledSearch) -> Result<Self> {
        let mut run = Self::unscored(corpus, compiled)?;
        let given = compiled.search.statistics.as_ref();
        let (documents, total_length) = given
            .map_or((corpus.documents, corpus.total_length), |given| {
                (given.documents, given.total_length)
            });
        run.average_length = (total_length.max(1) as f64 / documents.max(1) as f64) as f32;

        let (mut idfs, mut patterns) = (vec![f64::NAN; compiled.plan.words.len()], 0);
        for pattern in compiled.plan.root.scored_patterns() {
            patterns += 1;
            for word in pattern.weighed_words().filter(|_| pattern.idf.is_none()) {
                if idfs[word].is_nan() {
                    let known = given
                        .and_then(|given| given.frequencies.get(&compiled.plan.words[word].lookup));
                    idfs[word] = idf(
                        documents,
                        known.map_or_else(|| run.frequency(word), |known| Ok(*known))?,
                    );
                }
            }
        }
        run.idfs = idfs;
        run.lengths = corpus
            .parts
            .iter()
            .map(|part| part.lengths())
            .collect::<Result<_>>()?;
        run.slack = 1.0 - (32 + patterns) as f32 * 2.0 * f32::EPSILON;
        Ok(run)
    }

    pub(crate) fn list(&self, part: usize, word: WordId) -> Option<&dyn TermList> {
        self.lists[part * self.compiled.plan.words.len() + word].as_deref()
    }

    /// Calls `visit` with the live matches in one part, some at a time and in order.
    pub fn for_each_window(
        &self,
        part: usize,
        mut visit: impl FnMut(&[u32]) -> Result<()>,
    ) -> Result<()> {
        let Some(mut matcher) = self.root(part)? else {
            return Ok(());
        };
        let (mut docs, mut from) = (Buffer::default(), 0);
        while let Some(end) = matcher.window_end(from)? {
            self.compiled.search.check_cancelled()?;
            matcher.collect(std::mem::replace(&mut from, end)..end, &mut docs)?;
            self.corpus.parts[part].deletes().keep_live(&mut docs);
            visit(&docs)?;
        }
        Ok(())
    }

    /// How many live documents have `word`.
    pub(crate) fn frequency(&self, word: WordId) -> Result<u64> {
        let lists = (0..self.corpus.parts.len()).filter_map(|part| self.list(part, word));
        lists.map(|list| list.live_doc_count().map(u64::from)).sum()
    }

    pub(crate) fn idf(&self, pattern: &Pattern) -> f64 {
        let idfs = pattern
            .weighed_words()
            .filter_map(|word| self.idfs.get(word))
            .filter(|idf| !idf.is_nan());
        pattern.idf.unwrap_or_else(|| idfs.fold(0.0, |a, b| a + b))
    }

    /// The most that `pattern` can score.
    pub(crate) fn weight(&self, pattern: &Pattern) -> f32 {
        (self.idf(pattern) * (f64::from(self.compiled.search.k1) + 1.0)) as f32 * pattern.share
    }

    pub(crate) fn scope(&self, part: usize) -> Scope<'a> {
        let lengths = self.lengths.get(part).copied();
        let (
            CompiledSearch {
                search, weights, ..
            },
            part,
        ) = (self.compiled, self.corpus.parts[part]);
        let greatest_weight = weights.iter().fold(1.0, |a: f32, &b| a.max(b));
        let bm25 = Bm25::new(
            search.k1,
            search.b,
            self.average_length,
            part.bounds_average(),
            greatest_weight,
        );
        let leaves = self.compiled.plan.leaves;
        Scope {
            part,
            lengths,
            search,
            leaves,
            bm25,
            weights,
            greatest_weight,
            isa: Isa::best(),
        }
    }

    /// The matcher for the whole query, unless nothing in `part` can match.
    pub(crate) fn root(&self, part: usize) -> Result<Option<Box<dyn Matcher + '_>>> {
        self.matcher(part, &self.compiled.plan.root)
    }

    pub fn statistics(&self) -> Result<Statistics> {
        let frequencies = (0..)
            .zip(&self.compiled.plan.words)
            .map(|(id, word)| Ok((word.lookup.clone(), self.frequency(id)?)));
        let Corpus {
            documents,
            total_length,
            ..
        } = *self.corpus;
        Ok(Statistics {
            documents,
            total_length,
            frequencies: frequencies.collect::<Result<_>>()?,
        })
    }

    pub fn count(&self) -> Result<u64> {
        self.count_of(&self.compiled.plan.root)
    }

    pub(crate) fn count_of(&self, clause: &Clause) -> Result<u64> {
        if let Clause::Pattern(pattern) = clause
            && let Some(word) = pattern.plain_word()
        {
            return self.frequency(word);
        }
        let count = |part| {
            self.matcher(part, clause)?
                .map_or(Ok(0), |mut matcher| matcher.count(self.scope(part)))
        };
        (0..self.corpus.parts.len())
            .map(|part| count(part).map(u64::from))
            .sum()
    }

    /// Whether a live document matches.
    pub fn has(&self, part: usize, doc: u32) -> Result<bool> {
        let (Some(mut matcher), mut docs) = (self.root(part)?, Buffer::default()) else {
            return Ok(false);
        };
        docs.push(doc);
        matcher.retain(&mut docs, true).map(|()| !docs.is_empty())
    }

    /// The scores of some increasing matches.
    pub fn score(&self, part: usize, docs: &[u32]) -> Result<Vec<f64>> {
        let mut scores = vec![0.0; docs.len()];
        self.root(part)?
            .map(|mut matcher| matcher.score(docs, &mut scores))
            .transpose()?;
        Ok(scores.into_iter().map(f64::from).collect())
    }

    /// The first `k` hits.
    pub fn first_hits(&self, k: usize) -> Result<Vec<Hit>> {
        match &self.compiled.search.sort {
            _ if k == 0 => Ok(Vec::new()),
            Some((field, order)) => self.first_by_field(field, *order, k),
            None => self.best(k),
        }
    }

    /// The score, part and document of the `k` best matches and of some that tie with the last, in no order.
    pub(crate) fn best_docs(&self, k: usize) -> Result<Vec<(f32, usize, u32)>> {
        let (mut best, mut threshold) = (Vec::new(), 0.0);
        for part in 0..self.corpus.parts.len() {
            let Some(mut matcher) = self.root(part)? else {
                continue;
            };
            let mut collector = Collector::new(self.scope(part), k, threshold, self.slack)?;
            matcher.rank(&mut collector)?;
            best.extend(collector.finish().map(|(score, doc)| (score, part, doc)));
            if best.len() >= k && self.corpus.parts.len() > 1 {
                // Ties with the last stay, until their keys are read.
                threshold = best
                    .select_nth_unstable_by(k - 1, |a, b| b.0.total_cmp(&a.0))
                    .1
                    .0;
                best.retain(|hit| hit.0 >= threshold);
            }
        }
        Ok(best)
    }

    fn best(&self, k: usize) -> Result<Vec<Hit>> {
        let best = self.best_docs(k)?;
        let (mut hits, mut bytes) = (Vec::with_capacity(best.len()), Vec::new());
        for (score, part, doc) in best {
            hits.push(Hit {
                key: self.corpus.key(part, doc, &mut bytes)?,
                score,
            });
        }
        hits.sort_unstable_by(|a, b| b.score.total_cmp(&a.score).then_with(|| a.key.cmp(&b.key)));
        hits.truncate(k);
        Ok(hits)
    }
}
