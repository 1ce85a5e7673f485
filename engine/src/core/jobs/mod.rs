//! Flushes, merges and expiry: the work that changes the segments.

mod expire;
mod install;
mod planning;
mod rewrite;
mod shard_input;

pub use planning::Job;
pub(crate) use planning::Sources;
pub use rewrite::{Rewrite, Rewritten};
