//! What the dictionary's writer and reader must agree on.
//!
//! A block is the total size of the posting lists that lie before it, and then its entries:
//!
//! | Field of an entry | Form | Present |
//! |---|---|---|
//! | Lengths | A byte: the shared length in bits 7 to 4, the suffix length below | Always |
//! | Rest of a length | A varint | For each length of 15 or more |
//! | Suffix | Bytes | Always |
//! | List size | A varint: the size, above a bit that is set for a single document | For a term |
//! | Document frequency | A varint: that number, above 3 bits for the codec | Unless it is 1 |
//! | Size of the positions | A varint | For a long list |
//! | The list | Bytes | If it [is inline](is_inline) |

use crate::codecs::PARTITION_LEN;
use crate::pages::Extent;
use crate::postings::ListSize;

pub(super) const BLOCK_LEN: u32 = 16;

/// The width of each of the two lengths in an entry's first byte.
pub(super) const LENGTH_BITS: u32 = 4;
/// This length says that the rest of the length follows as a varint.
pub(super) const LONG_LENGTH: usize = (1 << LENGTH_BITS) - 1;

const MAX_INLINE_BYTES: u64 = 24;

/// What a dictionary's strings are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    /// Each string has a posting list.
    Terms,
    Keys,
}

/// Whether a posting list is stored in its term's entry.
#[inline(always)]
pub(super) fn is_inline(size: ListSize) -> bool {
    size.doc_count <= PARTITION_LEN && size.total_bytes <= MAX_INLINE_BYTES
}

/// Where a block is. Bits 63 to 20 are its offset, and bits 19 to 0 are its length.
#[derive(Clone, Copy)]
pub(super) struct BlockAddress(pub u64);

impl BlockAddress {
    const LEN_BITS: u32 = 20;

    pub fn new(Extent { offset, len }: Extent) -> Self {
        assert!(
            len < 1 << Self::LEN_BITS,
            "the engine limits the length of keys and terms"
        );
        Self(offset << Self::LEN_BITS | len)
    }

    #[inline(always)]
    pub fn extent(self) -> Extent {
        Extent {
            offset: self.0 >> Self::LEN_BITS,
            len: self.0 & ((1 << Self::LEN_BITS) - 1),
        }
    }
}

/// The first eight bytes, padded with zeros, as a number that compares as they do.
#[inline]
pub(super) fn prefix(string: &[u8]) -> u64 {
    if let Some(bytes) = string.first_chunk() {
        return u64::from_be_bytes(*bytes);
    }
    let mut prefix = 0;
    for (index, &byte) in string.iter().enumerate() {
        prefix |= u64::from(byte) << (8 * (7 - index));
    }
    prefix
}

/// How many bytes two strings have in common at their start.
#[inline(always)]
pub(crate) fn shared_len(left: &[u8], right: &[u8]) -> usize {
    left.iter()
        .zip(right)
        .take_while(|(left, right)| left == right)
        .count()
}
