//! Matching and ranking. It is written once for shards and segments, which it knows as [`Part`]s.
//!
//! A search goes through these steps:
//!
//! 1. [`compiled`] resolves the query against the schema, and expands its prefix and fuzzy words.
//! 2. [`searcher`] looks up every word's posting lists, and sums their statistics over all parts.
//! 3. [`build`] makes a tree of [`matchers`] for each part.
//! 4. The [`collectors`] take the matches: the top-k by score, the first by a field, or all of
//!    them. The [`aggregations`] count them by their values.
//!
//! Results depend only on the live documents, and not on how they are split into parts. For that,
//! statistics are summed before any part is scored, every document's score is added up in one fixed
//! order, and ties go to the smaller key.

mod aggregations;
mod answer;
mod build;
mod canceller;
mod checkpoint;
mod collectors;
mod columns;
mod compiled;
mod cursor;
mod expansion;
mod explain;
mod highlight;
mod matchers;
mod part;
mod proximity;
mod request;
mod scope;
mod scored_docs;
mod scoring;
mod searcher;
mod top_k;

pub use aggregations::{Aggregations, Facet, Histogram, Summary};
pub use answer::Answer;
pub use canceller::Canceller;
pub(crate) use checkpoint::Checkpoint;
pub(crate) use collectors::{KeyOrderWalk, SCORE_KINDS, ScoredAddress};
pub(crate) use compiled::{CompiledSearch, MAX_PARAMETER};
pub use cursor::Cursor;
pub(crate) use expansion::TermSignatures;
pub use explain::{Contribution, Explanation};
pub use highlight::Highlighter;
pub(crate) use matchers::{BATCH_DOCS, Keep, locate_together, positions_within, read_spans};
pub(crate) use part::{
    Corpus, DocAddress, FieldTotals, KeyComparer, KeyOrder, LengthColumn, Lengths, Nearby, Part,
    Permutation, Ranking, SharedExpansions, TermAction, TermFilter, TermList, starts_with,
};
pub(crate) use proximity::{DistinctPhrases, for_each_near};
pub use request::{Hit, Order, Search};
pub use scoring::Statistics;
pub(crate) use searcher::Searcher;
