//! Reads a few values of a long Elias-Fano sequence, by increasing index.
//!
//! Value number `i` belongs to one number `i` of the upper bits. The walker skips whole words of
//! them by counting their ones.

use super::shape::Shape;
use crate::codecs::bits::{low_mask, window_at, word_at};
use crate::codecs::simd::Kernel;

/// A forward cursor over a sequence. Its methods give `None` for malformed bytes.
pub(crate) struct Walker<'a> {
    shape: Shape,
    bytes: &'a [u8],
    /// The current word of the upper bits, without the ones that have been passed.
    word: u64,
    /// The index of the next value.
    index: u32,
    /// The bit of `bytes` at which `word` starts.
    word_start: usize,
    /// The value before `index`.
    previous: u32,
}

impl<'a> Walker<'a> {
    #[inline(always)]
    pub fn new(shape: Shape, bytes: &'a [u8]) -> Option<Self> {
        let start = shape.upper_start();
        let word = if shape.is_implied() {
            0
        } else {
            // The first byte may also hold the end of the low parts.
            word_at(bytes, start / 8)? & (u64::MAX << (start & 7))
        };
        Some(Self {
            shape,
            bytes,
            word,
            index: 0,
            word_start: start & !7,
            previous: 0,
        })
    }

    /// Moves forward to `index`, and gives the value before it, or 0 at the start.
    #[inline(always)]
    pub fn seek(&mut self, kernel: impl Kernel, index: u32) -> Option<u32> {
        if index != self.index && !self.shape.is_implied() {
            // Skip to the value before `index`, and read that value.
            let mut ones_to_skip = index.checked_sub(self.index + 1)?;
            while self.word.count_ones() <= ones_to_skip {
                ones_to_skip -= self.word.count_ones();
                self.next_word()?;
            }
            self.word &= u64::MAX << kernel.select(self.word, ones_to_skip);
            self.index = index - 1;
            self.next()?;
        }
        Some(self.previous)
    }

    /// Reads the next value.
    #[inline(always)]
    pub fn next(&mut self) -> Option<u32> {
        if self.shape.is_implied() {
            return Some(self.shape.last);
        }
        while self.word == 0 {
            self.next_word()?;
        }
        let upper_bit =
            self.word_start + self.word.trailing_zeros() as usize - self.shape.upper_start();
        // This clears the lowest set bit.
        self.word &= self.word - 1;

        let width = self.shape.width;
        let high = (upper_bit as u32).wrapping_sub(self.index);
        let low =
            window_at(self.bytes, self.index as usize * width as usize)? as u32 & low_mask(width);
        self.previous = high << width | low;
        self.index += 1;
        Some(self.previous)
    }

    #[inline(always)]
    fn next_word(&mut self) -> Option<()> {
        self.word_start += 64;
        self.word = word_at(self.bytes, self.word_start / 8)?;
        Some(())
    }
}
