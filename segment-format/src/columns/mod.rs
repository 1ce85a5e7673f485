//! Per-document data: lengths, keys, rows and stored fields.

mod ascending;
mod bit_writer;
mod packed;
mod stored;

pub(crate) use ascending::{Ascending, AscendingWriter};
pub(crate) use bit_writer::BitWriter;
pub use packed::PackedInts;
pub(crate) use packed::pack;
pub use stored::StoredCache;
pub(crate) use stored::{StoredWriter, read_stored};
