//! The shard, which is Tillite's memtable: the Const-block index of Moffat and Mackenzie,
//! "Efficient immediate-access dynamic indexing".
//!
//! Each term has a *chain* of small blocks in one arena. A hash table leads from the term to the
//! chain's *head* block. A new document appends a posting to the *tail* block of each of its terms.
//!
//! One writer appends while any number of readers search, and readers take no lock on postings.
//! Two rules make that safe:
//!
//! 1. A reader is given a number of documents, its *limit*, through the lock that guards the
//!    snapshot. That lock orders everything that was written for those documents before the read.
//! 2. A reader may also come across later writes, and skips their documents. But it has to decode
//!    them first. So every store that lets a reader get further is a `Release`, and every such load
//!    is an `Acquire`. A reader then never sees half a posting, or a link to an empty block.

mod arena;
mod block;
mod chain;
mod chain_cursor;
mod column;
mod documents;
mod double_vbyte;
mod growth;
mod inverted;
#[cfg(all(test, tillite_loom))]
mod loom_tests;
mod stub;
mod term_table;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use tillite_segment_format::Isa;

use arena::Arena;
pub(crate) use chain::Chain;
use documents::Documents;
pub(crate) use documents::NewDocument;
pub use growth::Growth;
pub(crate) use inverted::{Inverted, Inverter};
use term_table::TermTable;
pub(crate) use writer::ShardWriter;

/// What readers share with the writer.
pub(crate) struct Shard {
    arena: Arena,
    terms: TermTable,
    /// Shared with collated copies.
    pub documents: Arc<Documents>,
    pub growth: Growth,
    /// How many 64-byte units searches have read. It only decides when to flush, and orders no
    /// other memory, so every access is `Relaxed`.
    pub searched_units: AtomicU64,
    has_positions: bool,
}

impl Shard {
    /// The postings of `term` in the first `docs` documents.
    pub fn chain(&self, term: &[u8], docs: u32) -> Option<Chain<'_>> {
        let head = self.terms.find(&self.arena, term)?;
        Some(self.chain_at(head, docs))
    }

    /// The same for a head block from [`Self::for_each_term`].
    pub fn chain_at(&self, head: u32, docs: u32) -> Chain<'_> {
        Chain {
            arena: &self.arena,
            searched_units: &self.searched_units,
            head: self.arena.at(head),
            head_number: head,
            growth: self.growth,
            limit: docs,
            has_positions: self.has_positions,
        }
    }

    /// Calls `visit` with every term and its head block, in no order.
    pub fn for_each_term(&self, mut visit: impl FnMut(&[u8], u32)) {
        let mut term = Vec::new();
        self.terms.for_each_head(&self.arena, |head| {
            self.arena.read_term(head, &mut term);
            visit(&term, head);
        });
    }

    /// Starts fetching a head block into the CPU's cache.
    pub fn prefetch(&self, head: u32) {
        Isa::prefetch(self.arena.at(head));
    }

    /// Replaces the contents of `out` with the term of a head block.
    pub fn read_term(&self, head: u32, out: &mut Vec<u8>) {
        self.arena.read_term(head, out);
    }
}
