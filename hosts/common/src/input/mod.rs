//! Reads text and JSON into records.

pub mod json;
pub mod lines;
pub mod record;
pub mod text;
pub mod types;
