//! Score bounds that stay valid when the average length, k1 or b differ at query time.
//!
//! BM25 can be written as `weight / (1 + k1 * norm_ratio)`, where a posting's *norm_ratio* is
//! `(1 - b + b * length / average) / count`. A segment stores the least norm_ratio of each partition,
//! taken at its own average length and at b = 0.75, and rounded down to 16 bits.

const STORED_B: f32 = 0.75;

/// A code is an `f32` without its sign, the top two bits of its exponent and 13 bits of its mantissa.
const DROPPED_BITS: u32 = 13;
const LEAST_CODED: u32 = (127 - 32) << (23 - DROPPED_BITS);

/// The norm_ratio to store for one posting.
#[inline(always)]
pub(crate) fn norm_ratio(count: u32, length: u32, average_length: f32) -> f32 {
    (1.0 - STORED_B + STORED_B / average_length * length as i32 as f32) / count as i32 as f32
}

/// Rounds down. Codes compare as their penalties do.
pub(crate) fn encode(norm_ratio: f32) -> u16 {
    (norm_ratio.to_bits() >> DROPPED_BITS)
        .saturating_sub(LEAST_CODED)
        .min(u16::MAX.into()) as u16
}

#[inline(always)]
pub(crate) fn decode(code: u16) -> f32 {
    f32::from_bits((u32::from(code) + LEAST_CODED) << DROPPED_BITS)
}

/// What to multiply a stored norm_ratio by, so that it is a lower and an upper bound under a query's `b`
/// and average length. These are the factors by which the norm_ratio's two summands change.
pub fn norm_ratio_scales(stored_average: f32, query_average: f32, b: f32) -> [f32; 2] {
    let [fixed, by_length] = [
        (1.0 - b) / (1.0 - STORED_B),
        b / STORED_B * stored_average / query_average,
    ];
    [fixed.min(by_length), fixed.max(by_length)]
}

/// What a posting needs for its score to matter.
#[derive(Clone, Copy, Debug)]
pub struct Cutoff {
    /// The least count.
    pub min_count: u32,
    /// The greatest norm_ratio.
    pub max_norm_ratio: f32,
}

impl Cutoff {
    /// Every posting makes it.
    pub const NONE: Self = Self {
        min_count: 0,
        max_norm_ratio: f32::INFINITY,
    };
}

/// The two levels of a list's score bounds.
#[derive(Clone, Copy, Debug)]
pub struct Bounds<'a> {
    /// One for each partition.
    pub partitions: &'a [[u8; 2]],
    /// The best of each [`Self::GROUP_LEN`] of those.
    pub groups: &'a [[u8; 2]],
}

impl Bounds<'_> {
    /// Partitions per group.
    pub const GROUP_LEN: usize = 32;

    /// A stored bound as a number that is greater the better its best posting is.
    #[inline(always)]
    pub fn impact(stored: [u8; 2]) -> u16 {
        !u16::from_le_bytes(stored)
    }

    /// The least impact of a partition that has a posting with at most this norm_ratio.
    pub fn min_impact(norm_ratio: f32) -> u16 {
        !encode(norm_ratio)
    }

    /// A norm_ratio that some posting of a partition with this impact is sure not to exceed.
    pub fn guaranteed_norm_ratio(impact: u16) -> f32 {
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
