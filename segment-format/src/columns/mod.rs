//! Arrays with a number for each document.
//!
//! Lengths, ranks and arrival numbers are [`packed`]. Integer keys and the ends of rows are
//! [`ascending`].

pub(crate) mod arrival;
mod ascending;
mod packed;

pub(crate) use ascending::{Ascending, AscendingWriter};
pub use packed::PackedInts;
pub(crate) use packed::pack;
