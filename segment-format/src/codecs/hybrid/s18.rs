//! S18: Simple-9, whose 32-bit words have a 4-bit case and 28 bits of gaps. Its word of 28 ones needs no
//! bits, so further cases fold one such word into the next, or count several.

use super::{Sink, leading_ones};
use crate::varint::Reader;

const DATA_BITS: u32 = 28;
const ONES_PER_WORD: usize = 28;

/// The number and width of the gaps in C1 to C7, and last in C17.
const SHAPES: [(usize, u32); 8] = [
    (1, 28),
    (2, 14),
    (3, 9),
    (4, 7),
    (7, 4),
    (9, 3),
    (14, 2),
    (5, 5),
];
const FIVES: usize = 7;
const FULLEST_FIRST: [usize; 8] = [6, 5, 4, FIVES, 3, 2, 1, 0];
/// C8 to C15 are 28 ones and then each of the shapes.
const AFTER_ONES: usize = 7;
/// C16, C17 and C18, which have longer headers.
const LAST_ONES: u32 = 0b11111 << 27;
const PLAIN_FIVES: u32 = 0b111100 << 26;
const WORDS_OF_ONES: u32 = 0b111101 << 26;

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    let mut put = |word: u32| out.extend(word.to_le_bytes());
    while !gaps.is_empty() {
        // At the end, fewer than 28 ones count as a word too.
        let ones = leading_ones(gaps);
        let words = if ones == gaps.len() {
            ones.div_ceil(ONES_PER_WORD)
        } else {
            ones / ONES_PER_WORD
        };
        gaps = gaps.get(words * ONES_PER_WORD..).unwrap_or_default();
        if words > 1 || gaps.is_empty() {
            put(if words > 1 {
                WORDS_OF_ONES | words as u32
            } else {
                LAST_ONES
            });
            continue;
        }
        let fits = |&shape: &usize| {
            gaps.iter()
                .take(SHAPES[shape].0)
                .all(|gap| gap >> SHAPES[shape].1 == 0)
        };
        let shape = FULLEST_FIRST.into_iter().find(fits);
        let header = match shape.unwrap_or(0) {
            shape if words == 1 => ((AFTER_ONES + shape) as u32) << DATA_BITS,
            FIVES => PLAIN_FIVES,
            shape => (shape as u32) << DATA_BITS,
        };
        let (len, width) = SHAPES[shape.unwrap_or(0)];
        let taken;
        (taken, gaps) = gaps.split_at(len.min(gaps.len()));
        match shape {
            Some(_) => put(header | taken.iter().rev().fold(0, |data, gap| data << width | gap)),
            // A gap of over 28 bits is a zero, and then a word of its own.
            None => [header, taken[0]].into_iter().for_each(&mut put),
        }
    }
}

#[inline(always)]
pub(super) fn decode(reader: &mut Reader<'_>, sink: &mut Sink<'_>) -> Option<()> {
    while sink.left() > 0 {
        let word = u32::from_le_bytes(reader.array()?);
        let (words, shape) = match (word >> DATA_BITS) as usize {
            case @ ..AFTER_ONES => (0, Some(case)),
            case @ ..15 => (1, Some(case - AFTER_ONES)),
            _ if word >= LAST_ONES => (1, None),
            _ if word >= WORDS_OF_ONES => (word - WORDS_OF_ONES, None),
            _ => (0, Some(FIVES)),
        };
        sink.ones(sink.left().min(words * ONES_PER_WORD as u32))?;
        let Some((len, width)) = shape.map(|shape| SHAPES[shape]) else {
            continue;
        };
        let mut data = word & ((1 << DATA_BITS) - 1);
        if data == 0 && sink.left() > 0 {
            sink.skip(u32::from_le_bytes(reader.array()?).wrapping_sub(1));
            continue;
        }
        for _ in 0..sink.left().min(len as u32) {
            // A gap of zero wraps, and the sum of the gaps is then refused.
            sink.skip((data & ((1 << width) - 1)).wrapping_sub(1));
            data >>= width;
        }
    }
    Some(())
}
