//! Where the documents from files go.

use anyhow::Result;
use tillite::{Batch, Document, Index, Key, limits};

use super::field_limit::FieldLimit;

/// A document with less text than this is far too short to exceed the limit on words.
const MAX_UNCHECKED_TEXT_BYTES: usize = limits::DOCUMENT_WORDS / 2;

pub trait Sink {
    /// The inner error concerns only this document. The outer error ends the reading.
    fn put(&mut self, key: Key, document: &Document) -> Result<Result<()>>;

    /// Reports a record that cannot be indexed. Returns an error if reading is to stop.
    fn bad_record(&mut self, error: anyhow::Error) -> Result<()>;

    fn warn(&mut self, message: &str);
}

/// Adds a document to `batch`, unless the document would make the whole batch fail. After an error
/// the batch is as it was, and can still be written.
pub fn put_checked(
    index: &Index,
    field_limit: &mut FieldLimit,
    batch: &mut Batch,
    key: &Key,
    document: &Document,
) -> Result<()> {
    field_limit.admit(index, key, document)?;
    let text_bytes: usize = document
        .values()
        .filter_map(|(_, value)| value.as_str())
        .map(|text| text.len() + 1)
        .sum();
    // Only the analyzer can count words, so a long document is first analyzed on its own.
    if text_bytes > MAX_UNCHECKED_TEXT_BYTES {
        let mut trial = Batch::new();
        trial.put(key, document)?;
        index.snapshot().prepare(trial)?;
    }
    Ok(batch.put(key, document)?)
}
