//! New numbers for the live documents of one input.

use tillite_segment_format::{Block, Deletes, DocId};

use crate::Input;
use crate::numbering::GlobalNumbering;

/// Stands for a deleted document in a table.
const DROPPED: u32 = u32::MAX;
/// How many documents one word of a deletion bitmap covers.
const WORD_BITS: u32 = u64::BITS;

pub(crate) enum DocMap {
    /// Nothing is deleted, so every number moves by this much.
    Shift(u32),
    /// The order stays, and the gaps of deleted documents are closed. This is a rank query on the
    /// deletion bitmap, and takes a bit and a half for each document.
    CloseGaps {
        deletes: Deletes,
        /// For each word of the bitmap, the new number of its first live document.
        word_starts: Vec<u32>,
    },
    /// The new number of each document.
    Table(Vec<u32>),
}

impl DocMap {
    /// Maps that keep the documents in order.
    pub fn in_order(inputs: &[&dyn Input]) -> Vec<Self> {
        let mut maps = Vec::with_capacity(inputs.len());
        let mut next_number = 0;
        for input in inputs {
            maps.push(Self::starting_at(next_number, *input));
            next_number += input.live_doc_count();
        }
        maps
    }

    fn starting_at(first_number: u32, input: &dyn Input) -> Self {
        let deletes = input.deletes();
        if deletes.is_empty() {
            return Self::Shift(first_number);
        }
        let mut word_starts = Vec::new();
        let mut next_number = first_number;
        for word in 0..input.doc_count().div_ceil(WORD_BITS) as usize {
            word_starts.push(next_number);
            next_number += deletes.word(word).count_zeros();
        }
        Self::CloseGaps {
            deletes: deletes.clone(),
            word_starts,
        }
    }

    /// Maps that put the documents in `order`, which lists their global numbers.
    pub fn reordered(inputs: &[&dyn Input], order: &[u32]) -> Vec<Self> {
        let empty_table = |input: &&dyn Input| vec![DROPPED; input.doc_count() as usize];
        let mut tables: Vec<_> = inputs.iter().map(empty_table).collect();
        let numbering = GlobalNumbering::of(inputs);
        for (new_number, &global) in (0..).zip(order) {
            let old = numbering.locate(global);
            tables[old.input][old.doc.0 as usize] = new_number;
        }
        tables.into_iter().map(Self::Table).collect()
    }

    pub fn keeps_order(&self) -> bool {
        !matches!(self, Self::Table(_))
    }

    /// The new number of `doc`, unless it is deleted.
    #[inline]
    pub fn get(&self, DocId(doc): DocId) -> Option<DocId> {
        match self {
            Self::Shift(shift) => Some(DocId(shift + doc)),
            Self::CloseGaps {
                deletes,
                word_starts,
            } => {
                let word = (doc / WORD_BITS) as usize;
                let bit = doc % WORD_BITS;
                // The shift drops the later documents, and leaves this one's bit at the top.
                let bits_through_doc = deletes.word(word) << (WORD_BITS - 1 - bit);
                let is_live = bits_through_doc >> (WORD_BITS - 1) == 0;
                is_live.then(|| DocId(word_starts[word] + bit - bits_through_doc.count_ones()))
            }
            Self::Table(table) => {
                let new_number = table[doc as usize];
                (new_number != DROPPED).then_some(DocId(new_number))
            }
        }
    }

    /// Renumbers the postings of `block` in place, and drops those of deleted documents.
    pub fn apply(&self, block: &mut Block) {
        if let Self::Shift(shift) = self {
            block.docs.iter_mut().for_each(|doc| *doc += shift);
            return;
        }
        let has_positions = !block.gaps.is_empty();
        let mut postings_kept = 0;
        let mut gaps_read = 0;
        let mut gaps_kept = 0;
        for index in 0..block.docs.len() {
            let term_frequency = block.counts[index];
            let gap_count = if has_positions {
                term_frequency as usize
            } else {
                0
            };
            let gaps = gaps_read..gaps_read + gap_count;
            gaps_read = gaps.end;
            if let Some(DocId(new_number)) = self.get(DocId(block.docs[index])) {
                block.docs[postings_kept] = new_number;
                block.counts[postings_kept] = term_frequency;
                postings_kept += 1;
                block.gaps.copy_within(gaps, gaps_kept);
                gaps_kept += gap_count;
            }
        }
        block.docs.truncate(postings_kept);
        block.counts.truncate(postings_kept);
        block.gaps.truncate(gaps_kept);
    }
}
