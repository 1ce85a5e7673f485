//! Which segments to merge, how to order their documents, and the rewriter that makes one new
//! segment of them.
//!
//! This crate is internal, and its API may change in any release. Use the `tillite` crate.
//! It opens no file and starts no thread.

mod arrival;
mod budget;
mod columns;
mod doc_map;
mod input;
mod keys;
mod numbering;
mod policy;
mod reorder;
mod rewriter;
mod sorter;
mod stored;
mod terms;

pub use input::{Input, SegmentInput, TermWalk};
pub use policy::{Policy, SegmentSummary};
pub use reorder::{Estimator, Order, Task, ThisThread, Threads};
pub use rewriter::Rewriter;
