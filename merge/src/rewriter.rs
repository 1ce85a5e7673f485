//! Streams the live documents of several inputs into one segment, in steps of bounded work.
//!
//! It goes through these phases, of which the last three are those of a [`SegmentWriter`]:
//!
//! 1. Find the documents' new order, if one is wanted.
//! 2. Copy each document's length and row, in that order.
//! 3. Merge the keys, and copy the stored fields with them.
//! 4. Merge the terms, and copy their postings under the new document numbers.
//!
//! Between steps it borrows nothing, so a host may keep it for as long as it likes. Dropping it
//! cancels it.

use std::io::Write;

use tillite_segment_format::{Block, DocId, Rank, Result, SegmentWriter, StoredCache};

use crate::arrival::merge_arrivals;
use crate::budget::{Budget, ITEM_COST};
use crate::doc_map::DocMap;
use crate::keys::KeyMerge;
use crate::numbering::GlobalNumbering;
use crate::reorder::Reordering;
use crate::sorter::Sorter;
use crate::terms::TermMerge;
use crate::{Input, Order, Threads};

/// Copying this many bytes of stored fields takes about as long as rewriting one posting.
const STORED_BYTES_PER_POSTING: u64 = 8;

/// What the next step does, and where it resumes.
enum Phase {
    FindOrder(Box<Reordering>),
    CopyReorderedDocs {
        order: Vec<u32>,
        next_index: usize,
    },
    CopyDocs {
        input: usize,
        next_doc: u32,
    },
    MergeKeys {
        keys: KeyMerge,
        caches: Vec<StoredCache>,
    },
    MergeTerms {
        next_term: Vec<u8>,
    },
    Done,
}

impl Phase {
    fn start_keys(inputs: &[&dyn Input]) -> Self {
        let caches = inputs.iter().map(|_| StoredCache::default()).collect();
        Self::MergeKeys {
            keys: KeyMerge::new(inputs.len()),
            caches,
        }
    }
}

/// One flush or merge in progress. Every call must be given the same inputs.
pub struct Rewriter<W> {
    writer: SegmentWriter<W>,
    /// For each input, the new numbers of its documents. Empty until the order is found.
    maps: Vec<DocMap>,
    /// Only if documents change their order.
    sorter: Option<Sorter>,
    budget_bytes: u64,
    phase: Phase,
}

impl<W: Write> Rewriter<W> {
    /// The inputs have at most `MAX_DOCS` live documents, and no live key twice. `budget_bytes` is
    /// the memory that a new order may take.
    pub fn new(
        inputs: &[&dyn Input],
        writer: SegmentWriter<W>,
        order: Order,
        budget_bytes: u64,
    ) -> Self {
        let phase = Phase::FindOrder(Box::new(Reordering::new(inputs, order, budget_bytes)));
        Self {
            writer,
            maps: Vec::new(),
            sorter: None,
            budget_bytes,
            phase,
        }
    }

    /// Whether it is still finding the order.
    pub fn is_reordering(&self) -> bool {
        matches!(self.phase, Phase::FindOrder(_))
    }

    /// About how much is done, from 0 to 1, if the new segment is to have `expected_bytes`. Finding
    /// a new order counts as half.
    pub fn progress(&self, expected_bytes: f32) -> f32 {
        let written = (self.writer.size_bytes() as f32 / expected_bytes).min(1.0);
        match &self.phase {
            Phase::FindOrder(reordering) => reordering.progress().unwrap_or(0.0) / 2.0,
            _ if self.sorter.is_some() => 0.5 + written / 2.0,
            _ => written,
        }
    }

    /// Does the work of about `postings` postings, and says whether only [`Self::finish`] is left.
    /// A step never stops within a posting list. After an error the rewriter must be dropped.
    pub fn step(
        &mut self,
        inputs: &[&dyn Input],
        postings: u64,
        threads: &dyn Threads,
    ) -> Result<bool> {
        let budget = &mut Budget::new(postings);
        while !budget.is_spent() {
            self.phase = match std::mem::replace(&mut self.phase, Phase::Done) {
                Phase::FindOrder(mut reordering) => {
                    let is_found = reordering.step(inputs, budget, threads)?;
                    if is_found {
                        self.number_docs(inputs, reordering.finish())?
                    } else {
                        Phase::FindOrder(reordering)
                    }
                }
                Phase::CopyReorderedDocs { order, next_index } => {
                    self.copy_reordered_docs(inputs, order, next_index, budget)?
                }
                Phase::CopyDocs { input, next_doc } => {
                    self.copy_docs(inputs, input, next_doc, budget)?
                }
                Phase::MergeKeys { keys, caches } => {
                    self.merge_keys(inputs, keys, caches, budget)?
                }
                Phase::MergeTerms { next_term } => self.merge_terms(inputs, &next_term, budget)?,
                Phase::Done => return Ok(true),
            };
        }
        Ok(false)
    }

    /// Ends the segment, once [`Self::step`] has said so. Its footer keeps `note`.
    pub fn finish(self, note: Vec<u8>) -> Result<W> {
        assert!(matches!(self.phase, Phase::Done));
        self.writer.finish(note)
    }

    /// Without an `order`, the documents keep the order that they have.
    fn number_docs(&mut self, inputs: &[&dyn Input], order: Option<Vec<u32>>) -> Result<Phase> {
        let next_phase = match order {
            None => {
                self.maps = DocMap::in_order(inputs);
                Phase::CopyDocs {
                    input: 0,
                    next_doc: 0,
                }
            }
            Some(order) => {
                self.maps = DocMap::reordered(inputs, &order);
                // The other half of the budget is left for the maps and the writer.
                self.sorter = Some(Sorter::new(self.budget_bytes / 2));
                Phase::CopyReorderedDocs {
                    order,
                    next_index: 0,
                }
            }
        };
        self.writer
            .set_arrivals(merge_arrivals(inputs, &self.maps)?);
        Ok(next_phase)
    }

    /// `row` is only a buffer.
    fn copy_doc(
        &mut self,
        input: &dyn Input,
        doc: DocId,
        row: &mut Vec<u8>,
        budget: &mut Budget,
    ) -> Result<()> {
        budget.spend(ITEM_COST);
        let length = input.doc(doc, row)?;
        self.writer.push_doc(length, row)
    }

    fn copy_reordered_docs(
        &mut self,
        inputs: &[&dyn Input],
        order: Vec<u32>,
        first_index: usize,
        budget: &mut Budget,
    ) -> Result<Phase> {
        let numbering = GlobalNumbering::of(inputs);
        let mut row = Vec::new();
        for index in first_index..order.len() {
            if budget.is_spent() {
                return Ok(Phase::CopyReorderedDocs {
                    order,
                    next_index: index,
                });
            }
            let old = numbering.locate(order[index]);
            self.copy_doc(inputs[old.input], old.doc, &mut row, budget)?;
        }
        Ok(Phase::start_keys(inputs))
    }

    fn copy_docs(
        &mut self,
        inputs: &[&dyn Input],
        input: usize,
        first_doc: u32,
        budget: &mut Budget,
    ) -> Result<Phase> {
        let Some(&source) = inputs.get(input) else {
            return Ok(Phase::start_keys(inputs));
        };
        let mut row = Vec::new();
        for doc in first_doc..source.doc_count() {
            if source.deletes().contains(DocId(doc)) {
                continue;
            }
            if budget.is_spent() {
                return Ok(Phase::CopyDocs {
                    input,
                    next_doc: doc,
                });
            }
            self.copy_doc(source, DocId(doc), &mut row, budget)?;
        }
        Ok(Phase::CopyDocs {
            input: input + 1,
            next_doc: 0,
        })
    }

    fn merge_keys(
        &mut self,
        inputs: &[&dyn Input],
        mut keys: KeyMerge,
        mut caches: Vec<StoredCache>,
        budget: &mut Budget,
    ) -> Result<Phase> {
        let mut stored = Vec::new();
        while !budget.is_spent() {
            let Some(next) = keys.next(inputs, budget)? else {
                return Ok(Phase::MergeTerms {
                    next_term: Vec::new(),
                });
            };
            let input = inputs[next.input];
            // The writer asserts this order, and damaged inputs must not make it panic.
            let is_in_order = self.writer.last_key().is_none_or(|last| *last < *next.key);
            let new_doc = match self.maps[next.input].get(next.doc) {
                Some(new_doc) if is_in_order => new_doc,
                _ => return Err(input.damaged("a key is out of order, or live twice")),
            };
            input.stored(Rank(next.rank), &mut caches[next.input], &mut stored)?;
            self.writer.push_key(&next.key, new_doc, &stored)?;
            budget.spend(stored.len() as u64 / STORED_BYTES_PER_POSTING);
        }
        Ok(Phase::MergeKeys { keys, caches })
    }

    fn merge_terms(
        &mut self,
        inputs: &[&dyn Input],
        first_term: &[u8],
        budget: &mut Budget,
    ) -> Result<Phase> {
        let Self {
            writer,
            maps,
            sorter,
            ..
        } = self;
        let mut block = Block::default();
        let mut terms = TermMerge::new(inputs, first_term)?;
        while let Some(term) = terms.term() {
            if budget.is_spent() {
                return Ok(Phase::MergeTerms {
                    next_term: term.into(),
                });
            }
            match sorter {
                // The inputs' lists follow each other in the new order, so they are just appended.
                None => scan_term(&terms, maps, &mut block, budget, |block| {
                    writer.push_postings(block)
                })?,
                Some(sorter) => {
                    let mut next_window = Some(0);
                    while let Some(first_doc) = next_window {
                        sorter.start(first_doc);
                        scan_term(&terms, maps, &mut block, budget, |block| {
                            sorter.push(block);
                            Ok(())
                        })?;
                        next_window =
                            sorter.finish(&mut block, |block| writer.push_postings(block))?;
                    }
                }
            }
            writer.end_term(term)?;
            terms.advance()?;
        }
        Ok(Phase::Done)
    }
}

/// Passes the current term's live postings to `visit`, input by input, with their new numbers.
fn scan_term(
    terms: &TermMerge<'_>,
    maps: &[DocMap],
    block: &mut Block,
    budget: &mut Budget,
    mut visit: impl FnMut(&Block) -> Result<()>,
) -> Result<()> {
    for cursor in terms.cursors_on_term() {
        cursor.walk.scan(block, &mut |block| {
            maps[cursor.input].apply(block);
            visit(block)
        })?;
        budget.spend(ITEM_COST + u64::from(cursor.walk.doc_count()));
    }
    Ok(())
}
