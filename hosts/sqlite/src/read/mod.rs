//! SELECT: plans, cursors, the auxiliary functions, and the vocabulary table.

mod cursor;
pub(crate) mod functions;
mod marks;
mod matching;
mod pattern;
mod plan;
mod ranking;
mod request;
mod vocabulary;

pub(crate) use cursor::TableCursor;
pub(crate) use plan::Plan;
pub(crate) use vocabulary::Vocabulary;
