//! The last stage of matching a phrase: counts and scores its occurrences. The [`Matcher`] methods
//! here put the three stages together.

use std::ops::Range;

use tillite_segment_format::{Buffer, memory};

use super::tagged::{BATCH_DOCS, NO_INDEX, index_of, positions_within, read_spans};
use super::{Phrase, bad_position};
use crate::Result;
use crate::document::FieldId;
use crate::search::matchers::count::count_by_visiting;
use crate::search::matchers::matcher::{Keep, Matcher, retain_given_matches};
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::search::scoring::NO_MATCH;

/// A phrase counts as costlier than its rarest word, so that an AND asks an equally rare plain word
/// first.
const COST_PER_CANDIDATE: u64 = 2;

/// The occurrences of a pattern in one document.
pub(crate) struct DocOccurrences {
    /// The field of each occurrence, and its position within the value.
    pub positions: Vec<(FieldId, u32)>,
    /// Their number, each weighted by its field.
    pub term_frequency: f32,
}

impl Phrase<'_> {
    pub fn occurrences(&mut self, doc: u32) -> Result<DocOccurrences> {
        let mut term_frequency = [NO_MATCH];
        self.term_frequencies(&[doc], &mut term_frequency)?;
        let mut spans = Vec::new();
        read_spans(self.scope.part, doc, &mut spans)?;
        let mut positions = Vec::new();
        memory::reserve(&mut positions, self.starts.len())?;
        for span in &spans {
            // The only document of a batch has the tag 0, so its tagged positions are plain ones.
            for start in positions_within(&self.starts, 0, span) {
                positions.push((span.field, start - span.positions.start));
            }
        }
        Ok(DocOccurrences {
            positions,
            term_frequency: term_frequency[0],
        })
    }

    /// Writes the number of occurrences in each of `docs`, each weighted by its field, or
    /// [`NO_MATCH`] if there are none.
    fn term_frequencies(&mut self, docs: &[u32], out: &mut [f32]) -> Result<()> {
        out.fill(NO_MATCH);
        for (batch, out) in docs.chunks(BATCH_DOCS).zip(out.chunks_mut(BATCH_DOCS)) {
            self.locate(batch)?;
            let mut previous_index = NO_INDEX;
            // Summed in `f32`, many weights could round to more than the score bounds allow for.
            let mut sum = 0.0f64;
            for (occurrence, &start) in self.starts.iter().enumerate() {
                let index = index_of(start);
                let mut factor = [1.0];
                if let Some(&field) = self.fields.get(occurrence)
                    && let Some(&doc) = batch.get(index as usize)
                {
                    self.scope
                        .field_factors(field, &[doc], &mut factor, &mut self.entries)?;
                }
                let is_same_doc = index == previous_index;
                previous_index = index;
                // Multiplying by 0 restarts the sum for a new document, without a branch. Every
                // partial sum is stored, and the document's last one stays.
                sum = sum * f64::from(is_same_doc) + f64::from(factor[0]);
                let Some(term_frequency) = out.get_mut(index as usize) else {
                    return Err(bad_position(&self.scope));
                };
                *term_frequency = sum as f32;
            }
        }
        Ok(())
    }

    /// Keeps the candidates in which the pattern occurs, with their term frequencies in place of
    /// scores.
    fn confirm(&mut self, candidates: &mut ScoredDocs) -> Result<()> {
        let term_frequencies = candidates.scores.reset(candidates.docs.len());
        self.term_frequencies(&candidates.docs, term_frequencies)?;
        // `NO_MATCH` is -0.0, which counts as less than 0.0 here. So this drops it, and keeps an
        // occurrence in a field whose weight is 0.
        candidates.keep_at_least(self.scope.isa, 0.0);
        self.clear();
        Ok(())
    }

    /// Turns the term frequencies from [`Self::confirm`] into scores.
    fn score_confirmed(&mut self, hits: &mut ScoredDocs) {
        if self.pattern.has_constant_score() {
            hits.scores.fill(self.weight);
        } else if !hits.docs.is_empty() {
            let lengths = &mut self.lengths;
            self.scope
                .score_bm25(self.weight, &hits.docs, None, &mut hits.scores, lengths);
        }
    }

    /// The matches among `docs`, with their term frequencies. The caller puts the result back in
    /// `self.matches`, so that its memory is reused.
    fn matches_among(&mut self, docs: &[u32]) -> Result<ScoredDocs> {
        let mut matches = std::mem::take(&mut self.matches);
        matches.docs.clear();
        matches.docs.append(docs);
        self.retain_candidates(0, &mut matches.docs)?;
        self.confirm(&mut matches)?;
        Ok(matches)
    }
}

impl Matcher for Phrase<'_> {
    fn cost(&self) -> u64 {
        u64::from(self.words[0].postings.doc_count()) * COST_PER_CANDIDATE
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        Ok((self.weight == 0.0).then_some(0.0))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.scope.check_cancelled_if_long()?;
        let rarest = &mut *self.words[0].postings;
        let partitions = self.scope.window_partitions(rarest);
        Ok(rarest.window_end(from, partitions)?)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let mut matches = std::mem::take(&mut self.matches);
        matches.clear();
        self.collect_candidates(range, &mut matches.docs)?;
        self.confirm(&mut matches)?;
        std::mem::swap(docs, &mut matches.docs);
        self.matches = matches;
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        self.matches = self.matches_among(docs)?;
        retain_given_matches(docs, &self.matches.docs, keep);
        Ok(())
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let mut matches = self.matches_among(docs)?;
        self.score_confirmed(&mut matches);
        matches.scatter(docs, scores);
        self.matches = matches;
        Ok(())
    }

    /// A phrase occurs no more often than any of its words, so each word's bound holds for the
    /// phrase. The greatest norm ratio gives the tightest bound.
    fn score_bound(&mut self, range: Range<u32>) -> Result<f32> {
        let mut norm_ratio = 0.0f32;
        if !self.pattern.has_constant_score() {
            for word in &mut self.words {
                norm_ratio = norm_ratio.max(word.postings.min_norm_ratio(range.clone())?);
            }
        }
        Ok(self.scope.bm25.upper_bound(self.weight, norm_ratio))
    }

    fn collect_competitive(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        hits: &mut ScoredDocs,
    ) -> Result<()> {
        hits.clear();
        if min_score <= 0.0 || self.pattern.has_constant_score() {
            self.collect_candidates(range, &mut hits.docs)?;
        } else if self.score_bound(range.clone())? >= min_score {
            self.collect_competitive_candidates(range, min_score, hits)?;
        }
        self.confirm(hits)?;
        self.score_confirmed(hits);
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
