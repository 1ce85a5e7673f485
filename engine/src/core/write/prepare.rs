//! Analyzes a batch: turns its texts into terms, and its other values into rows. This needs no
//! lock.

use std::fmt;
use std::sync::Arc;

use tillite_segment_format::Object;
use tillite_segment_format::varint::Reader;
use tillite_segment_format::{KeyKind, memory};

use crate::document::{FieldId, Schema, Span, next_value, row};
use crate::shard::{Inverted, Inverter};
use crate::snapshot::Context;
use crate::text::{Analyzer, Purpose, Tokens, keyword_term, pieces};
use crate::{Batch, Error, FieldType, Key, Result, Snapshot, Value, limits};

/// The most that a value or a span takes in a row, apart from a keyword's text.
const ROW_ITEM_BYTES: usize = 16;
/// About what a shard takes for a put or a delete, apart from its terms and its bytes.
const OPERATION_BYTES: usize = 128;

/// A batch whose text has been analyzed, which is most of the work of writing it. See
/// [`Snapshot::prepare`](crate::Snapshot::prepare).
pub struct Prepared {
    pub(crate) batch: Batch,
    /// What it was analyzed against.
    pub(crate) base: Context,
    /// The base's schema with the batch's new fields. It is the same `Arc` if there are none.
    pub(crate) schema: Arc<Schema>,
    pub(crate) puts: Vec<Put>,
    pub(crate) rows: Vec<u8>,
    pub(crate) inverted: Inverted,
    /// Whether its new fields fit only once the unused ones have been retired.
    pub(crate) needs_retired_fields: bool,
}

/// What analyzing a batch gives.
pub(crate) struct Analysis {
    schema: Arc<Schema>,
    puts: Vec<Put>,
    rows: Vec<u8>,
    inverted: Inverted,
}

/// A document's length, and where its row and its terms end. They start where those of the document
/// before end.
#[derive(Clone, Copy, Default)]
pub(crate) struct Put {
    pub length: u32,
    pub row_end: usize,
    pub entries_end: usize,
}

impl Prepared {
    /// The batch itself.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Whether the batch adds a field, a type of a field, or the kind of key.
    pub(crate) fn extends_schema(&self) -> bool {
        !Arc::ptr_eq(&self.schema, &self.base.schema)
    }

    /// The memory that logging and applying the batch take, apart from its terms.
    pub(crate) fn commit_bytes(&self) -> usize {
        // The log makes one copy. The shard makes another of the documents, or else only of their
        // keys.
        let logged_bytes = self.batch.as_bytes().len();
        let kept_bytes = if self.schema.has_stored {
            logged_bytes
        } else {
            logged_bytes.min(self.puts.len() * limits::KEY_BYTES)
        };
        logged_bytes + kept_bytes + self.rows.len() + self.batch.len() * OPERATION_BYTES
    }

    pub(crate) fn new(batch: Batch, base: &Context) -> Result<Self> {
        let analysis = Analysis::of(&batch, base)?;
        Ok(Self::analyzed(batch, base, analysis))
    }

    pub(crate) fn analyzed(batch: Batch, base: &Context, analysis: Analysis) -> Self {
        let Analysis {
            schema,
            puts,
            rows,
            inverted,
        } = analysis;
        Self {
            batch,
            base: base.clone(),
            schema,
            puts,
            rows,
            inverted,
            needs_retired_fields: false,
        }
    }
}

impl Analysis {
    pub fn of(batch: &Batch, base: &Context) -> Result<Self> {
        let mut preparer = Preparer {
            schema: Arc::clone(&base.schema),
            analyzer: &*base.analyzer,
            inverter: Inverter::new(),
            tokens: Tokens::default(),
            spans: Vec::new(),
            values: Vec::new(),
            rows: Vec::new(),
        };
        let mut puts = Vec::new();
        memory::reserve(&mut puts, batch.len())?;
        for operation in batch.operations() {
            if let Some(document) = operation.document {
                preparer.require_key_kind(operation.key_kind, operation.key)?;
                puts.push(preparer.put(document)?);
            }
        }
        let Preparer {
            schema,
            inverter,
            rows,
            ..
        } = preparer;
        Ok(Self {
            schema,
            puts,
            rows,
            inverted: inverter.inverted,
        })
    }
}

impl<O: Object> Snapshot<O> {
    /// Analyzes `batch` for this index, on the calling thread.
    ///
    /// Writing a batch does that anyway. Call this to let one thread analyze while another writes,
    /// and still keep the batches in order.
    pub fn prepare(&self, batch: Batch) -> Result<Prepared> {
        match Analysis::of(&batch, &self.0.context) {
            Ok(analysis) => Ok(Prepared::analyzed(batch, &self.0.context, analysis)),
            Err(error) => self.prepare_after_retiring(batch, error),
        }
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Prepared").field(&self.batch).finish()
    }
}

struct Preparer<'a> {
    schema: Arc<Schema>,
    analyzer: &'a dyn Analyzer,
    inverter: Inverter,
    tokens: Tokens,
    /// The current document's text values, and its other values as its row has them.
    spans: Vec<Span>,
    values: Vec<u8>,
    rows: Vec<u8>,
}

impl Preparer<'_> {
    /// The first document of an index decides the kind of its keys.
    fn require_key_kind(&mut self, kind: KeyKind, key: &[u8]) -> Result<()> {
        if self.schema.key_kind.is_none() {
            Arc::make_mut(&mut self.schema).key_kind = Some(kind);
        }
        if self.schema.key_kind == Some(kind) {
            return Ok(());
        }
        match Key::from_bytes(kind, key) {
            Some(Key::Integer(key)) => Err(Error::invalid(format!(
                "the key {key} is an integer, and this index has text keys"
            ))),
            Some(Key::Text(key)) => Err(Error::invalid(format!(
                "the key {key:?} is text, and this index has integer keys"
            ))),
            None => Ok(()),
        }
    }

    fn field(&mut self, name: &str, field_type: FieldType) -> Result<FieldId> {
        match self.schema.field(name) {
            Some((id, field)) if field.has(field_type) => Ok(id),
            _ => Arc::make_mut(&mut self.schema).learn(name, field_type),
        }
    }

    fn put(&mut self, document: &[u8]) -> Result<Put> {
        self.spans.clear();
        self.values.clear();
        let mut reader = Reader(document);
        let mut length = 0;
        while let Some((name, value)) = next_value(&mut reader) {
            let field = self.field(name, value.field_type())?;
            match value {
                Value::Text(text) => length += self.text(field, text)?,
                _ => self.value(field, value)?,
            }
        }
        memory::reserve(
            &mut self.rows,
            (1 + self.spans.len()) * ROW_ITEM_BYTES + self.values.len(),
        )?;
        row::encode(&self.spans, &self.values, &mut self.rows);
        Ok(Put {
            length,
            row_end: self.rows.len(),
            entries_end: self.inverter.end_document()?,
        })
    }

    /// Adds a value that is not text.
    fn value(&mut self, field: FieldId, value: Value<'_>) -> Result<()> {
        memory::reserve(
            &mut self.values,
            ROW_ITEM_BYTES + value.as_str().map_or(0, str::len),
        )?;
        row::put_value(field, value, &mut self.values);
        if let Value::Keyword(keyword) = value {
            memory::require(keyword.len())?;
            self.inverter.push_term(&keyword_term(field, keyword))?;
        }
        Ok(())
    }

    /// Gives the number of words.
    fn text(&mut self, field: FieldId, text: &str) -> Result<u32> {
        // One position is left out between two values, so that no phrase matches across them.
        let start = self.spans.last().map_or(0, |span| span.positions.end + 1);
        let mut end = start;
        let mut words = 0;
        for (_, piece) in pieces(self.analyzer, text) {
            self.tokens
                .try_fill(self.analyzer, piece, Purpose::Document)?;
            let piece_end = if self.tokens.is_over_limit() {
                u32::MAX
            } else {
                end + self.tokens.next_position
            };
            limits::check(
                "the number of words in a document",
                piece_end as usize,
                limits::DOCUMENT_WORDS,
            )?;
            self.inverter.push_tokens(&self.tokens, end)?;
            end = piece_end;
            words += self
                .tokens
                .tokens
                .iter()
                .filter(|token| !token.is_variant)
                .count() as u32;
        }
        if words > 0 {
            memory::push(
                &mut self.spans,
                Span {
                    field,
                    positions: start..end,
                },
            )?;
        }
        Ok(words)
    }
}
