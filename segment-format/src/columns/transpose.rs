//! Turns rows into columns in memory. This is all that search and merges need in order to read a
//! shard, or a segment of format 1.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::directory::Directory;
use super::stripe::Stripe;
use super::writer::ColumnsWriter;
use crate::kind::{ColumnId, ValueKind, code_of_float, code_of_integer};
use crate::pages::{CheckedPages, PageWriter, Pages};
use crate::row::{self, RowValue};
use crate::{Result, memory};

const DOCS_BETWEEN_MEMORY_CHECKS: u32 = 4 * RowStripes::STRIPE_LEN;
const CHECKED_BYTES: usize = 1 << 20;

/// The stripes of a segment or shard that keeps rows. Each is built when it is first read.
pub struct RowStripes {
    doc_count: u32,
    slots: Box<[OnceLock<Arc<MemoryStripe>>]>,
}

impl RowStripes {
    /// How many documents a stripe has. It is small, since a shard's last stripe is built again
    /// after every write.
    pub const STRIPE_LEN: u32 = 1024;

    /// No stripe is built yet.
    pub fn new(doc_count: u32) -> Self {
        let stripes = 0..doc_count.div_ceil(Self::STRIPE_LEN);
        Self {
            doc_count,
            slots: stripes.map(|_| OnceLock::new()).collect(),
        }
    }

    /// The stripe at `index`. The first time, `build` makes it for the given documents.
    pub fn get(
        &self,
        index: usize,
        build: impl FnOnce(Range<u32>) -> Result<Arc<MemoryStripe>>,
    ) -> Result<Stripe<'_>> {
        let slot = &self.slots[index];
        if let Some(stripe) = slot.get() {
            return Ok(stripe.stripe());
        }
        let first_doc = index as u32 * Self::STRIPE_LEN;
        let built = build(first_doc..self.doc_count.min(first_doc + Self::STRIPE_LEN))?;
        Ok(slot.get_or_init(|| built).stripe())
    }
}

/// Columns in the form that a segment has them in.
pub struct MemoryStripe {
    docs: Range<u32>,
    bytes: Vec<u8>,
    checked: CheckedPages,
    directory: Directory,
}

impl MemoryStripe {
    fn stripe(&self) -> Stripe<'_> {
        Stripe {
            pages: Pages {
                object: &self.bytes,
                checked: &self.checked,
            },
            directory: &self.directory,
            first_doc: self.docs.start,
            end_doc: self.docs.end,
            lengths: None,
        }
    }
}

/// A value and its document. Until the stripe is finished, a keyword's code is its index in
/// [`StripeBuilder::keywords`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cell {
    doc: u32,
    code: u64,
}

/// Collects the rows of consecutive documents.
pub struct StripeBuilder {
    docs: Range<u32>,
    columns: BTreeMap<ColumnId, Vec<Cell>>,
    /// Where each keyword is in `keyword_text`.
    keywords: Vec<Range<usize>>,
    keyword_text: String,
}

impl StripeBuilder {
    /// The first row is that of `first_doc`.
    pub fn new(first_doc: u32) -> Self {
        Self {
            docs: first_doc..first_doc,
            columns: BTreeMap::new(),
            keywords: Vec::new(),
            keyword_text: String::new(),
        }
    }

    /// Adds the next document, which has `length` words. Says whether its row is well formed.
    pub fn push_row(&mut self, row: &[u8], length: u32) -> Result<bool> {
        let doc = self.docs.end;
        self.docs.end += 1;
        let Some(mut values) = row::for_each_span(row, drop) else {
            return Ok(false);
        };
        let mut has_text_lengths = false;
        while !values.0.is_empty() {
            let Some((field, value)) = row::next_value(&mut values) else {
                return Ok(false);
            };
            has_text_lengths |= value.kind() == ValueKind::TextLength;
            self.push(doc, field, value)?;
        }
        if length > 0 && !has_text_lengths {
            self.push_lengths_of_spans(doc, row, length)?;
        }
        Ok(true)
    }

    /// Works out the text lengths that a row lacks. That is exact for one text field. With several,
    /// which only format 1 leaves unsaid, it is exact unless the analyzer drops stop words.
    fn push_lengths_of_spans(&mut self, doc: u32, row: &[u8], length: u32) -> Result<()> {
        let mut first_field = None;
        let mut has_one_field = true;
        row::for_each_span(row, |span| {
            has_one_field &= *first_field.get_or_insert(span.field) == span.field;
        });
        if let Some(field) = first_field.filter(|_| has_one_field) {
            return self.push(doc, field, RowValue::TextLength(length));
        }
        let mut lengths = BTreeMap::<u32, u32>::new();
        let mut words_left = length;
        row::for_each_span(row, |span| {
            // The last span has no end, so it gets the words that are left.
            let words = (span.positions.len() as u32).min(words_left).max(1);
            words_left = words_left.saturating_sub(words);
            let sum = lengths.entry(span.field).or_default();
            *sum = sum.saturating_add(words);
        });
        for (field, words) in lengths {
            self.push(doc, field, RowValue::TextLength(words))?;
        }
        Ok(())
    }

    fn push(&mut self, doc: u32, field: u32, value: RowValue<'_>) -> Result<()> {
        let code = match value {
            RowValue::TextLength(words) => words.into(),
            RowValue::Integer(number) | RowValue::Time(number) => code_of_integer(number),
            RowValue::Float(number) => code_of_float(number),
            RowValue::Keyword(keyword) => {
                let start = self.keyword_text.len();
                self.keyword_text
                    .try_reserve(keyword.len())
                    .map_err(|_| crate::Error::OutOfMemory)?;
                self.keyword_text.push_str(keyword);
                memory::push(&mut self.keywords, start..self.keyword_text.len())?;
                self.keywords.len() as u64 - 1
            }
        };
        let kind = value.kind();
        let cells = self.columns.entry(ColumnId { field, kind }).or_default();
        memory::push(cells, Cell { doc, code })
    }

    /// Encodes the columns.
    pub fn finish(self) -> Result<MemoryStripe> {
        let cell_count: usize = self.columns.values().map(Vec::len).sum();
        let mut needed_bytes = 2 * (self.keyword_text.len() + cell_count * size_of::<Cell>());
        // A stripe may be too small to be checked, but there may be thousands of them.
        if self.docs.start.is_multiple_of(DOCS_BETWEEN_MEMORY_CHECKS) && self.docs.start > 0 {
            needed_bytes += CHECKED_BYTES;
        }
        memory::require(needed_bytes)?;
        let mut out = PageWriter::new(Vec::new(), "columns in memory".into());
        let mut writer = ColumnsWriter::default();
        let keyword_of =
            |cell: &Cell| &self.keyword_text[self.keywords[cell.code as usize].clone()];
        for (id, mut cells) in self.columns {
            if id.kind == ValueKind::Keyword {
                cells.sort_unstable_by(|left, right| keyword_of(left).cmp(keyword_of(right)));
                let equal_keywords = cells.chunk_by_mut(|a, b| keyword_of(a) == keyword_of(b));
                for (ordinal, cells) in (0..).zip(equal_keywords) {
                    writer.push_keyword(keyword_of(&cells[0]), &mut out)?;
                    cells.iter_mut().for_each(|cell| cell.code = ordinal);
                }
            }
            cells.sort_unstable();
            // A keyword counts once in a document. A number counts in a sum as often as it is
            // given.
            if id.kind == ValueKind::Keyword {
                cells.dedup();
            }
            for Cell { doc, code } in cells {
                writer.push(id, doc, code, &mut out)?;
            }
            writer.end_column(&mut out)?;
        }
        let mut data_bytes = 0;
        let bytes = out.finish(|len| {
            data_bytes = len;
            Vec::new()
        })?;
        Ok(MemoryStripe {
            docs: self.docs,
            bytes,
            checked: CheckedPages::once(data_bytes),
            directory: writer.directory,
        })
    }
}
