//! The first stage of matching a phrase: finds the documents that have all its words.

use std::ops::Range;

use tillite_segment_format::Buffer;

use super::Phrase;
use crate::Result;
use crate::search::scored_docs::ScoredDocs;

impl Phrase<'_> {
    /// Fills the empty `docs` with the candidates in `range`.
    #[inline]
    pub(super) fn collect_candidates(
        &mut self,
        range: Range<u32>,
        docs: &mut Buffer<u32>,
    ) -> Result<()> {
        self.words[0].postings.collect(range, docs)?;
        self.retain_candidates(1, docs)
    }

    /// Keeps those of `docs` that have each word as often as the pattern does. They are known to
    /// have the first `known_words` words at least once.
    pub(super) fn retain_candidates(
        &mut self,
        known_words: usize,
        docs: &mut Buffer<u32>,
    ) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        for (word_index, word) in self.words.iter_mut().enumerate() {
            if docs.is_empty() {
                break;
            }
            if word.repeats() > 1 {
                let counts = self.counts.reset(docs.len());
                word.postings.counts(docs, counts)?;
                docs.retain(|index, _| counts[index] >= word.repeats());
            } else if word_index >= known_words {
                let keep_present = true;
                word.postings.retain(docs, keep_present)?;
            }
        }
        Ok(())
    }

    /// Fills the empty `candidates` with the documents in `range` that could score `min_score`.
    /// Their scores are left arbitrary.
    ///
    /// A phrase occurs no more often than any of its words. So every word needs at least the term
    /// frequency at which the phrase would score `min_score`.
    pub(super) fn collect_competitive_candidates(
        &mut self,
        range: Range<u32>,
        min_score: f32,
        candidates: &mut ScoredDocs,
    ) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        let bm25 = self.scope.bm25;
        let cutoff = bm25.cutoff(self.weight, min_score);
        self.counts.clear();
        self.words[0].postings.collect_counted(
            range,
            cutoff,
            &mut candidates.docs,
            &mut self.counts,
        )?;

        // A search that scores always has the lengths.
        let lengths = &mut self.lengths;
        if let Some(column) = self.scope.lengths {
            column.gather(&candidates.docs, lengths.reset(candidates.docs.len()));
        }
        // Solving `weight * tf / (tf + norm) >= min_score` gives
        // `tf >= norm * min_score / (weight - min_score)`. One occurrence adds at most the greatest
        // field weight to `tf`.
        let headroom = (self.weight - min_score).max(f32::MIN_POSITIVE);
        let min_count_per_norm = min_score / headroom / self.scope.max_field_weight;
        // Each candidate's least count is kept in place of its score, so that both move together.
        let min_counts = candidates.scores.reset(candidates.docs.len());
        for (min_count, &length) in min_counts.iter_mut().zip(lengths.iter()) {
            *min_count = (bm25.norm(length) * min_count_per_norm).max(1.0);
        }

        for (word_index, word) in self.words.iter_mut().enumerate() {
            // The rarest word's counts came with its documents.
            if word_index > 0 && !candidates.docs.is_empty() {
                let counts = self.counts.reset(candidates.docs.len());
                word.postings.counts(&candidates.docs, counts)?;
            }
            let counts = &self.counts[..candidates.docs.len()];
            candidates.retain(|index, _, min_count| {
                // A signed integer converts to a float in one instruction.
                counts[index] as i32 as f32 >= min_count.max(word.repeats() as f32)
            });
        }
        Ok(())
    }
}
