//! Turns rows and log records into documents, and applies them to the core in batches.

use std::rc::Rc;
use std::sync::Arc;

use tillite::embed::Core;
use tillite::{Batch, Document, limits};

use super::logged_terms::LoggedTerms;
use crate::definition::{Content, Definition};
use crate::error::Result;
use crate::memory;
use crate::shadow::objects::StoredSegment;
use crate::shadow::{Operation, Rows, Shadow, Sql};
use crate::sqlite::{Parameter, Values, to_utf8_lossy};

/// A batch is applied at this size, so that its analyzed form fits in the processor's cache.
const BATCH_BYTES: usize = 32 << 10;
/// A row of up to this size cannot exceed the engine's limits, because no analyzer makes 16 words
/// from one byte.
const ALWAYS_INDEXABLE_BYTES: usize = limits::DOCUMENT_WORDS / 16;
/// The other memory that a connection may be using when it replays a large row.
const REPLAY_MARGIN_BYTES: usize = 16 << 20;

/// Replaces the fields of `document` with `texts`, which has a text for each indexed column.
fn fill_document<'a>(
    document: &mut Document,
    definition: &Definition,
    texts: impl IntoIterator<Item = &'a [u8]>,
) {
    document.clear();
    for (column, text) in definition.indexed_columns().zip(texts) {
        if !text.is_empty() {
            let name = &definition.columns[column].name;
            document.push(name, tillite::Value::Text(&to_utf8_lossy(text)));
        }
    }
}

/// Fails unless the engine will accept a row with these columns. Returns the size of the row's
/// indexed text.
///
/// A row that is in the log must replay, so a large row is first indexed in a scratch core.
pub(crate) fn require_indexable(definition: &Definition, columns: Values<'_>) -> Result<usize> {
    let size_bytes = definition
        .indexed_columns()
        .map(|column| columns.get(column).size_bytes())
        .sum();
    if size_bytes > ALWAYS_INDEXABLE_BYTES {
        let _held_during_the_trial = memory::allocate(REPLAY_MARGIN_BYTES)?;
        let mut texts = Vec::new();
        for column in definition.indexed_columns() {
            texts.push(columns.get(column).copy_text()?.unwrap_or_default());
        }
        let mut document = Document::new();
        fill_document(&mut document, definition, texts.iter().map(Vec::as_slice));
        let mut batch = Batch::new();
        batch.put(0, document)?;
        Core::<StoredSegment>::create(&definition.settings()).apply(batch)?;
    }
    Ok(size_bytes)
}

/// The text of each indexed column in a row of content.
pub(super) fn indexed_texts<'a>(definition: &Definition, row: &'a Rows) -> Result<Vec<&'a [u8]>> {
    definition
        .indexed_columns()
        .map(|column| row.content_column(column).text_or_empty())
        .collect()
}

pub(super) struct Loader<'a> {
    shadow: &'a Rc<Shadow>,
    /// Reused from row to row.
    document: Document,
    batch: Batch,
    /// Set if the batch is made from logged terms. Logged terms need their own analyzer, so a batch
    /// never mixes them with text.
    terms: Option<LoggedTerms>,
    /// How many rows have been added or replaced.
    pub puts: u64,
}

impl<'a> Loader<'a> {
    pub fn new(shadow: &'a Rc<Shadow>) -> Self {
        Self {
            shadow,
            document: Document::new(),
            batch: Batch::new(),
            terms: None,
            puts: 0,
        }
    }

    /// Adds `operation` to the batch, and applies the batch if it is full.
    pub fn add(&mut self, core: &mut Core<StoredSegment>, operation: Operation<'_>) -> Result<()> {
        let shadow = self.shadow;
        match operation {
            Operation::Row(rowid) => {
                if shadow.definition.content != Content::Own {
                    let cause = "it refers to content that the table does not keep";
                    return Err(shadow.damaged("idx", cause));
                }
                // The row may have changed since this record was written. Reading the newer values
                // is harmless, because a later record names the row again.
                match shadow.first_row(Sql::ReadRow, [Parameter::Integer(rowid)])? {
                    Some(row) => {
                        self.put_text(core, rowid, indexed_texts(&shadow.definition, &row)?)?;
                    }
                    None => self.batch.delete(rowid)?,
                }
            }
            Operation::Text(rowid, texts) => self.put_text(core, rowid, texts)?,
            Operation::Terms(rowid, columns) => self.put_terms(core, rowid, columns)?,
            Operation::Delete(rowid) => self.batch.delete(rowid)?,
        }
        let terms_bytes = self.terms.as_ref().map_or(0, LoggedTerms::size_bytes);
        if self.batch.as_bytes().len() + terms_bytes >= BATCH_BYTES {
            self.apply_batch(core)?;
        }
        Ok(())
    }

    fn put_text(
        &mut self,
        core: &mut Core<StoredSegment>,
        rowid: i64,
        texts: Vec<&[u8]>,
    ) -> Result<()> {
        if self.terms.is_some() {
            self.apply_batch(core)?;
        }
        fill_document(&mut self.document, &self.shadow.definition, texts);
        self.put_document(rowid)
    }

    fn put_terms(
        &mut self,
        core: &mut Core<StoredSegment>,
        rowid: i64,
        columns: Vec<&[u8]>,
    ) -> Result<()> {
        if self.terms.is_none() {
            self.apply_batch(core)?;
        }
        // The saved terms are copied into a vector that grows by doubling.
        let saved_bytes: usize = columns.iter().map(|saved| saved.len()).sum();
        memory::require(2 * saved_bytes)?;

        let definition = &self.shadow.definition;
        let terms = self.terms.get_or_insert_default();
        self.document.clear();
        for (column, saved) in definition.indexed_columns().zip(columns) {
            if !saved.is_empty() {
                let name = &definition.columns[column].name;
                let placeholder = terms.add(saved);
                self.document.push(name, tillite::Value::Text(&placeholder));
            }
        }
        self.put_document(rowid)
    }

    fn put_document(&mut self, rowid: i64) -> Result<()> {
        self.puts += 1;
        Ok(self.batch.put(rowid, &self.document)?)
    }

    /// Applies the pending operations. Call this after the last [`Self::add`].
    pub fn apply_batch(&mut self, core: &mut Core<StoredSegment>) -> Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        self.shadow.progress.check_cancelled()?;
        let batch = std::mem::take(&mut self.batch);
        let Some(terms) = self.terms.take() else {
            core.apply(batch)?;
            return Ok(());
        };
        let terms = Arc::new(terms);
        core.apply_with(batch, terms.clone())?;
        if terms.has_malformed() {
            let cause = "the terms of a record are malformed";
            return Err(self.shadow.damaged("idx", cause));
        }
        Ok(())
    }
}
