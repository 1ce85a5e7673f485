//! Analyzers, which turn text into the terms that are indexed and searched for, and snippets.
//!
//! An index's analyzer is chosen when it is created, and [a field](crate::FieldOptions) can have
//! its own. [`analyzer`] gives the built-in ones:
//!
//! | Name | Terms |
//! |---|---|
//! | `standard` | Words in any script, without case or accents. Each character is a term in scripts that use no spaces. |
//! | `english`, `french`, … | The same, stemmed and without stop words. |
//! | `trigram` | Every three characters, so that any substring can be found. |

mod ascii;
mod fold;
mod language;
mod prefixes;
mod saved_tokens;
mod snippet;
mod standard;
mod stemmer;
#[cfg(test)]
mod tests;
mod tokens;
mod trigram;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::document::FieldId;
use crate::{Error, Result};
pub(crate) use prefixes::{indexed_prefixes, put_prefix_term};
pub use snippet::Snippet;
pub(crate) use snippet::TextMatch;
pub use tokens::Tokens;
pub(crate) use tokens::{
    MAX_TERM_BYTES, TERM_PAD_BYTES, field_mark, has_prefix, is_marked_term, keyword_term,
    put_field_term, shared_start,
};

/// Turns text into terms.
///
/// An index records its analyzer's name and version, and cannot be opened with another analyzer. So
/// an analyzer must always give the same terms for the same text, and take a new version when that
/// changes.
///
/// ```
/// use tillite::text::{Analyzer, Purpose, Tokens};
///
/// /// Splits at commas, and changes nothing.
/// struct Commas;
///
/// impl Analyzer for Commas {
///     fn name(&self) -> &str { "commas" }
///     fn version(&self) -> u32 { 1 }
///     fn analyze(&self, text: &str, _: Purpose, tokens: &mut Tokens) {
///         let mut start = 0;
///         for item in text.split(',') {
///             tokens.push(item, start..start + item.len());
///             start += item.len() + 1;
///         }
///     }
/// }
///
/// # let dir = tempfile::tempdir().unwrap();
/// let index = tillite::Options::new().analyzer(std::sync::Arc::new(Commas)).open(&dir)?;
/// index.put(1, tillite::Document::new().text("languages", "C,C++"))?;
/// assert_eq!(index.snapshot().count("C++")?, 1);
/// # Ok::<(), tillite::Error>(())
/// ```
#[doc(alias("tokenizer", "stemmer"))]
pub trait Analyzer: Send + Sync {
    /// The name under which an index records this analyzer.
    fn name(&self) -> &str;

    /// A number that must change whenever the terms for some text change.
    fn version(&self) -> u32;

    /// Adds the terms of `text` to `tokens`, which starts empty.
    ///
    /// If it panics, the write or search fails with [`Error::AnalyzerPanicked`], and the index is
    /// as it was.
    fn analyze(&self, text: &str, purpose: Purpose, tokens: &mut Tokens);

    /// Whether a document's text may be cut before any ASCII whitespace, and its pieces give the
    /// same terms as the whole. A long text is then analyzed a piece at a time, which takes far
    /// less memory.
    fn can_split_at_whitespace(&self) -> bool {
        false
    }
}

impl fmt::Debug for dyn Analyzer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} (version {})", self.name(), self.version())
    }
}

/// The analyzers of an index.
#[derive(Clone, Debug)]
pub(crate) struct Analyzers {
    /// The analyzer of every field that has none of its own.
    pub main: Arc<dyn Analyzer>,
    pub by_field: Arc<BTreeMap<FieldId, Arc<dyn Analyzer>>>,
}

impl Analyzers {
    #[inline]
    pub fn of_field(&self, field: FieldId) -> &dyn Analyzer {
        &**self.by_field.get(&field).unwrap_or(&self.main)
    }
}

/// Why text is being analyzed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// To index or highlight it.
    Document,
    /// To search for it.
    Query,
    /// To search for it, where the last word is unfinished or may be misspelled. That word should
    /// be neither stemmed nor dropped.
    Partial,
}

/// The pieces in which to analyze a document's text, each with its offset. There is at least one.
pub(crate) fn pieces<'t>(
    analyzer: &dyn Analyzer,
    text: &'t str,
) -> impl Iterator<Item = (usize, &'t str)> {
    const PIECE_BYTES: usize = 64 << 10;
    let can_split = text.len() > PIECE_BYTES && analyzer.can_split_at_whitespace();
    let mut next_start = Some(0);
    std::iter::from_fn(move || {
        let start = next_start?;
        let earliest_end = start + PIECE_BYTES;
        next_start = None;
        if can_split
            && let Some(beyond) = text.as_bytes().get(earliest_end..)
            && let Some(offset) = beyond.iter().position(u8::is_ascii_whitespace)
        {
            next_start = Some(earliest_end + offset);
        }
        Some((start, &text[start..next_start.unwrap_or(text.len())]))
    })
}

pub(crate) fn standard() -> Arc<dyn Analyzer> {
    Arc::new(standard::Standard)
}

/// The names of the built-in analyzers.
pub fn analyzer_names() -> impl Iterator<Item = &'static str> {
    [standard::NAME, trigram::NAME]
        .into_iter()
        .chain(language::names())
}

/// The built-in analyzer called `name`.
pub fn analyzer(name: &str) -> Result<Arc<dyn Analyzer>> {
    Ok(match name {
        standard::NAME => standard(),
        trigram::NAME => Arc::new(trigram::Trigram),
        _ => Arc::new(language::Language::named(name).ok_or_else(|| {
            let names = analyzer_names().collect::<Vec<_>>().join(", ");
            Error::invalid(format!(
                "there is no analyzer called {name:?}: choose from {names}"
            ))
        })?),
    })
}
