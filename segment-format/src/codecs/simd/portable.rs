//! The loops in plain Rust.

use std::ops::Range;

use super::kernel::{ABSENT, Kernel, Lane, SET_BITS};
use crate::codecs::bits::{for_each_word, low_mask, window_at};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Portable;

/// Goes on with [`Kernel::keep_at_least`] at `first`, when `kept` of the values before it are kept.
#[inline(always)]
pub(super) fn keep_from<T: Lane>(
    first: usize,
    mut kept: usize,
    docs: &mut [u32],
    values: &mut [T],
    min: T,
) -> usize {
    for index in first..docs.len().min(values.len()) {
        let value = values[index];
        // Every pair is written, and is kept only by moving on past it. That avoids a branch.
        docs[kept] = docs[index];
        values[kept] = value;
        kept += usize::from(value.bits() >= min.bits());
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
            let slots = out.get_mut(len..len + 64)?;
            let mut first = base.wrapping_add(place as u32);
            let mut found = 0;
            // Each byte writes eight slots. The next byte overwrites the slots that were not
            // needed.
            for byte in word.to_le_bytes() {
                for (slot, one) in slots[found..found + 8]
                    .iter_mut()
                    .zip(SET_BITS.0[usize::from(byte)])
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
        low_parts: &[u8],
        width: u32,
        base: u32,
        step: u32,
        values: &mut [u32],
        len: usize,
    ) -> Option<()> {
        let mask = low_mask(width);
        for (index, value) in values.get_mut(..len)?.iter_mut().enumerate() {
            let low = window_at(low_parts, index * width as usize)? as u32 & mask;
            let high = value.wrapping_sub(index as u32) << width;
            *value = (high | low)
                .wrapping_add(base)
                .wrapping_add(index as u32 * step);
        }
        Some(())
    }

    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        // A binary search without branches narrows the word to one byte, and a table does the rest.
        let mut place = 0;
        let mut rank = rank;
        for half_width in [32, 16, 8] {
            let ones_in_lower_half = (word >> place & ((1 << half_width) - 1)).count_ones();
            let is_in_upper_half = u32::from(rank >= ones_in_lower_half);
            rank -= ones_in_lower_half * is_in_upper_half;
            place += half_width * is_in_upper_half;
        }
        place + SET_BITS.0[usize::from((word >> place) as u8)][rank as usize % 8]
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
    fn keep_at_least<T: Lane>(self, docs: &mut [u32], values: &mut [T], min: T) -> usize {
        keep_from(0, 0, docs, values, min)
    }

    #[inline(always)]
    fn lanes_between(self, values: &[u32; 64], low: i32, high: i32) -> u64 {
        let mut bits = 0;
        for (index, &value) in values.iter().enumerate() {
            bits |= u64::from((low..=high).contains(&(value as i32))) << index;
        }
        bits
    }

    #[inline(always)]
    fn gather(self, bytes: &[u8], width: u32, indexes: &[u32], out: &mut [u32]) {
        for (out, &index) in out.iter_mut().zip(indexes) {
            let window = window_at(bytes, index as usize * width as usize).unwrap_or(0);
            *out = window as u32 & low_mask(width);
        }
    }

    #[inline]
    fn index_each(self, sorted: &[u32; 128], wanted: &[u32], indexes: &mut [u32]) {
        for (out, &value) in indexes.iter_mut().zip(wanted) {
            let index = sorted.partition_point(|&other| other < value);
            *out = if sorted.get(index) == Some(&value) {
                index as u32
            } else {
                ABSENT
            };
        }
    }

    #[inline]
    fn intersect(self, left: &[u32], right: &[u32], out: &mut [u32]) -> usize {
        // A merge without branches: the side with the lesser value moves on, or both if they are
        // equal.
        let mut left_index = 0;
        let mut right_index = 0;
        let mut len = 0;
        while let (Some(&left_value), Some(&right_value)) =
            (left.get(left_index), right.get(right_index))
        {
            out[len] = left_value;
            len += usize::from(left_value == right_value);
            left_index += usize::from(left_value <= right_value);
            right_index += usize::from(right_value <= left_value);
        }
        len
    }
}
