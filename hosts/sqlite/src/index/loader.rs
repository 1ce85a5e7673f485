//! Turns rows into documents, and applies them in batches.

use std::rc::Rc;
use std::sync::Arc;

use tillite::embed::Core;
use tillite::{Batch, Document, limits};

use super::logged_terms::LoggedTerms;
use crate::definition::{Content, Definition};
use crate::error::Result;
use crate::memory;
use crate::shadow::log::Operation;
use crate::shadow::objects::Stored;
use crate::shadow::{Rows, Shadow, Sql};
use crate::sqlite::{Parameter, Values, legible};

/// What a batch's analysis makes stays in the processor's cache.
const BATCH_BYTES: usize = 32 << 10;
/// No analyzer makes so many words of a byte that a row of this size could be over a limit.
const HARMLESS_BYTES: usize = limits::DOCUMENT_WORDS / 16;
/// What a connection that replays a large row may hold beside it.
const REPLAY_MARGIN_BYTES: usize = 16 << 20;

fn fill<'a>(
    document: &mut Document,
    definition: &Definition,
    texts: impl IntoIterator<Item = &'a [u8]>,
) {
    document.clear();
    for (column, text) in definition
        .indexed()
        .zip(texts)
        .filter(|(_, text)| !text.is_empty())
    {
        document.push(
            &definition.columns[column].name,
            tillite::Value::Text(&legible(text)),
        );
    }
}

/// Fails unless the engine will take a row with these columns, and gives the size of its text. Once
/// a row is in the log it must replay.
pub(crate) fn require_indexable(definition: &Definition, columns: Values<'_>) -> Result<usize> {
    let size_bytes = definition
        .indexed()
        .map(|column| columns.get(column).size_bytes())
        .sum();
    if size_bytes > HARMLESS_BYTES {
        let _held_during_the_trial = memory::allocate(REPLAY_MARGIN_BYTES)?;
        let texts = definition.indexed().map(|column| {
            columns
                .get(column)
                .copy_text()
                .map(Option::unwrap_or_default)
        });
        let (texts, mut document, mut batch) = (
            texts.collect::<Result<Vec<_>>>()?,
            Document::new(),
            Batch::new(),
        );
        fill(&mut document, definition, texts.iter().map(Vec::as_slice));
        batch.put(0, document)?;
        Core::<Stored>::create(&definition.settings()).apply(batch)?;
    }
    Ok(size_bytes)
}

/// The text of each indexed column, in a row of content.
pub(super) fn texts<'a>(definition: &Definition, row: &'a Rows) -> Result<Vec<&'a [u8]>> {
    definition
        .indexed()
        .map(|column| row.get(column + 1).text().map(Option::unwrap_or_default))
        .collect()
}

pub(super) struct Loader<'a> {
    shadow: &'a Rc<Shadow>,
    document: Document,
    batch: Batch,
    /// Set if the batch is made from logged terms. A batch has those or text, and never both.
    terms: Option<LoggedTerms>,
    /// How many rows it has added or replaced.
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

    pub fn add(&mut self, core: &mut Core<Stored>, operation: Operation<'_>) -> Result<()> {
        let definition = &self.shadow.definition;
        match operation {
            Operation::Row(_) if definition.content != Content::Own => {
                return Err(self
                    .shadow
                    .damaged("idx", "it refers to content that the table does not keep"));
            }
            // The row may have changed since, and then a later record says so too.
            Operation::Row(rowid) => match self
                .shadow
                .first(Sql::ReadRow, [Parameter::Integer(rowid)])?
            {
                Some(row) => {
                    return self.add(core, Operation::Text(rowid, texts(definition, &row)?));
                }
                None => self.batch.delete(rowid)?,
            },
            Operation::Text(rowid, texts) => {
                if self.terms.is_some() {
                    self.finish(core)?;
                }
                fill(&mut self.document, definition, texts);
                self.put(rowid)?;
            }
            Operation::Terms(rowid, columns) => {
                if self.terms.is_none() {
                    self.finish(core)?;
                }
                // They are copied into a vector that doubles.
                memory::require(2 * columns.iter().map(|saved| saved.len()).sum::<usize>())?;
                let terms = self.terms.get_or_insert_default();
                self.document.clear();
                for (column, saved) in definition
                    .indexed()
                    .zip(columns)
                    .filter(|(_, saved)| !saved.is_empty())
                {
                    self.document.push(
                        &definition.columns[column].name,
                        tillite::Value::Text(&terms.add(saved)),
                    );
                }
                self.put(rowid)?;
            }
            Operation::Delete(rowid) => self.batch.delete(rowid)?,
        }
        let size_bytes =
            self.batch.as_bytes().len() + self.terms.as_ref().map_or(0, LoggedTerms::size_bytes);
        if size_bytes >= BATCH_BYTES {
            self.finish(core)
        } else {
            Ok(())
        }
    }

    fn put(&mut self, rowid: i64) -> Result<()> {
        self.puts += 1;
        Ok(self.batch.put(rowid, &self.document)?)
    }

    /// Applies what is left.
    pub fn finish(&mut self, core: &mut Core<Stored>) -> Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        self.shadow.progress.check()?;
        let batch = std::mem::take(&mut self.batch);
        let Some(terms) = self.terms.take().map(Arc::new) else {
            return Ok(core.apply(batch).map(drop)?);
        };
        core.apply_with(batch, terms.clone())?;
        if terms.has_malformed() {
            return Err(self
                .shadow
                .damaged("idx", "the terms of a record are malformed"));
        }
        Ok(())
    }
}
