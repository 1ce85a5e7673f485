//! Reads bits from bytes. Bit `i` of a slice is bit `i % 8` of byte `i / 8`.
//!
//! Every read loads eight bytes, so a slice needs padding after the last bit that is wanted.

use std::ops::Range;

/// The eight bytes at `offset`, as a little-endian word.
#[inline(always)]
pub(crate) fn word_at(bytes: &[u8], offset: usize) -> Option<u64> {
    let word = bytes.get(offset..offset.wrapping_add(8))?;
    Some(u64::from_le_bytes(word.try_into().ok()?))
}

/// How many whole bytes' worth of bits [`window_at`] is sure to give.
pub(crate) const WINDOW_BITS: u32 = 56;

/// A word whose lowest bit is bit number `bit` of `bytes`. More than [`WINDOW_BITS`] of its bits
/// are real. The shift fills up to seven at the top with zeros.
#[inline(always)]
pub(crate) fn window_at(bytes: &[u8], bit: usize) -> Option<u64> {
    Some(word_at(bytes, bit / 8)? >> (bit % 8))
}

/// The field at `index` in an array of fields of up to 64 bits, or 0 if it is out of range. `bytes`
/// need 16 bytes of padding.
#[inline(always)]
pub(crate) fn wide_field(bytes: &[u8], width: u32, index: usize) -> u64 {
    let bit = index * width as usize;
    if width <= WINDOW_BITS {
        return window_at(bytes, bit).unwrap_or(0) & ((1 << width) - 1);
    }
    // The field may start in the middle of a byte, so one word is not enough.
    let chunk = bytes.get(bit / 8..).and_then(<[u8]>::first_chunk);
    let wide = chunk.map_or(0, |bytes| u128::from_le_bytes(*bytes));
    (wide >> (bit % 8)) as u64 & (u64::MAX >> (u64::BITS - width))
}

/// How many bits it takes to write `value`.
#[inline(always)]
pub(crate) fn bit_width(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// A mask of the lowest `width` bits. The width is below 32.
#[inline(always)]
pub(crate) fn low_mask(width: u32) -> u32 {
    (1 << width) - 1
}

/// Calls `visit` with each word that overlaps `bits`: the number of its lowest bit, and the word
/// with all bits outside the range cleared. The first word starts at the byte of the first bit.
#[inline(always)]
pub(crate) fn for_each_word(
    bytes: &[u8],
    bits: Range<usize>,
    mut visit: impl FnMut(usize, u64) -> Option<()>,
) -> Option<()> {
    let mut word_start = bits.start & !7;
    let mut mask = u64::MAX << (bits.start & 7);
    while word_start < bits.end {
        let bits_past_end = (word_start + 64).saturating_sub(bits.end);
        mask &= u64::MAX >> bits_past_end;
        visit(word_start, word_at(bytes, word_start / 8)? & mask)?;
        mask = u64::MAX;
        word_start += 64;
    }
    Some(())
}
