//! Finds a query's words and phrases in a text.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::proximity::{for_each_near, for_each_sloppy};
use super::typo::Speller;
use super::{Search, Verdict};
use crate::query::{Lookup, Pattern, Word, resolve};
use crate::schema::{FieldId, FieldUsage, Schema};
use crate::text::{Analyzer, Purpose, Snippet, Tokens, has_prefix};
use crate::{Error, Result};

/// Marks where the words and phrases of a query stand in any text, stored in the index or not. Negated
/// words are not marked.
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
#[derive(Clone, Debug)]
pub struct Highlighter {
    words: Vec<Word>,
    groups: Vec<MarkedGroup>,
    schema: Arc<Schema>,
    analyzer: Arc<dyn Analyzer>,
}

/// A word or phrase to mark, or those of a NEAR.
#[derive(Clone, Debug)]
struct MarkedGroup {
    patterns: Vec<Pattern>,
    near_distance: Option<u32>,
}

/// The positions of each of a plan's words in one text, and the matches found so far.
struct Marking<'a> {
    field: FieldId,
    positions: Vec<Vec<u32>>,
    /// The first and last position of each match, and a number for its pattern.
    found: &'a mut Vec<([u32; 2], usize)>,
}

impl Highlighter {
    pub(crate) fn new(
        search: &Search,
        schema: &Arc<Schema>,
        field_usage: &dyn FieldUsage,
        analyzer: &Arc<dyn Analyzer>,
    ) -> Result<Self> {
        let plan = resolve(&search.query, schema, field_usage, &**analyzer, false)?;
        let groups = (plan.root.scored_groups())
            .filter(|group| group.patterns.iter().all(Pattern::is_marked))
            .map(|group| MarkedGroup {
                patterns: group.patterns.to_vec(),
                near_distance: group.near_distance,
            })
            .collect();
        Ok(Self { words: plan.words, groups, schema: Arc::clone(schema), analyzer: Arc::clone(analyzer) })
    }

    /// All of `text`, which is a value of `field`, with the matches marked. Where
    /// [`try_highlight`](Self::try_highlight) would fail, nothing is marked.
    pub fn highlight<'t>(&self, field: &str, text: &'t str) -> Snippet<'t> {
        self.try_highlight(field, text).inspect_err(warn_of_no_marks).unwrap_or(Snippet::whole(text, &[]))
    }

    /// The stretch of about `max_chars` characters that shows the matches best, or the start if there are
    /// none. Where [`try_snippet`](Self::try_snippet) would fail, nothing is marked.
    pub fn snippet<'t>(&self, field: &str, text: &'t str, max_chars: usize) -> Snippet<'t> {
        let snippet = self.try_snippet(field, text, max_chars).inspect_err(warn_of_no_marks);
        snippet.unwrap_or_else(|_| Snippet::best(text, &[], max_chars))
    }

    /// The same as [`highlight`](Self::highlight), but it fails if the analyzer panics.
    pub fn try_highlight<'t>(&self, field: &str, text: &'t str) -> Result<Snippet<'t>> {
        Ok(Snippet::whole(text, &self.find(field, text)?))
    }

    /// The same as [`snippet`](Self::snippet), but it fails if the analyzer panics.
    pub fn try_snippet<'t>(&self, field: &str, text: &'t str, max_chars: usize) -> Result<Snippet<'t>> {
        Ok(Snippet::best(text, &self.find(field, text)?, max_chars))
    }

    fn find(&self, field: &str, text: &str) -> Result<Vec<(Range<usize>, usize)>> {
        let (mut tokens, mut found) = (Tokens::default(), Vec::new());
        tokens.try_fill(&*self.analyzer, text, Purpose::Document)?;
        let field = self.schema.field(field).map_or(FieldId::MAX, |(id, _)| id);
        let mut marking = Marking { field, positions: self.positions(&tokens), found: &mut found };
        self.groups.iter().for_each(|group| marking.mark(group));

        let source =
            |position: u32| tokens.tokens[tokens.tokens.partition_point(|t| t.position < position)].source;
        let bytes = |([first, last], part): ([u32; 2], usize)| {
            let range = source(first)[0] as usize..source(last)[1] as usize;
            // An analyzer of the user's own may give any offsets.
            text.get(range.clone()).map(|_| (range, part))
        };
        let mut found: Vec<_> = found.into_iter().filter_map(bytes).collect();
        found.sort_unstable_by_key(|(range, _)| (range.start, range.end));
        Ok(found)
    }

    fn positions(&self, tokens: &Tokens) -> Vec<Vec<u32>> {
        let mut by_term: HashMap<&[u8], Vec<u32>> = HashMap::new();
        tokens
            .tokens
            .iter()
            .for_each(|token| by_term.entry(tokens.term(token)).or_default().push(token.position));
        let gather = |takes: &mut dyn FnMut(&[u8]) -> bool| -> Vec<u32> {
            by_term.iter().filter(|(term, _)| takes(term)).flat_map(|(_, at)| at).copied().collect()
        };
        let of_word = |lookup: &Lookup| {
            let mut positions = match lookup {
                Lookup::Term(term) => by_term.get(&**term).cloned().unwrap_or_default(),
                Lookup::Prefix(start) => gather(&mut |term| has_prefix(term, start)),
                Lookup::Typo { spelling, edits, stem } => {
                    let mut speller = Speller::new(spelling, *edits, stem);
                    gather(&mut |term| speller.judge(term) == Verdict::Take)
                }
            };
            positions.sort_unstable();
            positions.dedup();
            positions
        };
        self.words.iter().map(|word| of_word(&word.lookup)).collect()
    }
}

fn warn_of_no_marks(error: &Error) {
    log::warn!("a text is shown without marks: {error}");
}

impl Marking<'_> {
    fn mark(&mut self, group: &MarkedGroup) {
        let patterns = &group.patterns;
        match &group.near_distance {
            None => {
                let pattern = &patterns[0];
                let stretches = self.stretches(pattern);
                self.found.extend(stretches.into_iter().map(|stretch| (stretch, pattern.words[0].0)));
            }
            Some(distance) => {
                let starts_of = |pattern| self.stretches(pattern).iter().map(|stretch| stretch[0]).collect();
                let starts: Vec<Vec<u32>> = patterns.iter().map(starts_of).collect();
                let lengths: Vec<u32> = patterns.iter().map(Pattern::span).collect();
                for_each_near(
                    &starts.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                    &lengths,
                    *distance,
                    |group| {
                        let stretch =
                            |(&start, p): (&u32, &Pattern)| ([start, start + p.span() - 1], p.words[0].0);
                        self.found.extend(group.iter().zip(patterns).map(stretch));
                        true
                    },
                );
            }
        }
    }

    /// An exact phrase is one stretch. With slop, each of its words is one.
    fn stretches(&self, pattern: &Pattern) -> Vec<[u32; 2]> {
        let lists: Vec<&[u32]> = pattern.words.iter().map(|&(word, _)| &*self.positions[word]).collect();
        let mut stretches = Vec::new();
        if pattern.allows(self.field) {
            for_each_sloppy(pattern, &lists, |at| match pattern.slop {
                _ if pattern.is_anchored && at[0] > 0 => {}
                0 => stretches.push([at[0], at[at.len() - 1]]),
                _ => stretches.extend(at.iter().map(|&position| [position, position])),
            });
        }
        stretches
    }
}
