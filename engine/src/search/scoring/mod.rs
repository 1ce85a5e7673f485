//! BM25, its statistics, and the explanation of a score.

mod bm25;
mod explain;
mod field_lengths;
mod statistics;

pub(super) use bm25::{Bm25, NO_MATCH, idf, is_match};
pub use explain::{Contribution, Explanation};
pub(super) use statistics::NamedWord;
pub use statistics::Statistics;
