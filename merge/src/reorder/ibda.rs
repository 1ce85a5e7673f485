//! Intersection-based document assignment (IBDA), after Arroyuelo et al., "Hybrid compression of
//! inverted lists for reordered document collections".
//!
//! A round takes posting lists from a priority queue, and intersects them for as long as enough
//! documents are left. It then numbers the documents of the first list: those of the deepest
//! intersection first, then the rest of the intersection before, and so on. That gives each of
//! these lists a run of consecutive numbers. What is left of them goes back into the queue.
//!
//! Each round also pulls documents away from their neighbours. Where neighbours are alike and
//! documents are short, that costs the other lists more than the runs gain. So this departs from
//! the paper in two ways. Lists that are stored as bitmaps are left out, since runs do not shrink
//! them. And the rounds of the lists that no query has asked for are undone unless they help.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::lists::Lists;
use crate::budget::Budget;

/// The paper's M. A smaller intersection is not worth a run.
pub(super) const MIN_INTERSECTION_DOCS: usize = 4;
/// The depth of a document that has its new number.
const NUMBERED: u32 = u32::MAX;
/// The priority of a list that was not asked for, or that has had its turn.
const NO_PRIORITY: Reverse<usize> = Reverse(usize::MAX);
/// Filtering this many postings takes about as long as rewriting one.
const FILTERED_PER_POSTING: u64 = 8;

/// A list is a bitmap if it has one in so many documents, and more than one partition.
const BITMAP_DOCS_PER_POSTING: u32 = 8;
const MIN_BITMAP_POSTINGS: u32 = 129;

/// The lengths of the lists that are worth loading, among `docs` documents.
pub(super) fn useful_doc_frequencies(docs: u32) -> Range<u32> {
    MIN_INTERSECTION_DOCS as u32..(docs / BITMAP_DOCS_PER_POSTING).max(MIN_BITMAP_POSTINGS)
}

/// A list in the queue. The fields are compared in this order, and the greatest list comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// Its place among the terms that were asked for.
    priority: Reverse<usize>,
    /// How many of its documents had no number when it was last looked at. They are at its start.
    len: usize,
    list: Reverse<usize>,
}

pub(super) struct Ibda {
    lists: Lists,
    min_intersection_docs: usize,
    queue: BinaryHeap<Candidate>,
    /// For each document, how many of this round's lists in a row have it, or [`NUMBERED`].
    depths: Vec<u32>,
    /// Complete once [`Self::step`] says so.
    pub order: Vec<u32>,
    /// How much of the order comes from rounds that started with a list that was asked for.
    preferred_len: usize,
}

impl Ibda {
    /// `lists` number their documents from 0 to `docs`.
    pub fn new(lists: Lists, docs: usize, min_intersection_docs: usize) -> Self {
        let candidate = |(list, docs): (usize, &[u32])| Candidate {
            priority: NO_PRIORITY,
            len: docs.len(),
            list: Reverse(list),
        };
        let mut candidates: Vec<Candidate> = lists.iter().enumerate().map(candidate).collect();
        for preferred in &lists.preferred {
            candidates[preferred.list].priority = Reverse(preferred.place);
        }
        Self {
            lists,
            min_intersection_docs,
            queue: candidates.into(),
            depths: vec![0; docs],
            order: Vec::new(),
            preferred_len: 0,
        }
    }

    /// Says whether the order is complete.
    pub fn step(&mut self, budget: &mut Budget) -> bool {
        while !budget.is_spent() {
            let has_numbered_any = self.run_round(budget);
            if !has_numbered_any {
                // No list has two documents left. The remaining documents keep their order.
                let has_no_number = |&doc: &u32| self.depths[doc as usize] != NUMBERED;
                self.order
                    .extend((0..self.depths.len() as u32).filter(has_no_number));
                return true;
            }
        }
        false
    }

    /// The complete order, or else that of only the rounds that were asked for, whichever makes
    /// `sample` smaller. `sample` has some of the lists that this started with.
    pub fn finish(self, sample: Lists) -> Vec<u32> {
        let mut modest_order = self.order.clone();
        modest_order[self.preferred_len..].sort_unstable();
        let modest_saving = sample.clone().bits_saved_per_posting(&modest_order);
        if sample.bits_saved_per_posting(&self.order) < modest_saving {
            modest_order
        } else {
            self.order
        }
    }

    /// Says whether there was a list to start with.
    fn run_round(&mut self, budget: &mut Budget) -> bool {
        let round_start = self.order.len();
        let mut intersected = Vec::new();
        while let Some(candidate) = self.pop_best(budget) {
            let depth = intersected.len() as u32;
            let docs = &self.lists.docs[self.lists.range(candidate.list.0)][..candidate.len];
            let is_in_all_so_far = |&doc: &u32| self.depths[doc as usize] == depth;
            let intersection: Vec<u32> = docs.iter().copied().filter(is_in_all_so_far).collect();
            if depth > 0 && intersection.len() < self.min_intersection_docs {
                self.queue.push(candidate);
                break;
            }
            for &doc in &intersection {
                self.depths[doc as usize] += 1;
            }
            if depth == 0 {
                self.order.extend(intersection);
                if candidate.priority != NO_PRIORITY {
                    self.preferred_len = self.order.len();
                }
            }
            intersected.push(Candidate {
                priority: NO_PRIORITY,
                ..candidate
            });
        }

        let numbered = &mut self.order[round_start..];
        numbered.sort_unstable_by_key(|&doc| (Reverse(self.depths[doc as usize]), doc));
        for &doc in &*numbered {
            self.depths[doc as usize] = NUMBERED;
        }
        let has_numbered_any = !intersected.is_empty();
        self.queue.extend(intersected);
        has_numbered_any
    }

    /// Takes the best list that has at least two documents without a number.
    ///
    /// The lengths in the queue may be too high, since lists shrink as documents get numbers. A
    /// length is corrected only when its list comes to the top.
    fn pop_best(&mut self, budget: &mut Budget) -> Option<Candidate> {
        loop {
            let stale = self.queue.pop()?;
            budget.spend(1 + stale.len as u64 / FILTERED_PER_POSTING);
            let candidate = Candidate {
                len: self.drop_numbered_docs(stale),
                ..stale
            };
            if candidate.len < 2 {
                continue;
            }
            if self.queue.peek().is_none_or(|next| candidate >= *next) {
                return Some(candidate);
            }
            self.queue.push(candidate);
        }
    }

    /// Moves a list's documents without a number to its start, and says how many they are.
    fn drop_numbered_docs(&mut self, candidate: Candidate) -> usize {
        let range = self.lists.range(candidate.list.0);
        let docs = &mut self.lists.docs[range][..candidate.len];
        let mut kept = 0;
        for index in 0..docs.len() {
            // Each document is written, and is kept only by moving on, which avoids a branch.
            let doc = docs[index];
            docs[kept] = doc;
            kept += usize::from(self.depths[doc as usize] != NUMBERED);
        }
        kept
    }
}
