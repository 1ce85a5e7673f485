//! Tillite as an index access method for PostgreSQL 15.
//!
//! PostgreSQL's errors unwind through our frames as panics. Our own errors are `Result`s until they
//! reach the function that PostgreSQL has called. The extension starts no thread.
//!
//! PostgreSQL calls in through `method` for index operations, `functions` for SQL functions, and
//! `planner`. They use `index`, which caches the engine's core, and `stored`, which lays the index
//! out in pages. `pg` wraps PostgreSQL's C interface.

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
