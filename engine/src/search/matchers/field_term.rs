//! Matches one word whose field matters, without reading positions.
//!
//! An *own list* is the word's posting list for one field, and gives its term frequency there. The
//! *shared list* gives the sum over all fields. That sum minus the own lists' frequencies is the
//! *rest*. It belongs to the other fields, which all match and score alike.

use std::ops::Range;

use tillite_segment_format::{Buffer, Cutoff, Decoded, Entries, Postings};

use super::count::count_by_visiting;
use super::matcher::{Keep, Matcher, retain_given_matches};
use crate::Result;
use crate::document::FieldId;
use crate::query::Pattern;
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::search::scoring::{Bm25, NO_MATCH, is_match};

/// In a wider range, it takes too long to find out whether an own list has a posting.
const MAX_INSPECTED_DOCS: usize = 1 << 16;

/// An own list is probed if it is expected to have more postings than this for each wanted
/// document.
const MAX_LISTED_PER_DOC: f32 = 1.0;

pub(crate) struct FieldList<'a> {
    /// For the shared list, a field that stands for the rest.
    pub field: FieldId,
    pub postings: Box<dyn Postings + 'a>,
}

impl FieldList<'_> {
    /// Writes the term frequency in each of `docs`, which are not empty. Says `false`, and may
    /// write nothing, if all are 0. `listed` is scratch space.
    fn counts(
        &mut self,
        docs: &[u32],
        part_docs: u32,
        counts: &mut [u32],
        listed: &mut Decoded,
    ) -> Result<bool> {
        let range = docs[0]..docs[docs.len() - 1] + 1;
        let density = self.postings.doc_count() as f32 / part_docs as f32;
        if density * range.len() as f32 > docs.len() as f32 * MAX_LISTED_PER_DOC {
            self.postings.counts(docs, counts)?;
            return Ok(counts.iter().any(|&count| count > 0));
        }
        // A short field has few postings, and they are looked up among the documents.
        listed.clear();
        self.postings
            .collect_counted(range, Cutoff::NONE, &mut listed.docs, &mut listed.counts)?;
        if listed.docs.is_empty() {
            return Ok(false);
        }
        counts.fill(0);
        let mut index = 0;
        let mut has_any = false;
        for (&doc, &count) in listed.docs.iter().zip(&*listed.counts) {
            index += docs[index..]
                .iter()
                .take_while(|&&other| other < doc)
                .count();
            if docs.get(index) == Some(&doc) {
                counts[index] = count;
                has_any = true;
            }
        }
        Ok(has_any)
    }
}

pub(crate) struct FieldTerm<'a> {
    scope: Scope<'a>,
    pattern: &'a Pattern,
    /// The most that a match can score.
    weight: f32,
    own: Vec<FieldList<'a>>,
    /// `None` if the rest does not count. Every own list then counts.
    shared: Option<FieldList<'a>>,
    /// Bounds a document's score if the word is in no field that weighs more than the rest.
    rest_bm25: Bm25,

    // Scratch space, kept between calls.
    list_docs: Buffer<u32>,
    counts: Buffer<u32>,
    rest_counts: Buffer<u32>,
    factors: Buffer<f32>,
    sums: Buffer<f64>,
    entries: Entries,
    listed: Decoded,
}

impl<'a> FieldTerm<'a> {
    pub fn new(
        scope: Scope<'a>,
        pattern: &'a Pattern,
        weight: f32,
        own: Vec<FieldList<'a>>,
        shared: Option<FieldList<'a>>,
    ) -> Self {
        let rest_bm25 = match &shared {
            Some(shared) if !scope.fields.has_field_lengths => {
                let rest_weight = scope.fields.weight(shared.field);
                scope.bm25.with_max_field_weight(rest_weight)
            }
            _ => scope.bm25,
        };
        Self {
            scope,
            pattern,
            weight,
            own,
            shared,
            rest_bm25,
            list_docs: Buffer::default(),
            counts: Buffer::default(),
            rest_counts: Buffer::default(),
            factors: Buffer::default(),
            sums: Buffer::default(),
            entries: Entries::default(),
            listed: Decoded::default(),
        }
    }

    /// Whether the shared list's documents are exactly the matches.
    fn counts_all_fields(&self) -> bool {
        self.shared.is_some() && self.own.iter().all(|own| self.pattern.allows(own.field))
    }

    /// The lists that together have every match.
    fn leaders(&mut self) -> &mut [FieldList<'a>] {
        match &mut self.shared {
            Some(shared) => std::slice::from_mut(shared),
            None => &mut self.own,
        }
    }

    /// Adds to `docs` the documents in `range` that have the word in an allowed field that weighs
    /// more than the rest. Without a shared list, every allowed field qualifies.
    fn add_heavier_docs(&mut self, range: &Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let fields = self.scope.fields;
        let rest_weight = self.shared.as_ref().map(|rest| fields.weight(rest.field));
        let mut list_count = usize::from(!docs.is_empty());
        for own in &mut self.own {
            if self.pattern.allows(own.field) && Some(fields.weight(own.field)) > rest_weight {
                let len_before = docs.len();
                own.postings.collect(range.clone(), docs)?;
                list_count += usize::from(docs.len() > len_before);
            }
        }
        if list_count > 1 {
            // The stable sort merges the sorted runs in linear time.
            docs.sort();
            let mut previous = None;
            docs.retain(|_, doc| previous.replace(doc) != Some(doc));
        }
        Ok(())
    }

    /// The formula whose bounds hold for all matches in `range`.
    fn bm25_within(&mut self, range: &Range<u32>) -> Result<Bm25> {
        if self.shared.is_none() || range.len() > MAX_INSPECTED_DOCS {
            return Ok(self.scope.bm25);
        }
        let mut heavier_docs = std::mem::take(&mut self.list_docs);
        heavier_docs.clear();
        self.add_heavier_docs(range, &mut heavier_docs)?;
        let has_heavier_docs = !heavier_docs.is_empty();
        self.list_docs = heavier_docs;
        Ok(if has_heavier_docs {
            self.scope.bm25
        } else {
            self.rest_bm25
        })
    }

    /// Puts the shared list's term frequency in each of `docs` into `rest_counts`.
    fn read_shared_counts(&mut self, docs: &[u32]) -> Result<()> {
        let rest_counts = self.rest_counts.reset(docs.len());
        if let Some(shared) = &mut self.shared {
            shared.postings.counts(docs, rest_counts)?;
        }
        Ok(())
    }

    /// Writes the weighted term frequency of each of `docs`, or [`NO_MATCH`]. `docs` are not empty,
    /// and `rest_counts` has their frequencies in the shared list.
    fn term_frequencies(&mut self, docs: &[u32], out: &mut [f32]) -> Result<()> {
        let scope = self.scope;
        scope.check_cancelled_if_long()?;
        // In `f64` these sums are exact, so they equal those of the phrase matcher.
        let sums = self.sums.reset(docs.len());
        sums.fill(NO_MATCH.into());
        let mut add = |field: FieldId, counts: &[u32]| -> Result<()> {
            if self.pattern.allows(field) {
                let factors = self.factors.reset(docs.len());
                scope.field_factors(field, docs, factors, &mut self.entries)?;
                scope.isa.run(
                    #[inline(always)]
                    || add_products(sums, counts, factors),
                );
            }
            Ok(())
        };

        let counts = self.counts.reset(docs.len());
        let part_docs = scope.part.doc_count();
        for own in &mut self.own {
            if own.counts(docs, part_docs, counts, &mut self.listed)? {
                add(own.field, counts)?;
                for (rest, &count) in self.rest_counts.iter_mut().zip(&*counts) {
                    *rest = rest.saturating_sub(count);
                }
            }
        }
        if let Some(shared) = &self.shared {
            add(shared.field, &self.rest_counts)?;
        }
        for (term_frequency, &sum) in out.iter_mut().zip(&*self.sums) {
            *term_frequency = sum as f32;
        }
        Ok(())
    }

    /// Scores `docs`, under the conditions of [`Self::term_frequencies`].
    fn score_counted(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        self.term_frequencies(docs, scores)?;
        if self.pattern.has_constant_score() {
            for score in scores.iter_mut().filter(|score| is_match(**score)) {
                *score = self.weight;
            }
        } else {
            let lengths = &mut self.counts;
            self.scope
                .score_bm25(self.weight, docs, None, scores, lengths);
        }
        Ok(())
    }
}

/// Adds each count times its factor to its sum. A count of 0 leaves [`NO_MATCH`] as it is.
#[inline(always)]
fn add_products(sums: &mut [f64], counts: &[u32], factors: &[f32]) {
    for ((sum, &count), &factor) in sums.iter_mut().zip(counts).zip(factors) {
        let product = f64::from(count as i32) * f64::from(factor);
        *sum += if count == 0 { NO_MATCH.into() } else { product };
    }
}

impl Matcher for FieldTerm<'_> {
    fn cost(&self) -> u64 {
        let doc_count = |list: &FieldList<'_>| u64::from(list.postings.doc_count());
        match &self.shared {
            Some(shared) => doc_count(shared),
            None => self.own.iter().map(doc_count).sum(),
        }
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        Ok((self.weight == 0.0).then_some(0.0))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        let scope = self.scope;
        scope.check_cancelled_if_long()?;
        let mut nearest = None;
        for FieldList { postings, .. } in self.leaders() {
            let partitions = scope.window_partitions(&**postings);
            if let Some(end) = postings.window_end(from, partitions)? {
                nearest = Some(end.min(nearest.unwrap_or(end)));
            }
        }
        Ok(nearest)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.clear();
        let Some(shared) = &mut self.shared else {
            return self.add_heavier_docs(&range, docs);
        };
        shared.postings.collect(range, docs)?;
        if self.counts_all_fields() {
            return Ok(());
        }
        self.retain(docs, Keep::Matches)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        if self.counts_all_fields() {
            let postings = &mut self.leaders()[0].postings;
            return Ok(postings.retain(docs, keep == Keep::Matches)?);
        }
        if docs.is_empty() {
            return Ok(());
        }
        let mut term_frequencies = vec![NO_MATCH; docs.len()];
        self.read_shared_counts(docs)?;
        self.term_frequencies(docs, &mut term_frequencies)?;
        let mut matches = docs.clone();
        matches.retain(|index, _| is_match(term_frequencies[index]));
        retain_given_matches(docs, &matches, keep);
        Ok(())
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        if docs.is_empty() {
            return Ok(());
        }
        self.read_shared_counts(docs)?;
        self.score_counted(docs, scores)
    }

    fn score_bound(&mut self, range: Range<u32>) -> Result<f32> {
        if self.pattern.has_constant_score() {
            return Ok(self.weight);
        }
        let bm25 = self.bm25_within(&range)?;
        let norm_ratio = match self.leaders() {
            [only] => only.postings.min_norm_ratio(range)?,
            // A document's term frequencies in several lists add up, so no list's bound holds.
            _ => 0.0,
        };
        Ok(bm25.upper_bound(self.weight, norm_ratio))
    }

    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        hits.clear();
        if min_score > self.weight {
            return Ok(());
        }
        let bm25 = self.bm25_within(&range)?;
        self.rest_counts.clear();
        if let Some(FieldList { postings, .. }) = &mut self.shared {
            let is_constant = self.pattern.has_constant_score();
            let min_score = if is_constant { 0.0 } else { min_score };
            let cutoff = bm25.cutoff(self.weight, min_score);
            postings.collect_counted(range, cutoff, &mut hits.docs, &mut self.rest_counts)?;
        } else {
            self.add_heavier_docs(&range, &mut hits.docs)?;
        }
        if hits.docs.is_empty() {
            return Ok(());
        }
        self.score_counted(&hits.docs, hits.scores.reset(hits.docs.len()))?;
        // This drops `NO_MATCH`.
        hits.keep_at_least(self.scope.isa, 0.0);
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
