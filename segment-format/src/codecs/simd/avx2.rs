//! The loops for x86-64 with AVX2 and BMI2. A value of [`Avx2`] proves that the CPU has them.

use std::arch::x86_64::*;
use std::ops::Range;

use super::portable::keep_from;
use super::{ABSENT, Kernel, Lane, MAX_LOW_BITS, ONES, Portable, for_each_word};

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

/// How to unpack eight values of one width, which take `width` bytes. The upper four come from a second
/// load, `width / 2` bytes on.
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
    let mut entry = 0;
    while entry < table.len() * 32 {
        let (width, lane, byte) = (entry / 32, entry % 32 / 4, entry % 4);
        let bit = lane * width - lane / 4 * (width / 2) * 8;
        table[width].bytes[lane * 4 + byte] = (bit / 8 + byte) as u8;
        table[width].shifts[lane] = (bit % 8) as u32;
        entry += 1;
    }
    table
};

impl Avx2 {
    #[inline(always)]
    fn load(self, values: &[u32; 8]) -> __m256i {
        // SAFETY: `self` proves AVX2, and the array is 32 bytes long.
        unsafe { _mm256_loadu_si256(values.as_ptr().cast()) }
    }

    /// The places of the set bits of `byte`, one a lane.
    #[inline(always)]
    fn ones(self, byte: u8) -> __m256i {
        self.load(&ONES.0[usize::from(byte)])
    }

    /// One bit for each lane of a comparison's result.
    #[inline(always)]
    fn lanes(self, compared: __m256i) -> u32 {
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
                let room = out.get_mut(len..len + 64)?.as_mut_ptr();
                // SAFETY: `self` proves AVX2. The last store starts at most 56 elements into `room`.
                unsafe {
                    let mut first = _mm256_set1_epi32(base.wrapping_add(place as u32) as i32);
                    for shift in (0..64).step_by(8) {
                        let before = (word & ((1 << shift) - 1)).count_ones() as usize;
                        _mm256_storeu_si256(
                            room.add(before).cast(),
                            _mm256_add_epi32(self.ones((word >> shift) as u8), first),
                        );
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
        low: &[u8],
        width: u32,
        base: u32,
        step: u32,
        values: &mut [u32],
        len: usize,
    ) -> Option<()> {
        let unpack = UNPACK.get(width as usize)?;
        let groups = values.as_chunks_mut::<8>().0.get_mut(..len.div_ceil(8))?;
        let stride = width as usize;
        let low = low.get(..groups.len().saturating_sub(1) * stride + stride / 2 + 16)?;
        // SAFETY: `self` proves AVX2, and `low` was just cut to end where the last group's loads do.
        unsafe {
            let bytes = _mm256_loadu_si256(unpack.bytes.as_ptr().cast());
            let shifts = self.load(&unpack.shifts);
            let mask = _mm256_set1_epi32((1 << width) - 1);
            let widths = _mm256_set1_epi32(width as i32);
            // Taking `i` off the upper part and adding `base + i * step` is one addition, linear in `i`.
            let slope = _mm256_set1_epi32(step.wrapping_sub(1 << width) as i32);
            let ramp = _mm256_mullo_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), slope);
            let mut offset = _mm256_add_epi32(_mm256_set1_epi32(base as i32), ramp);
            for (index, group) in groups.iter_mut().enumerate() {
                let at = low.as_ptr().add(index * stride);
                let packed = _mm256_loadu2_m128i(at.add(stride / 2).cast(), at.cast());
                let low = _mm256_and_si256(
                    _mm256_srlv_epi32(_mm256_shuffle_epi8(packed, bytes), shifts),
                    mask,
                );
                let high = _mm256_sllv_epi32(self.load(group), widths);
                let joined = _mm256_add_epi32(_mm256_or_si256(high, low), offset);
                _mm256_storeu_si256(group.as_mut_ptr().cast(), joined);
                offset = _mm256_add_epi32(offset, _mm256_slli_epi32::<3>(slope));
            }
        }
        Some(())
    }

    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        if !self.fast_pdep {
            return Portable.select(word, rank);
        }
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
        self.lanes(less).count_ones() as usize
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
        8 - greater.count_ones() as usize / 2
    }

    #[inline(always)]
    fn keep_at_least<T: Lane>(self, docs: &mut [u32], values: &mut [T], least: T) -> usize {
        let (whole, mut kept) = (docs.len().min(values.len()) & !7, 0);
        for first in (0..whole).step_by(8) {
            let mut bits: [u32; 8] =
                std::array::from_fn(|i| values[first..first + 8][i].bits() as u32);
            // SAFETY: `self` proves AVX2. `kept` is at most `first`, and `docs` has eight elements from there.
            let wanted = unsafe {
                let loaded = self.load(&bits);
                let wanted =
                    !self.lanes(_mm256_cmpgt_epi32(_mm256_set1_epi32(least.bits()), loaded)) as u8;
                let own = _mm256_loadu_si256(docs.as_ptr().add(first).cast());
                _mm256_storeu_si256(
                    docs.as_mut_ptr().add(kept).cast(),
                    _mm256_permutevar8x32_epi32(own, self.ones(wanted)),
                );
                _mm256_storeu_si256(
                    bits.as_mut_ptr().cast(),
                    _mm256_permutevar8x32_epi32(loaded, self.ones(wanted)),
                );
                wanted
            };
            values[kept..kept + 8].copy_from_slice(&bits.map(|bits| T::of_bits(bits as i32)));
            kept += wanted.count_ones() as usize;
        }
        keep_from(whole, kept, docs, values, least)
    }

    #[inline(always)]
    fn gather(self, bytes: &[u8], width: u32, indexes: &[u32], out: &mut [u32]) {
        // Plain loads are quicker than the gather instruction, as measured on Zen 4.
        let greatest = indexes
            .iter()
            .fold(0, |greatest, &index| index.max(greatest));
        if greatest as usize * width as usize / 8 + 4 > bytes.len() {
            return Portable.gather(bytes, width, indexes, out);
        }
        for (out, &index) in out.iter_mut().zip(indexes) {
            let bit = index as usize * width as usize;
            // SAFETY: the four bytes for the greatest index are within `bytes`.
            let word = unsafe { bytes.as_ptr().add(bit / 8).cast::<u32>().read_unaligned() };
            *out = word >> (bit % 8) & ((1 << width) - 1);
        }
    }

    #[inline(always)]
    fn rank_each(self, sorted: &[u32; 128], wanted: &[u32], ranks: &mut [u32]) {
        // The last value of each group of eight picks the one group to compare with.
        let groups = sorted.as_chunks::<8>().0;
        let early = self.load(&std::array::from_fn(|group| groups[group][7]));
        let late = self.load(&std::array::from_fn(|group| groups[8 + group][7]));
        for (rank, &value) in ranks.iter_mut().zip(wanted) {
            // SAFETY: `self` proves AVX2.
            unsafe {
                let value = _mm256_set1_epi32(value as i32);
                let passed = _mm256_packs_epi32(
                    _mm256_cmpgt_epi32(value, early),
                    _mm256_cmpgt_epi32(value, late),
                );
                let group = _mm256_movemask_epi8(passed).count_ones() / 2 % 16;
                let equal = self.lanes(_mm256_cmpeq_epi32(
                    value,
                    self.load(&groups[group as usize]),
                ));
                *rank = std::hint::select_unpredictable(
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
                let (mut i, mut j, mut len) = (0, 0, 0);
                while let (Some(a), Some(b)) =
                    (left[i..].first_chunk::<8>(), right[j..].first_chunk::<8>())
                {
                    // Only arrays that are not increasing can fill `out`.
                    let Some(room) = out.get_mut(len..len + 8).filter(|_| len <= i + 8) else {
                        return len;
                    };
                    // SAFETY: `self` proves AVX2, and `room` is 32 bytes long.
                    unsafe {
                        let values = self.load(a);
                        let mut equal = _mm256_setzero_si256();
                        for &other in b {
                            equal = _mm256_or_si256(
                                equal,
                                _mm256_cmpeq_epi32(values, _mm256_set1_epi32(other as i32)),
                            );
                        }
                        let shared = self.lanes(equal);
                        let packed = _mm256_permutevar8x32_epi32(values, self.ones(shared as u8));
                        _mm256_storeu_si256(room.as_mut_ptr().cast(), packed);
                        len += shared.count_ones() as usize;
                    }
                    i += 8 * usize::from(a[7] <= b[7]);
                    j += 8 * usize::from(b[7] <= a[7]);
                }
                len + Portable.intersect(&left[i..], &right[j..], &mut out[len..])
            },
        )
    }
}
