//! Checks that phrases lie near each other, within one value of a field.
//!
//! It only filters. It is the last clause of an AND whose other clauses are the same phrases, and
//! those clauses give the score.

use std::ops::{ControlFlow, Range};

use tillite_segment_format::Buffer;

use super::count::count_by_visiting;
use super::matcher::{Keep, Matcher, retain_given_matches};
use super::phrase::{BATCH_DOCS, Phrase, positions_within, read_spans};
use crate::Result;
use crate::search::checkpoint::Checkpoint;
use crate::search::proximity::{check_held_positions, for_each_near};
use crate::search::scope::Scope;

/// Locates all `phrases` in a batch of documents, within the limit on positions held at once.
pub(crate) fn locate_together(phrases: &mut [Phrase<'_>], docs: &[u32]) -> Result<()> {
    let mut held_positions = 0;
    for phrase in phrases {
        check_held_positions(held_positions)?;
        phrase.locate(docs)?;
        phrase.release_memory();
        held_positions += phrase.starts.len();
    }
    Ok(())
}

pub(crate) struct Near<'a> {
    scope: Scope<'a>,
    phrases: Vec<Phrase<'a>>,
    distance: u32,
}

impl<'a> Near<'a> {
    pub fn new(scope: Scope<'a>, phrases: Vec<Phrase<'a>>, distance: u32) -> Self {
        Self {
            scope,
            phrases,
            distance,
        }
    }
}

impl Matcher for Near<'_> {
    /// The cost is so high that an AND asks this clause last.
    fn cost(&self) -> u64 {
        u32::MAX.into()
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        Ok(Some(0.0))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.phrases[0].window_end(from)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.phrases[0].collect(range, docs)?;
        self.retain(docs, Keep::Matches)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        let lengths: Vec<u32> = self
            .phrases
            .iter()
            .map(|phrase| phrase.pattern.width())
            .collect();
        let mut checkpoint = Checkpoint::new(self.scope.search);
        let mut matches = Vec::new();
        let mut spans = Vec::new();
        for batch in docs.chunks(BATCH_DOCS) {
            locate_together(&mut self.phrases, batch)?;
            let mut starts_by_phrase = Vec::new();
            for (index, &doc) in batch.iter().enumerate() {
                read_spans(self.scope.part, doc, &mut spans)?;
                for span in &spans {
                    checkpoint.advance(self.phrases.len())?;
                    starts_by_phrase.clear();
                    for phrase in &self.phrases {
                        starts_by_phrase.push(positions_within(&phrase.starts, index, span));
                    }
                    let stop_at_first = |_: &[u32]| Ok(ControlFlow::Break(()));
                    let is_near = for_each_near(
                        &starts_by_phrase,
                        &lengths,
                        self.distance,
                        &mut checkpoint,
                        stop_at_first,
                    )?;
                    if is_near {
                        matches.push(doc);
                        break;
                    }
                }
            }
        }
        for phrase in &mut self.phrases {
            phrase.clear();
        }
        retain_given_matches(docs, &matches, keep);
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
