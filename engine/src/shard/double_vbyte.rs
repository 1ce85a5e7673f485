//! Double-VByte, from Moffat and Mackenzie: two positive numbers in one VByte value, if the second
//! number is small.
//!
//! With a *fold* F, a `small` below F is folded into the first value, as (`large` − 1) × F +
//! `small`. Otherwise the first value is `large` × F, and a second value follows: `small` − F + 1.
//! So the first value is a multiple of F exactly if there is a second.
//!
//! A VByte value has seven bits in each byte, lowest first, and a set top bit means that more
//! follow. No value is 0, so no code starts with a zero byte, and zeros can mark a block's end.
//!
//! Whether a code has one value or two cannot be predicted. So both directions always work out
//! both cases, and then choose without a branch.

use std::hint::select_unpredictable;

/// With positions, a posting is one occurrence. It has a position gap, and a document gap plus one,
/// which is mostly 1 or 2.
pub(super) const OCCURRENCE_FOLD: u32 = 3;
/// Without positions, a posting has a document gap and a term frequency.
pub(super) const DOCUMENT_FOLD: u32 = 4;

/// The top bit of each of four bytes.
const TOP_BITS: u32 = 0x8080_8080;

/// Up to eight bytes, with the first in the lowest bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Code {
    pub bytes: u64,
    pub len: u32,
}

/// The two numbers of a code, and the code's length in bytes.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Pair {
    pub large: u32,
    pub small: u32,
    pub len: u32,
}

/// `value` is below 2²⁸, so it takes up to four bytes.
#[inline(always)]
fn encode_vbyte(value: u32) -> Code {
    // Each group of seven bits moves up into a byte of its own.
    let groups = (value & 0x7f)
        | (value << 1 & 0x7f00)
        | (value << 2 & 0x7f_0000)
        | (value << 3 & 0x7f00_0000);
    let len = (groups | 1).ilog2() / 8 + 1;
    // This leaves the top bits of all bytes but the last.
    let continuation_bits = (TOP_BITS >> 8) >> (u32::BITS - 8 * len);
    Code {
        bytes: u64::from(groups | continuation_bits),
        len,
    }
}

#[inline(always)]
pub(super) fn encode(large: u32, small: u32, fold: u32) -> Code {
    let first = encode_vbyte((large - 1) * fold + small.min(fold));
    let second = encode_vbyte(small.saturating_sub(fold) + 1);
    let both = Code {
        bytes: first.bytes | second.bytes << (8 * first.len),
        len: first.len + second.len,
    };
    select_unpredictable(small < fold, first, both)
}

/// The value that `bytes` start with, and its length.
#[inline(always)]
fn decode_vbyte(bytes: u64) -> (u32, u32) {
    // A clear top bit ends the value. The fourth byte ends it in any case.
    let end_bits = (!bytes as u32 & TOP_BITS) | 1 << 31;
    // x ^ (x - 1) has ones up to and including the lowest set bit of x.
    let own = bytes as u32 & (end_bits ^ (end_bits - 1));
    // Each group of seven bits moves down to close the gaps of the top bits.
    let value =
        (own & 0x7f) | (own >> 1 & 0x3f80) | (own >> 2 & 0x1f_c000) | (own >> 3 & 0xfe0_0000);
    (value, end_bits.trailing_zeros() / 8 + 1)
}

/// Decodes the code that `bytes` start with.
#[inline(always)]
pub(super) fn decode(bytes: u64, fold: u32) -> Pair {
    let (first, first_len) = decode_vbyte(bytes);
    let (second, second_len) = decode_vbyte(bytes >> (8 * first_len));
    let folded = first % fold;
    let (small, len) = select_unpredictable(
        folded > 0,
        (folded, first_len),
        (second + fold - 1, first_len + second_len),
    );
    Pair {
        large: first.div_ceil(fold),
        small,
        len,
    }
}
