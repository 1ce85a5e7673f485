//! A segment's rows, columns and stored fields, in either format.

use std::ops::Range;
use std::sync::Arc;

use super::segment_reader::SegmentReader;
use crate::columns::{Ascending, Directory};
use crate::stored::{StoredReader, format_1};
use crate::{
    DocId, MAX_DOCS, MemoryStripe, Result, RowStripes, StoredBlock, StoredCache, Stripe,
    StripeBuilder, Stripes,
};

impl<'a> SegmentReader<'a> {
    /// Calls `visit` with the row of each of `docs`, which increase.
    pub fn for_each_row(self, docs: &[u32], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        let section = &self.footer.sections.row_ends;
        let default_row = &self.footer.default_row[..];
        if section.extent.len == 0 {
            for _ in docs {
                visit(default_row);
            }
            return Ok(());
        }
        let ends = Ascending::open(self.pages, section)?;
        // The rows of one block of the column are read at once.
        let share_block =
            |left: &u32, right: &u32| left / Ascending::BLOCK_LEN == right / Ascending::BLOCK_LEN;
        for docs in docs.chunk_by(share_block) {
            let first_doc = docs[0];
            let last_doc = docs[docs.len() - 1];
            let block = ends.block(last_doc)?;
            // A row starts where the previous row ends, which may be in the previous block.
            let offset = if first_doc == 0 {
                0
            } else if first_doc.is_multiple_of(Ascending::BLOCK_LEN) {
                ends.get(first_doc - 1)?
            } else {
                block.get(first_doc - 1)
            };
            let bytes = self
                .pages
                .read(offset, block.get(last_doc).wrapping_sub(offset))?;
            for &doc in docs {
                let start = if doc == first_doc {
                    0
                } else {
                    block.get(doc - 1).wrapping_sub(offset) as usize
                };
                let end = block.get(doc).wrapping_sub(offset) as usize;
                let Some(row) = bytes.get(start..end) else {
                    return Err(self.pages.damaged(offset, "the rows are out of order"));
                };
                visit(if row.is_empty() { default_row } else { row });
            }
        }
        Ok(())
    }

    /// Like [`Stripes::stripe`], for as long as the segment lives.
    pub(crate) fn read_stripe(self, index: usize) -> Result<Stripe<'a>> {
        let footer = self.footer;
        if footer.is_format_1() {
            let stripes = &self.caches.row_stripes;
            let stripes = stripes.get_or_init(|| RowStripes::new(footer.doc_count));
            return stripes.get(index, |docs| self.transpose(docs).map(Arc::new));
        }
        let decode = |bytes: &[u8]| Directory::decode(bytes, footer.data_bytes);
        Ok(Stripe {
            pages: self.pages,
            directory: self.decoded(&self.caches.columns, footer.sections.columns, decode)?,
            first_doc: 0,
            end_doc: footer.doc_count,
            lengths: Some(&footer.sections.lengths),
        })
    }

    /// Makes columns of the rows of format 1.
    fn transpose(self, docs: Range<u32>) -> Result<MemoryStripe> {
        let lengths = self.lengths()?;
        let mut builder = StripeBuilder::new(docs.start);
        let mut doc = docs.start;
        let mut is_well_formed = Ok(true);
        self.for_each_row(&Vec::from_iter(docs), &mut |row| {
            if matches!(is_well_formed, Ok(true)) {
                is_well_formed = builder.push_row(row, lengths.get(doc));
            }
            doc += 1;
        })?;
        if !is_well_formed? {
            return Err(self.damaged("a document's row is malformed"));
        }
        builder.finish()
    }

    fn stored_reader(self) -> StoredReader<'a> {
        StoredReader {
            pages: self.pages,
            doc_count: self.footer.doc_count,
            first_docs: &self.footer.sections.stored,
            offsets: &self.footer.sections.stored_offsets,
            dictionaries: &self.caches.dictionaries,
        }
    }

    /// The stored fields of `doc`, which are empty if the segment keeps none.
    pub fn stored(self, doc: DocId, cache: &mut StoredCache) -> Result<&[u8]> {
        if !self.footer.settings.has_stored {
            return Ok(&[]);
        }
        if self.footer.is_format_1() {
            let index = &self.footer.sections.stored;
            return format_1::read(self.pages, index, self.rank_of(doc)?, cache);
        }
        self.stored_reader().record(doc, cache)
    }

    /// A block of stored fields, for another segment to copy. `None` past the last block, and in
    /// format 1.
    pub fn stored_block(self, block: u32) -> Result<Option<StoredBlock<'a>>> {
        if self.footer.is_format_1() {
            return Ok(None);
        }
        self.stored_reader().block(block)
    }
}

impl Stripes for SegmentReader<'_> {
    fn stripe_len(&self) -> u32 {
        if self.footer.is_format_1() {
            RowStripes::STRIPE_LEN
        } else {
            MAX_DOCS
        }
    }

    fn stripe_count(&self) -> usize {
        self.footer.doc_count.div_ceil(self.stripe_len()) as usize
    }

    fn stripe(&self, index: usize) -> Result<Stripe<'_>> {
        self.read_stripe(index)
    }
}
