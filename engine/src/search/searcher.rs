//! Runs a search on every part of a snapshot, and combines the parts' results.

use tillite_segment_format::{Buffer, Isa};

use super::collectors::TopK;
use super::compiled::CompiledSearch;
use super::expansion::Expansion;
use super::matchers::{Keep, Matcher};
use super::part::{Corpus, DocAddress, Lengths, TermList};
use super::request::Hit;
use super::scope::Scope;
use super::scoring::{Bm25, Statistics, idf};
use crate::Result;
use crate::query::{Clause, Lookup, Pattern, WordId};

/// The rounding margin allows for this many roundings within a score or bound, and for one more for
/// each pattern that is added to a sum.
const ROUNDINGS_PER_SCORE: u32 = 32;

/// A hit whose key has not been read.
#[derive(Clone, Copy)]
pub(crate) struct ScoredAddress<S = f32> {
    pub score: S,
    pub address: DocAddress,
}

/// A compiled search whose words have been looked up. Its methods take a part as an index into
/// [`Corpus::parts`].
pub(crate) struct Searcher<'a> {
    pub corpus: &'a Corpus<'a>,
    pub compiled: &'a CompiledSearch,
    /// The posting list of each word, for one part after another.
    lists: Vec<Option<Box<dyn TermList + 'a>>>,
    /// The idf of each word, or NaN if no score needs it. Empty if nothing is to be scored.
    idfs: Vec<f64>,
    /// The document lengths of each part. Empty if nothing is to be scored.
    lengths: Vec<Lengths<'a>>,
    pub average_length: f32,
    /// A factor that is below 1 by more than rounding can move a sum of scores or bounds.
    pub rounding_margin: f32,
}

impl<'a> Searcher<'a> {
    /// A searcher that finds matches and does not score them.
    pub fn unscored(corpus: &'a Corpus<'a>, compiled: &'a CompiledSearch) -> Result<Self> {
        compiled.search.check_cancelled()?;
        let mut expansions = compiled.expansions.iter();
        let mut lists = Vec::with_capacity(corpus.parts.len() * compiled.plan.words.len());
        for part in &corpus.parts {
            for word in &compiled.plan.words {
                let list: Option<Box<dyn TermList>> = match &word.lookup {
                    Lookup::Term(term) => part.list(term)?,
                    Lookup::Prefix(_) | Lookup::Fuzzy { .. } => match expansions.next() {
                        Some(union) if !union.docs.is_empty() => Some(Box::new(Expansion(union))),
                        _ => None,
                    },
                };
                lists.push(list);
            }
        }
        Ok(Self {
            corpus,
            compiled,
            lists,
            idfs: Vec::new(),
            lengths: Vec::new(),
            average_length: 1.0,
            rounding_margin: 1.0,
        })
    }

    /// A searcher that scores, with the search's own statistics if it has any.
    pub fn scored(corpus: &'a Corpus<'a>, compiled: &'a CompiledSearch) -> Result<Self> {
        let mut searcher = Self::unscored(corpus, compiled)?;
        let given = compiled.search.statistics.as_ref();
        let documents = given.map_or(corpus.documents, |given| given.documents);
        let total_length = given.map_or(corpus.total_length, |given| given.total_length);
        searcher.average_length = (total_length.max(1) as f64 / documents.max(1) as f64) as f32;

        let mut idfs = vec![f64::NAN; compiled.plan.words.len()];
        let mut roundings = ROUNDINGS_PER_SCORE;
        for pattern in compiled.plan.root.scored_patterns() {
            roundings += 1;
            if pattern.idf.is_some() {
                continue;
            }
            for word in pattern.idf_words() {
                if idfs[word].is_nan() {
                    idfs[word] = idf(documents, searcher.doc_frequency_for_scoring(word)?);
                }
            }
        }
        searcher.idfs = idfs;
        let lengths = corpus.parts.iter().map(|part| part.lengths());
        searcher.lengths = lengths.collect::<Result<_>>()?;
        searcher.rounding_margin = 1.0 - roundings as f32 * 2.0 * f32::EPSILON;
        Ok(searcher)
    }

    pub fn list(&self, part: usize, word: WordId) -> Option<&dyn TermList> {
        self.lists[part * self.compiled.plan.words.len() + word].as_deref()
    }

    /// How many live documents have `word`.
    fn doc_frequency(&self, word: WordId) -> Result<u64> {
        let mut doc_frequency = 0;
        for part in 0..self.corpus.parts.len() {
            if let Some(list) = self.list(part, word) {
                doc_frequency += u64::from(list.live_doc_count()?);
            }
        }
        Ok(doc_frequency)
    }

    fn doc_frequency_for_scoring(&self, word: WordId) -> Result<u64> {
        let lookup = &self.compiled.plan.words[word].lookup;
        if let Some(given) = &self.compiled.search.statistics
            && let Some(&doc_frequency) = given.doc_frequencies.get(lookup)
        {
            return Ok(doc_frequency);
        }
        self.doc_frequency(word)
    }

    pub fn idf(&self, pattern: &Pattern) -> f64 {
        if let Some(idf) = pattern.idf {
            return idf;
        }
        let mut sum = 0.0;
        for word in pattern.idf_words() {
            if let Some(idf) = self.idfs.get(word)
                && !idf.is_nan()
            {
                sum += idf;
            }
        }
        sum
    }

    /// The most that `pattern` can score.
    pub(super) fn weight(&self, pattern: &Pattern) -> f32 {
        (self.idf(pattern) * (f64::from(self.compiled.search.k1) + 1.0)) as f32 * pattern.share
    }

    pub(super) fn scope(&self, part_index: usize) -> Scope<'a> {
        let part = self.corpus.parts[part_index];
        let search = &self.compiled.search;
        let field_weights = &self.compiled.field_weights;
        let max_field_weight = field_weights.iter().copied().fold(1.0, f32::max);
        Scope {
            part,
            lengths: self.lengths.get(part_index).copied(),
            search,
            leaf_count: self.compiled.plan.leaf_count,
            bm25: Bm25::new(
                search.k1,
                search.b,
                self.average_length,
                part.bounds_average(),
                max_field_weight,
            ),
            field_weights,
            max_field_weight,
            isa: Isa::best(),
        }
    }

    /// The matcher for the whole query. `None` if nothing in `part` can match.
    pub(super) fn root_matcher(&self, part: usize) -> Result<Option<Box<dyn Matcher + '_>>> {
        self.matcher(part, &self.compiled.plan.root)
    }

    /// Calls `visit` with the live matches in one part, a window at a time and in order.
    pub fn for_each_window(
        &self,
        part: usize,
        mut visit: impl FnMut(&[u32]) -> Result<()>,
    ) -> Result<()> {
        let Some(mut matcher) = self.root_matcher(part)? else {
            return Ok(());
        };
        let mut docs = Buffer::default();
        let mut from = 0;
        while let Some(end) = matcher.window_end(from)? {
            self.compiled.search.check_cancelled()?;
            matcher.collect(from..end, &mut docs)?;
            self.corpus.parts[part].deletes().keep_live(&mut docs);
            visit(&docs)?;
            from = end;
        }
        Ok(())
    }

    pub fn statistics(&self) -> Result<Statistics> {
        let mut statistics = Statistics {
            documents: self.corpus.documents,
            total_length: self.corpus.total_length,
            ..Statistics::default()
        };
        for (id, word) in self.compiled.plan.words.iter().enumerate() {
            let doc_frequency = self.doc_frequency(id)?;
            statistics
                .doc_frequencies
                .insert(word.lookup.clone(), doc_frequency);
        }
        Ok(statistics)
    }

    pub fn count(&self) -> Result<u64> {
        self.count_of(&self.compiled.plan.root)
    }

    /// How many live documents match `clause`.
    pub fn count_of(&self, clause: &Clause) -> Result<u64> {
        if let Clause::Pattern(pattern) = clause
            && let Some(word) = pattern.plain_word()
        {
            return self.doc_frequency(word);
        }
        let mut count = 0;
        for part in 0..self.corpus.parts.len() {
            if let Some(mut matcher) = self.matcher(part, clause)? {
                count += u64::from(matcher.count(self.scope(part))?);
            }
        }
        Ok(count)
    }

    /// Whether the live document at `address` matches.
    pub fn is_match(&self, address: DocAddress) -> Result<bool> {
        let Some(mut matcher) = self.root_matcher(address.part)? else {
            return Ok(false);
        };
        let mut docs = Buffer::default();
        docs.push(address.doc);
        matcher.retain(&mut docs, Keep::Matches)?;
        Ok(!docs.is_empty())
    }

    /// The scores of `docs`, which are matches in increasing order.
    pub fn score(&self, part: usize, docs: &[u32]) -> Result<Vec<f64>> {
        let mut scores = vec![0.0; docs.len()];
        if let Some(mut matcher) = self.root_matcher(part)? {
            matcher.score(docs, &mut scores)?;
        }
        Ok(scores.into_iter().map(f64::from).collect())
    }

    /// The first `k` hits, in the order that the search asks for.
    pub fn first_hits(&self, k: usize) -> Result<Vec<Hit>> {
        if k == 0 {
            return Ok(Vec::new());
        }
        match &self.compiled.search.sort {
            Some((field, order)) => self.first_by_field(field, *order, k),
            None => self.first_by_score(k),
        }
    }

    /// The `k` best matches, and maybe some that tie with the k-th, in no order. Each part starts
    /// from the threshold that the parts before it reached.
    pub fn top_docs(&self, k: usize) -> Result<Vec<ScoredAddress>> {
        let mut best = Vec::new();
        let mut threshold = 0.0;
        for part in 0..self.corpus.parts.len() {
            let Some(mut matcher) = self.root_matcher(part)? else {
                continue;
            };
            let mut top_k = TopK::new(self.scope(part), k, threshold, self.rounding_margin)?;
            matcher.rank(&mut top_k)?;
            best.extend(top_k.finish().into_iter().map(|hit| ScoredAddress {
                score: hit.score,
                address: DocAddress { part, doc: hit.doc },
            }));
            if best.len() >= k && self.corpus.parts.len() > 1 {
                let (_, kth_best, _) = best.select_nth_unstable_by(k - 1, |left, right| {
                    right.score.total_cmp(&left.score)
                });
                threshold = kth_best.score;
                // Ties with the k-th stay, since only their keys can decide between them.
                best.retain(|hit| hit.score >= threshold);
            }
        }
        Ok(best)
    }

    fn first_by_score(&self, k: usize) -> Result<Vec<Hit>> {
        let best = self.top_docs(k)?;
        let mut hits = Vec::with_capacity(best.len());
        let mut key_bytes = Vec::new();
        for ScoredAddress { score, address } in best {
            let key = self.corpus.key(address.part, address.doc, &mut key_bytes)?;
            hits.push(Hit { key, score });
        }
        hits.sort_unstable_by(|left, right| {
            let by_score = right.score.total_cmp(&left.score);
            by_score.then_with(|| left.key.cmp(&right.key))
        });
        hits.truncate(k);
        Ok(hits)
    }
}
