//! Writes a segment front to back, in three phases: documents, keys, terms.

use std::io::Write;

use crate::columns::arrival::StoredArrivals;
use crate::columns::{AscendingWriter, pack};
use crate::dictionary::DictionaryWriter;
use crate::footer::{Footer, SectionSizes, Sections, average_length};
use crate::pages::PageWriter;
use crate::postings::ListWriter;
use crate::stored::StoredWriter;
use crate::{Block, Codec, DocId, KeyKind, MAX_DOCS, NewArrivals, Result, Settings};

/// Builds one segment. Call [`push_doc`](Self::push_doc) for every document, then
/// [`push_key`](Self::push_key) for every document, then add the terms in order.
///
/// It holds a few bytes per document and half a byte per term in memory, and streams the rest.
pub struct SegmentWriter<W> {
    out: PageWriter<W>,
    settings: Settings,
    total_length: u64,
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
    stored: StoredWriter,
    terms: DictionaryWriter,
    lists: ListWriter,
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
            row_ends: AscendingWriter::default(),
            row_bytes: 0,
            key_count: 0,
            doc_of_rank: Vec::new(),
            first_key: Vec::new(),
            last_key: Vec::new(),
            integer_keys: AscendingWriter::default(),
            text_keys: DictionaryWriter::default(),
            stored: StoredWriter::default(),
            terms: DictionaryWriter::default(),
            lists: ListWriter::new(settings.has_positions, codec),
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

    /// Adds the next document: its length in words, and its row, which is a few bytes for quick
    /// access.
    pub fn push_doc(&mut self, length: u32, row: &[u8]) -> Result<()> {
        assert!(self.key_count == 0 && self.doc_count() < MAX_DOCS);
        self.lists.lengths.push(length);
        self.total_length += u64::from(length);
        self.row_bytes += self.out.write(row)?.len;
        self.row_ends.push(self.row_bytes);
        Ok(())
    }

    /// Adds the next greater key, the document that has it, and that document's stored fields.
    pub fn push_key(&mut self, key: &[u8], DocId(doc): DocId, stored: &[u8]) -> Result<()> {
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
        if self.settings.has_stored {
            self.stored.push(stored, &mut self.out)?;
        }
        Ok(())
    }

    /// Appends postings to the current posting list.
    pub fn push_postings(&mut self, block: &Block) -> Result<()> {
        assert_eq!(self.key_count, self.doc_count());
        if self.terms.len == 0 {
            self.lists.average_length = average_length(self.total_length, self.doc_count());
        }
        self.lists.push(block, &mut self.out)
    }

    /// Ends the current list and names its term. A term without postings is left out.
    pub fn end_term(&mut self, term: &[u8]) -> Result<()> {
        let Some(list) = self.lists.end(&mut self.out)? else {
            return Ok(());
        };
        self.terms
            .push_term(term, list.size, list.unwritten, &mut self.out)
    }

    /// Writes the indexes, checksums and footer. The footer keeps `note` for the caller.
    pub fn finish(mut self, note: Vec<u8>) -> Result<W> {
        let doc_count = self.doc_count();
        assert_eq!(self.key_count, doc_count);
        let codec_uses = self.lists.codec_uses();
        let out = &mut self.out;
        let mut sections = Sections {
            terms: self.terms.finish(out)?.into(),
            ..Sections::default()
        };
        sections.stored = self.stored.finish(out)?.into();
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
            ..
        } = self;
        let term_count = self.terms.len;
        self.out.finish(|data_bytes| {
            Footer {
                settings,
                data_bytes,
                doc_count,
                term_count,
                total_length,
                first_key,
                last_key,
                note,
                sections,
                sizes,
            }
            .encode()
        })
    }
}
