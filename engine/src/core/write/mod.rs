//! Applies batches: analysis first, then the checks that can fail, and then the changes.

mod prepare;
mod retire;
mod stage;

pub use prepare::Prepared;
