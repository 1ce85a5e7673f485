//! Writes posting lists.

mod docs;
mod list;

pub(crate) use list::ListWriter;
