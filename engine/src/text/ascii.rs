//! The standard analyzer's fast path, which finds the words of ASCII text 64 bytes at a time.
//!
//! Each chunk becomes a 64-bit mask with a bit for each letter or digit. A word starts where the
//! mask changes from 0 to 1, and ends where it changes back, so the loop runs once for each word
//! and not for each byte. The text is copied once in lower case, and the tokens point into that
//! copy.

use std::ops::Range;

use super::tokens::{MAX_TERM_BYTES, Token, Tokens};

const CHUNK_BYTES: usize = u64::BITS as usize;
/// A 1 in each of eight bytes. Multiplying a byte by it repeats that byte eight times.
const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
/// Setting this bit makes a letter lower case, and leaves a digit as it is.
const LOWER_CASE_BIT: u8 = 0x20;
/// Multiplying by this moves bit 0 of byte `i` to bit `56 + i`. All partial products fall on
/// different bits, so nothing carries.
const GATHER_LOW_BITS: u64 = 0x0102_0408_1020_4080;
/// At first, there is room for a token for every few bytes at the start of the text.
const RESERVED_TEXT_BYTES: usize = 4096;
const BYTES_PER_RESERVED_TOKEN: usize = 4;

/// Sets the top bit of each of eight ASCII bytes that is at least `least`. The other bits are
/// arbitrary.
///
/// Adding `0x80 - least` to a byte reaches `0x80` exactly if the byte is at least `least`. An ASCII
/// byte is below `0x80`, so no sum carries into the next byte.
#[inline(always)]
fn at_least(bytes: u64, least: u8) -> u64 {
    bytes + EACH_BYTE * u64::from(0x80 - least)
}

/// Likewise for the bytes from `first` to `last`.
#[inline(always)]
fn between(bytes: u64, first: u8, last: u8) -> u64 {
    at_least(bytes, first) & !at_least(bytes, last + 1)
}

/// One bit for each letter or digit among eight ASCII bytes, which are tested together in one
/// integer (SWAR).
#[inline(always)]
fn alphanumeric_bits(bytes: [u8; 8]) -> u64 {
    let bytes = u64::from_le_bytes(bytes);
    let lower_case = bytes | (EACH_BYTE * u64::from(LOWER_CASE_BIT));
    let top_bits = between(lower_case, b'a', b'z') | between(bytes, b'0', b'9');
    let low_bits = top_bits >> 7 & EACH_BYTE;
    low_bits.wrapping_mul(GATHER_LOW_BITS) >> 56
}

/// Clears the lowest set bit, and gives its index. Subtracting 1 flips that bit and only the zeros
/// below it.
#[inline(always)]
fn pop_lowest_bit(bits: &mut u64) -> usize {
    let index = bits.trailing_zeros() as usize;
    *bits &= bits.wrapping_sub(1);
    index
}

/// How many bytes at the start of `bytes` are ASCII.
pub(super) fn ascii_len(bytes: &[u8]) -> usize {
    const BLOCK_BYTES: usize = 32;
    let (blocks, _) = bytes.as_chunks::<BLOCK_BYTES>();
    let in_blocks = blocks.iter().take_while(|block| block.is_ascii()).count() * BLOCK_BYTES;
    let rest = bytes[in_blocks..].iter();
    in_blocks + rest.take_while(|byte| byte.is_ascii()).count()
}

/// Adds the words of `text[range]`, which is ASCII and cuts no word.
pub(super) fn analyze(text: &str, range: Range<usize>, tokens: &mut Tokens) {
    let bytes = &text.as_bytes()[range.clone()];
    let copy_start = tokens.bytes.len();
    let expected_tokens = bytes.len().min(RESERVED_TEXT_BYTES) / BYTES_PER_RESERVED_TOKEN;
    if tokens.reserve(expected_tokens, bytes.len()).is_err() {
        return;
    }
    // This garbles some separators, but no token points to them.
    tokens
        .bytes
        .extend(bytes.iter().map(|byte| byte | LOWER_CASE_BIT));

    // The last chunk has at least one zero of padding, which ends the last word.
    let (chunks, rest) = bytes.as_chunks::<CHUNK_BYTES>();
    let mut last_chunk = [0; CHUNK_BYTES];
    last_chunk[..rest.len()].copy_from_slice(rest);
    // The start of a word that continues from the chunk before.
    let mut open_word = None;
    for (chunk_start, chunk) in (0..)
        .step_by(CHUNK_BYTES)
        .zip(chunks.iter().chain([&last_chunk]))
    {
        let mut in_word = 0;
        for (index, &eight_bytes) in chunk.as_chunks().0.iter().enumerate() {
            in_word |= alphanumeric_bits(eight_bytes) << (8 * index);
        }
        let previous_in_word = in_word << 1 | u64::from(open_word.is_some());
        let mut starts = in_word & !previous_in_word;
        let mut ends = !in_word & previous_in_word;
        if tokens.is_over_limit() || tokens.reserve(ends.count_ones() as usize, 0).is_err() {
            return;
        }
        while ends != 0 {
            let start = match open_word.take() {
                Some(start) => start,
                None => chunk_start + pop_lowest_bit(&mut starts),
            };
            let len = chunk_start + pop_lowest_bit(&mut ends) - start;
            let source = range.start + start..range.start + start + len;
            if len > MAX_TERM_BYTES {
                tokens.push(&text[source.clone()].to_ascii_lowercase(), source);
                continue;
            }
            tokens.tokens.push(Token {
                term_start: (copy_start + start) as u32,
                term_len: len as u8,
                is_variant: false,
                position: tokens.next_position,
                source: source.into(),
            });
            tokens.next_position += 1;
        }
        if starts != 0 {
            open_word = Some(chunk_start + pop_lowest_bit(&mut starts));
        }
    }
}
