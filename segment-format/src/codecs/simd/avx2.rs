//! The loops for x86-64 with AVX2 and BMI2. A value of [`Avx2`] proves that the CPU has them.

use std::arch::x86_64::*;
use std::ops::Range;

use super::kernel::{ABSENT, Kernel, Lane, MAX_LOW_BITS, SET_BITS};
use super::portable::{Portable, keep_from};
use crate::codecs::bits::{for_each_word, low_mask};

/// A vector holds this many 32-bit values.
const LANES: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2 {
    /// AMD runs PDEP in microcode before Zen 3, where it loses to plain arithmetic.
    fast_pdep: bool,
}

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
        // Of the CPUs with AVX2, only AMD's have SSE4a, and Zen 3 was their first with VAES.
        let fast_pdep = !is_x86_feature_detected!("sse4a") || is_x86_feature_detected!("vaes");
        present.then_some(Self { fast_pdep })
    }
}

#[inline(always)]
pub(super) fn prefetch<T>(place: &T) {
    // SAFETY: every x86-64 CPU has SSE, and a prefetch changes nothing that a program can see.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(place).cast()) }
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
fn with_features<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// How to unpack eight values of one width, which together take `width` bytes.
///
/// A byte shuffle cannot cross the middle of a vector. So the vector's upper half is loaded
/// separately, from `width / 2` bytes further on, and has the last four values.
struct Unpack {
    /// The four bytes that hold each value.
    bytes: [u8; 32],
    /// Where in them the value starts.
    shifts: [u32; 8],
}

static UNPACK: [Unpack; MAX_LOW_BITS as usize + 1] = {
    let mut table = [const {
        Unpack {
            bytes: [0; 32],
            shifts: [0; 8],
        }
    }; MAX_LOW_BITS as usize + 1];
    let mut width = 0;
    while width < table.len() {
        let mut lane = 0;
        while lane < LANES {
            let load_offset = if lane < LANES / 2 { 0 } else { width / 2 };
            let bit = lane * width - load_offset * 8;
            table[width].shifts[lane] = (bit % 8) as u32;
            let mut byte = 0;
            while byte < 4 {
                table[width].bytes[lane * 4 + byte] = (bit / 8 + byte) as u8;
                byte += 1;
            }
            lane += 1;
        }
        width += 1;
    }
    table
};

impl Avx2 {
    #[inline(always)]
    fn load(self, values: &[u32; 8]) -> __m256i {
        // SAFETY: `self` proves AVX2, and the array is 32 bytes long.
        unsafe { _mm256_loadu_si256(values.as_ptr().cast()) }
    }

    /// The places of the set bits of `byte`, one in each lane. As a permutation, it moves the lanes
    /// that `byte` selects to the front of a vector, which is known as left-packing.
    #[inline(always)]
    fn set_bits(self, byte: u8) -> __m256i {
        self.load(&SET_BITS.0[usize::from(byte)])
    }

    /// One bit for each lane of a comparison's result.
    #[inline(always)]
    fn lane_mask(self, compared: __m256i) -> u32 {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_movemask_ps(_mm256_castsi256_ps(compared)) as u32 }
    }
}

impl Kernel for Avx2 {
    #[inline(always)]
    fn run<R>(self, work: impl FnOnce() -> R) -> R {
        // SAFETY: `self` proves the features.
        unsafe { with_features(work) }
    }

    #[inline(always)]
    fn expand_ones(
        self,
        bytes: &[u8],
        bits: Range<usize>,
        base: u32,
        out: &mut [u32],
    ) -> Option<usize> {
        let mut len = 0;
        for_each_word(
            bytes,
            bits,
            #[inline(always)]
            |place, word| {
                let slots = out.get_mut(len..len + 64)?.as_mut_ptr();
                // SAFETY: `self` proves AVX2. The last store starts at most 56 elements into
                // `slots`.
                unsafe {
                    let mut first = _mm256_set1_epi32(base.wrapping_add(place as u32) as i32);
                    // Each byte stores a whole vector. The next byte's store overwrites the lanes
                    // that were not needed.
                    for shift in (0..64).step_by(8) {
                        let ones_before = (word & ((1 << shift) - 1)).count_ones() as usize;
                        let places = _mm256_add_epi32(self.set_bits((word >> shift) as u8), first);
                        _mm256_storeu_si256(slots.add(ones_before).cast(), places);
                        first = _mm256_add_epi32(first, _mm256_set1_epi32(8));
                    }
                }
                len += word.count_ones() as usize;
                Some(())
            },
        )?;
        Some(len)
    }

    #[inline(always)]
    fn join_low_bits(
        self,
        low_parts: &[u8],
        width: u32,
        base: u32,
        step: u32,
        values: &mut [u32],
        len: usize,
    ) -> Option<()> {
        let unpack = UNPACK.get(width as usize)?;
        let groups = values
            .as_chunks_mut::<LANES>()
            .0
            .get_mut(..len.div_ceil(LANES))?;
        // Eight low parts take as many bytes as one takes bits.
        let stride = width as usize;
        let last_load_start = groups.len().saturating_sub(1) * stride + stride / 2;
        let low_parts = low_parts.get(..last_load_start + size_of::<__m128i>())?;
        // SAFETY: `self` proves AVX2, and `low_parts` was just cut to end where the last load does.
        unsafe {
            let shuffle = _mm256_loadu_si256(unpack.bytes.as_ptr().cast());
            let shifts = self.load(&unpack.shifts);
            let mask = _mm256_set1_epi32((1 << width) - 1);
            let widths = _mm256_set1_epi32(width as i32);
            // The high part of value `i` is its place less `i`. Subtracting `i << width` and adding
            // `base + i * step` are both linear in `i`, so one addition does both.
            let slope = _mm256_set1_epi32(step.wrapping_sub(1 << width) as i32);
            let ramp = _mm256_mullo_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), slope);
            let mut offset = _mm256_add_epi32(_mm256_set1_epi32(base as i32), ramp);
            for (index, group) in groups.iter_mut().enumerate() {
                let start = low_parts.as_ptr().add(index * stride);
                let packed = _mm256_loadu2_m128i(start.add(stride / 2).cast(), start.cast());
                let spread = _mm256_shuffle_epi8(packed, shuffle);
                let low = _mm256_and_si256(_mm256_srlv_epi32(spread, shifts), mask);
                let high = _mm256_sllv_epi32(self.load(group), widths);
                let joined = _mm256_add_epi32(_mm256_or_si256(high, low), offset);
                _mm256_storeu_si256(group.as_mut_ptr().cast(), joined);
                // The next group is eight slopes further on.
                offset = _mm256_add_epi32(offset, _mm256_slli_epi32::<3>(slope));
            }
        }
        Some(())
    }

    #[inline(always)]
    fn lanes_between(self, values: &[u32; 64], low: i32, high: i32) -> u64 {
        let mut outside = 0;
        for (index, group) in values.as_chunks::<LANES>().0.iter().enumerate() {
            // SAFETY: `self` proves AVX2.
            let signs = unsafe {
                let lanes = self.load(group);
                let below = _mm256_cmpgt_epi32(_mm256_set1_epi32(low), lanes);
                let above = _mm256_cmpgt_epi32(lanes, _mm256_set1_epi32(high));
                _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_or_si256(below, above)))
            };
            outside |= (signs as u64) << (index * LANES);
        }
        !outside
    }

    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        if !self.fast_pdep {
            return Portable.select(word, rank);
        }
        // PDEP deposits bit number `rank` of its input at the set bit of `word` with that rank.
        // SAFETY: `self` proves BMI2.
        unsafe { _pdep_u64(1u64.wrapping_shl(rank), word).trailing_zeros() }
    }

    #[inline(always)]
    fn count_less(self, values: &[u8; 32], limit: u32) -> usize {
        // SAFETY: `self` proves AVX2, and the array is 32 bytes long.
        let less = unsafe {
            _mm256_cmpgt_epi32(
                _mm256_set1_epi32(limit as i32),
                _mm256_loadu_si256(values.as_ptr().cast()),
            )
        };
        self.lane_mask(less).count_ones() as usize
    }

    #[inline(always)]
    fn count_at_most(self, values: &[u16; 8], limit: u16) -> usize {
        // SAFETY: `self` proves AVX2, and the array is 16 bytes long.
        let greater = unsafe {
            _mm_movemask_epi8(_mm_cmpgt_epi16(
                _mm_loadu_si128(values.as_ptr().cast()),
                _mm_set1_epi16(limit as i16 & i16::MAX),
            ))
        };
        // The mask has a bit for each byte, so two for each value.
        8 - greater.count_ones() as usize / 2
    }

    #[inline(always)]
    fn keep_at_least<T: Lane>(self, docs: &mut [u32], values: &mut [T], min: T) -> usize {
        let whole = docs.len().min(values.len()) / LANES * LANES;
        let mut kept = 0;
        for first in (0..whole).step_by(LANES) {
            let mut bits: [u32; LANES] =
                std::array::from_fn(|lane| values[first..first + LANES][lane].bits() as u32);
            // SAFETY: `self` proves AVX2. `kept` is at most `first`, and `docs` has eight elements
            // from there.
            let wanted = unsafe {
                let value_lanes = self.load(&bits);
                let too_small = _mm256_cmpgt_epi32(_mm256_set1_epi32(min.bits()), value_lanes);
                let wanted = !self.lane_mask(too_small) as u8;
                let to_front = self.set_bits(wanted);
                let doc_lanes = _mm256_loadu_si256(docs.as_ptr().add(first).cast());
                let kept_docs = _mm256_permutevar8x32_epi32(doc_lanes, to_front);
                _mm256_storeu_si256(docs.as_mut_ptr().add(kept).cast(), kept_docs);
                let kept_values = _mm256_permutevar8x32_epi32(value_lanes, to_front);
                _mm256_storeu_si256(bits.as_mut_ptr().cast(), kept_values);
                wanted
            };
            values[kept..kept + LANES].copy_from_slice(&bits.map(|bits| T::of_bits(bits as i32)));
            kept += wanted.count_ones() as usize;
        }
        keep_from(whole, kept, docs, values, min)
    }

    #[inline(always)]
    fn gather(self, bytes: &[u8], width: u32, indexes: &[u32], out: &mut [u32]) {
        // Plain loads are quicker than the gather instruction, as measured on Zen 4. One bounds
        // check, for the greatest index, covers them all.
        let greatest = indexes
            .iter()
            .fold(0, |greatest, &index| index.max(greatest));
        if greatest as usize * width as usize / 8 + size_of::<u32>() > bytes.len() {
            return Portable.gather(bytes, width, indexes, out);
        }
        for (out, &index) in out.iter_mut().zip(indexes) {
            let bit = index as usize * width as usize;
            // SAFETY: the four bytes for the greatest index are within `bytes`.
            let word = unsafe { bytes.as_ptr().add(bit / 8).cast::<u32>().read_unaligned() };
            *out = word >> (bit % 8) & low_mask(width);
        }
    }

    #[inline(always)]
    fn index_each(self, sorted: &[u32; 128], wanted: &[u32], indexes: &mut [u32]) {
        // A search tree of two levels. The values form 16 groups of eight. The number of groups
        // that end below the wanted value is the one group that can have it.
        let groups = sorted.as_chunks::<8>().0;
        let early_lasts = self.load(&std::array::from_fn(|group| groups[group][7]));
        let late_lasts = self.load(&std::array::from_fn(|group| groups[8 + group][7]));
        for (index, &value) in indexes.iter_mut().zip(wanted) {
            // SAFETY: `self` proves AVX2.
            unsafe {
                let value = _mm256_set1_epi32(value as i32);
                let passed = _mm256_packs_epi32(
                    _mm256_cmpgt_epi32(value, early_lasts),
                    _mm256_cmpgt_epi32(value, late_lasts),
                );
                // Packing leaves two mask bits for each group. The remainder avoids a bounds check.
                let group = _mm256_movemask_epi8(passed).count_ones() / 2 % 16;
                let equal = self.lane_mask(_mm256_cmpeq_epi32(
                    value,
                    self.load(&groups[group as usize]),
                ));
                *index = std::hint::select_unpredictable(
                    equal == 0,
                    ABSENT,
                    group * 8 + equal.trailing_zeros(),
                );
            }
        }
    }

    fn intersect(self, left: &[u32], right: &[u32], out: &mut [u32]) -> usize {
        self.run(
            #[inline(always)]
            || {
                // A merge of blocks: each step compares eight values of one side with eight of the
                // other, all against all. Then the block that ends first is replaced.
                let mut left_index = 0;
                let mut right_index = 0;
                let mut len = 0;
                while let Some(left_block) = left[left_index..].first_chunk::<LANES>()
                    && let Some(right_block) = right[right_index..].first_chunk::<LANES>()
                {
                    // Only arrays that are not increasing can take these two exits.
                    if len > left_index + LANES {
                        return len;
                    }
                    let Some(slots) = out.get_mut(len..len + LANES) else {
                        return len;
                    };
                    // SAFETY: `self` proves AVX2, and `slots` is 32 bytes long.
                    unsafe {
                        let values = self.load(left_block);
                        let mut equal = _mm256_setzero_si256();
                        for &other in right_block {
                            equal = _mm256_or_si256(
                                equal,
                                _mm256_cmpeq_epi32(values, _mm256_set1_epi32(other as i32)),
                            );
                        }
                        let shared = self.lane_mask(equal);
                        let packed =
                            _mm256_permutevar8x32_epi32(values, self.set_bits(shared as u8));
                        _mm256_storeu_si256(slots.as_mut_ptr().cast(), packed);
                        len += shared.count_ones() as usize;
                    }
                    let left_last = left_block[LANES - 1];
                    let right_last = right_block[LANES - 1];
                    left_index += LANES * usize::from(left_last <= right_last);
                    right_index += LANES * usize::from(right_last <= left_last);
                }
                len + Portable.intersect(
                    &left[left_index..],
                    &right[right_index..],
                    &mut out[len..],
                )
            },
        )
    }
}
