//! Reads text and JSON into records.
//!
//! Bytes become UTF-8 in [`text`]. That text is cut into [`lines`] or [`json`] objects, and each
//! line or object becomes a [`record`].
//!
//! The readers return two kinds of error. An outer error means that the input cannot be read any
//! further. An inner error concerns one record, and the caller may skip that record and go on.

mod encoding;
pub mod json;
mod json_splitter;
pub mod lines;
pub mod record;
pub mod text;
pub mod types;
