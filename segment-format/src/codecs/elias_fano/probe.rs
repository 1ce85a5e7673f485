//! Random access to a sequence of up to 128 values, without a branch that depends on them.
//!
//! Such a sequence has at most 384 upper bits, so a table of seven counts says which word to select in. The
//! answer is `None` in the rare case that it takes a loop, and for malformed bytes: then decode the sequence.

use std::hint::select_unpredictable;

use super::Shape;
use crate::codecs::simd::{ABSENT, Kernel, MAX_LOW_BITS, word_at};

/// How many bits of a word are whole after a shift to any bit of its first byte.
const WINDOW_BITS: u32 = 56;

/// For each width, the lowest bit of each field that fits a window.
static FIELDS: [u64; MAX_LOW_BITS as usize + 1] = {
    let (mut table, mut width) = ([0; MAX_LOW_BITS as usize + 1], 1);
    while width <= MAX_LOW_BITS {
        table[width as usize] = ((1 << (WINDOW_BITS / width * width)) - 1) / ((1 << width) - 1);
        width += 1;
    }
    table
};

/// Finds the zeros of the upper bits if `ZEROS`, and otherwise the ones.
pub(crate) struct Prober<'a, const ZEROS: bool> {
    shape: Shape,
    bytes: &'a [u8],
    words: [u64; 8],
    before: [u16; 8],
}

impl<'a, const ZEROS: bool> Prober<'a, ZEROS> {
    /// The sequence is not implied.
    #[inline(always)]
    pub fn new(shape: Shape, bytes: &'a [u8]) -> Option<Self> {
        let start = shape.upper_start();
        let stored = bytes.get(start / 8..)?.first_chunk::<56>()?.as_chunks().0;
        let (mut words, mut before) = ([0; 8], [0; 8]);
        for (index, &word) in stored.iter().enumerate() {
            let word = if ZEROS {
                !u64::from_le_bytes(word)
            } else {
                u64::from_le_bytes(word)
            };
            words[index] = if index == 0 {
                word & u64::MAX << (start % 8)
            } else {
                word
            };
            before[index + 1] = before[index] + words[index].count_ones() as u16;
        }
        Some(Self {
            shape,
            bytes,
            words,
            before,
        })
    }

    /// How many upper bits it takes to pass `count` of those that are sought.
    #[inline(always)]
    fn pass(&self, kernel: impl Kernel, count: u32) -> u32 {
        let rank = count.saturating_sub(1);
        let index = (kernel.count_at_most(&self.before, rank as u16) - 1) % 8;
        let bit = index as u32 * 64
            + kernel.select(
                self.words[index],
                rank.wrapping_sub(self.before[index].into()),
            );
        select_unpredictable(
            count == 0,
            0,
            (bit + 1).wrapping_sub(self.shape.upper_start() as u32 % 8),
        )
    }

    #[inline(always)]
    fn window(&self, bit: usize) -> Option<u64> {
        Some(word_at(self.bytes, bit / 8)? >> (bit % 8))
    }
}

impl Prober<'_, true> {
    /// The index of `value`, which is at most the last, or [`ABSENT`]. All low parts of its bucket are compared
    /// at once, so they must have a width.
    #[inline(always)]
    pub fn index_of(&self, kernel: impl Kernel, value: u32) -> Option<u32> {
        let Shape { len, width, .. } = self.shape;
        let passed = self.pass(kernel, value >> width);
        let index = passed.wrapping_sub(value >> width).min(len);
        let size = self
            .window(self.shape.upper_start() + passed as usize)?
            .trailing_ones()
            .min(len - index);

        let lows = FIELDS[width as usize];
        let tops = lows << width >> 1;
        let differences =
            self.window((index * width) as usize)? ^ (u64::from(value & ((1 << width) - 1)) * lows);
        let equal = differences.wrapping_sub(lows) & !differences & tops;
        let field = (tops & !equal & equal.wrapping_sub(1)).count_ones();
        let is_found = (equal != 0) & (field < size);
        (is_found | (size <= lows.count_ones())).then_some(select_unpredictable(
            is_found,
            index + field,
            ABSENT,
        ))
    }
}

impl Prober<'_, false> {
    /// The value before `index`, or 0 at the start, and how much greater the one at `index` is.
    #[inline(always)]
    pub fn step(&self, kernel: impl Kernel, index: u32) -> Option<(u32, u32)> {
        let (width, passed) = (self.shape.width, self.pass(kernel, index));
        let zeros = self
            .window(self.shape.upper_start() + passed as usize)?
            .trailing_zeros();
        let lows = self.window((index.saturating_sub(1) * width) as usize)?
            << select_unpredictable(index == 0, width, 0);
        let [before, own] = [lows, lows >> width].map(|low| low as u32 & ((1 << width) - 1));
        (zeros < WINDOW_BITS).then(|| {
            (
                passed.wrapping_sub(index) << width | before,
                (zeros << width | own).wrapping_sub(before),
            )
        })
    }
}
