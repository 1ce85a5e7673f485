//! What all matchers of one query share within one part.

use tillite_segment_format::{Buffer, Entries, Isa, Postings};

use super::columns::split_by_stripe;
use super::part::{Lengths, Part};
use super::request::Search;
use super::scoring::{Bm25, NO_MATCH, lengths_of};
use crate::Result;
use crate::document::FieldId;
use crate::query::FieldScoring;

/// With more leaves than this, one batch of documents can take long, so each leaf checks for
/// cancellation.
const SHORT_QUERY_LEAVES: usize = 16;
/// Between batches, all words of a query together keep room for this many positions in each kind of
/// buffer.
const RETAINED_POSITIONS: usize = 1 << 21;

/// The width of a window, in partitions, when nothing is scored.
const UNSCORED_WINDOW_PARTITIONS: usize = 8;
const MAX_SCORED_WINDOW_PARTITIONS: usize = 4;
/// A scored window is one partition wide for each so many postings of its list.
const POSTINGS_PER_WINDOW_PARTITION: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub part: &'a dyn Part,
    /// `None` if nothing is to be scored.
    pub lengths: Option<Lengths<'a>>,
    pub search: &'a Search,
    /// How many words and filters the whole query has.
    pub leaf_count: usize,
    pub bm25: Bm25,
    pub fields: &'a FieldScoring,
    /// By field number. Empty unless each field is normalized by its own length.
    pub average_field_lengths: &'a [f32],
    /// The most that one occurrence adds to a term frequency.
    pub max_field_weight: f32,
    pub isa: Isa,
}

impl Scope<'_> {
    #[inline]
    pub(super) fn check_cancelled_if_long(&self) -> Result<()> {
        if self.leaf_count > SHORT_QUERY_LEAVES {
            self.search.check_cancelled()
        } else {
            Ok(())
        }
    }

    /// How many positions one buffer may keep room for. Without a limit, every word of a query
    /// would keep room for the longest document that it has met.
    pub(super) fn retained_positions(&self) -> usize {
        RETAINED_POSITIONS / self.leaf_count.max(1)
    }

    /// How many partitions of a leading list make a window. In a top-k search a short list has
    /// narrow windows, so that there is a threshold before most of the list is read.
    pub(super) fn window_partitions(&self, postings: &dyn Postings) -> usize {
        if self.lengths.is_none() {
            return UNSCORED_WINDOW_PARTITIONS;
        }
        let partitions = postings.doc_count() as usize / POSTINGS_PER_WINDOW_PARTITION;
        partitions.clamp(1, MAX_SCORED_WINDOW_PARTITIONS)
    }

    /// Writes the BM25 score of each of `docs`. Their term frequencies are `counts`, or without
    /// `counts` the values that `scores` holds on entry. `lengths` is scratch space.
    pub(super) fn score_bm25(
        &self,
        weight: f32,
        docs: &[u32],
        counts: Option<&[u32]>,
        scores: &mut [f32],
        lengths: &mut Buffer<u32>,
    ) {
        let bm25 = self.bm25;
        let lengths = lengths.reset(docs.len());
        if let Some(column) = self.lengths {
            column.gather(docs, lengths);
        }
        self.isa.run(
            #[inline(always)]
            || {
                for (score, &count) in scores.iter_mut().zip(counts.unwrap_or_default()) {
                    // A signed integer converts to a float in one vector instruction.
                    *score = if count == 0 {
                        NO_MATCH
                    } else {
                        count as i32 as f32
                    };
                }
                for (score, &length) in scores.iter_mut().zip(&*lengths) {
                    *score = bm25.score(weight, *score, length);
                }
            },
        );
    }

    /// Writes the BM25F factor of `field` in each of `docs`, which is how much an occurrence counts
    /// there. `entries` is scratch space.
    #[inline]
    pub(super) fn field_factors(
        &self,
        field: FieldId,
        docs: &[u32],
        factors: &mut [f32],
        entries: &mut Entries,
    ) -> Result<()> {
        let weight = self.fields.weight(field);
        factors.fill(weight);
        // There are averages only in a search that scores with field lengths.
        let Some(&average) = self.average_field_lengths.get(field as usize) else {
            return Ok(());
        };
        entries.clear();
        let stripes = self.part.stripes();
        for (index, docs) in split_by_stripe(stripes, docs) {
            if let Some(column) = stripes.stripe(index)?.column(lengths_of(field))? {
                column.gather(docs, entries)?;
            }
        }
        let b = self.search.b;
        let mut next = 0;
        for (factor, doc) in factors.iter_mut().zip(docs) {
            if entries.docs.get(next) == Some(doc) {
                let length = entries.codes[next].max(1) as f32;
                *factor = weight / (1.0 - b + b * length / average);
                next += 1;
            }
        }
        Ok(())
    }
}
