//! BM25: `weight * tf / (tf + k1 * (1 - b + b * length / average))`, where the weight is `idf * (k1 + 1)`.

use tillite_segment_format::{Cutoff, norm_ratio_scales};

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
    /// Turns a stored norm ratio into a lower bound on `norm / tf`.
    norm_ratio_factor: f32,
    /// Likewise into an upper bound, where fields have no weights.
    assured_factor: f32,
    greatest_weight: f32,
}

impl Bm25 {
    /// No occurrence counts for more than `greatest_weight`.
    pub fn new(k1: f32, b: f32, average: f32, bounds_average: f32, greatest_weight: f32) -> Self {
        let [least, most] = norm_ratio_scales(bounds_average, average, b);
        let (norm_ratio_factor, assured_factor) = (k1 * least / greatest_weight, k1 * most);
        Self {
            fixed: k1 * (1.0 - b),
            per_word: k1 * b / average,
            norm_ratio_factor,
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

    /// The least that a posting scores if its stored norm ratio is no more than this, but for rounding.
    pub fn assured(self, weight: f32, norm_ratio: f32) -> f32 {
        if norm_ratio.is_finite() {
            weight / (1.0 + self.assured_factor * norm_ratio)
        } else {
            0.0
        }
    }

    /// What a posting needs in order to score `floor`, however short its document is.
    #[inline]
    pub fn cut(self, weight: f32, floor: f32) -> Cutoff {
        if floor <= 0.0 {
            return Cutoff::NONE;
        }
        // The most that `norm / tf` may be, with room for rounding.
        let most = ((weight - floor) / floor).max(0.0) * 1.000_1 + 1e-6;
        let count = (self.fixed / (most * self.greatest_weight)).ceil() as i32 as u32;
        Cutoff {
            min_count: count,
            max_norm_ratio: most / self.norm_ratio_factor,
        }
    }

    /// The most that a posting with this stored norm ratio scores, but for rounding.
    #[inline(always)]
    pub fn bound(self, weight: f32, min_norm_ratio: f32) -> f32 {
        if min_norm_ratio.is_finite() {
            weight / (1.0 + self.norm_ratio_factor * min_norm_ratio)
        } else {
            0.0
        }
    }
}
