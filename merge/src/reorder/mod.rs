//! Finds a new order for the documents of a merge, in steps of bounded work and within a memory budget.
//!
//! Here the documents of all inputs, deleted ones too, are numbered one input after another. Where their lists
//! do not fit the budget, they are reordered in *chunks* of consecutive documents that do.

mod bisection;
mod estimator;
mod graph;
mod ibda;
mod lists;
#[cfg(test)]
mod tests;

use std::ops::Range;

use bisection::Bisection;
pub use estimator::Estimator;
use ibda::Ibda;
use lists::{Lists, Loader};
use tillite_segment_format::{DocId, Result};

use crate::Input;
use crate::keys::KeyMerge;

/// Reordering takes this many bytes for each posting of a chunk, and for each document of the merge.
const POSTING_BYTES: u64 = 8;
const DOC_BYTES: u64 = 16;
/// Documents whose mean log-gap is this far below chance are in a good order already.
const CLUSTERED_BITS: f64 = 0.5;

/// How to number the documents of a new segment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// As the inputs have them.
    #[default]
    Unchanged,
    /// By key.
    Key,
    /// By recursive graph bisection.
    Bisection {
        /// How it estimates what a move gains.
        estimator: Estimator,
        /// Whether each round makes moves one bit harder.
        is_cooled: bool,
    },
    /// The same with the best settings, unless the order is good already or the gain would not pay for storing
    /// the key permutation.
    BisectionIfItPays,
    /// By intersections of lists: first those of these terms, in this order, and then the longest.
    Intersections(Vec<Vec<u8>>),
}

impl Order {
    /// Bisection with the best settings.
    pub const BISECTION: Self = Self::Bisection { estimator: Estimator::Approximate, is_cooled: true };
}

/// A piece of work for [`Threads`].
pub type Task<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Threads that a host lends to a reordering. The result does not depend on how many they are.
pub trait Threads {
    /// How many tasks can run at once.
    fn count(&self) -> usize;

    /// Runs all of `tasks`, and returns when they have ended.
    fn run(&self, tasks: Vec<Task<'_>>);
}

/// Only the calling thread.
#[derive(Clone, Copy, Debug)]
pub struct ThisThread;

impl Threads for ThisThread {
    fn count(&self) -> usize {
        1
    }

    fn run(&self, tasks: Vec<Task<'_>>) {
        tasks.into_iter().for_each(|task| task());
    }
}

/// Where each input's documents start, and last where they all end.
pub(crate) fn bases(inputs: &[&dyn Input]) -> Vec<u32> {
    let ends = inputs.iter().scan(0u32, |end, input| {
        *end = end.saturating_add(input.doc_count());
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}

/// The input that has `doc`, and its number there.
pub(crate) fn locate(bases: &[u32], doc: u32) -> (usize, DocId) {
    let input = bases.partition_point(|&base| base <= doc) - 1;
    (input, DocId(doc - bases[input]))
}

enum Stage {
    Keys(KeyMerge),
    Load(Loader),
    /// With the bits that it has to save in each gap, if it must prove itself.
    Bisect(Bisection, Option<f64>),
    Intersect(Ibda),
    Done,
}

pub(crate) struct Reordering {
    order: Order,
    bases: Vec<u32>,
    max_postings: usize,
    stage: Stage,
    /// The live documents of the chunk that is being reordered, and where it ends.
    chunk: Vec<u32>,
    chunk_end: u32,
    /// For [`Order::Intersections`], which starts from it, each document's place in key order.
    ranks: Vec<u32>,
    ordered: Vec<u32>,
}

impl Reordering {
    pub fn new(inputs: &[&dyn Input], order: Order, budget_bytes: u64) -> Self {
        let bases = bases(inputs);
        let docs = bases[inputs.len()];
        // With too many documents for the budget, small chunks would save little of what they take anyway.
        let list_bytes = budget_bytes.saturating_sub(u64::from(docs) * DOC_BYTES).max(budget_bytes / 2);
        let mut reordering = Self {
            bases,
            max_postings: (list_bytes / POSTING_BYTES).min(1 << 30) as usize,
            stage: Stage::Done,
            chunk: Vec::new(),
            chunk_end: 0,
            ranks: Vec::new(),
            ordered: Vec::new(),
            order,
        };
        reordering.stage = match reordering.order {
            _ if docs == u32::MAX => Stage::Done,
            Order::Unchanged => Stage::Done,
            Order::Key | Order::Intersections(_) => Stage::Keys(KeyMerge::new(inputs.len())),
            Order::Bisection { .. } | Order::BisectionIfItPays => reordering.next_chunk(docs),
        };
        reordering
    }

    fn docs(&self) -> u32 {
        self.bases[self.bases.len() - 1]
    }

    /// About how much is done, from 0 to 1, unless there is nothing to do.
    pub fn progress(&self) -> Option<f32> {
        let (within, chunk) = match &self.stage {
            Stage::Bisect(bisection, _) => (bisection.progress(), self.chunk.len() as f32),
            Stage::Done => return None,
            _ => (0.0, 0.0),
        };
        Some((self.ordered.len() as f32 + within * chunk) / self.docs().max(1) as f32)
    }

    /// Says whether the order is found.
    pub fn step(&mut self, inputs: &[&dyn Input], budget: &mut u64, threads: &dyn Threads) -> Result<bool> {
        while *budget > 0 {
            self.stage = match std::mem::replace(&mut self.stage, Stage::Done) {
                Stage::Keys(keys) => self.merge_keys(inputs, keys, budget)?,
                Stage::Load(mut loader) => match loader.step(inputs, &self.bases, budget)? {
                    true => self.start_chunk(inputs, loader),
                    false => Stage::Load(loader),
                },
                Stage::Bisect(mut bisection, trial) => match bisection.step(budget, threads) {
                    false => Stage::Bisect(bisection, trial),
                    true if trial.is_some_and(|price| bisection.saved_bits() < price) => Stage::Done,
                    true => self.end_chunk(&bisection.order),
                },
                Stage::Intersect(mut ibda) => match ibda.step(budget) {
                    true => self.end_chunk(&ibda.order),
                    false => Stage::Intersect(ibda),
                },
                Stage::Done => return Ok(true),
            };
        }
        Ok(false)
    }

    /// The live documents in their new order, unless that is the old one.
    pub fn finish(self) -> Option<Vec<u32>> {
        (!self.ordered.is_sorted()).then_some(self.ordered)
    }

    fn merge_keys(&mut self, inputs: &[&dyn Input], mut keys: KeyMerge, budget: &mut u64) -> Result<Stage> {
        while *budget > 0 {
            match keys.next(inputs, budget)? {
                Some(key) => self.ordered.push(self.bases[key.input] + key.doc.0),
                None if self.order == Order::Key => return Ok(Stage::Done),
                None => {
                    self.ranks = vec![0; self.docs() as usize];
                    (0..).zip(self.ordered.drain(..)).for_each(|(rank, doc)| self.ranks[doc as usize] = rank);
                    return Ok(self.next_chunk(self.docs()));
                }
            }
        }
        Ok(Stage::Keys(keys))
    }

    /// The next chunk has at most `len` documents.
    fn next_chunk(&self, len: u32) -> Stage {
        let range = self.chunk_end..self.docs().min(self.chunk_end.saturating_add(len));
        let (lengths, named) = match &self.order {
            _ if range.is_empty() => return Stage::Done,
            Order::Intersections(terms) => (ibda::LEAST_SHARED as u32..u32::MAX, &terms[..]),
            _ => (bisection::useful_lengths(self.docs()), &[][..]),
        };
        Stage::Load(Loader::new(range, lengths, named, self.max_postings))
    }

    fn start_chunk(&mut self, inputs: &[&dyn Input], loader: Loader) -> Stage {
        let (range, mut lists): (Range<u32>, Lists) = loader.finish();
        let is_live = |doc: &u32| {
            let (input, doc) = locate(&self.bases, *doc);
            !inputs[input].deletes().contains(doc)
        };
        (self.chunk, self.chunk_end) = (range.clone().filter(is_live).collect(), range.end);
        if !self.ranks.is_empty() {
            self.chunk.sort_unstable_by_key(|&doc| self.ranks[doc as usize]);
        }
        lists.renumber(range, &self.chunk);

        let docs = self.chunk.len();
        match self.order {
            Order::Bisection { estimator, is_cooled } => {
                Stage::Bisect(Bisection::new(lists, docs, estimator, is_cooled, false), None)
            }
            // The first chunk decides for all.
            Order::BisectionIfItPays if self.ordered.is_empty() => {
                let (bits, by_chance) = lists.log_gaps(docs);
                if by_chance - bits >= CLUSTERED_BITS * lists.docs.len() as f64 {
                    return Stage::Done;
                }
                let price = 2.0 * docs as f64 * f64::from(self.docs()).log2() / lists.docs.len() as f64;
                Stage::Bisect(Bisection::new(lists, docs, Estimator::Approximate, true, true), Some(price))
            }
            Order::BisectionIfItPays => {
                Stage::Bisect(Bisection::new(lists, docs, Estimator::Approximate, true, false), None)
            }
            _ => Stage::Intersect(Ibda::new(lists, docs, ibda::LEAST_SHARED)),
        }
    }

    fn end_chunk(&mut self, order: &[u32]) -> Stage {
        self.ordered.extend(order.iter().map(|&index| self.chunk[index as usize]));
        self.next_chunk((order.len() as u32).saturating_mul(2).max(1024))
    }
}
