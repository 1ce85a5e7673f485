//! Recursive graph bisection (BP), after Mackenzie, Petri and Moffat, "Faster index reordering with
//! bipartite graph partitioning".
//!
//! It splits the documents into two halves that share as few terms as possible, and then splits
//! each half again. The final groups, read from left to right, are the new order.
//!
//! This file schedules the splits, and [`Halves`] carries one out. Splits do not depend on each
//! other, so the order is the same on any number of threads.

use std::ops::Range;

use parking_lot::Mutex;

use super::estimator::{Estimator, Gains};
use super::graph::Graph;
use super::halves::{Halves, Side};
use super::lists::Lists;
use super::{Task, Threads};
use crate::budget::Budget;

/// A group of up to this many documents is not split further.
const LEAF_DOCS: usize = 8;
/// Visiting this many postings in a round takes about as long as rewriting one.
const VISITS_PER_POSTING: u64 = 16;
/// A worker stops when it finds no graph waiting, so a longer step would leave workers idle.
const MAX_STEP_POSTINGS: u64 = 1 << 20;
/// A term in more than one in so many documents takes time and says little.
const COMMON_TERM_DIVISOR: u32 = 10;
/// In a small merge, a term is not common below this document frequency.
const MIN_COMMON_DOC_FREQUENCY: u32 = 64;

/// The document frequencies of the terms that steer the bisection of `docs` documents.
///
/// The paper leaves out terms below 4,096, but it has tens of millions of documents.
pub(super) fn useful_doc_frequencies(docs: u32) -> Range<u32> {
    2..(docs / COMMON_TERM_DIVISOR).max(MIN_COMMON_DOC_FREQUENCY)
}

/// What all workers share.
struct Shared {
    gains: Gains,
    is_cooled: bool,
    /// The graphs that are yet to be split.
    waiting: Mutex<Vec<Graph>>,
}

#[derive(Default)]
struct Worker {
    /// The graph that it is splitting, if the last step ended in the middle of that.
    unfinished: Option<Graph>,
    halves: Halves,
    /// The graphs that need no further split.
    leaves: Vec<Graph>,
}

impl Worker {
    /// Stops after about `visits` visits of postings, or when no graph is waiting.
    fn work(&mut self, shared: &Shared, mut visits: u64) {
        while visits > 0 {
            let Some(graph) = self.next_graph(shared) else {
                return;
            };
            visits = visits.saturating_sub(graph.visits_per_round());
            let needs_another_round =
                self.halves
                    .run_round(&graph, &shared.gains, shared.is_cooled);
            if needs_another_round {
                self.unfinished = Some(graph);
                continue;
            }
            for side in [Side::Right, Side::Left] {
                let half = self.halves.subgraph(&graph, side);
                if half.docs.len() <= LEAF_DOCS || half.term_count == 0 {
                    self.leaves.push(half);
                } else {
                    shared.waiting.lock().push(half);
                }
            }
        }
    }

    fn next_graph(&mut self, shared: &Shared) -> Option<Graph> {
        if self.unfinished.is_some() {
            return self.unfinished.take();
        }
        let graph = shared.waiting.lock().pop()?;
        self.halves.start(&graph);
        Some(graph)
    }
}

pub(super) struct Bisection {
    shared: Shared,
    workers: Vec<Worker>,
    /// How many documents have their final place.
    placed_docs: usize,
    /// Complete once [`Self::step`] says so.
    pub order: Vec<u32>,
}

impl Bisection {
    /// `lists` number their documents from 0 to `docs`.
    pub fn new(lists: Lists, docs: usize, estimator: Estimator, is_cooled: bool) -> Self {
        let max_doc_frequency = lists.iter().map(<[u32]>::len).max().unwrap_or(0);
        let gains = Gains::new(estimator, max_doc_frequency);
        let waiting = if docs > 1 {
            vec![Graph::new(&lists, docs)]
        } else {
            Vec::new()
        };
        Self {
            shared: Shared {
                gains,
                is_cooled,
                waiting: Mutex::new(waiting),
            },
            workers: Vec::new(),
            placed_docs: 0,
            order: (0..docs as u32).collect(),
        }
    }

    pub fn progress(&self) -> f32 {
        self.placed_docs as f32 / self.order.len().max(1) as f32
    }

    /// Each thread does about as much as `budget` allows. Says whether the order is complete.
    pub fn step(&mut self, budget: &mut Budget, threads: &dyn Threads) -> bool {
        let visits = budget.spend_up_to(MAX_STEP_POSTINGS) * VISITS_PER_POSTING;
        // No worker is dropped, since it may have an unfinished graph.
        let worker_count = self.workers.len().max(threads.count()).max(1);
        self.workers.resize_with(worker_count, Worker::default);

        let shared = &self.shared;
        let mut tasks: Vec<Task<'_>> = Vec::new();
        for worker in &mut self.workers {
            tasks.push(Box::new(move || worker.work(shared, visits)));
        }
        threads.run(tasks);

        for leaf in self
            .workers
            .iter_mut()
            .flat_map(|worker| worker.leaves.drain(..))
        {
            self.order[leaf.first_place..][..leaf.docs.len()].copy_from_slice(&leaf.docs);
            self.placed_docs += leaf.docs.len();
        }
        let are_all_idle = self
            .workers
            .iter()
            .all(|worker| worker.unfinished.is_none());
        are_all_idle && shared.waiting.lock().is_empty()
    }
}
