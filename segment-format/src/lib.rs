//! Tillite's immutable segments: codecs, dictionary, writer, reader and the postings cursor.
//!
//! This crate is internal, and its API may change in any release. Use the `tillite` crate.
//!
//! It opens no file and starts no thread: a segment is written to any [`std::io::Write`], and read
//! from any [`Object`]. No stored bytes make a reader panic, even bytes with a valid checksum.
//! `SPEC.md` gives the layout.
//!
//! Start at [`SegmentWriter`], or at [`Segment`] and its [`SegmentReader`]. They are built from:
//!
//! | Folder | Has |
//! |---|---|
//! | `dictionary` | The sorted terms, and text keys |
//! | `postings` | Posting lists and their score bounds |
//! | `columns` | Values by document: lengths, ranks, and the values of fields |
//! | `kind` | The kinds of value, and their codes in a column |
//! | `row` | Where a document's text values start |
//! | `stored` | Stored fields |
//! | `codecs` | The integer codes and SIMD kernels that those use |
//! | `pages` | The checksums under everything else |

mod buffer;
mod codecs;
mod columns;
mod deletes;
mod dictionary;
mod error;
mod footer;
mod kind;
pub mod memory;
mod object;
mod pages;
mod postings;
mod reader;
pub mod row;
mod segment;
mod stored;
mod threads;
mod writer;

pub use buffer::Buffer;
pub use codecs::codec::{Codec, CodecUse};
pub use codecs::runs::Run;
pub use codecs::simd::{Isa, Lane};
pub use codecs::varint;
pub use columns::arrival::{Arrivals, NewArrivals};
pub use columns::{
    Column, Entries, Keywords, MemoryStripe, PackedInts, RowStripes, Stripe, StripeBuilder,
    Stripes, Summary,
};
pub use deletes::Deletes;
pub use dictionary::Terms;
pub use error::{Error, Result};
pub use footer::{KeyKind, SectionSizes, Settings};
pub use kind::{
    ColumnId, ValueKind, code_of_float, code_of_integer, float_of_code, integer_of_code,
};
pub use object::{Bytes, Object};
pub use postings::bound::{Bounds, Cutoff, norm_ratio_scales};
pub use postings::peaks::Peak;
pub use postings::{
    Block, Chunks, Decoded, DecodedCursor, IndexedList, List, POSITION_BITS, Postings,
};
pub use reader::{KeyPlace, SegmentReader};
pub use segment::{Reopened, Segment};
pub use stored::{StoredBlock, StoredCache};
pub use threads::{Task, ThisThread, Threads};
pub use writer::SegmentWriter;

/// The most documents that one segment holds. Vector comparisons rely on it being below 2³¹.
pub const MAX_DOCS: u32 = 1 << 29;

/// A document's number within one segment or shard. Batches hold these as plain `u32`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct DocId(pub u32);

/// A document's place in the key order of one segment or shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(pub u32);
