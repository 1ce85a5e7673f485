//! Unites the postings of many terms into one list.
//!
//! The postings are first gathered in no order. Without positions, how they are then added up
//! depends on their number:
//!
//! - A few are sorted.
//! - More are marked in a bitmap. A document's place in the union is then the rank of its bit.
//! - Once they are half as many as the documents, they go straight to an array with a slot for each
//!   document.

use tillite_segment_format::{self as format, Block, Buffer, Decoded, Isa, memory};

use crate::Result;
use crate::search::part::Part;

/// A document's number, its term frequency, and where its positions start.
const BYTES_PER_UNITED_DOC: usize = 3 * size_of::<u32>();
/// The bitmap takes over when there is more than one entry for this many documents.
const DOCS_PER_SORTED_ENTRY: usize = 1024;
/// The array takes over when there is more than one entry for this many documents.
const DOCS_PER_MARKED_ENTRY: usize = 2;
const WORD_BITS: u32 = u64::BITS;
/// How many slots of the array are filtered at a time.
const CHUNK_DOCS: usize = 1024;
/// Scoring converts term frequencies as signed integers.
const MAX_TERM_FREQUENCY: u32 = i32::MAX as u32;

/// A document in the high half, and a term frequency or a position in the low half. As one integer,
/// it sorts by both with a single comparison.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u64);

impl Entry {
    #[inline]
    fn new(doc: u32, value: u32) -> Self {
        Self(u64::from(doc) << u32::BITS | u64::from(value))
    }

    #[inline]
    fn doc(self) -> u32 {
        (self.0 >> u32::BITS) as u32
    }

    #[inline]
    fn value(self) -> u32 {
        self.0 as u32
    }
}

pub(super) struct Union<'a> {
    part: &'a dyn Part,
    has_positions: bool,
    entries: Vec<Entry>,
    /// The term frequency in every document. Empty while `entries` is in use.
    counts: Buffer<u32>,
}

impl<'a> Union<'a> {
    pub fn new(part: &'a dyn Part, has_positions: bool) -> Self {
        Self {
            part,
            has_positions,
            entries: Vec::new(),
            counts: Buffer::default(),
        }
    }

    pub fn entry_count(&self) -> usize {
        self.entries.len()
    }

    pub fn add(&mut self, block: &Block) -> format::Result<()> {
        if self.has_positions {
            self.add_positions(block)
        } else {
            self.add_counts(block)
        }
    }

    fn add_positions(&mut self, block: &Block) -> format::Result<()> {
        memory::reserve(&mut self.entries, block.gaps.len())?;
        let mut gaps = block.gaps.iter();
        for (&doc, &count) in block.docs.iter().zip(&*block.counts) {
            let mut next_position = 0;
            for gap in gaps.by_ref().take(count as usize) {
                self.entries.push(Entry::new(doc, next_position + gap));
                next_position += gap + 1;
            }
        }
        Ok(())
    }

    fn add_counts(&mut self, block: &Block) -> format::Result<()> {
        let doc_count = self.part.doc_count() as usize;
        let postings = block.docs.iter().zip(block.counts.iter());
        if self.counts.is_empty() && self.entries.len() <= doc_count / DOCS_PER_MARKED_ENTRY {
            memory::reserve(&mut self.entries, block.docs.len())?;
            self.entries
                .extend(postings.map(|(&doc, &count)| Entry::new(doc, count)));
            return Ok(());
        }
        self.counts.reserve_for(doc_count)?;
        let counts = self.counts.reset(doc_count);
        let mut add = |doc: u32, count: u32| {
            counts[doc as usize] = (counts[doc as usize] + count).min(MAX_TERM_FREQUENCY);
        };
        for entry in self.entries.drain(..) {
            add(entry.doc(), entry.value());
        }
        for (&doc, &count) in postings {
            add(doc, count);
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Decoded> {
        let max_docs = if self.counts.is_empty() {
            self.entries.len().min(self.part.doc_count() as usize)
        } else {
            self.counts.len()
        };
        // The sort needs as much memory again as the entries, and a buffer that grows by doubling
        // takes up to twice its contents.
        memory::require(size_of_val(&*self.entries) + 2 * max_docs * BYTES_PER_UNITED_DOC)?;
        let doc_count = self.part.doc_count() as usize;
        if !self.has_positions && self.entries.len() > doc_count / DOCS_PER_SORTED_ENTRY {
            return Ok(Isa::best().run(
                #[inline(always)]
                || self.unite_by_rank(),
            ));
        }
        // Each term's entries are in order already, which the stable sort makes use of.
        self.entries.sort();

        let mut united = Decoded::default();
        if self.has_positions {
            // A word and its variants share a position.
            self.entries.dedup();
            for entry in &self.entries {
                united.push_occurrence(entry.doc(), entry.value());
            }
        } else if self.counts.is_empty() {
            for entries in self
                .entries
                .chunk_by(|left, right| left.doc() == right.doc())
            {
                let sum: u64 = entries.iter().map(|entry| u64::from(entry.value())).sum();
                united.docs.push(entries[0].doc());
                united
                    .counts
                    .push(sum.min(MAX_TERM_FREQUENCY.into()) as u32);
            }
        } else {
            append_nonzero(&self.counts, &mut united);
        }
        Ok(united)
    }

    #[inline(always)]
    fn unite_by_rank(&self) -> Decoded {
        let mut bits = vec![0u64; self.part.doc_count().div_ceil(WORD_BITS) as usize];
        for entry in &self.entries {
            bits[(entry.doc() / WORD_BITS) as usize] |= 1 << (entry.doc() % WORD_BITS);
        }
        let mut united_len = 0;
        let mut docs_before = Vec::with_capacity(bits.len());
        for word in &bits {
            docs_before.push(united_len);
            united_len += word.count_ones();
        }

        let mut united = Decoded::default();
        let docs = united.docs.reset(united_len as usize);
        // A new buffer is filled with zeros.
        let counts = united.counts.reset(united_len as usize);
        for entry in &self.entries {
            let word = (entry.doc() / WORD_BITS) as usize;
            let earlier_bits = bits[word] & ((1 << (entry.doc() % WORD_BITS)) - 1);
            let place = (docs_before[word] + earlier_bits.count_ones()) as usize;
            docs[place] = entry.doc();
            counts[place] = (counts[place] + entry.value()).min(MAX_TERM_FREQUENCY);
        }
        united
    }
}

/// Appends a posting for each document whose slot in `counts` is not 0.
fn append_nonzero(counts: &[u32], united: &mut Decoded) {
    let mut chunk_docs = Buffer::default();
    let mut chunk_counts = Buffer::default();
    for (first_doc, chunk) in (0..).step_by(CHUNK_DOCS).zip(counts.chunks(CHUNK_DOCS)) {
        for (slot, doc) in chunk_docs.reset(chunk.len()).iter_mut().zip(first_doc..) {
            *slot = doc;
        }
        chunk_counts.reset(chunk.len()).copy_from_slice(chunk);
        Isa::best().keep_at_least(&mut chunk_docs, &mut chunk_counts, 1);
        united.docs.append(&chunk_docs);
        united.counts.append(&chunk_counts);
    }
}
