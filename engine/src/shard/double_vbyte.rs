//! Double-VByte: two numbers of at least 1 in one VByte value, when the second is small.
//!
//! No code starts with a zero byte, so zeros mark the unused end of a block.

/// With positions, a posting is a word gap and a document gap plus one, which is mostly 1 or 2.
pub(super) const WORD_FOLD: u32 = 3;
/// Without them, it is a document gap and a count.
pub(super) const DOCUMENT_FOLD: u32 = 4;

/// The bytes of `value`, which is below 2²⁸, lowest first, and how many they are.
#[inline(always)]
fn vbyte(value: u32) -> (u64, u32) {
    let spread =
        value & 0x7f | value << 1 & 0x7f00 | value << 2 & 0x7f_0000 | value << 3 & 0x7f00_0000;
    let len = (spread | 1).ilog2() / 8 + 1;
    (u64::from(spread | 0x0080_8080 >> (32 - 8 * len)), len)
}

/// The code, lowest byte first, and its length, which is at most 8.
#[inline(always)]
pub(super) fn encode(large: u32, small: u32, fold: u32) -> (u64, u32) {
    let is_folded = small < fold;
    let (first, first_len) = vbyte((large - 1) * fold + small.min(fold));
    let (second, second_len) = vbyte(small.saturating_sub(fold) + 1);
    std::hint::select_unpredictable(
        is_folded,
        (first, first_len),
        (first | second << (8 * first_len), first_len + second_len),
    )
}

/// The value that `bytes` start with, and its length.
#[inline(always)]
fn take_vbyte(bytes: u64) -> (u32, u32) {
    let stops = !bytes as u32 & 0x8080_8080 | 1 << 31;
    let bytes = bytes as u32 & (stops ^ (stops - 1));
    let value =
        bytes & 0x7f | bytes >> 1 & 0x3f80 | bytes >> 2 & 0x1f_c000 | bytes >> 3 & 0xfe0_0000;
    (value, stops.trailing_zeros() / 8 + 1)
}

/// The two numbers that `bytes` start with, and the length of their code.
#[inline(always)]
pub(super) fn decode(bytes: u64, fold: u32) -> (u32, u32, u32) {
    let (first, first_len) = take_vbyte(bytes);
    let (second, second_len) = take_vbyte(bytes >> (8 * first_len));
    let (large, rest) = (first.div_ceil(fold), first % fold);
    let (small, len) = std::hint::select_unpredictable(
        rest > 0,
        (rest, first_len),
        (second + fold - 1, first_len + second_len),
    );
    (large, small, len)
}
