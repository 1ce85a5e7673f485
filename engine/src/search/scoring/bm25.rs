//! BM25: `weight * tf / (tf + k1 * (1 - b + b * length / average))`, where the weight is `idf * (k1 + 1)`.

use tillite_segment_format::{Cut, penalty_scales};

/// The score, or frequency, of a document that does not match. Adding it changes nothing, and a sum of
/// only such stays one. A match never has its sign bit set.
pub(crate) const NO_MATCH: f32 = -0.0;

#[inline(always)]
pub(crate) fn is_match(score: f32) -> bool {
    score.is_sign_positive()
}

pub(crate) fn idf(documents: u64, frequency: u64) -> f64 {
    ((documents.saturating_sub(frequency) as f64 + 0.5) / (frequency as f64 + 0.5)).ln_1p()
}

/// The formula's constants for one query and part.
#[derive(Clone, Copy)]
pub(crate) struct Bm25 {
    fixed: f32,
    per_word: f32,
    /// Turns a stored penalty into a lower bound on `norm / tf`.
    penalty_factor: f32,
    /// Likewise into an upper bound, where fields have no weights.
    assured_factor: f32,
    greatest_weight: f32,
}

impl Bm25 {
    /// No occurrence counts for more than `greatest_weight`.
    pub fn new(k1: f32, b: f32, average: f32, bounds_average: f32, greatest_weight: f32) -> Self {
        let [least, most] = penalty_scales(bounds_average, average, b);
        let (penalty_factor, assured_factor) = (k1 * least / greatest_weight, k1 * most);
        Self {
            fixed: k1 * (1.0 - b),
            per_word: k1 * b / average,
            penalty_factor,
            assured_factor,
            greatest_weight,
        }
    }

    /// What a document's length adds to the divisor.
    #[inline(always)]
    pub fn norm(self, length: u32) -> f32 {
        self.fixed + self.per_word * length as i32 as f32
    }

    /// A frequency of [`NO_MATCH`] or 0 is also the score.
    #[inline(always)]
    pub fn score(self, weight: f32, frequency: f32, length: u32) -> f32 {
        weight * (frequency / (frequency + self.norm(length)).max(f32::MIN_POSITIVE))
    }

    /// The least that a posting scores if its stored penalty is no more than this, but for rounding.
    pub fn assured(self, weight: f32, penalty: f32) -> f32 {
        if penalty.is_finite() {
            weight / (1.0 + self.assured_factor * penalty)
        } else {
            0.0
        }
    }

    /// What a posting needs in order to score `floor`, however short its document is.
    #[inline]
    pub fn cut(self, weight: f32, floor: f32) -> Cut {
        if floor <= 0.0 {
            return Cut::NONE;
        }
        // The most that `norm / tf` may be, with room for rounding.
        let most = ((weight - floor) / floor).max(0.0) * 1.000_1 + 1e-6;
        let count = (self.fixed / (most * self.greatest_weight)).ceil() as i32 as u32;
        Cut {
            count,
            penalty: most / self.penalty_factor,
        }
    }

    /// The most that a posting with this stored penalty scores, but for rounding.
    #[inline(always)]
    pub fn bound(self, weight: f32, least_penalty: f32) -> f32 {
        if least_penalty.is_finite() {
            weight / (1.0 + self.penalty_factor * least_penalty)
        } else {
            0.0
        }
    }
}
