//! The access method: what PostgreSQL calls to build, change and scan an index.

pub mod count_scan;
pub mod scan;
mod walk;
pub mod write;
