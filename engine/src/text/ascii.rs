//! The standard analyzer's fast path, which finds the words of ASCII text 64 bytes at a time.

use std::ops::Range;

use super::tokens::{MAX_TERM_BYTES, Token, Tokens};

const EACH: u64 = u64::MAX / 255;
/// Setting this bit makes a letter small, and leaves a digit as it is.
const SMALL: u8 = 0x20;

/// One bit for each letter or digit among eight ASCII bytes.
#[inline(always)]
fn word_bits(bytes: [u8; 8]) -> u64 {
    // The top bit of a byte carries exactly when the byte is at least `least`.
    let at_least = |bytes: u64, least: u8| bytes + EACH * u64::from(0x80 - least);
    let between =
        |bytes: u64, first: u8, last: u8| at_least(bytes, first) & !at_least(bytes, last + 1);
    let bytes = u64::from_le_bytes(bytes);
    let tops = between(bytes | (EACH * u64::from(SMALL)), b'a', b'z') | between(bytes, b'0', b'9');
    (tops >> 7 & EACH).wrapping_mul(0x0102_0408_1020_4080) >> 56
}

/// How many bytes at the start of `bytes` are ASCII.
pub(super) fn ascii_len(bytes: &[u8]) -> usize {
    let whole = bytes
        .as_chunks::<32>()
        .0
        .iter()
        .take_while(|chunk| chunk.is_ascii())
        .count()
        * 32;
    whole
        + bytes[whole..]
            .iter()
            .take_while(|byte| byte.is_ascii())
            .count()
}

/// Adds the words of `text[range]`, which is ASCII and cuts no word.
pub(super) fn analyze(text: &str, range: Range<usize>, tokens: &mut Tokens) {
    let bytes = &text.as_bytes()[range.clone()];
    let copy_start = tokens.bytes.len();
    if tokens
        .reserve(bytes.len().min(4096) / 4, bytes.len())
        .is_err()
    {
        return;
    }
    tokens.bytes.extend(bytes.iter().map(|byte| byte | SMALL));

    let (chunks, rest) = bytes.as_chunks::<64>();
    let mut last = [0; 64];
    last[..rest.len()].copy_from_slice(rest);
    // The start of a word that goes on from the chunk before.
    let mut open = None;
    for (first, chunk) in (0..).step_by(64).zip(chunks.iter().chain([&last])) {
        let inside = (0..8).fold(0, |bits, i| {
            bits | word_bits(chunk.as_chunks().0[i]) << (8 * i)
        });
        let after_inside = inside << 1 | u64::from(open.is_some());
        let (mut starts, mut ends) = (inside & !after_inside, !inside & after_inside);
        if tokens.is_over_limit() || tokens.reserve(ends.count_ones() as usize, 0).is_err() {
            return;
        }
        let take = |bits: &mut u64| {
            let place = first + bits.trailing_zeros() as usize;
            *bits &= bits.wrapping_sub(1);
            place
        };
        while ends != 0 {
            let start = open.take().unwrap_or_else(|| take(&mut starts));
            let len = take(&mut ends) - start;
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
                source: [source.start as u32, source.end as u32],
            });
            tokens.next_position += 1;
        }
        if starts != 0 {
            open = Some(take(&mut starts));
        }
    }
}
