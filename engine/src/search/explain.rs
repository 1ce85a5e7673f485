//! Why a document has its score, and where it matches.

use std::fmt;

use tillite_segment_format::memory;

use super::matchers::DocOccurrences;
use super::scoring::{NO_MATCH, is_match};
use super::searcher::Searcher;
use crate::query::{Clause, Pattern};
use crate::{Field, Result, limits};

/// About what an allocator adds to a short string.
const ALLOCATION_OVERHEAD_BYTES: usize = 32;

/// How a document's score comes about. `Display` sets it out in lines.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// The score, which is the sum of the contributions' scores.
    pub score: f32,
    /// The document's length in words.
    pub length: u32,
    /// The average length of a document.
    pub average_length: f32,
    /// The words and phrases that count, in the query's order.
    pub contributions: Vec<Contribution>,
}

/// What one word or phrase of a query adds to a score.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contribution {
    /// Its terms, as the analyzer gave them.
    pub terms: String,
    /// What it adds to the score.
    pub score: f32,
    /// The sum of its terms' inverse document frequencies.
    pub idf: f32,
    /// Its term frequency: how often it occurs, with each occurrence weighted by its field, and
    /// with [field lengths](crate::Search::field_lengths) divided by its field's relative length.
    #[doc(alias("tf", "term_frequency"))]
    pub frequency: f32,
    /// The field of each occurrence, and how many words come before it in its value. Empty in an
    /// index without positions.
    pub positions: Vec<(String, u32)>,
}

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{:.4} for a document of {} words, where the average is {:.1}",
            self.score, self.length, self.average_length
        )?;
        for contribution in &self.contributions {
            let Contribution {
                terms,
                score,
                idf,
                frequency,
                ..
            } = contribution;
            write!(
                out,
                "\n  {score:.4} from {terms:?}, with frequency {frequency} and idf {idf:.4}"
            )?;
        }
        Ok(())
    }
}

impl Searcher<'_> {
    /// `None` if `doc` does not match.
    pub fn explain(&self, part: usize, doc: u32) -> Result<Option<Explanation>> {
        let root = &self.compiled.plan.root;
        let Some(score) = self.score_of(part, doc, root)? else {
            return Ok(None);
        };
        let mut contributions = Vec::new();
        let mut positions = 0;
        // A stack of the clauses that match and have yet to be explained.
        let mut pending = vec![root];
        while let Some(clause) = pending.pop() {
            for pattern in clause.patterns() {
                if pattern.share == 0.0 {
                    continue;
                }
                if let Some(score) = self.score_of(part, doc, &Clause::Pattern(pattern.clone()))? {
                    let contribution = self.contribution(part, doc, pattern, score)?;
                    positions += contribution.positions.len();
                    limits::check(
                        "the number of matches to explain",
                        positions,
                        limits::DOCUMENT_WORDS,
                    )?;
                    contributions.push(contribution);
                }
            }
            for child in clause.scored_children().iter().rev() {
                if self.score_of(part, doc, child)?.is_some() {
                    pending.push(child);
                }
            }
        }
        let mut length = [0];
        self.corpus.parts[part]
            .lengths()?
            .gather(&[doc], &mut length);
        Ok(Some(Explanation {
            score,
            length: length[0],
            average_length: self.average_length,
            contributions,
        }))
    }

    /// `None` if `doc` does not match `clause`.
    fn score_of(&self, part: usize, doc: u32, clause: &Clause) -> Result<Option<f32>> {
        self.compiled.search.check_cancelled()?;
        let mut score = [NO_MATCH];
        if let Some(mut matcher) = self.matcher(part, clause)? {
            matcher.score(&[doc], &mut score)?;
        }
        Ok(is_match(score[0]).then_some(score[0]))
    }

    fn contribution(
        &self,
        part: usize,
        doc: u32,
        pattern: &Pattern,
        score: f32,
    ) -> Result<Contribution> {
        let schema = self.corpus.schema;
        let occurrences = self.occurrences(part, doc, pattern)?;

        // Each position gets its own copy of a field's name, so check first that they all fit.
        let mut positions = Vec::new();
        memory::reserve(&mut positions, occurrences.positions.len())?;
        let name_of = |field: u32| schema.fields.get(field).map(Field::name);
        let names = occurrences
            .positions
            .iter()
            .filter_map(|&(field, _)| name_of(field));
        let names_bytes = names
            .map(|name| name.len() + ALLOCATION_OVERHEAD_BYTES)
            .sum();
        memory::require(names_bytes)?;
        for &(field, position) in &occurrences.positions {
            if let Some(name) = name_of(field) {
                positions.push((name.into(), position));
            }
        }

        let words = &self.compiled.plan.words;
        let terms = pattern
            .words
            .iter()
            .map(|word| words[word.id].lookup.to_string());
        Ok(Contribution {
            terms: terms.collect::<Vec<_>>().join(" "),
            score,
            idf: self.idf(pattern) as f32,
            frequency: occurrences.term_frequency,
            positions,
        })
    }

    fn occurrences(&self, part: usize, doc: u32, pattern: &Pattern) -> Result<DocOccurrences> {
        if let Some(mut phrase) = self.phrase(part, pattern)?
            && self.corpus.schema.has_positions
        {
            return phrase.occurrences(doc);
        }
        // Without positions, every pattern is a single word.
        let mut count = [0];
        if let Some(list) = self.list(part, pattern.words[0].id) {
            list.cursor()?.counts(&[doc], &mut count)?;
        }
        Ok(DocOccurrences {
            positions: Vec::new(),
            term_frequency: count[0] as f32,
        })
    }
}
