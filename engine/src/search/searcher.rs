//! Runs a search on every part of a snapshot, and combines the parts' results.

use std::ops::RangeInclusive;

use tillite_segment_format::{Buffer, Isa};

use super::compiled::CompiledSearch;
use super::matchers::{Keep, Matcher, for_each_live_window};
use super::part::{Corpus, DocAddress, Lengths, TermList};
use super::scope::Scope;
use super::scoring::{Bm25, NO_MATCH, NamedWord, Statistics, idf, is_match};
use crate::Result;
use crate::query::{Clause, Pattern, Word, WordId};

/// The rounding margin allows for this many roundings within a score or bound, and for one more for
/// each pattern that is added to a sum.
const ROUNDINGS_PER_SCORE: u32 = 32;

/// With fewer dictionary lookups, prefetching gains nothing. With more, the first prefetched blocks
/// would leave the cache before their use.
const PREFETCHED_LIST_COUNTS: RangeInclusive<usize> = 4..=512;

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
    /// By field number. Empty unless each field is normalized by its own length.
    average_field_lengths: Vec<f32>,
    /// A factor that is below 1 by more than rounding can move a sum of scores or bounds.
    pub rounding_margin: f32,
}

impl<'a> Searcher<'a> {
    /// A searcher that finds matches and does not score them.
    pub fn unscored(corpus: &'a Corpus<'a>, compiled: &'a CompiledSearch) -> Result<Self> {
        compiled.search.check_cancelled()?;
        let mut expansions = compiled.expansions.iter();
        let list_count = corpus.parts.len() * compiled.plan.words.len();
        if PREFETCHED_LIST_COUNTS.contains(&list_count) {
            for part in &corpus.parts {
                for term in compiled.plan.words.iter().filter_map(Word::stored_term) {
                    part.prefetch_list(term)?;
                }
            }
        }
        let mut lists = Vec::with_capacity(list_count);
        for part in &corpus.parts {
            for word in &compiled.plan.words {
                let list: Option<Box<dyn TermList>> = match word.stored_term() {
                    Some(term) => part.list(term)?,
                    None => expansions
                        .next()
                        .and_then(|expansion| expansion.list(*part)),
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
            average_field_lengths: Vec::new(),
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

        if compiled.fields.has_field_lengths {
            for ((_, field), own) in corpus.schema.fields.iter().zip(corpus.totals_by_field()?) {
                let given = given.and_then(|given| given.field_totals.get(field.name()));
                let average = given.unwrap_or(own).average_length();
                searcher.average_field_lengths.push(average);
            }
        }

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

    /// The same searcher, whose matchers take wider windows since they score nothing.
    pub fn without_scores(self) -> Self {
        Self {
            lengths: Vec::new(),
            ..self
        }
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
        if let Some(given) = &self.compiled.search.statistics
            && let Some(&doc_frequency) = given
                .doc_frequencies
                .get(&self.named(&self.compiled.plan.words[word]))
        {
            return Ok(doc_frequency);
        }
        self.doc_frequency(word)
    }

    fn named(&self, word: &Word) -> NamedWord {
        let field = word.field.and_then(|id| self.corpus.schema.fields.get(id));
        NamedWord {
            field: field.map(|field| field.name().into()),
            lookup: word.lookup.clone(),
        }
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

    pub(super) fn scope(&self, part_index: usize) -> Scope<'_> {
        let part = self.corpus.parts[part_index];
        let search = &self.compiled.search;
        let fields = &self.compiled.fields;
        let mut max_field_weight = fields.weights.iter().copied().fold(1.0, f32::max);
        let mut b = search.b;
        if fields.has_field_lengths {
            // The lengths are then in the term frequency, and a very short field multiplies it by
            // up to 1 / (1 - b).
            max_field_weight /= 1.0 - b;
            b = 0.0;
        }
        Scope {
            part,
            lengths: self.lengths.get(part_index).copied(),
            search,
            leaf_count: self.compiled.plan.leaf_count,
            bm25: Bm25::new(
                search.k1,
                b,
                self.average_length,
                part.bounds_average(),
                max_field_weight,
            ),
            fields,
            average_field_lengths: &self.average_field_lengths,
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
        visit: impl FnMut(&[u32]) -> Result<()>,
    ) -> Result<()> {
        match self.root_matcher(part)? {
            Some(mut matcher) => for_each_live_window(&mut *matcher, self.scope(part), visit),
            None => Ok(()),
        }
    }

    pub fn statistics(&self) -> Result<Statistics> {
        let mut statistics = Statistics {
            documents: self.corpus.documents,
            total_length: self.corpus.total_length,
            ..Statistics::default()
        };
        for (id, word) in self.compiled.plan.words.iter().enumerate() {
            // In any other field's own lists, a word has the idf that it has in the shared ones.
            let analyzers = &self.corpus.analyzers.by_field;
            if word
                .field
                .is_none_or(|field| analyzers.contains_key(&field))
            {
                let doc_frequency = self.doc_frequency(id)?;
                statistics
                    .doc_frequencies
                    .insert(self.named(word), doc_frequency);
            }
        }
        if self.compiled.fields.has_field_lengths {
            let fields = self.corpus.schema.fields.iter();
            for ((_, field), &totals) in fields.zip(self.corpus.totals_by_field()?) {
                if totals.documents > 0 {
                    statistics.field_totals.insert(field.name().into(), totals);
                }
            }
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

    /// The scores of `docs`, which are in increasing order. One that does not match has -0.
    pub fn score(&self, part: usize, docs: &[u32]) -> Result<Vec<f64>> {
        let mut scores = vec![NO_MATCH; docs.len()];
        if let Some(mut matcher) = self.root_matcher(part)? {
            matcher.score(docs, &mut scores)?;
        }
        Ok(scores.into_iter().map(f64::from).collect())
    }

    /// The score of each of `addresses`, which are in any order. `None` where nothing matches.
    pub fn scores_at(&self, addresses: &[Option<DocAddress>]) -> Result<Vec<Option<f32>>> {
        let mut sorted = Vec::from_iter(addresses.iter().copied().flatten());
        sorted.sort_unstable();
        sorted.dedup();
        let mut scores = Vec::with_capacity(sorted.len());
        for in_part in sorted.chunk_by(|left, right| left.part == right.part) {
            let docs = Vec::from_iter(in_part.iter().map(|address| address.doc));
            scores.extend(self.score(in_part[0].part, &docs)?);
        }
        let score_at = |address: &Option<DocAddress>| {
            let score = scores[sorted.binary_search(address.as_ref()?).ok()?] as f32;
            is_match(score).then_some(score)
        };
        Ok(addresses.iter().map(score_at).collect())
    }
}
