//! Per-document data: lengths, keys, rows and stored fields.

pub(crate) mod arrival;
mod ascending;
mod packed;

pub(crate) use ascending::{Ascending, AscendingWriter};
pub use packed::PackedInts;
pub(crate) use packed::pack;
