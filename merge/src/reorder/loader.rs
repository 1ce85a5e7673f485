//! Reads the live postings of a range of documents into memory.
//!
//! How many documents fit is not known in advance. So the loader starts with a generous range, and
//! cuts it short whenever the postings outgrow their budget.

use std::collections::HashMap;
use std::ops::Range;

use tillite_segment_format::{Buffer, DocId, Result};

use super::lists::{Lists, PreferredList};
use crate::Input;
use crate::budget::{Budget, ITEM_COST};
use crate::numbering::GlobalNumbering;
use crate::terms::TermMerge;

/// The memory that a list takes beside its documents, counted in postings.
const LIST_OVERHEAD_POSTINGS: usize = 4;
/// Loading this many postings takes about as long as rewriting one.
const LOADED_PER_POSTING: u64 = 4;
/// Each cut takes one in so many documents off the range.
const CUT_DIVISOR: u32 = 4;

pub(super) struct Loader {
    /// Global document numbers.
    range: Range<u32>,
    /// Only terms with such a document frequency in the whole merge are read.
    doc_frequencies: Range<u32>,
    /// The place of each term that was asked for.
    preferred_terms: HashMap<Vec<u8>, usize>,
    max_postings: usize,
    /// Where the next step resumes.
    next_term: Vec<u8>,
    lists: Lists,
}

impl Loader {
    pub fn new(
        range: Range<u32>,
        doc_frequencies: Range<u32>,
        preferred_terms: &[Vec<u8>],
        max_postings: usize,
    ) -> Self {
        Self {
            range,
            doc_frequencies,
            preferred_terms: preferred_terms.iter().cloned().zip(0..).collect(),
            max_postings,
            next_term: Vec::new(),
            lists: Lists::default(),
        }
    }

    /// Says whether every term has been read.
    pub fn step(
        &mut self,
        inputs: &[&dyn Input],
        numbering: &GlobalNumbering,
        budget: &mut Budget,
    ) -> Result<bool> {
        let mut terms = TermMerge::new(inputs, &self.next_term)?;
        let mut buffer = Buffer::default();
        while let Some(term) = terms.term() {
            if budget.is_spent() {
                term.clone_into(&mut self.next_term);
                return Ok(false);
            }
            let list_start = self.lists.docs.len();
            let doc_frequency = terms
                .cursors_on_term()
                .map(|cursor| cursor.walk.doc_count())
                .sum();
            if self.doc_frequencies.contains(&doc_frequency) {
                self.read_docs(&terms, inputs, numbering, &mut buffer)?;
            }
            let list_len = self.lists.docs.len() - list_start;
            budget.spend(ITEM_COST + list_len as u64 / LOADED_PER_POSTING);

            // A list with a single document has no gap that an order could shorten.
            if list_len < 2 {
                self.lists.docs.truncate(list_start);
            } else {
                self.end_list(term);
            }
            self.cut_to_budget();
            terms.advance()?;
        }
        Ok(true)
    }

    /// Appends the live documents in the range that have the current term.
    fn read_docs(
        &mut self,
        terms: &TermMerge<'_>,
        inputs: &[&dyn Input],
        numbering: &GlobalNumbering,
        buffer: &mut Buffer<u32>,
    ) -> Result<()> {
        for cursor in terms.cursors_on_term() {
            let input_start = numbering.start_of(cursor.input);
            let start = self.range.start.saturating_sub(input_start);
            let end = self.range.end.saturating_sub(input_start);
            buffer.clear();
            cursor.walk.docs(start..end, buffer)?;

            let deletes = inputs[cursor.input].deletes();
            let live_docs = buffer.iter().filter(|&&doc| !deletes.contains(DocId(doc)));
            self.lists
                .docs
                .extend(live_docs.map(|doc| input_start + doc));
        }
        Ok(())
    }

    fn end_list(&mut self, term: &[u8]) {
        if let Some(&place) = self.preferred_terms.get(term) {
            self.lists.preferred.push(PreferredList {
                place,
                list: self.lists.ends.len(),
            });
        }
        self.lists.end_list();
    }

    fn cut_to_budget(&mut self) {
        // A cut removes no list, so their overhead is capped. Otherwise it alone could make the
        // range shrink to nothing.
        let overhead = (self.lists.ends.len() * LIST_OVERHEAD_POSTINGS).min(self.max_postings / 2);
        while self.lists.docs.len() + overhead > self.max_postings && self.range.len() > 1 {
            self.range.end -= (self.range.len() as u32).div_ceil(CUT_DIVISOR);
            self.lists.keep_below(self.range.end);
        }
    }

    /// The range that has fitted, and its lists.
    pub fn finish(mut self) -> (Range<u32>, Lists) {
        self.lists.docs.shrink_to_fit();
        (self.range, self.lists)
    }
}
