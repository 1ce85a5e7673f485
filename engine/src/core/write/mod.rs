//! Applies batches: analysis first, then the checks that can fail, and then the changes.

mod own_lists;
mod prepare;
mod preparer;
mod retire;
mod stage;

pub use prepare::Prepared;
