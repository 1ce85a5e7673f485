//! The in-memory shard: the Const-block index of Moffat and Mackenzie, "Efficient immediate-access dynamic
//! indexing", which one writer appends to while any number of readers search it.
//!
//! Readers take no lock on postings. Each is given a number of documents, and sees exactly those: all
//! that belongs to them was written before that number was published, and whatever comes later is ignored.

mod blocks;
mod chain;
mod column;
mod documents;
mod double_vbyte;
mod growth;
mod inverted;
mod term_table;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use blocks::Blocks;
pub(crate) use chain::Chain;
use documents::Documents;
pub use growth::Growth;
pub(crate) use inverted::{Inverted, Inverter};
use term_table::Vocabulary;
use tillite_segment_format::Isa;
pub(crate) use writer::{NewDocument, ShardWriter};

/// What readers share with the writer.
pub(crate) struct Shard {
    blocks: Blocks,
    vocabulary: Vocabulary,
    /// Shared with collated copies.
    pub documents: Arc<Documents>,
    pub growth: Growth,
    /// How many 64-byte units searches have read.
    pub searched_units: AtomicU64,
    has_positions: bool,
}

impl Shard {
    /// The postings of `term` in the first `docs` documents.
    pub fn chain(&self, term: &[u8], docs: u32) -> Option<Chain<'_>> {
        self.vocabulary
            .find(&self.blocks, term)
            .map(|head| self.chain_at(head, docs))
    }

    /// The same for a head block from [`Self::for_each_term`].
    pub fn chain_at(&self, head: u32, docs: u32) -> Chain<'_> {
        Chain::new(self, head, docs)
    }

    /// Calls `visit` with every term and its head block, in no order.
    pub fn for_each_term(&self, mut visit: impl FnMut(&[u8], u32)) {
        let mut term = Vec::new();
        self.vocabulary.for_each_head(&self.blocks, |head| {
            self.blocks.read_term(head, &mut term);
            visit(&term, head);
        });
    }

    /// Starts fetching a head block.
    pub fn prefetch(&self, head: u32) {
        Isa::prefetch(self.blocks.at(head));
    }

    /// Replaces the contents of `out` with the term of a head block.
    pub fn read_term(&self, head: u32, out: &mut Vec<u8>) {
        self.blocks.read_term(head, out);
    }
}
