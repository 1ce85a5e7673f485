//! Finds a new order for the documents of a merge, in steps of bounded work and within a memory
//! budget.
//!
//! Documents that share terms should get close numbers, since small gaps compress well. Both
//! algorithms for that need the posting lists in memory. If the lists do not fit the budget, the
//! documents are reordered in *chunks*: ranges of consecutive documents whose postings do fit.
//!
//! Documents go by their [global numbers](crate::numbering) here. Within a chunk, the algorithms
//! number the live documents from 0.

mod bisection;
mod estimator;
mod graph;
mod halves;
mod ibda;
mod lists;
mod loader;
#[cfg(test)]
mod tests;

use tillite_segment_format::Result;

use crate::Input;
use crate::budget::Budget;
use crate::keys::KeyMerge;
use crate::numbering::GlobalNumbering;
use bisection::Bisection;
pub use estimator::Estimator;
use ibda::Ibda;
use lists::Lists;
use loader::Loader;
pub use tillite_segment_format::{Task, ThisThread, Threads};

/// The memory that a reordering takes for each posting of a chunk.
const POSTING_BYTES: u64 = 8;
/// The memory that it takes for each document of the merge.
const DOC_BYTES: u64 = 16;
/// This keeps offsets into a chunk's postings within 32 bits.
const MAX_CHUNK_POSTINGS: u64 = 1 << 30;
/// A later chunk first tries twice as many documents as the one before has had, but at least this
/// many.
const MIN_CHUNK_ATTEMPT_DOCS: u32 = 1024;
/// Documents are in a good order already if their mean log-gap is this far below a random order's.
const CLUSTERED_BITS: f64 = 0.5;

/// How to number the documents of a new segment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// As the inputs have them.
    #[default]
    Unchanged,
    /// By key.
    Key,
    /// By recursive graph bisection (BP).
    Bisection {
        /// How it estimates what a move gains.
        estimator: Estimator,
        /// Whether each round makes moves one bit harder, so that a bisection settles sooner.
        is_cooled: bool,
    },
    /// By bisection with the best settings, unless the order is good already, or the gain would not
    /// pay for storing the key order.
    BisectionIfItPays,
    /// By intersections of posting lists (IBDA). It starts with the lists of these terms, in this
    /// order, and goes on with the longest if that makes the lists smaller.
    Intersections(Vec<Vec<u8>>),
}

impl Order {
    /// Bisection with the best settings.
    pub const BISECTION: Self = Self::Bisection {
        estimator: Estimator::Approximate,
        is_cooled: true,
    };
}

/// What the next step does.
enum Stage {
    SortByKey(KeyMerge),
    LoadChunk(Loader),
    Bisect {
        bisection: Bisection,
        trial: Option<Trial>,
    },
    Intersect {
        ibda: Ibda,
        sample: Lists,
    },
    Done,
}

/// What a bisection has to achieve for its order to be kept.
struct Trial {
    /// A part of the chunk's lists, in the old order.
    sample: Lists,
    /// The size of the key order that a reordered segment has to store, spread over the postings.
    cost_bits_per_posting: f64,
}

pub(crate) struct Reordering {
    order: Order,
    numbering: GlobalNumbering,
    max_chunk_postings: usize,
    stage: Stage,
    /// The live documents of the current chunk.
    chunk: Vec<u32>,
    /// Where the next chunk starts.
    chunk_end: u32,
    /// Each document's place in key order. Only IBDA, which starts from that order, has these.
    key_ranks: Vec<u32>,
    /// The result so far.
    ordered: Vec<u32>,
}

impl Reordering {
    pub fn new(inputs: &[&dyn Input], order: Order, budget_bytes: u64) -> Self {
        let numbering = GlobalNumbering::of(inputs);
        let docs = numbering.doc_count();
        // The lists get at least half of the budget. If the documents need more than the other
        // half, smaller chunks would save little and would spoil the order.
        let left_bytes = budget_bytes.saturating_sub(u64::from(docs) * DOC_BYTES);
        let list_bytes = left_bytes.max(budget_bytes / 2);
        let mut reordering = Self {
            order,
            numbering,
            max_chunk_postings: (list_bytes / POSTING_BYTES).min(MAX_CHUNK_POSTINGS) as usize,
            stage: Stage::Done,
            chunk: Vec::new(),
            chunk_end: 0,
            key_ranks: Vec::new(),
            ordered: Vec::new(),
        };
        let has_too_many_docs = docs == u32::MAX;
        reordering.stage = match reordering.order {
            _ if has_too_many_docs => Stage::Done,
            Order::Unchanged => Stage::Done,
            Order::Key | Order::Intersections(_) => Stage::SortByKey(KeyMerge::new(inputs.len())),
            Order::Bisection { .. } | Order::BisectionIfItPays => reordering.next_chunk(docs),
        };
        reordering
    }

    /// About how much is done, from 0 to 1, unless there is nothing to do.
    pub fn progress(&self) -> Option<f32> {
        let done_in_chunk = match &self.stage {
            Stage::Bisect { bisection, .. } => bisection.progress() * self.chunk.len() as f32,
            Stage::Done => return None,
            _ => 0.0,
        };
        let done = self.ordered.len() as f32 + done_in_chunk;
        Some(done / self.numbering.doc_count().max(1) as f32)
    }

    /// Says whether the order is found.
    pub fn step(
        &mut self,
        inputs: &[&dyn Input],
        budget: &mut Budget,
        threads: &dyn Threads,
    ) -> Result<bool> {
        while !budget.is_spent() {
            self.stage = match std::mem::replace(&mut self.stage, Stage::Done) {
                Stage::SortByKey(keys) => self.sort_by_key(inputs, keys, budget)?,
                Stage::LoadChunk(mut loader) => {
                    let is_loaded = loader.step(inputs, &self.numbering, budget)?;
                    if is_loaded {
                        self.start_chunk(inputs, loader)
                    } else {
                        Stage::LoadChunk(loader)
                    }
                }
                Stage::Bisect {
                    mut bisection,
                    trial,
                } => {
                    let is_done = bisection.step(budget, threads);
                    if is_done {
                        self.end_bisection(&bisection.order, trial)
                    } else {
                        Stage::Bisect { bisection, trial }
                    }
                }
                Stage::Intersect { mut ibda, sample } => {
                    let is_done = ibda.step(budget);
                    if is_done {
                        self.end_chunk(&ibda.finish(sample))
                    } else {
                        Stage::Intersect { ibda, sample }
                    }
                }
                Stage::Done => return Ok(true),
            };
        }
        Ok(false)
    }

    /// The live documents in their new order, unless that is the old one.
    pub fn finish(self) -> Option<Vec<u32>> {
        let is_unchanged = self.ordered.is_sorted();
        (!is_unchanged).then_some(self.ordered)
    }

    fn sort_by_key(
        &mut self,
        inputs: &[&dyn Input],
        mut keys: KeyMerge,
        budget: &mut Budget,
    ) -> Result<Stage> {
        while !budget.is_spent() {
            match keys.next(inputs, budget)? {
                Some(next) => self
                    .ordered
                    .push(self.numbering.start_of(next.input) + next.doc.0),
                None if self.order == Order::Key => return Ok(Stage::Done),
                None => {
                    let docs = self.numbering.doc_count();
                    self.key_ranks = vec![0; docs as usize];
                    for (rank, doc) in (0..).zip(self.ordered.drain(..)) {
                        self.key_ranks[doc as usize] = rank;
                    }
                    return Ok(self.next_chunk(docs));
                }
            }
        }
        Ok(Stage::SortByKey(keys))
    }

    /// Starts loading a chunk of at most `max_docs` documents.
    fn next_chunk(&self, max_docs: u32) -> Stage {
        let docs = self.numbering.doc_count();
        let range = self.chunk_end..docs.min(self.chunk_end.saturating_add(max_docs));
        if range.is_empty() {
            return Stage::Done;
        }
        Stage::LoadChunk(match &self.order {
            Order::Intersections(first_terms) => {
                let doc_frequencies = ibda::useful_doc_frequencies(docs);
                Loader::new(range, doc_frequencies, first_terms, self.max_chunk_postings)
            }
            _ => Loader::new(
                range,
                bisection::useful_doc_frequencies(docs),
                &[],
                self.max_chunk_postings,
            ),
        })
    }

    fn start_chunk(&mut self, inputs: &[&dyn Input], loader: Loader) -> Stage {
        let (range, mut lists) = loader.finish();
        let is_live = |&global: &u32| {
            let address = self.numbering.locate(global);
            !inputs[address.input].deletes().contains(address.doc)
        };
        self.chunk = range.clone().filter(is_live).collect();
        self.chunk_end = range.end;
        if !self.key_ranks.is_empty() {
            self.chunk
                .sort_unstable_by_key(|&doc| self.key_ranks[doc as usize]);
        }
        lists.renumber(range, &self.chunk);

        let docs = self.chunk.len();
        match self.order {
            Order::Bisection {
                estimator,
                is_cooled,
            } => Stage::Bisect {
                bisection: Bisection::new(lists, docs, estimator, is_cooled),
                trial: None,
            },
            Order::BisectionIfItPays => self.bisect_if_it_pays(lists),
            _ => Stage::Intersect {
                sample: lists.sample(),
                ibda: Ibda::new(lists, docs, ibda::MIN_INTERSECTION_DOCS),
            },
        }
    }

    /// The first chunk decides for the whole merge whether bisection pays.
    fn bisect_if_it_pays(&self, lists: Lists) -> Stage {
        let docs = self.chunk.len();
        let mut trial = None;
        if self.ordered.is_empty() {
            let postings = lists.docs.len() as f64;
            if lists.random_gap_bits(docs) - lists.gap_bits() >= CLUSTERED_BITS * postings {
                return Stage::Done;
            }
            // The key order is stored in both directions, as a document number each.
            let key_order_bits = 2.0 * docs as f64 * f64::from(self.numbering.doc_count()).log2();
            trial = Some(Trial {
                sample: lists.sample(),
                cost_bits_per_posting: key_order_bits / postings,
            });
        }
        let is_cooled = true;
        Stage::Bisect {
            bisection: Bisection::new(lists, docs, Estimator::Approximate, is_cooled),
            trial,
        }
    }

    fn end_bisection(&mut self, order: &[u32], trial: Option<Trial>) -> Stage {
        if let Some(Trial {
            sample,
            cost_bits_per_posting,
        }) = trial
            && sample.bits_saved_per_posting(order) < cost_bits_per_posting
        {
            return Stage::Done;
        }
        self.end_chunk(order)
    }

    /// `order` lists indexes into the chunk.
    fn end_chunk(&mut self, order: &[u32]) -> Stage {
        self.ordered
            .extend(order.iter().map(|&index| self.chunk[index as usize]));
        let twice_as_many = (order.len() as u32).saturating_mul(2);
        self.next_chunk(twice_as_many.max(MIN_CHUNK_ATTEMPT_DOCS))
    }
}
