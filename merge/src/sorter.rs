//! Puts a list's postings in the order of their documents' new numbers, within a memory budget.

use std::ops::Range;

use tillite_segment_format::{Block, Result, memory};

/// How many postings are handed over at a time.
const BLOCK_LEN: usize = 512;

/// Holds the postings in a window of new numbers, and narrows it when they are too many. The list is then read
/// again for the rest.
#[derive(Default)]
pub(crate) struct Sorter {
    pub max_bytes: u64,
    window: Range<u32>,
    /// A posting's document, and below that where its count is in `values`. Its gaps follow its count.
    postings: Vec<u64>,
    values: Vec<u32>,
    has_positions: bool,
}

impl Sorter {
    /// Takes the postings from document `first` on.
    pub fn start(&mut self, first: u32) {
        self.window = first..u32::MAX;
        self.postings.clear();
        self.values.clear();
    }

    pub fn push(&mut self, block: &Block) -> Result<()> {
        memory::reserve(&mut self.postings, block.docs.len())?;
        memory::reserve(&mut self.values, block.docs.len() + block.gaps.len())?;
        let mut gaps = &block.gaps[..];
        self.has_positions |= !gaps.is_empty();
        for (&doc, &count) in block.docs.iter().zip(&*block.counts) {
            let own = gaps.split_off(..count as usize).unwrap_or_default();
            if self.window.contains(&doc) {
                self.postings.push(u64::from(doc) << 32 | self.values.len() as u64);
                self.values.push(count);
                self.values.extend_from_slice(own);
            }
        }
        let size_bytes = (self.postings.len() * 8 + self.values.len() * 4) as u64;
        if size_bytes > self.max_bytes.min(1 << 32) && self.postings.len() > 1 {
            self.narrow();
        }
        Ok(())
    }

    fn values_of(&self, posting: u64) -> Range<usize> {
        let start = posting as u32 as usize;
        start..start + 1 + if self.has_positions { self.values[start] as usize } else { 0 }
    }

    fn narrow(&mut self) {
        let half = self.postings.len() / 2;
        self.window.end =
            ((*self.postings.select_nth_unstable(half).1 >> 32) as u32).max(self.window.start + 1);
        self.postings.truncate(half);
        self.postings.sort_unstable_by_key(|&posting| posting as u32);
        let mut kept = 0;
        for index in 0..half {
            let values = self.values_of(self.postings[index]);
            self.postings[index] -= (values.start - kept) as u64;
            self.values.copy_within(values.clone(), kept);
            kept += values.len();
        }
        self.values.truncate(kept);
    }

    /// Passes the postings to `visit` in order. Gives the document to go on from, unless the list is done.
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
                block.docs.push((posting >> 32) as u32);
                block.counts.push(values[0]);
                block.gaps.reserve_for(block.gaps.len() + values.len())?;
                block.gaps.append(&values[1..]);
            }
            visit(block)?;
        }
        Ok(Some(self.window.end).filter(|&end| end < u32::MAX))
    }
}
