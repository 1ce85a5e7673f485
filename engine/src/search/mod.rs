//! Matching and ranking, written once for shards and segments, which it knows as [`Part`]s.
//!
//! Results depend only on the live documents. Statistics are summed over all parts before any is scored,
//! every document's score is added up in one fixed order, and ties go to the smaller key.

mod bm25;
mod build;
mod canceller;
mod checkpoint;
mod collector;
mod compiled;
mod expand;
mod explain;
mod fts5;
mod highlight;
mod instances;
mod key_order;
mod marking;
mod matchers;
mod part;
mod proximity;
mod request;
mod run;
mod sorted;
mod statistics;
mod typo;
mod zones;

pub use canceller::Canceller;
pub(crate) use compiled::Compiled;
pub use explain::{Contribution, Explanation};
pub use highlight::Highlighter;
pub use instances::Instance;
pub(crate) use key_order::{KeyOrderWalk, SCORE_KINDS};
pub(crate) use matchers::{BATCH_DOCS, read_spans, within};
pub(crate) use part::{Corpus, KeyOrder, LengthColumn, Lengths, Part, TermList, Verdict};
pub use request::{Hit, Order, Search};
pub(crate) use run::Run;
pub use statistics::Statistics;
pub(crate) use zones::ZoneCache;
