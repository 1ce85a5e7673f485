//! Tillite's immutable segments: codecs, dictionary, writer, reader and the postings cursor.
//!
//! This crate is internal, and its API may change in any release. Use the `tillite` crate.
//!
//! It opens no file and starts no thread: a segment is written to any [`std::io::Write`], and read
//! from any [`Object`]. No stored bytes make a reader panic, even bytes with a valid checksum.
//! `SPEC.md` gives the layout.

mod arrival;
mod bound;
mod buffer;
mod codec;
mod columns;
mod deletes;
mod dictionary;
mod elias_fano;
mod error;
mod footer;
mod golomb;
mod hybrid;
pub mod memory;
mod object;
mod page_copies;
mod pages;
mod postings;
mod reader;
mod runs;
mod segment;
mod simd;
pub mod varint;
mod verify;
mod writer;

pub use arrival::{Arrivals, NewArrivals};
pub use bound::{Bounds, Cut, penalty_scales};
pub use buffer::Buffer;
pub use codec::{Codec, CodecUse};
pub use columns::{PackedInts, StoredCache};
pub use deletes::Deletes;
pub use dictionary::Terms;
pub use error::{Error, Result};
pub use footer::{KeyKind, PartSizes, Settings};
pub use object::{Bytes, Object};
pub use postings::{Block, Decoded, DecodedCursor, List, POSITION_BITS, Pieces, Postings};
pub use reader::SegmentReader;
pub use runs::Run;
pub use segment::{Reopened, Segment};
pub use simd::{Isa, Lane};
pub use writer::SegmentWriter;

/// The most documents that one segment holds. Vector comparisons rely on it being below 2³¹.
pub const MAX_DOCS: u32 = 1 << 29;

/// A document's number within one segment or shard. Batches hold these as plain `u32`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct DocId(pub u32);

/// A document's place in the key order of one segment or shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(pub u32);
