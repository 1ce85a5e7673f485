//! How the blocks of a chain grow.
//!
//! A larger block is several 64-byte *units* in a row, of which only the first has a link. A
//! posting never straddles two units.

use super::block::{BLOCK_BYTES, LINK_BYTES};

const MAX_UNITS: u32 = 1024;
/// With [`Growth::Expon`], a new block adds one in so many bytes to its chain.
const EXPON_DIVISOR: u32 = 10;

/// How the blocks that hold a word's postings in memory grow. It never changes a result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "memtable")]
pub enum Growth {
    /// All blocks have 64 bytes, which is best for skipping.
    #[default]
    Const,
    /// Each new block adds a tenth to the size of the word's postings.
    Expon,
    /// Blocks grow with the square root of the size of the word's postings. That wastes least on
    /// long posting lists.
    Triangle,
}

/// The units of one block.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub first: u32,
    pub units: u32,
    /// The room for postings in the chain, up to the end of this block.
    chain_payload_bytes: u32,
}

impl Extent {
    /// A block of one unit that starts a chain. For the sizes of later blocks, a head counts as if
    /// it had only a link, whatever its term takes.
    #[inline(always)]
    pub fn single(first: u32) -> Self {
        Self {
            first,
            units: 1,
            chain_payload_bytes: BLOCK_BYTES - LINK_BYTES,
        }
    }

    /// The block that follows this one, if it starts at unit `first`. Readers work out a block's
    /// size in the same way, so it is not stored. These are the paper's Equations 3, 5 and 6.
    #[inline(always)]
    pub fn next(self, first: u32, growth: Growth) -> Self {
        let wanted_bytes = match growth {
            Growth::Const => return Self::single(first),
            Growth::Expon => self.chain_payload_bytes.div_ceil(EXPON_DIVISOR),
            Growth::Triangle => {
                let square = 2.0 * f64::from(LINK_BYTES) * f64::from(self.chain_payload_bytes);
                square.sqrt().ceil() as u32
            }
        };
        let units = (LINK_BYTES + wanted_bytes)
            .div_ceil(BLOCK_BYTES)
            .min(MAX_UNITS);
        let payload_bytes = units * BLOCK_BYTES - LINK_BYTES;
        Self {
            first,
            units,
            chain_payload_bytes: self.chain_payload_bytes.saturating_add(payload_bytes),
        }
    }
}
