//! The loops in plain Rust.

use std::ops::Range;

use super::{ABSENT, Kernel, Lane, ONES, for_each_word, word_at};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Portable;

/// Goes on with [`Kernel::keep_at_least`] at `first`, when `kept` of the values before it are kept.
#[inline(always)]
pub(super) fn keep_from<T: Lane>(
    first: usize,
    mut kept: usize,
    docs: &mut [u32],
    values: &mut [T],
    least: T,
) -> usize {
    for index in first..docs.len().min(values.len()) {
        let value = values[index];
        (docs[kept], values[kept]) = (docs[index], value);
        kept += usize::from(value.bits() >= least.bits());
    }
    kept
}

impl Kernel for Portable {
    #[inline(always)]
    fn run<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline]
    fn expand_ones(
        self,
        bytes: &[u8],
        bits: Range<usize>,
        base: u32,
        out: &mut [u32],
    ) -> Option<usize> {
        let mut len = 0;
        for_each_word(bytes, bits, |place, word| {
            let room = out.get_mut(len..len + 64)?;
            let mut first = base.wrapping_add(place as u32);
            let mut found = 0;
            for byte in word.to_le_bytes() {
                for (slot, one) in room[found..found + 8]
                    .iter_mut()
                    .zip(ONES.0[usize::from(byte)])
                {
                    *slot = first.wrapping_add(one);
                }
                found += byte.count_ones() as usize;
                first = first.wrapping_add(8);
            }
            len += found;
            Some(())
        })?;
        Some(len)
    }

    #[inline]
    fn join_low_bits(
        self,
        low: &[u8],
        width: u32,
        base: u32,
        step: u32,
        values: &mut [u32],
        len: usize,
    ) -> Option<()> {
        let mask = (1 << width) - 1;
        for (i, value) in values.get_mut(..len)?.iter_mut().enumerate() {
            let bit = i * width as usize;
            let low = (word_at(low, bit / 8)? >> (bit % 8)) as u32 & mask;
            let high = value.wrapping_sub(i as u32) << width;
            *value = (high | low)
                .wrapping_add(base)
                .wrapping_add(i as u32 * step);
        }
        Some(())
    }

    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        let (mut place, mut rank) = (0, rank);
        for width in [32, 16, 8] {
            let below = (word >> place & ((1 << width) - 1)).count_ones();
            let above = u32::from(rank >= below);
            rank -= below * above;
            place += width * above;
        }
        place + ONES.0[usize::from((word >> place) as u8)][rank as usize % 8]
    }

    #[inline(always)]
    fn count_less(self, values: &[u8; 32], limit: u32) -> usize {
        values
            .as_chunks()
            .0
            .iter()
            .filter(|value| u32::from_le_bytes(**value) < limit)
            .count()
    }

    #[inline(always)]
    fn count_at_most(self, values: &[u16; 8], limit: u16) -> usize {
        values.iter().filter(|&&value| value <= limit).count()
    }

    #[inline(always)]
    fn keep_at_least<T: Lane>(self, docs: &mut [u32], values: &mut [T], least: T) -> usize {
        keep_from(0, 0, docs, values, least)
    }

    #[inline(always)]
    fn gather(self, bytes: &[u8], width: u32, indexes: &[u32], out: &mut [u32]) {
        for (out, &index) in out.iter_mut().zip(indexes) {
            let bit = index as usize * width as usize;
            *out = (word_at(bytes, bit / 8).unwrap_or(0) >> (bit % 8)) as u32 & ((1 << width) - 1);
        }
    }

    #[inline]
    fn rank_each(self, sorted: &[u32; 128], wanted: &[u32], ranks: &mut [u32]) {
        for (rank, &value) in ranks.iter_mut().zip(wanted) {
            let index = sorted.partition_point(|&other| other < value);
            *rank = if sorted.get(index) == Some(&value) {
                index as u32
            } else {
                ABSENT
            };
        }
    }

    #[inline]
    fn intersect(self, left: &[u32], right: &[u32], out: &mut [u32]) -> usize {
        let (mut i, mut j, mut len) = (0, 0, 0);
        while let (Some(&a), Some(&b)) = (left.get(i), right.get(j)) {
            out[len] = a;
            len += usize::from(a == b);
            i += usize::from(a <= b);
            j += usize::from(b <= a);
        }
        len
    }
}
