//! How one field is indexed and stored, where that differs from the index's other fields.

use std::sync::Arc;

use crate::document::FieldSettings;
use crate::text::Analyzer;

/// How one field is indexed and stored. It is fixed when the index is created.
///
/// ```
/// use tillite::{Document, FieldOptions, Options, Order, Search, text};
///
/// let index = Options::new()
///     .analyzer(text::analyzer("english")?)
///     .field("part", FieldOptions::new().analyzer(text::analyzer("trigram")?))
///     .field("title", FieldOptions::new().words_and_value(true))
///     .field("body", FieldOptions::new().store(false))
///     .open_in_memory()?;
/// let bolt = Document::new().text("part", "M8X125").text("title", "Hex bolts");
/// index.put(1, bolt.text("body", "Zinc plated"))?;
///
/// let search = Search::new("bolt 8x12 zinc").sort_by("title", Order::Ascending);
/// assert_eq!(index.snapshot().search(search)?.len(), 1);
/// # Ok::<(), tillite::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias("mapping", "schema"))]
pub struct FieldOptions {
    pub(super) analyzer: Option<Arc<dyn Analyzer>>,
    is_stored: bool,
    is_indexed: bool,
    is_words_and_value: bool,
}

impl FieldOptions {
    /// What every field has by default: it is stored and indexed, with the index's analyzer.
    pub fn new() -> Self {
        Self {
            analyzer: None,
            is_stored: true,
            is_indexed: true,
            is_words_and_value: false,
        }
    }

    /// An analyzer of its own. One that is not built in must be given whenever the index is opened.
    ///
    /// A query's words are analyzed once for each analyzer, and match in any of their fields. A
    /// word that one of the analyzers drops as a stop word is left out of the query.
    pub fn analyzer(self, analyzer: Arc<dyn Analyzer>) -> Self {
        Self {
            analyzer: Some(analyzer),
            ..self
        }
    }

    /// Whether [`Snapshot::get`](crate::Snapshot::get) returns it, in an index that stores
    /// documents.
    pub fn store(self, is_stored: bool) -> Self {
        Self { is_stored, ..self }
    }

    /// Whether it can be searched, filtered, sorted and counted by.
    pub fn index(self, is_indexed: bool) -> Self {
        Self { is_indexed, ..self }
    }

    /// Whether its text is also a keyword, and its keywords and numbers are also text. A title can
    /// then be sorted by, and a zip code be searched for. Documents come back as they were given.
    #[doc(alias = "multi_field")]
    pub fn words_and_value(self, is_words_and_value: bool) -> Self {
        Self {
            is_words_and_value,
            ..self
        }
    }

    /// What an index records, if its own analyzer is `main`.
    pub(super) fn settings(&self, main: &dyn Analyzer) -> FieldSettings {
        let identity = |analyzer: &dyn Analyzer| (analyzer.name().to_owned(), analyzer.version());
        let analyzer = self.analyzer.as_deref().map(identity);
        FieldSettings {
            analyzer: analyzer.filter(|own| self.is_indexed && *own != identity(main)),
            is_stored: self.is_stored,
            is_indexed: self.is_indexed,
            is_words_and_value: self.is_words_and_value,
        }
    }
}

impl Default for FieldOptions {
    fn default() -> Self {
        Self::new()
    }
}
