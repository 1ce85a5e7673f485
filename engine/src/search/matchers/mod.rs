//! One matcher for each query operator. Start with [`Matcher`], the trait that they all implement.

mod and;
mod bits;
mod count;
mod filter;
mod matcher;
mod near;
mod nested;
mod or;
mod phrase;
mod term;

pub(super) use and::And;
pub(super) use filter::{Everything, Filter};
pub(crate) use matcher::{Keep, Matcher};
pub(super) use near::Near;
pub(crate) use near::locate_together;
pub(super) use nested::{Nested, Role, Step};
pub(super) use or::Or;
pub(super) use phrase::DocOccurrences;
pub(crate) use phrase::{BATCH_DOCS, Phrase, positions_within, read_spans};
pub(super) use term::Term;
