//! Writes a segment front to back, in five phases: documents, columns, keys, terms, stored fields.

use std::io::Write;

use crate::columns::arrival::StoredArrivals;
use crate::columns::{AscendingWriter, ColumnsWriter, pack};
use crate::dictionary::DictionaryWriter;
use crate::footer::{Footer, SectionSizes, Sections, VERSION, average_length};
use crate::pages::PageWriter;
use crate::postings::ListWriter;
use crate::postings::peaks::{PeakFinder, PeakTable};
use crate::row::EMPTY_ROW_SPELLED_OUT;
use crate::stored::StoredWriter;
use crate::{
    Block, Codec, ColumnId, DocId, KeyKind, MAX_DOCS, NewArrivals, Result, Settings, StoredBlock,
    Threads,
};

/// A longer row is hardly repeated, and would only swell the footer.
const MAX_DEFAULT_ROW_BYTES: usize = 64;

/// Builds one segment. Call [`push_doc`](Self::push_doc) for every document. Then add the
/// columns in order, and call [`push_key`](Self::push_key) for every document. Then add the terms
/// in order, and last every document's stored fields.
///
/// It holds a few bytes per document and half a byte per term in memory, and streams the rest.
pub struct SegmentWriter<W> {
    out: PageWriter<W>,
    settings: Settings,
    total_length: u64,
    /// The first document's row. Equal rows are stored as empty ones.
    default_row: Vec<u8>,
    row_ends: AscendingWriter,
    /// Rows are the first bytes of a segment, so this is also where the next row goes.
    row_bytes: u64,
    /// How many keys have been pushed, which is the rank of the next key.
    key_count: u32,
    /// Stays empty for as long as every document's rank equals its number.
    doc_of_rank: Vec<u32>,
    first_key: Vec<u8>,
    last_key: Vec<u8>,
    integer_keys: AscendingWriter,
    text_keys: DictionaryWriter,
    columns: ColumnsWriter,
    stored: StoredWriter,
    sections: Sections,
    terms: DictionaryWriter,
    has_ended_terms: bool,
    lists: ListWriter,
    peaks: PeakFinder,
    peak_table: Vec<u8>,
    arrivals: NewArrivals,
}

impl<W: Write> SegmentWriter<W> {
    /// `name` stands for `out` in error messages. Without a `codec`, each list gets the codec that
    /// suits it.
    pub fn new(out: W, name: String, settings: Settings, codec: Option<Codec>) -> Self {
        Self {
            out: PageWriter::new(out, name),
            settings,
            total_length: 0,
            default_row: Vec::new(),
            row_ends: AscendingWriter::default(),
            row_bytes: 0,
            key_count: 0,
            doc_of_rank: Vec::new(),
            first_key: Vec::new(),
            last_key: Vec::new(),
            integer_keys: AscendingWriter::default(),
            text_keys: DictionaryWriter::default(),
            columns: ColumnsWriter::default(),
            stored: StoredWriter::default(),
            sections: Sections::default(),
            terms: DictionaryWriter::default(),
            has_ended_terms: false,
            lists: ListWriter::new(settings.has_positions, codec),
            peaks: PeakFinder::default(),
            peak_table: Vec::new(),
            arrivals: NewArrivals::Unknown,
        }
    }

    /// Records in which order the documents were written.
    pub fn set_arrivals(&mut self, arrivals: NewArrivals) {
        self.arrivals = arrivals;
    }

    /// How many bytes the segment has so far.
    pub fn size_bytes(&self) -> u64 {
        self.out.offset()
    }

    /// The key that was last pushed.
    pub fn last_key(&self) -> Option<&[u8]> {
        (self.key_count > 0).then_some(&self.last_key)
    }

    fn doc_count(&self) -> u32 {
        self.lists.lengths.len() as u32
    }

    /// Adds the next document: its length in words, and its [row](crate::row) without values.
    pub fn push_doc(&mut self, length: u32, row: &[u8]) -> Result<()> {
        assert!(self.key_count == 0 && self.doc_count() < MAX_DOCS);
        if self.doc_count() == 0 && row.len() <= MAX_DEFAULT_ROW_BYTES {
            self.default_row = row.to_vec();
        }
        let row = match row {
            [] if self.default_row.is_empty() => row,
            [] => EMPTY_ROW_SPELLED_OUT,
            _ if row == self.default_row => &[],
            _ => row,
        };
        self.lists.lengths.push(length);
        self.total_length += u64::from(length);
        self.row_bytes += self.out.write(row)?.len;
        self.row_ends.push(self.row_bytes);
        Ok(())
    }

    /// Adds the next greater keyword of the next column. A column's keywords come before its
    /// values.
    pub fn push_keyword(&mut self, keyword: &str) -> Result<()> {
        self.columns.push_keyword(keyword, &mut self.out)
    }

    /// Adds a value to the column `id`. Values come in the order of their documents, and those of
    /// one document in the order of their codes.
    #[inline]
    pub fn push_value(&mut self, id: ColumnId, DocId(doc): DocId, code: u64) -> Result<()> {
        self.columns.push(id, doc, code, &mut self.out)
    }

    /// Ends the current column. A column without values is left out.
    pub fn end_column(&mut self) -> Result<()> {
        self.columns.end_column(&mut self.out)
    }

    /// Adds the column of text lengths of a segment that has no other text field. It takes no
    /// space.
    pub fn push_only_text_field(&mut self, field: u32) {
        self.columns
            .push_only_text_field(field, &self.lists.lengths);
    }

    /// Adds the next greater key, and the document that has it.
    pub fn push_key(&mut self, key: &[u8], DocId(doc): DocId) -> Result<()> {
        assert!(doc < self.doc_count() && self.last_key().is_none_or(|last| last < key));
        if self.key_count == 0 {
            self.first_key = key.to_vec();
        }
        key.clone_into(&mut self.last_key);
        match self.settings.key_kind {
            KeyKind::Text => self.text_keys.push_key(key, &mut self.out)?,
            KeyKind::Integer => {
                let key =
                    u64::from_be_bytes(key.try_into().expect("an integer key has eight bytes"));
                // With their ranks subtracted, consecutive keys are equal, and take no space.
                self.integer_keys.push(key - u64::from(self.key_count));
            }
        }
        if doc != self.key_count || !self.doc_of_rank.is_empty() {
            // At the first document out of order, this fills in the earlier ranks.
            self.doc_of_rank
                .extend(self.doc_of_rank.len() as u32..self.key_count);
            self.doc_of_rank.push(doc);
        }
        self.key_count += 1;
        Ok(())
    }

    /// Appends postings to the current posting list.
    pub fn push_postings(&mut self, block: &Block) -> Result<()> {
        assert!(self.key_count == self.doc_count() && !self.has_ended_terms);
        if self.terms.len == 0 {
            self.lists.average_length = average_length(self.total_length, self.doc_count());
        }
        let lengths = &self.lists.lengths;
        self.peaks.push(block, |doc| lengths[doc as usize]);
        self.lists.push(block, &mut self.out)
    }

    /// Ends the current list and names its term. A term without postings is left out.
    pub fn end_term(&mut self, term: &[u8]) -> Result<()> {
        let peaks = self.peaks.finish();
        if !peaks.is_empty() {
            PeakTable::encode_entry(term, &peaks, &mut self.peak_table);
        }
        let Some(list) = self.lists.end(&mut self.out)? else {
            return Ok(());
        };
        self.terms
            .push_term(term, list.size, list.unwritten, &mut self.out)
    }

    /// Writes the rest of the dictionary, unless that is done.
    fn end_terms(&mut self) -> Result<()> {
        if !self.has_ended_terms {
            self.has_ended_terms = true;
            self.sections.terms = self.terms.finish(&mut self.out)?.into();
        }
        Ok(())
    }

    /// Whether the segment keeps stored fields.
    pub fn has_stored(&self) -> bool {
        self.settings.has_stored
    }

    /// Adds the next document's stored fields. `threads` compress them, in batches.
    pub fn push_stored(&mut self, record: &[u8], threads: &dyn Threads) -> Result<()> {
        self.end_terms()?;
        self.stored.push(record, &mut self.out, threads)
    }

    /// Compresses the last batch of stored fields. Otherwise [`Self::finish`] does, on one thread.
    pub fn end_stored(&mut self, threads: &dyn Threads) -> Result<()> {
        self.stored.write_all_records(&mut self.out, threads)
    }

    /// Adds the next documents' stored fields, from a segment whose blocks are all being copied.
    pub fn copy_stored(&mut self, block: &StoredBlock<'_>) -> Result<()> {
        self.end_terms()?;
        self.stored.copy(block, &mut self.out)
    }

    /// Writes the indexes, checksums and footer. The footer keeps `note` for the caller.
    pub fn finish(mut self, note: Vec<u8>) -> Result<W> {
        let doc_count = self.doc_count();
        assert_eq!(self.key_count, doc_count);
        self.end_terms()?;
        let codec_uses = self.lists.codec_uses();
        let out = &mut self.out;
        let mut sections = self.sections;
        let index = self.stored.finish(out)?;
        sections.stored = index.first_docs.into();
        sections.stored_offsets = index.offsets.into();
        if !self.peak_table.is_empty() {
            sections.peaks = out.write(&self.peak_table)?;
        }
        sections.columns = out.write(&self.columns.directory.encode())?;
        sections.lengths = out.write(&pack(&self.lists.lengths))?.into();
        if self.row_bytes > 0 {
            sections.row_ends = self.row_ends.finish(out)?.into();
        }
        sections.arrivals = match self.arrivals {
            NewArrivals::Unknown => StoredArrivals::Unknown,
            NewArrivals::ByNumber => StoredArrivals::ByNumber,
            NewArrivals::Listed(numbers) => {
                match StoredArrivals::implied(&numbers, &self.doc_of_rank) {
                    Some(implied) => implied,
                    None => StoredArrivals::Column(out.write(&pack(&numbers))?.into()),
                }
            }
        };

        // The full blocks of text keys were written as the keys came.
        let earlier_keys_bytes = self.text_keys.blocks_bytes;
        let keys_start = out.offset();
        sections.keys = match self.settings.key_kind {
            KeyKind::Integer => self.integer_keys.finish(out)?.into(),
            KeyKind::Text => self.text_keys.finish(out)?.into(),
        };
        if !self.doc_of_rank.is_empty() {
            // The lengths have been written, so their memory is free for the inverse permutation.
            let mut rank_of_doc = self.lists.lengths;
            for (rank, &doc) in (0..).zip(&self.doc_of_rank) {
                rank_of_doc[doc as usize] = rank;
            }
            sections.rank_of_doc = out.write(&pack(&rank_of_doc))?.into();
            sections.doc_of_rank = out.write(&pack(&self.doc_of_rank))?.into();
        }

        let sizes = SectionSizes {
            dictionary_bytes: self.terms.blocks_bytes + sections.terms.extent.len
                - self.terms.inline_bytes,
            codecs: codec_uses,
            positions_bytes: self.lists.positions_bytes,
            keys_bytes: earlier_keys_bytes + (out.offset() - keys_start),
            stored_bytes: self.stored.written_bytes,
        };
        let Self {
            settings,
            total_length,
            first_key,
            last_key,
            default_row,
            ..
        } = self;
        let term_count = self.terms.len;
        self.out.finish(|data_bytes| {
            Footer {
                version: VERSION,
                settings,
                data_bytes,
                doc_count,
                term_count,
                total_length,
                first_key,
                last_key,
                note,
                default_row,
                sections,
                sizes,
            }
            .encode()
        })
    }
}
