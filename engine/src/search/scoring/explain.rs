//! Why a document has its score, and where it matches.

use std::fmt;

use tillite_segment_format::memory;

use super::bm25::{NO_MATCH, is_match};
use crate::query::{Clause, Pattern};
use crate::search::searcher::Searcher;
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
    /// What it adds.
    pub score: f32,
    /// The sum of its terms' inverse document frequencies.
    pub idf: f32,
    /// How often it occurs, with each occurrence weighted by its field.
    pub frequency: f32,
    /// The field of each occurrence, and how many words come before it in its value. Empty in an index
    /// without positions.
    pub positions: Vec<(String, u32)>,
}

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{:.4} for a document of {} words, where the average is {:.1}",
            self.score, self.length, self.average_length
        )?;
        self.contributions.iter().try_for_each(
            |Contribution {
                 terms,
                 score,
                 idf,
                 frequency,
                 ..
             }| {
                write!(
                    out,
                    "\n  {score:.4} from {terms:?}, with frequency {frequency} and idf {idf:.4}"
                )
            },
        )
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
        // The clauses that match, and whose parts are yet to be looked at. The next is the last.
        let mut pending = vec![root];
        while let Some(clause) = pending.pop() {
            let patterns = clause
                .pattern_group()
                .map_or(&[][..], |group| group.patterns);
            for pattern in patterns.iter().filter(|pattern| pattern.share != 0.0) {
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
        let (words, schema) = (&self.compiled.plan.words, self.corpus.schema);
        let (mut places, mut frequency) = (Vec::new(), 0.0);
        if let Some(mut phrase) = self.phrase(part, pattern)?.filter(|_| schema.has_positions) {
            (places, frequency) = phrase.occurrences(doc)?;
        } else if let Some(list) = self.list(part, pattern.words[0].0) {
            let mut count = [0];
            list.cursor()?.counts(&[doc], &mut count)?;
            frequency = count[0] as f32;
        }
        let mut positions = Vec::new();
        memory::reserve(&mut positions, places.len())?;
        let name_of = |field: u32| schema.fields.get(field as usize).map(Field::name);
        let names = places.iter().filter_map(|&(field, _)| name_of(field));
        memory::require(
            names
                .map(|name| name.len() + ALLOCATION_OVERHEAD_BYTES)
                .sum(),
        )?;
        positions.extend(
            places
                .iter()
                .filter_map(|&(field, position)| Some((name_of(field)?.into(), position))),
        );
        Ok(Contribution {
            terms: pattern
                .words
                .iter()
                .map(|&(word, _)| words[word].lookup.to_string())
                .collect::<Vec<_>>()
                .join(" "),
            score,
            idf: self.idf(pattern) as f32,
            frequency,
            positions,
        })
    }
}
