//! Reads the contents of an open segment.
//!
//! [`segment_reader`] defines [`SegmentReader`]. The modules [`keys`] and [`verify`] add methods to
//! it.

mod keys;
mod segment_reader;
mod verify;

pub use keys::KeyPlace;
pub use segment_reader::SegmentReader;
