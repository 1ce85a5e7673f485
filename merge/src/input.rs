//! What the rewriter reads from: a segment, or a shard that is being flushed.

use std::ops::Range;

use tillite_segment_format::{
    Arrivals, Block, Buffer, ColumnId, Deletes, DocId, Error, Isa, Rank, Result, SegmentReader,
    StoredBlock, StoredCache, Stripes, Terms, memory,
};

/// Fewer stored fields than this have had a small dictionary or none, and are compressed again.
const MIN_COPIED_STORED_BYTES: u64 = 1 << 20;

/// Documents with keys, and the posting lists of their terms.
pub trait Input {
    /// How many documents there are, deleted ones included.
    fn doc_count(&self) -> u32;

    /// The documents to drop.
    fn deletes(&self) -> &Deletes;

    /// How many documents are not dropped.
    fn live_doc_count(&self) -> u32 {
        self.doc_count() - self.deletes().len()
    }

    /// In which order the documents were written.
    fn arrivals(&self) -> Result<Arrivals<'_>>;

    /// The length of `doc`. Its row replaces the contents of `row`.
    fn doc(&self, doc: DocId, row: &mut Vec<u8>) -> Result<u32>;

    /// The document at `rank` in key order. Its key replaces the contents of `key`.
    fn key(&self, rank: Rank, key: &mut Vec<u8>) -> Result<DocId>;

    /// Its columns.
    fn stripes(&self) -> &dyn Stripes;

    /// Whether one of its columns is to be merged. A repair leaves the damaged ones out.
    fn keeps_column(&self, _id: ColumnId) -> bool {
        true
    }

    /// The stored fields of `doc`.
    fn stored<'s>(&'s self, doc: DocId, cache: &'s mut StoredCache) -> Result<&'s [u8]>;

    /// A block of its stored fields. `None` past the last block, or if they are not worth copying
    /// as they are.
    fn stored_block(&self, _block: u32) -> Result<Option<StoredBlock<'_>>> {
        Ok(None)
    }

    /// The terms from `first` on.
    fn terms_from(&self, first: &[u8]) -> Result<Box<dyn TermWalk + '_>>;

    /// An error for contents that contradict themselves.
    fn damaged(&self, cause: &'static str) -> Box<Error>;
}

/// A walk over terms in byte order, which starts before the first.
pub trait TermWalk {
    /// Moves to the next term, if there is one.
    fn advance(&mut self) -> Result<bool>;

    /// The current term.
    fn term(&self) -> &[u8];

    /// The current term's document frequency, with deleted documents counted.
    fn doc_count(&self) -> u32;

    /// Appends the documents in `range` that have the current term.
    fn docs(&self, range: Range<u32>, out: &mut Buffer<u32>) -> Result<()> {
        self.scan(&mut Block::default(), &mut |block| {
            for &doc in block.docs.iter().filter(|doc| range.contains(doc)) {
                out.push(doc);
            }
            Ok(())
        })
    }

    /// Decodes the current term's postings into `block`, piece by piece, and calls `visit` after
    /// each piece.
    fn scan(
        &self,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> Result<()>,
    ) -> Result<()>;
}

/// A segment, less some documents.
pub struct SegmentInput<'a> {
    /// The segment.
    pub reader: SegmentReader<'a>,
    /// The documents to drop.
    pub deletes: &'a Deletes,
}

impl Input for SegmentInput<'_> {
    fn doc_count(&self) -> u32 {
        self.reader.doc_count()
    }

    fn deletes(&self) -> &Deletes {
        self.deletes
    }

    fn arrivals(&self) -> Result<Arrivals<'_>> {
        self.reader.arrivals()
    }

    fn doc(&self, doc: DocId, row: &mut Vec<u8>) -> Result<u32> {
        row.clear();
        let mut copied = Ok(());
        self.reader
            .for_each_row(&[doc.0], &mut |bytes| copied = memory::extend(row, bytes))?;
        copied?;
        Ok(self.reader.lengths()?.get(doc.0))
    }

    fn key(&self, rank: Rank, key: &mut Vec<u8>) -> Result<DocId> {
        self.reader.key(rank, key)?;
        let doc = self.reader.doc_at(rank)?;
        if self.reader.rank_of(doc)? != rank {
            return Err(self.damaged("the two directions of the key order disagree"));
        }
        Ok(doc)
    }

    fn stripes(&self) -> &dyn Stripes {
        &self.reader
    }

    fn stored<'s>(&'s self, doc: DocId, cache: &'s mut StoredCache) -> Result<&'s [u8]> {
        self.reader.stored(doc, cache)
    }

    fn stored_block(&self, block: u32) -> Result<Option<StoredBlock<'_>>> {
        if self.reader.section_sizes().stored_bytes < MIN_COPIED_STORED_BYTES {
            return Ok(None);
        }
        self.reader.stored_block(block)
    }

    fn terms_from(&self, first: &[u8]) -> Result<Box<dyn TermWalk + '_>> {
        Ok(Box::new(self.reader.terms_from(first)?))
    }

    fn damaged(&self, cause: &'static str) -> Box<Error> {
        self.reader.damaged(cause)
    }
}

impl TermWalk for Terms<'_> {
    fn advance(&mut self) -> Result<bool> {
        Terms::advance(self)
    }

    fn term(&self) -> &[u8] {
        Terms::term(self)
    }

    fn doc_count(&self) -> u32 {
        self.list().doc_count()
    }

    fn docs(&self, range: Range<u32>, out: &mut Buffer<u32>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        self.list().cursor(Isa::best())?.collect(range, out)
    }

    fn scan(
        &self,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> Result<()>,
    ) -> Result<()> {
        let with_positions = true;
        self.list().scan(Isa::best(), with_positions, block, visit)
    }
}
