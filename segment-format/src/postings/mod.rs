//! Posting lists: for one term, its documents, and its term frequency and positions in each.
//!
//! These are the three streams of Vigna's "Quasi-succinct indices", cut into partitions of 128
//! postings. A *short* list has one partition, and a *long* list has more:
//!
//! ```text
//! short              last document | documents | term frequencies | positions
//! long, Elias-Fano   positions | partitions | last documents | offsets | score bounds
//! long, bitmap       positions | partitions | bitmap | last documents | offsets | score bounds
//! long, hybrid       positions | header | blocks, each after its tower | score bounds
//! ```
//!
//! A partition of a long list is its documents, its term frequencies and the offset of its
//! positions. In a list with one bitmap, the partitions have no documents of their own. In a hybrid
//! list, the partitions of a *block* code their documents together, so that long runs stay whole.

mod block;
pub(crate) mod bound;
mod layout;
pub(crate) mod peaks;
mod read;
mod towers;
mod write;

pub use block::Block;
pub(crate) use layout::ListSize;
pub use read::{Chunks, Decoded, DecodedCursor, IndexedList, List, Postings};
pub(crate) use read::{ListSource, StoredList};
pub(crate) use write::ListWriter;

/// Positions are below 2 to this power. The sum over a partition then fits 31 bits, and a position
/// can share a `u32` with the index of its document in a batch of 256.
pub const POSITION_BITS: u32 = 24;
