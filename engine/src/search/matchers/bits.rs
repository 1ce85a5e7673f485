//! Bit windows: bitmaps with one bit for each document of a range.
//!
//! A window's `base` is the document of its first bit, and is a multiple of 64. So `doc % 64` is a
//! document's bit within its word.

use std::ops::Range;

pub(super) const WORD_BITS: u32 = u64::BITS;
/// A bit window has at most this many words, so that it stays in the first-level cache.
pub(super) const WINDOW_WORDS: usize = 1024;
pub(super) const WINDOW_DOCS: u32 = WINDOW_WORDS as u32 * WORD_BITS;

/// Rounds `doc` down to the first document of its word.
#[inline(always)]
pub(super) fn word_start(doc: u32) -> u32 {
    doc & !(WORD_BITS - 1)
}

/// The index of the word that has the bit of `doc`.
#[inline(always)]
pub(super) fn word_index(base: u32, doc: u32) -> usize {
    (doc - base) as usize / WORD_BITS as usize
}

#[inline(always)]
pub(super) fn set_bit(base: u32, doc: u32, bits: &mut [u64]) {
    bits[word_index(base, doc)] |= 1 << (doc % WORD_BITS);
}

/// Clears the bits outside `range`, which starts in the first word, and ends in the last or later.
pub(super) fn clip_bits(base: u32, range: Range<u32>, bits: &mut [u64]) {
    let bits_past_end = (base + bits.len() as u32 * WORD_BITS).saturating_sub(range.end);
    bits[0] &= u64::MAX << (range.start - base);
    bits[bits.len() - 1] &= u64::MAX >> bits_past_end;
}

/// A range of documents that fits one bit window.
pub(super) struct BitWindow {
    pub base: u32,
    pub range: Range<u32>,
}

impl BitWindow {
    /// Splits `range` into windows.
    pub fn covering(range: Range<u32>) -> impl Iterator<Item = Self> {
        (word_start(range.start)..range.end)
            .step_by(WINDOW_DOCS as usize)
            .map(move |base| Self {
                base,
                range: base.max(range.start)..range.end.min(base + WINDOW_DOCS),
            })
            .filter(|window| !window.range.is_empty())
    }

    #[inline]
    pub fn word_count(&self) -> usize {
        (self.range.end - self.base).div_ceil(WORD_BITS) as usize
    }
}
