//! Windows of one bit for each document.

use std::ops::Range;

use tillite_segment_format::Buffer;

/// Bit windows have this many words, and stay in the first-level cache.
pub(crate) const WINDOW_WORDS: usize = 1024;

/// Clears the bits outside `range`, which starts in the first word, and ends in the last or later.
pub(crate) fn clip_bits(base: u32, range: Range<u32>, bits: &mut [u64]) {
    let excess = (base + bits.len() as u32 * 64).saturating_sub(range.end);
    bits[0] &= u64::MAX << (range.start - base);
    bits[bits.len() - 1] &= u64::MAX >> excess;
}

/// Appends the documents of the set bits.
#[inline(always)]
pub(crate) fn list_bits(base: u32, bits: &[u64], docs: &mut Buffer<u32>) {
    for (first, &word) in (base..)
        .step_by(64)
        .zip(bits)
        .filter(|(_, word)| **word != 0)
    {
        let mut rest = word;
        for doc in docs.spare(word.count_ones() as usize) {
            *doc = first + rest.trailing_zeros();
            rest &= rest - 1;
        }
        docs.advance(word.count_ones() as usize);
    }
}
