//! One matcher for each query operator. Start with [`Matcher`], the trait that they all implement.

mod and;
mod bits;
mod count;
mod field_term;
mod filter;
mod listed;
mod matcher;
mod near;
mod nested;
mod or;
mod phrase;
mod term;

pub(super) use and::And;
pub(super) use count::for_each_live_window;
pub(super) use field_term::{FieldList, FieldTerm};
pub(super) use filter::Filter;
pub(super) use listed::{DocList, Everything};
pub(crate) use matcher::{Keep, Matcher};
pub(super) use near::Near;
pub(crate) use near::locate_together;
pub(super) use nested::{Nested, Role, Step};
pub(super) use or::{AtLeast, Or};
pub(super) use phrase::DocOccurrences;
pub(crate) use phrase::{BATCH_DOCS, Phrase, positions_within, read_spans};
pub(super) use term::Term;
