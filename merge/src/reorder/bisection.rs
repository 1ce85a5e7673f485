//! BP: splits the documents into halves that share as few terms as can be, and then each half again.

use std::ops::Range;

use parking_lot::Mutex;

use super::estimator::{Estimator, Gains};
use super::graph::{Graph, Halves};
use super::lists::Lists;
use super::{Task, Threads};

/// No more documents than this are left in the order that they have.
const LEAF_DOCS: usize = 8;
/// A pass over this many postings takes about as long as rewriting one.
const VISITS_PER_POSTING: u64 = 16;
/// One list in this many is kept to judge the new order by.
const SAMPLED_LISTS: usize = 16;

/// The lengths of the lists that steer the bisection of `docs` documents. The paper's least length of 4,096 is
/// for tens of millions of documents. Words in over a tenth of them take time and say little.
pub(super) fn useful_lengths(docs: u32) -> Range<u32> {
    2..(docs / 10).max(64)
}

#[derive(Default)]
struct Worker {
    graph: Option<Graph>,
    halves: Halves,
    /// Finished graphs.
    leaves: Vec<Graph>,
}

impl Worker {
    /// Stops after `visits`, or when there is no graph to take.
    fn work(&mut self, waiting: &Mutex<Vec<Graph>>, gains: &Gains, is_cooled: bool, mut visits: u64) {
        while visits > 0 {
            let take = || waiting.lock().pop().inspect(|graph| self.halves.start(graph));
            let Some(graph) = self.graph.take().or_else(take) else { return };
            visits = visits.saturating_sub(graph.work());
            if self.halves.improve(&graph, gains, is_cooled) {
                self.graph = Some(graph);
                continue;
            }
            for is_right in [true, false] {
                let half = self.halves.half(&graph, is_right);
                if half.docs.len() <= LEAF_DOCS || half.term_count == 0 {
                    self.leaves.push(half);
                } else {
                    waiting.lock().push(half);
                }
            }
        }
    }
}

pub(super) struct Bisection {
    gains: Gains,
    is_cooled: bool,
    waiting: Mutex<Vec<Graph>>,
    workers: Vec<Worker>,
    sample: Lists,
    placed: usize,
    /// Complete once [`Self::step`] says so.
    pub order: Vec<u32>,
}

impl Bisection {
    /// With `is_judged`, it keeps what [`Self::saved_bits`] needs.
    pub fn new(lists: Lists, docs: usize, estimator: Estimator, is_cooled: bool, is_judged: bool) -> Self {
        let gains = Gains::new(estimator, lists.iter().map(<[u32]>::len).max().unwrap_or(0));
        let mut sample = Lists::default();
        for list in lists.iter().step_by(SAMPLED_LISTS).filter(|_| is_judged) {
            sample.docs.extend_from_slice(list);
            sample.ends.push(sample.docs.len() as u32);
        }
        let waiting = Mutex::new(Vec::from_iter((docs > 1).then(|| Graph::new(&lists, docs))));
        Self {
            gains,
            is_cooled,
            waiting,
            workers: Vec::new(),
            sample,
            placed: 0,
            order: (0..docs as u32).collect(),
        }
    }

    pub fn progress(&self) -> f32 {
        self.placed as f32 / self.order.len().max(1) as f32
    }

    /// Each thread does about `budget`'s worth. Says whether the order is complete.
    pub fn step(&mut self, budget: &mut u64, threads: &dyn Threads) -> bool {
        // A worker leaves when it finds no graph, so a long step would leave the others idle.
        let share = (*budget).min(1 << 20);
        *budget -= share;
        let Self { gains, is_cooled, waiting, workers, .. } = self;
        workers.resize_with(workers.len().max(threads.count()).max(1), Worker::default);
        let (gains, is_cooled, waiting) = (&*gains, *is_cooled, &*waiting);
        let tasks = workers.iter_mut().map(|worker| {
            Box::new(move || worker.work(waiting, gains, is_cooled, share * VISITS_PER_POSTING)) as Task<'_>
        });
        threads.run(tasks.collect());
        for leaf in workers.iter_mut().flat_map(|worker| worker.leaves.drain(..)) {
            self.order[leaf.place..][..leaf.docs.len()].copy_from_slice(&leaf.docs);
            self.placed += leaf.docs.len();
        }
        waiting.lock().is_empty() && workers.iter().all(|worker| worker.graph.is_none())
    }

    /// How many bits the new order saves in each gap, judged by a sample of the lists.
    pub fn saved_bits(&mut self) -> f64 {
        let (sample, docs) = (&mut self.sample, self.order.len());
        let before = sample.log_gaps(docs).0;
        sample.renumber(0..docs as u32, &self.order);
        for list in 0..sample.ends.len() {
            let range = sample.range(list);
            sample.docs[range].sort_unstable();
        }
        (before - sample.log_gaps(docs).0) / sample.docs.len().max(1) as f64
    }
}
