//! Reads the contents of an open segment.
//!
//! [`segment_reader`] defines [`SegmentReader`]. The modules [`keys`], [`values`] and [`verify`]
//! add methods to it.

mod keys;
mod segment_reader;
mod values;
mod verify;

pub use keys::KeyPlace;
pub(crate) use segment_reader::Caches;
pub use segment_reader::SegmentReader;
