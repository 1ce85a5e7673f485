//! Tillite as an index access method for PostgreSQL 15.
//!
//! An error of PostgreSQL's unwinds through our frames as a panic, and one of ours is a `Result`
//! until it reaches the function that PostgreSQL has called. No thread is started.

mod engine;
mod error;
mod functions;
mod handler;
mod index;
mod memory;
mod method;
mod pg;
mod planner;
mod query;
mod remote;
mod statistics;
mod stored;

pgrx::pg_module_magic!();

/// PostgreSQL calls this when it loads the library.
#[pgrx::pg_guard]
pub extern "C-unwind" fn _PG_init() {
    pg::options::register();
    planner::register();
}
