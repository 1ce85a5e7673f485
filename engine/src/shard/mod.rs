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
mod vocabulary;
mod writer;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use tillite_segment_format::{Isa, Result};

use arena::Arena;
use chain::ChainCache;
pub(crate) use chain::{CachedChain, Chain};
use documents::Documents;
pub(crate) use documents::NewDocument;
pub use growth::Growth;
pub(crate) use inverted::{Inverted, Inverter};
use term_table::TermTable;
use vocabulary::Vocabulary;
pub(crate) use vocabulary::{SortedRuns, TermKey};
pub(crate) use writer::ShardWriter;

/// What readers share with the writer.
pub(crate) struct Shard {
    arena: Arena,
    terms: TermTable,
    vocabulary: Vocabulary,
    cache: ChainCache,
    /// The average lengths at which score bounds are taken. Each serves until the shard has twice
    /// as many documents, so that cached bounds seldom have to be taken again.
    bounds_averages: [OnceLock<f32>; u32::BITS as usize],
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

    /// The same for the head block of a term.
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

    /// The average length for the score bounds of the first `docs` documents, which have
    /// `total_length`.
    pub fn bounds_average(&self, docs: u32, total_length: u64) -> f32 {
        let docs = docs.max(1);
        let average = || total_length.max(1) as f32 / docs as f32;
        *self.bounds_averages[docs.ilog2() as usize].get_or_init(average)
    }

    /// A quicker form of a chain that has `doc_count` documents, unless the chain is short or the
    /// cache would grow beyond `budget_bytes`.
    pub fn cached(
        &self,
        chain: Chain<'_>,
        doc_count: u32,
        bounds_average: f32,
        budget_bytes: usize,
    ) -> Option<Arc<CachedChain>> {
        self.cache.get(
            chain,
            doc_count,
            bounds_average,
            &self.documents,
            budget_bytes,
        )
    }

    /// The first `term_count` terms, in order.
    pub fn sort_terms(&self, term_count: u32) -> Result<Vec<TermKey>> {
        self.vocabulary.sort(&self.arena, 0..term_count)
    }

    /// The same terms and perhaps later ones, in runs that are kept for the next call.
    pub fn sorted_runs(&self, term_count: u32) -> Result<SortedRuns> {
        self.vocabulary.sorted_runs(&self.arena, term_count)
    }

    /// The rest of some sorted terms, from `first` on. `scratch` is overwritten.
    #[inline]
    pub fn terms_from<'k>(
        &self,
        keys: &'k [TermKey],
        first: &[u8],
        scratch: &mut Vec<u8>,
    ) -> &'k [TermKey] {
        &keys[vocabulary::count_below(&self.arena, keys, first, scratch)..]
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
