//! Analyzes the documents of a batch, one after another.

use std::sync::Arc;

use tillite_segment_format::row::{self, RowValue, Span};
use tillite_segment_format::varint::Reader;
use tillite_segment_format::{KeyKind, memory};

use super::own_lists::ListChoice;
use crate::document::{FieldId, Lists, Schema, next_value};
use crate::shard::Inverter;
use crate::snapshot::Context;
use crate::text::{Analyzers, Purpose, Tokens, field_mark, keyword_term, pieces};
use crate::{Batch, Error, FieldType, Key, Result, Value, limits};

/// The most that a value or a span takes in a row, apart from a keyword's text.
const ROW_ITEM_BYTES: usize = 16;

/// A document's length, and where its row, its stored fields and its terms end. They start where
/// those of the document before end.
#[derive(Clone, Copy, Default)]
pub(crate) struct Put {
    pub length: u32,
    pub row_end: usize,
    pub stored_end: usize,
    pub entries_end: usize,
}

/// How many words one text value has.
#[derive(Clone, Copy)]
struct TextLength {
    field: FieldId,
    words: u32,
}

pub(super) struct Preparer<'a> {
    pub schema: Arc<Schema>,
    pub inverter: Inverter,
    pub rows: Vec<u8>,
    /// Only filled if some fields are not stored.
    pub stored: Vec<u8>,
    analyzers: &'a Analyzers,
    list_choice: ListChoice<'a>,
    tokens: Tokens,

    // The current document.
    spans: Vec<Span>,
    text_lengths: Vec<TextLength>,
    /// Its values that are not text, as its row has them.
    values: Vec<u8>,
}

impl<'a> Preparer<'a> {
    pub fn new(batch: &'a Batch, base: &'a Context) -> Self {
        Self {
            schema: Arc::clone(&base.schema),
            inverter: Inverter::new(),
            rows: Vec::new(),
            stored: Vec::new(),
            analyzers: &base.analyzers,
            list_choice: ListChoice::new(batch, &base.schema),
            tokens: Tokens::default(),
            spans: Vec::new(),
            text_lengths: Vec::new(),
            values: Vec::new(),
        }
    }

    /// The first document of an index decides the kind of its keys.
    pub fn require_key_kind(&mut self, kind: KeyKind, key: &[u8]) -> Result<()> {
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

    pub fn put(&mut self, document: &[u8]) -> Result<Put> {
        self.spans.clear();
        self.text_lengths.clear();
        self.values.clear();
        let leaves_fields_out = self.schema.has_stored && !self.schema.stores_all_fields();
        let mut reader = Reader(document);
        let mut unread = document;
        while let Some((name, value)) = next_value(&mut reader) {
            let value_bytes = &unread[..unread.len() - reader.0.len()];
            unread = reader.0;
            let settings = self.schema.settings_of(name);
            if leaves_fields_out && settings.is_stored {
                memory::extend(&mut self.stored, value_bytes)?;
            }
            match (settings.is_indexed, settings.is_words_and_value) {
                (false, _) => {}
                (true, false) => self.value(name, value)?,
                (true, true) => self.words_and_value(name, value)?,
            }
        }
        let length = self.text_lengths.iter().map(|text| text.words).sum();
        self.put_text_lengths()?;
        memory::reserve(
            &mut self.rows,
            (1 + self.spans.len()) * ROW_ITEM_BYTES + self.values.len(),
        )?;
        row::encode(&self.spans, &self.values, &mut self.rows);
        Ok(Put {
            length,
            row_end: self.rows.len(),
            stored_end: self.stored.len(),
            entries_end: self.inverter.end_document()?,
        })
    }

    /// Gives the row the length of each text field, unless there is only one.
    fn put_text_lengths(&mut self) -> Result<()> {
        let lengths = &mut self.text_lengths;
        if lengths.iter().all(|text| text.field == lengths[0].field) {
            return Ok(());
        }
        memory::reserve(&mut self.values, lengths.len() * ROW_ITEM_BYTES)?;
        lengths.sort_unstable_by_key(|text| text.field);
        for texts in lengths.chunk_by(|left, right| left.field == right.field) {
            let words = texts.iter().map(|text| text.words).sum();
            row::put_value(
                texts[0].field,
                RowValue::TextLength(words),
                &mut self.values,
            );
        }
        Ok(())
    }

    fn words_and_value(&mut self, name: &str, value: Value<'_>) -> Result<()> {
        self.value(name, value)?;
        match value {
            Value::Text(text) => self.value(name, Value::Keyword(text)),
            Value::Keyword(text) => self.text(name, text),
            Value::Integer(number) => self.text(name, &number.to_string()),
            Value::Float(number) => self.text(name, &number.to_string()),
            Value::Timestamp(time) => self.text(name, &time.to_string()),
        }
    }

    fn value(&mut self, name: &str, value: Value<'_>) -> Result<()> {
        let row_value = match value {
            Value::Text(text) => return self.text(name, text),
            Value::Keyword(keyword) => RowValue::Keyword(keyword),
            Value::Integer(number) => RowValue::Integer(number),
            Value::Float(number) => RowValue::Float(number),
            Value::Timestamp(time) => RowValue::Time(time.micros()),
        };
        let field = match self.schema.field(name) {
            Some((id, field)) if field.has(value.field_type()) => id,
            _ => Arc::make_mut(&mut self.schema).learn(name, value.field_type())?,
        };
        memory::reserve(
            &mut self.values,
            ROW_ITEM_BYTES + value.as_str().map_or(0, str::len),
        )?;
        row::put_value(field, row_value, &mut self.values);
        if let Value::Keyword(keyword) = value {
            memory::require(keyword.len())?;
            self.inverter.push_term(&keyword_term(field, keyword))?;
        }
        Ok(())
    }

    fn text(&mut self, name: &str, text: &str) -> Result<()> {
        let (field, lists) = match self.schema.field(name) {
            Some((id, field)) if field.has(FieldType::Text) => (id, field.lists),
            _ => {
                let lists = self.list_choice.for_new_field(name);
                (
                    Arc::make_mut(&mut self.schema).learn_text(name, lists)?,
                    lists,
                )
            }
        };
        let analyzer = self.analyzers.of_field(field);
        // One position is left out between two values, so that no phrase matches across them.
        let start = self.spans.last().map_or(0, |span| span.positions.end + 1);
        let mut end = start;
        let mut words = 0;
        for (_, piece) in pieces(analyzer, text) {
            self.tokens.try_fill(analyzer, piece, Purpose::Document)?;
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
            if lists != Lists::Own {
                self.inverter.push_tokens(&self.tokens, end)?;
                let lengths = self.schema.prefix_lengths;
                if !lengths.is_empty() {
                    self.inverter.push_prefixes(&self.tokens, lengths, end)?;
                }
            }
            if lists != Lists::Shared {
                let mark = field_mark(field);
                self.inverter.push_field_tokens(&mark, &self.tokens, end)?;
            }
            end = piece_end;
            let tokens = self.tokens.tokens.iter();
            words += tokens.filter(|token| !token.is_variant).count() as u32;
        }
        if words > 0 {
            let positions = start..end;
            memory::push(&mut self.spans, Span { field, positions })?;
            memory::push(&mut self.text_lengths, TextLength { field, words })?;
        }
        Ok(())
    }
}
