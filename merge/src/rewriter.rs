//! Streams the live documents of several inputs into one segment, in steps of bounded work.
//!
//! Between steps it borrows nothing, so a host may keep it for as long as it likes, or drop it to cancel.

use std::io::Write;

use tillite_segment_format::{Block, DocId, Rank, Result, SegmentWriter, StoredCache};

use crate::arrival::merge_arrivals;
use crate::doc_map::DocMap;
use crate::keys::KeyMerge;
use crate::reorder::{Reordering, bases, locate};
use crate::sorter::Sorter;
use crate::terms::TermMerge;
use crate::{ITEM_WORK, Input, Order, Threads};

enum Phase {
    Reorder(Box<Reordering>),
    /// The documents from this place in the new order on.
    Reordered(Vec<u32>, usize),
    Docs {
        input: usize,
        doc: u32,
    },
    Keys(KeyMerge, Vec<StoredCache>),
    /// At most the first term that is not yet written.
    Terms(Vec<u8>),
    Done,
}

/// One flush or merge in progress. Every call must be given the same inputs.
pub struct Rewriter<W> {
    writer: SegmentWriter<W>,
    maps: Vec<DocMap>,
    /// Only if documents change their order.
    sorter: Option<Sorter>,
    budget_bytes: u64,
    phase: Phase,
}

impl<W: Write> Rewriter<W> {
    /// The inputs have at most `MAX_DOCS` live documents, and no live key twice. `budget_bytes` is the memory
    /// that a new order may take.
    pub fn new(inputs: &[&dyn Input], writer: SegmentWriter<W>, order: Order, budget_bytes: u64) -> Self {
        let phase = Phase::Reorder(Box::new(Reordering::new(inputs, order, budget_bytes)));
        Self { writer, maps: Vec::new(), sorter: None, budget_bytes, phase }
    }

    /// Whether it is still finding the order.
    pub fn is_reordering(&self) -> bool {
        matches!(self.phase, Phase::Reorder(_))
    }

    /// About how much is done, from 0 to 1, if the new segment is to have `expected_bytes`. Finding a new order
    /// counts as half.
    pub fn progress(&self, expected_bytes: f32) -> f32 {
        let written = (self.writer.size_bytes() as f32 / expected_bytes).min(1.0);
        match &self.phase {
            Phase::Reorder(reordering) => reordering.progress().unwrap_or(0.0) / 2.0,
            _ if self.sorter.is_some() => 0.5 + written / 2.0,
            _ => written,
        }
    }

    /// Does the work of about `postings` postings, and says whether only [`Self::finish`] is left. It ends
    /// any list that it starts. After an error the rewriter must be dropped.
    pub fn step(&mut self, inputs: &[&dyn Input], postings: u64, threads: &dyn Threads) -> Result<bool> {
        let budget = &mut postings.max(1);
        while *budget > 0 {
            self.phase = match std::mem::replace(&mut self.phase, Phase::Done) {
                Phase::Reorder(mut reordering) => match reordering.step(inputs, budget, threads)? {
                    true => self.number_docs(inputs, reordering.finish())?,
                    false => Phase::Reorder(reordering),
                },
                Phase::Reordered(order, next) => self.copy_reordered(inputs, order, next, budget)?,
                Phase::Docs { input, doc } => self.copy_docs(inputs, input, doc, budget)?,
                Phase::Keys(keys, caches) => self.merge_keys(inputs, keys, caches, budget)?,
                Phase::Terms(next) => self.merge_terms(inputs, &next, budget)?,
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

    fn number_docs(&mut self, inputs: &[&dyn Input], order: Option<Vec<u32>>) -> Result<Phase> {
        let next_phase = match order {
            None => {
                self.maps = DocMap::in_order(inputs);
                Phase::Docs { input: 0, doc: 0 }
            }
            Some(order) => {
                self.maps = DocMap::reordered(inputs, &order);
                self.sorter.insert(Sorter::default()).max_bytes = self.budget_bytes / 2;
                Phase::Reordered(order, 0)
            }
        };
        self.writer.set_arrivals(merge_arrivals(inputs, &self.maps)?);
        Ok(next_phase)
    }

    fn copy_doc(&mut self, input: &dyn Input, doc: DocId, row: &mut Vec<u8>, budget: &mut u64) -> Result<()> {
        *budget = budget.saturating_sub(ITEM_WORK);
        let length = input.doc(doc, row)?;
        self.writer.push_doc(length, row)
    }

    fn start_keys(inputs: &[&dyn Input]) -> Phase {
        Phase::Keys(KeyMerge::new(inputs.len()), inputs.iter().map(|_| StoredCache::default()).collect())
    }

    fn copy_reordered(
        &mut self,
        inputs: &[&dyn Input],
        order: Vec<u32>,
        next: usize,
        budget: &mut u64,
    ) -> Result<Phase> {
        let (bases, mut row) = (bases(inputs), Vec::new());
        for place in next..order.len() {
            if *budget == 0 {
                return Ok(Phase::Reordered(order, place));
            }
            let (input, doc) = locate(&bases, order[place]);
            self.copy_doc(inputs[input], doc, &mut row, budget)?;
        }
        Ok(Self::start_keys(inputs))
    }

    fn copy_docs(
        &mut self,
        inputs: &[&dyn Input],
        input: usize,
        first: u32,
        budget: &mut u64,
    ) -> Result<Phase> {
        let Some(&source) = inputs.get(input) else { return Ok(Self::start_keys(inputs)) };
        let mut row = Vec::new();
        for doc in (first..source.doc_count()).filter(|&doc| !source.deletes().contains(DocId(doc))) {
            if *budget == 0 {
                return Ok(Phase::Docs { input, doc });
            }
            self.copy_doc(source, DocId(doc), &mut row, budget)?;
        }
        Ok(Phase::Docs { input: input + 1, doc: 0 })
    }

    fn merge_keys(
        &mut self,
        inputs: &[&dyn Input],
        mut keys: KeyMerge,
        mut caches: Vec<StoredCache>,
        budget: &mut u64,
    ) -> Result<Phase> {
        let mut stored = Vec::new();
        while *budget > 0 {
            let Some(head) = keys.next(inputs, budget)? else { return Ok(Phase::Terms(Vec::new())) };
            let (input, is_in_order) =
                (inputs[head.input], self.writer.last_key().is_none_or(|last| *last < *head.key));
            let doc = self.maps[head.input].get(head.doc).filter(|_| is_in_order);
            let doc = doc.ok_or_else(|| input.damaged("a key is out of order, or live twice"))?;
            input.stored(Rank(head.rank), &mut caches[head.input], &mut stored)?;
            self.writer.push_key(&head.key, doc, &stored)?;
            *budget = budget.saturating_sub(stored.len() as u64 / 8);
        }
        Ok(Phase::Keys(keys, caches))
    }

    fn merge_terms(&mut self, inputs: &[&dyn Input], first: &[u8], budget: &mut u64) -> Result<Phase> {
        let (Self { writer, maps, sorter, .. }, mut block) = (self, Block::default());
        let mut terms = TermMerge::new(inputs, first)?;
        while let Some(term) = terms.term() {
            if *budget == 0 {
                return Ok(Phase::Terms(term.into()));
            }
            let mut rest = Some(0);
            while let Some(first) = rest {
                sorter.iter_mut().for_each(|sorter| sorter.start(first));
                for (input, walk) in terms.holders() {
                    walk.scan(&mut block, &mut |block| {
                        maps[input].apply(block);
                        match sorter {
                            Some(sorter) => sorter.push(block)?,
                            None => writer.push_postings(block)?,
                        }
                        Ok(())
                    })?;
                    *budget = budget.saturating_sub(ITEM_WORK + u64::from(walk.doc_count()));
                }
                rest = sorter.as_mut().map_or(Ok(None), |sorter| {
                    sorter.finish(&mut block, |block| writer.push_postings(block))
                })?;
            }
            writer.end_term(term)?;
            terms.advance()?;
        }
        Ok(Phase::Done)
    }
}
