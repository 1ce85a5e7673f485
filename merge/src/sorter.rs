//! Sorts one term's postings by their new document numbers, within a memory budget.
//!
//! The sorter collects the postings whose new numbers lie in a *window*, which at first is open
//! ended. When they outgrow the budget, it keeps the lower half and ends the window there. The
//! caller then reads the list again for the next window.

use std::ops::Range;

use tillite_segment_format::{Block, Result};

/// How many postings are handed over at a time.
const BLOCK_LEN: usize = 512;
/// Below this size, every offset into the values fits 32 bits.
const MAX_ADDRESSABLE_BYTES: u64 = 1 << 32;
const OPEN_END: u32 = u32::MAX;

/// A document number in the high half, and the offset of the posting's values in the low half. As
/// one integer, it sorts by document with a single comparison.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Posting(u64);

impl Posting {
    fn new(doc: u32, offset: usize) -> Self {
        Self(u64::from(doc) << u32::BITS | offset as u64)
    }

    fn doc(self) -> u32 {
        (self.0 >> u32::BITS) as u32
    }

    fn offset(self) -> usize {
        self.0 as u32 as usize
    }
}

pub(crate) struct Sorter {
    max_bytes: u64,
    window: Range<u32>,
    postings: Vec<Posting>,
    /// For each posting, its term frequency and then its position gaps.
    values: Vec<u32>,
    has_positions: bool,
}

impl Sorter {
    pub fn new(max_bytes: u64) -> Self {
        Self {
            max_bytes: max_bytes.min(MAX_ADDRESSABLE_BYTES),
            window: 0..OPEN_END,
            postings: Vec::new(),
            values: Vec::new(),
            has_positions: false,
        }
    }

    /// Empties the sorter, for the window that starts at `first_doc`.
    pub fn start(&mut self, first_doc: u32) {
        self.window = first_doc..OPEN_END;
        self.postings.clear();
        self.values.clear();
    }

    /// Takes those postings of `block` that lie in the window. They have their new numbers.
    pub fn push(&mut self, block: &Block) {
        let mut remaining_gaps = &block.gaps[..];
        self.has_positions |= !remaining_gaps.is_empty();
        for (&doc, &term_frequency) in block.docs.iter().zip(&*block.counts) {
            let gaps = remaining_gaps
                .split_off(..term_frequency as usize)
                .unwrap_or_default();
            if self.window.contains(&doc) {
                self.postings.push(Posting::new(doc, self.values.len()));
                self.values.push(term_frequency);
                self.values.extend_from_slice(gaps);
            }
        }
        let size_bytes = size_of_val(&self.postings[..]) + size_of_val(&self.values[..]);
        if size_bytes as u64 > self.max_bytes && self.postings.len() > 1 {
            self.halve_window();
        }
    }

    fn values_of(&self, posting: Posting) -> Range<usize> {
        let start = posting.offset();
        let gap_count = if self.has_positions {
            self.values[start] as usize
        } else {
            0
        };
        start..start + 1 + gap_count
    }

    /// Drops the upper half of the postings, and ends the window before them.
    fn halve_window(&mut self) {
        let half = self.postings.len() / 2;
        let (_, median, _) = self.postings.select_nth_unstable(half);
        // A window is never empty, or the list would never end.
        self.window.end = median.doc().max(self.window.start + 1);
        self.postings.truncate(half);

        // In the order of their offsets, the values move only down and overwrite none that is kept.
        self.postings
            .sort_unstable_by_key(|posting| posting.offset());
        let mut values_kept = 0;
        for index in 0..half {
            let posting = self.postings[index];
            let values = self.values_of(posting);
            self.postings[index] = Posting::new(posting.doc(), values_kept);
            self.values.copy_within(values.clone(), values_kept);
            values_kept += values.len();
        }
        self.values.truncate(values_kept);
    }

    /// Passes the postings to `visit` in order. Gives the first document of the next window, unless
    /// the list is done.
    pub fn finish(
        &mut self,
        block: &mut Block,
        mut visit: impl FnMut(&Block) -> Result<()>,
    ) -> Result<Option<u32>> {
        self.postings.sort_unstable();
        for postings in self.postings.chunks(BLOCK_LEN) {
            block.clear();
            for &posting in postings {
                let values = &self.values[self.values_of(posting)];
                block.docs.push(posting.doc());
                block.counts.push(values[0]);
                block.gaps.append(&values[1..]);
            }
            visit(block)?;
        }
        Ok((self.window.end != OPEN_END).then_some(self.window.end))
    }
}
