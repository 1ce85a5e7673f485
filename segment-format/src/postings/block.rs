//! The form in which a flush or a merge moves postings.

use crate::Buffer;

/// Consecutive postings of one term, decoded in full.
#[derive(Debug, Default)]
pub struct Block {
    /// The documents, increasing.
    pub docs: Buffer<u32>,
    /// The term frequency in each document.
    pub counts: Buffer<u32>,
    /// For each occurrence, how many positions lie between it and the previous occurrence, or the
    /// document's start. Empty in an index without positions.
    pub gaps: Buffer<u32>,
}

impl Block {
    /// Removes all postings.
    pub fn clear(&mut self) {
        self.docs.clear();
        self.counts.clear();
        self.gaps.clear();
    }
}
