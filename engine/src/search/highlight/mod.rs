//! Highlights and snippets for a query.

mod marking;
mod occurrences;

use std::sync::Arc;

use super::checkpoint::Checkpoint;
use super::request::Search;
use crate::document::{FieldId, FieldUsage, Schema};
use crate::query::{FieldScoring, Pattern, PatternGroup, Word, resolve};
use crate::text::{Analyzers, Snippet, TextMatch};
use crate::{Error, Result};
use marking::Marking;
use occurrences::{Occurrences, QueryWords};

/// Marks where the words and phrases of a query stand in any text, stored in the index or not.
/// Negated words are not marked.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let index = tillite::Index::open(&dir)?;
/// let highlighter = index.snapshot().highlighter("ecole")?;
/// let marked = highlighter.highlight("title", "la École <3");
/// assert_eq!(marked.marks(), [3..9]);
/// assert_eq!(marked.to_html(), "la <mark>École</mark> &lt;3");
/// # Ok::<(), tillite::Error>(())
/// ```
#[doc(alias("SnippetGenerator", "headline", "excerpt"))]
#[derive(Clone, Debug)]
pub struct Highlighter {
    /// For its deadline and its canceller.
    search: Search,
    words: Vec<Word>,
    groups: Vec<MarkedGroup>,
    schema: Arc<Schema>,
    analyzers: Analyzers,
}

/// A word or phrase to mark, or the phrases of a NEAR.
#[derive(Clone, Debug)]
struct MarkedGroup {
    patterns: Vec<Pattern>,
    near_distance: Option<u32>,
}

impl Highlighter {
    pub(crate) fn new(
        search: &Search,
        schema: &Arc<Schema>,
        field_usage: &dyn FieldUsage,
        analyzers: &Analyzers,
    ) -> Result<Self> {
        let scoring = FieldScoring::default();
        let plan = resolve(&search.query, schema, field_usage, analyzers, &scoring)?;
        let mut groups = Vec::new();
        for group in plan.root.scored_groups() {
            if group.patterns.iter().all(Pattern::is_marked) {
                groups.push(MarkedGroup {
                    patterns: group.patterns.to_vec(),
                    near_distance: group.near_distance,
                });
            }
        }
        Ok(Self {
            search: search.clone(),
            words: plan.words,
            groups,
            schema: Arc::clone(schema),
            analyzers: analyzers.clone(),
        })
    }

    /// All of `text`, which is a value of `field`, with the matches marked.
    ///
    /// It ignores the search's deadline and canceller. If the analyzer panics or memory runs out,
    /// nothing is marked. [`try_highlight`](Self::try_highlight) reports those failures.
    pub fn highlight<'t>(&self, field: &str, text: &'t str) -> Snippet<'t> {
        let found = self.find(field, text, Checkpoint::never());
        let marked = found.and_then(|found| Snippet::whole(text, &found));
        marked
            .inspect_err(warn_of_no_marks)
            .unwrap_or_else(|_| Snippet::unmarked(text, usize::MAX))
    }

    /// The stretch of about `max_chars` characters that shows the matches best, or the start if
    /// there are none. It treats failures as [`highlight`](Self::highlight) does.
    pub fn snippet<'t>(&self, field: &str, text: &'t str, max_chars: usize) -> Snippet<'t> {
        let found = self.find(field, text, Checkpoint::never());
        let marked = found.and_then(|found| Snippet::best(text, &found, max_chars));
        marked
            .inspect_err(warn_of_no_marks)
            .unwrap_or_else(|_| Snippet::unmarked(text, max_chars))
    }

    /// The same as [`highlight`](Self::highlight), but it fails if the analyzer panics or memory
    /// runs out. On a long text it also obeys the search's deadline and canceller.
    pub fn try_highlight<'t>(&self, field: &str, text: &'t str) -> Result<Snippet<'t>> {
        let found = self.find(field, text, Checkpoint::new(&self.search))?;
        Snippet::whole(text, &found)
    }

    /// The same as [`snippet`](Self::snippet), but it fails as
    /// [`try_highlight`](Self::try_highlight) does.
    pub fn try_snippet<'t>(
        &self,
        field: &str,
        text: &'t str,
        max_chars: usize,
    ) -> Result<Snippet<'t>> {
        let found = self.find(field, text, Checkpoint::new(&self.search))?;
        Snippet::best(text, &found, max_chars)
    }

    fn find(
        &self,
        field: &str,
        text: &str,
        mut checkpoint: Checkpoint<'_>,
    ) -> Result<Vec<TextMatch>> {
        // An unknown field gets an id that no pattern is restricted to.
        let field = self.schema.field(field).map_or(FieldId::MAX, |(id, _)| id);
        let analyzer = self.analyzers.of_field(field);
        let own_field = self
            .analyzers
            .by_field
            .contains_key(&field)
            .then_some(field);
        let query_words = QueryWords::new(&self.words, own_field);
        let occurrences = Occurrences::find(query_words, analyzer, text, &mut checkpoint)?;
        let mut marking = Marking::new(&occurrences);
        for group in &self.groups {
            let group = PatternGroup {
                patterns: &group.patterns,
                near_distance: group.near_distance,
            };
            if group.patterns.iter().all(|pattern| pattern.allows(field)) {
                marking.mark(group, &mut checkpoint)?;
            }
        }
        marking.finish(text)
    }
}

fn warn_of_no_marks(error: &Error) {
    log::warn!("a text is shown without marks: {error}");
}
