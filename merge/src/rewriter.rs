//! Streams the live documents of several inputs into one segment, in steps of bounded work.
//!
//! It goes through these phases, of which the last five are those of a [`SegmentWriter`]:
//!
//! 1. Find the documents' new order, if one is wanted.
//! 2. Copy each document's length and row, in that order.
//! 3. Merge the columns.
//! 4. Merge the keys.
//! 5. Merge the terms, and copy their postings under the new document numbers.
//! 6. Copy the stored fields. Only this phase and the first can use several threads. It comes last
//!    because a writer that outruns a flush is waiting by then, and leaves its cores free.
//!
//! Between steps it borrows nothing, so a host may keep it for as long as it likes. Dropping it
//! cancels it.

use std::io::Write;

use tillite_segment_format::{Block, Result, SegmentWriter, row};

use crate::arrival::merge_arrivals;
use crate::budget::{Budget, ITEM_COST};
use crate::columns::ColumnMerge;
use crate::doc_map::DocMap;
use crate::keys::KeyMerge;
use crate::numbering::DocSequence;
use crate::reorder::Reordering;
use crate::sorter::Sorter;
use crate::stored::StoredMerge;
use crate::terms::TermMerge;
use crate::{Input, Order, Threads};

/// What the next step does, and where it resumes.
enum Phase {
    FindOrder(Box<Reordering>),
    CopyDocs(DocSequence),
    MergeColumns(ColumnMerge),
    MergeKeys(KeyMerge),
    MergeTerms { next_term: Vec<u8> },
    CopyStored(StoredMerge),
    Done,
}

/// One flush or merge in progress. Every call must be given the same inputs.
pub struct Rewriter<W> {
    writer: SegmentWriter<W>,
    /// For each input, the new numbers of its documents. Empty until the order is found.
    maps: Vec<DocMap>,
    /// Only if documents change their order.
    sorter: Option<Sorter>,
    /// The documents in their new order, while they wait for their stored fields to be copied.
    stored_docs: Option<DocSequence>,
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
            stored_docs: None,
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
    /// A step never stops within a posting list or a column. After an error the rewriter must be
    /// dropped.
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
                Phase::CopyDocs(docs) => self.copy_docs(inputs, docs, budget)?,
                Phase::MergeColumns(mut columns) => {
                    let is_done = columns.step(inputs, &self.maps, &mut self.writer, budget)?;
                    if is_done {
                        Phase::MergeKeys(KeyMerge::new(inputs.len()))
                    } else {
                        Phase::MergeColumns(columns)
                    }
                }
                Phase::MergeKeys(keys) => self.merge_keys(inputs, keys, budget)?,
                Phase::MergeTerms { next_term } => self.merge_terms(inputs, &next_term, budget)?,
                Phase::CopyStored(mut stored) => {
                    let is_done = stored.step(inputs, &mut self.writer, budget, threads)?;
                    if is_done {
                        Phase::Done
                    } else {
                        Phase::CopyStored(stored)
                    }
                }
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
        match &order {
            None => self.maps = DocMap::in_order(inputs),
            Some(order) => {
                self.maps = DocMap::reordered(inputs, order);
                self.sorter = Some(Sorter::new(self.sort_bytes()));
            }
        }
        self.writer
            .set_arrivals(merge_arrivals(inputs, &self.maps)?);
        Ok(Phase::CopyDocs(DocSequence::new(inputs, order)))
    }

    /// The other half of the budget is left for the maps and the writer.
    fn sort_bytes(&self) -> u64 {
        self.budget_bytes / 2
    }

    fn copy_docs(
        &mut self,
        inputs: &[&dyn Input],
        mut docs: DocSequence,
        budget: &mut Budget,
    ) -> Result<Phase> {
        let mut row = Vec::new();
        while !budget.is_spent() {
            let Some(next) = docs.peek(inputs) else {
                let columns = ColumnMerge::new(inputs, self.sort_bytes())?;
                self.stored_docs = self.writer.has_stored().then(|| docs.rewound());
                return Ok(Phase::MergeColumns(columns));
            };
            let input = inputs[next.input];
            let length = input.doc(next.doc, &mut row)?;
            let Some(spans) = row::without_values(&row) else {
                return Err(input.damaged("a document's row is malformed"));
            };
            self.writer.push_doc(length, spans)?;
            budget.spend(ITEM_COST);
            docs.advance(1);
        }
        Ok(Phase::CopyDocs(docs))
    }

    fn merge_keys(
        &mut self,
        inputs: &[&dyn Input],
        mut keys: KeyMerge,
        budget: &mut Budget,
    ) -> Result<Phase> {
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
            self.writer.push_key(&next.key, new_doc)?;
        }
        Ok(Phase::MergeKeys(keys))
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
        Ok(match self.stored_docs.take() {
            Some(docs) => Phase::CopyStored(StoredMerge::new(inputs.len(), docs)),
            None => Phase::Done,
        })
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
