//! Matching and ranking, written once for shards and segments, which it knows as [`Part`]s.
//!
//! Results depend only on the live documents. Statistics are summed over all parts before any is scored,
//! every document's score is added up in one fixed order, and ties go to the smaller key.

mod build;
mod canceller;
mod checkpoint;
mod collectors;
mod compiled;
mod expansion;
mod highlight;
mod matchers;
mod part;
mod proximity;
mod request;
mod scoring;
mod searcher;
mod zones;

pub use canceller::Canceller;
pub(crate) use checkpoint::Checkpoint;
pub(crate) use collectors::{KeyOrderWalk, SCORE_KINDS};
pub(crate) use compiled::{CompiledSearch, MAX_PARAMETER};
pub use highlight::Highlighter;
pub(crate) use matchers::{BATCH_DOCS, locate_together, positions_within, read_spans};
pub(crate) use part::{
    Corpus, DocAddress, KeyOrder, LengthColumn, Lengths, Part, TermAction, TermList,
};
pub(crate) use proximity::{DistinctPhrases, for_each_near};
pub use request::{Hit, Order, Search};
pub use scoring::{Contribution, Explanation, Statistics};
pub(crate) use searcher::Searcher;
pub(crate) use zones::ZoneCache;
