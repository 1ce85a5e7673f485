//! How the blocks of a chain grow. A larger block is several 64-byte units in a row, of which only the first
//! has a link. A posting never straddles units.

use super::blocks::{BLOCK_BYTES, LINK_BYTES};

const MAX_UNITS: u32 = 1024;

/// How the blocks that hold a word's postings in memory grow. It never changes a result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Growth {
    /// All blocks have 64 bytes, which is best for skipping.
    #[default]
    Const,
    /// Each block adds a tenth to what the word has.
    Expon,
    /// Blocks grow with the square root of what the word has, which wastes least on long lists.
    Triangle,
}

/// A block, by its first unit, and the room for postings in the chain up to its end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub first: u32,
    pub units: u32,
    payload_bytes: u32,
}

impl Extent {
    /// A head counts as one unit with only a link, whatever its term takes.
    #[inline(always)]
    pub fn head(first: u32) -> Self {
        Self {
            first,
            units: 1,
            payload_bytes: BLOCK_BYTES - LINK_BYTES,
        }
    }

    /// The block that follows, if it starts at `first`. These are the paper's Equations 3, 5 and 6.
    #[inline(always)]
    pub fn next(self, first: u32, growth: Growth) -> Self {
        let wanted = match growth {
            Growth::Const => return Self::head(first),
            Growth::Expon => self.payload_bytes.div_ceil(10),
            Growth::Triangle => (2.0 * f64::from(LINK_BYTES) * f64::from(self.payload_bytes))
                .sqrt()
                .ceil() as u32,
        };
        let units = (LINK_BYTES + wanted).div_ceil(BLOCK_BYTES).min(MAX_UNITS);
        Self {
            first,
            units,
            payload_bytes: self
                .payload_bytes
                .saturating_add(units * BLOCK_BYTES - LINK_BYTES),
        }
    }
}
