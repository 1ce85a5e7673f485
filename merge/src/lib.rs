//! Which segments to merge, and the rewriter that turns shards and segments into one new segment.
//!
//! This crate is internal, and its API may change in any release. Use the `tillite` crate.
//! It opens no file and starts no thread.

mod doc_map;
mod input;
mod policy;
mod rewriter;

pub use input::{Input, SegmentInput, TermWalk};
pub use policy::{Policy, SegmentSummary};
pub use rewriter::Rewriter;
