//! What a host needs to stand in for SQLite's FTS5: its syntax, its scores and its matches.

mod instances;
mod matches;
mod scores;
mod syntax;

pub use instances::Instance;
pub use matches::Fts5Matches;
