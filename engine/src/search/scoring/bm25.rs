//! The BM25 formula, and the bounds on it that a top-k search prunes with.
//!
//! ```text
//! score  = weight * tf / (tf + norm)  =  weight / (1 + norm / tf)
//! weight = idf * (k1 + 1)
//! norm   = k1 * (1 - b + b * length / average_length)
//! ```
//!
//! `tf` is the term frequency. For each partition, a segment stores the least *norm ratio*, which
//! is `norm / tf` without k1, and at the segment's own b and average length. The factors here scale
//! a stored ratio to the query's parameters.

use tillite_segment_format::{Cutoff, norm_ratio_scales};

/// The score, or the term frequency, of a document that does not match.
///
/// Negative zero needs no branch in a sum. Adding it changes nothing, and a sum is negative zero
/// only if all its terms are. A match that scores nothing has positive zero.
pub(crate) const NO_MATCH: f32 = -0.0;

/// A cutoff is loosened by this factor and this summand, so that rounding never drops a hit.
const CUTOFF_MARGIN_FACTOR: f32 = 1.000_1;
const CUTOFF_MARGIN: f32 = 1e-6;

const MIN_BOUNDED_WEIGHT: f32 = 1e-6;

#[inline(always)]
pub(crate) fn is_match(score: f32) -> bool {
    score.is_sign_positive()
}

/// The inverse document frequency, in the form `ln(1 + x)` that is never negative.
pub(crate) fn idf(documents: u64, doc_frequency: u64) -> f64 {
    let docs_without_term = documents.saturating_sub(doc_frequency);
    ((docs_without_term as f64 + 0.5) / (doc_frequency as f64 + 0.5)).ln_1p()
}

/// The formula's constants for one query and part.
#[derive(Clone, Copy)]
pub(crate) struct Bm25 {
    /// The norm of an empty document, and what each word adds to it.
    min_norm: f32,
    norm_per_word: f32,
    /// Turns a stored norm ratio into a lower bound on `norm / tf`.
    min_ratio_factor: f32,
    /// Turns a stored norm ratio into an upper bound on `norm / tf`, if fields have no weights.
    max_ratio_factor: f32,
    max_field_weight: f32,
}

impl Bm25 {
    /// `bounds_average` is the average length at which the part's bounds were taken.
    pub fn new(
        k1: f32,
        b: f32,
        average_length: f32,
        bounds_average: f32,
        max_field_weight: f32,
    ) -> Self {
        let [min_scale, max_scale] = norm_ratio_scales(bounds_average, average_length, b);
        Self {
            min_norm: k1 * (1.0 - b),
            norm_per_word: k1 * b / average_length,
            min_ratio_factor: k1 * min_scale / max_field_weight,
            max_ratio_factor: k1 * max_scale,
            max_field_weight,
        }
    }

    /// The same formula, with bounds for postings whose fields weigh at most `weight`.
    pub fn with_max_field_weight(self, weight: f32) -> Self {
        // Bounds divide by it, and any greater weight is a valid bound too.
        let weight = weight.max(MIN_BOUNDED_WEIGHT);
        Self {
            min_ratio_factor: self.min_ratio_factor * (self.max_field_weight / weight),
            max_field_weight: weight,
            ..self
        }
    }

    #[inline(always)]
    pub fn norm(self, length: u32) -> f32 {
        // A signed integer converts to a float in one vector instruction.
        self.min_norm + self.norm_per_word * length as i32 as f32
    }

    /// A term frequency of [`NO_MATCH`] or 0 comes out unchanged as the score.
    #[inline(always)]
    pub fn score(self, weight: f32, term_frequency: f32, length: u32) -> f32 {
        // With k1 = 0 the divisor could be 0.
        let divisor = (term_frequency + self.norm(length)).max(f32::MIN_POSITIVE);
        weight * (term_frequency / divisor)
    }

    /// The least that a posting scores if its stored norm ratio is at most `max_norm_ratio`, apart
    /// from rounding errors.
    pub fn lower_bound(self, weight: f32, max_norm_ratio: f32) -> f32 {
        if max_norm_ratio.is_finite() {
            weight / (1.0 + self.max_ratio_factor * max_norm_ratio)
        } else {
            0.0
        }
    }

    /// The most that a posting scores if its stored norm ratio is at least `min_norm_ratio`, apart
    /// from rounding errors.
    #[inline(always)]
    pub fn upper_bound(self, weight: f32, min_norm_ratio: f32) -> f32 {
        if min_norm_ratio.is_finite() {
            weight / (1.0 + self.min_ratio_factor * min_norm_ratio)
        } else {
            0.0
        }
    }

    /// What a posting needs in order to score `min_score`, however short its document is.
    #[inline]
    pub fn cutoff(self, weight: f32, min_score: f32) -> Cutoff {
        if min_score <= 0.0 {
            return Cutoff::NONE;
        }
        // Solves `weight / (1 + norm / tf) >= min_score` for `norm / tf`.
        let exact_ratio = ((weight - min_score) / min_score).max(0.0);
        let max_ratio = exact_ratio * CUTOFF_MARGIN_FACTOR + CUTOFF_MARGIN;
        let min_count = self.min_norm / (max_ratio * self.max_field_weight);
        Cutoff {
            min_count: min_count.ceil() as i32 as u32,
            max_norm_ratio: max_ratio / self.min_ratio_factor,
        }
    }
}
