//! What is done with a query's matches: the top-k by score, by a field, or all in key order.

mod key_order;
mod lane;
mod sorted;
mod top_k;

pub(crate) use key_order::KeyOrderWalk;
pub(crate) use lane::SCORE_KINDS;
pub(super) use top_k::{TopK, kth_greatest_lower_bound};
