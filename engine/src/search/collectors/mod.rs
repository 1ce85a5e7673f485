//! What is done with a query's matches: the top-k by score, by a field, or all in key order.

mod key_order;
mod sorted;
mod top_k;

pub(crate) use key_order::{KeyOrderWalk, SCORE_KINDS};
pub(crate) use top_k::{Collector, reached_by};
