//! Estimates the cost of the two ways to count an OR's matches.
//!
//! - *Marking* sets a bit for every posting of every clause, and counts the bits.
//! - *Probing* starts from the count of the largest clause, which for a word is in the dictionary.
//!   Each smaller clause lists its matches, and adds those that no larger clause has.
//!
//! Probing wins when one clause is much larger than the others, since that clause is never listed.
//! Costs are roughly in tenths of a nanosecond. An *item* is the work of handling one
//! document. A run of any length counts as [`ITEMS_PER_RUN`] items.

use crate::search::matchers::bits::WORD_BITS;
use crate::search::matchers::matcher::{Children, Matcher};

/// A run takes as long to handle as this many documents.
const ITEMS_PER_RUN: u64 = 3;

/// To clear one word of a bit window, and to count its bits.
const COUNT_WORD_COST: u64 = 6;
/// To add one word of a dense clause to a bit window.
const MARK_WORD_COST: u64 = 3;
/// To decode an item of a sparse clause and set its bit.
const MARK_ITEM_COST: u64 = 14;

/// To decode an item.
const LIST_ITEM_COST: u64 = 8;
/// To look an item up in a dense clause, and in a sparse clause.
const PROBE_DENSE_COST: u64 = 10;
const PROBE_SPARSE_COST: u64 = 50;

fn item_count(child: &dyn Matcher) -> u64 {
    match child.run_count() {
        Some(runs) => u64::from(runs) * ITEMS_PER_RUN,
        None => child.cost(),
    }
}

pub(super) fn of_marking(children: &Children<'_>, doc_count: u32) -> u64 {
    let words = u64::from(doc_count / WORD_BITS);
    let mut cost = words * COUNT_WORD_COST;
    for child in children {
        cost += if child.is_dense() {
            words * MARK_WORD_COST
        } else {
            item_count(&**child) * MARK_ITEM_COST
        };
    }
    cost
}

/// `children` are largest first.
pub(super) fn of_probing(children: &Children<'_>) -> u64 {
    let mut cost = 0;
    // An item is listed, and then looked up in each larger clause.
    let mut cost_per_item = LIST_ITEM_COST;
    for (index, child) in children.iter().enumerate() {
        if index > 0 {
            cost += item_count(&**child) * cost_per_item;
        }
        cost_per_item += if child.is_dense() {
            PROBE_DENSE_COST
        } else {
            PROBE_SPARSE_COST
        };
    }
    cost
}
