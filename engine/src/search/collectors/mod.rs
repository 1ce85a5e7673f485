//! What is done with a query's matches: the top-k by score, by fields, or all in key order.

mod by_score;
mod key_order;
mod lane;
mod probing;
mod sort_columns;
mod sorted;
mod ties;

pub(crate) use by_score::ScoredAddress;
pub(crate) use key_order::KeyOrderWalk;
pub(crate) use lane::SCORE_KINDS;
