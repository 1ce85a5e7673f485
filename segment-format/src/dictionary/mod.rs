//! A sorted set of byte strings: the terms of a segment with their lists, or its text keys.
//!
//! Strings are front-coded in blocks of 16. The index is a flat array with the first eight bytes of each
//! block's first string, followed by an array of the blocks' places. The lists of a block's terms lie
//! just before it, except for the shortest, which lie inside it.

mod reader;
mod writer;

pub(crate) use reader::Dictionary;
pub use reader::Terms;
pub(crate) use writer::DictionaryWriter;

const BLOCK_LEN: u32 = 16;

/// Lists up to this size are stored in their term's entry.
pub(crate) const INLINE_BYTES: u64 = 24;

/// In an entry's first byte, a length of 15 says that the rest of it follows as a varint.
const LONG_LENGTH: usize = 15;

/// A block's place is its offset, shifted left by this much, plus its length.
const LENGTH_BITS: u32 = 20;

/// The first eight bytes, padded with zeros, as a number that compares as they do.
#[inline]
fn prefix(string: &[u8]) -> u64 {
    match string.first_chunk() {
        Some(bytes) => u64::from_be_bytes(*bytes),
        None => (0..).zip(string).fold(0, |prefix, (i, &byte)| {
            prefix | u64::from(byte) << (56 - 8 * i)
        }),
    }
}

#[inline(always)]
fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}
