//! The access method: the callbacks through which PostgreSQL builds, changes and scans an index.

pub mod count_scan;
mod cursor;
pub mod scan;
pub mod write;
