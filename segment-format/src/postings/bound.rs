//! Score bounds that stay valid when the average length, k1 or b differ at query time.
//!
//! BM25 can be written as `weight / (1 + k1 * norm_ratio)`. A posting's *norm ratio* is its
//! document's length normalization, `1 - b + b * length / average`, divided by its term frequency.
//! So the lower the norm ratio, the higher the score.
//!
//! As in block-max indexes, each partition stores a bound for its best posting. That bound is the
//! least norm ratio, taken at the segment's own average length and at b = 0.75, and rounded down to
//! a 16-bit *code*. A query scales it to its own parameters with [`norm_ratio_scales`].

const STORED_B: f32 = 0.75;

const MANTISSA_BITS: u32 = 23;
const EXPONENT_BIAS: u32 = 127;
/// A code is a small float without a sign. Bits 15 to 10 are the exponent, counted from 2⁻³², and
/// bits 9 to 0 are the top of an `f32`'s mantissa. So many bits of that mantissa are dropped.
const DROPPED_BITS: u32 = 13;
/// The bits of 2⁻³², without the dropped bits. This value has code 0.
const LEAST_CODED: u32 = (EXPONENT_BIAS - 32) << (MANTISSA_BITS - DROPPED_BITS);

/// The norm ratio to store for one posting.
#[inline(always)]
pub(crate) fn norm_ratio(term_frequency: u32, length: u32, average_length: f32) -> f32 {
    // Vector instructions convert only signed integers to floats.
    let norm = 1.0 - STORED_B + STORED_B / average_length * length as i32 as f32;
    norm / term_frequency as i32 as f32
}

/// Rounds down. Codes compare as their norm ratios do.
pub(crate) fn encode(norm_ratio: f32) -> u16 {
    (norm_ratio.to_bits() >> DROPPED_BITS)
        .saturating_sub(LEAST_CODED)
        .min(u16::MAX.into()) as u16
}

#[inline(always)]
pub(crate) fn decode(code: u16) -> f32 {
    f32::from_bits((u32::from(code) + LEAST_CODED) << DROPPED_BITS)
}

/// The least and the greatest factor by which a stored norm ratio can change under a query's `b`
/// and average length.
///
/// The length normalization has a fixed summand and a summand that grows with the length. Each
/// changes by its own factor, so their sum changes by something in between.
pub fn norm_ratio_scales(stored_average: f32, query_average: f32, b: f32) -> [f32; 2] {
    let fixed = (1.0 - b) / (1.0 - STORED_B);
    let by_length = b / STORED_B * stored_average / query_average;
    [fixed.min(by_length), fixed.max(by_length)]
}

/// What a posting needs for its score to matter.
#[derive(Clone, Copy, Debug)]
pub struct Cutoff {
    /// The least term frequency.
    pub min_count: u32,
    /// The greatest norm ratio.
    pub max_norm_ratio: f32,
}

impl Cutoff {
    /// Lets every posting through.
    pub const NONE: Self = Self {
        min_count: 0,
        max_norm_ratio: f32::INFINITY,
    };
}

/// The two levels of a posting list's score bounds.
///
/// A bound is the least *norm ratio* of some postings: BM25's length normalization divided by the
/// term frequency. A lower norm ratio gives a higher score.
#[derive(Clone, Copy, Debug)]
pub struct Bounds<'a> {
    /// A bound for each partition.
    pub partitions: &'a [[u8; 2]],
    /// The best bound of each [`Self::GROUP_LEN`] partitions.
    pub groups: &'a [[u8; 2]],
}

impl Bounds<'_> {
    /// Partitions per group.
    pub const GROUP_LEN: usize = 32;

    /// A stored bound as an *impact*: an integer that grows with the best score that the bound
    /// allows.
    #[inline(always)]
    pub fn impact(stored: [u8; 2]) -> u16 {
        !u16::from_le_bytes(stored)
    }

    /// The least impact of a partition that has a posting with at most this norm ratio.
    pub fn min_impact(norm_ratio: f32) -> u16 {
        !encode(norm_ratio)
    }

    /// A partition with this impact has a posting whose norm ratio is at most the result.
    pub fn guaranteed_norm_ratio(impact: u16) -> f32 {
        // The bound was rounded down, so the next code is above the true value.
        (!impact).checked_add(1).map_or(f32::INFINITY, decode)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scaled_bound_never_exceeds_the_true_norm_ratio() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let length = 1 + (rng.u32(..16_000_000) >> rng.u32(..24));
            let count = 1 + (rng.u32(..length) >> rng.u32(..24));
            let [stored, query] = [(); 2].map(|()| 0.5 + rng.f32() * 2000.0);
            let b = rng.f32();
            let exact = norm_ratio(count, length, stored);
            let rounded = decode(encode(exact));
            assert!(rounded <= exact && rounded > exact * 0.999);
            let truth = (1.0 - b + b * length as f32 / query) / count as f32;
            let [least, most] = norm_ratio_scales(stored, query, b);
            assert!(
                rounded * least <= truth * 1.000_001
                    && decode(encode(exact) + 1) * most >= truth * 0.999_999
            );
        }
    }
}
