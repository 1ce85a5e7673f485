//! BM25, BM25F, and their statistics.

mod bm25;
mod field_lengths;
mod statistics;

pub(super) use bm25::{Bm25, NO_MATCH, idf, is_match};
pub(super) use field_lengths::lengths_of;
pub(super) use statistics::NamedWord;
pub use statistics::Statistics;
