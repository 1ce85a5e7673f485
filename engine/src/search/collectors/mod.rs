//! What is done with a query's matches: the top-k by score, by fields, or all in key order.

mod key_order;
mod lane;
mod probing;
mod sort_columns;
mod sorted;
mod ties;
mod top_k;

pub(crate) use key_order::KeyOrderWalk;
pub(crate) use lane::SCORE_KINDS;
pub(super) use ties::rank_ties;
pub(super) use top_k::{TopK, kth_greatest_lower_bound};
