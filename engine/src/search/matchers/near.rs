//! Checks that phrases lie near each other. It only filters: the phrases score as they do alone.

use std::ops::Range;

use tillite_segment_format::Buffer;

use super::phrase::{BATCH_DOCS, Phrase, positions_within, read_spans};
use super::{Matcher, Scope, keep_by_subset};
use crate::Result;
use crate::search::checkpoint::Checkpoint;
use crate::search::proximity::{check_held_positions, for_each_near};

/// Finds the matches of all `phrases` in a batch of documents.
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
    /// So that it is asked last.
    fn cost(&self) -> u64 {
        u32::MAX.into()
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.phrases[0].window_end(from)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.phrases[0].collect(range, docs)?;
        self.retain(docs, true)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        let (mut matching, mut spans) = (Vec::new(), Vec::new());
        let lengths: Vec<u32> = self
            .phrases
            .iter()
            .map(|phrase| phrase.pattern.span())
            .collect();
        let mut checkpoint = Checkpoint::new(self.scope.search);
        for batch in docs.chunks(BATCH_DOCS) {
            locate_together(&mut self.phrases, batch)?;
            let mut starts = Vec::new();
            for (index, &doc) in batch.iter().enumerate() {
                read_spans(self.scope.part, doc, &mut spans)?;
                for span in &spans {
                    checkpoint.advance(self.phrases.len())?;
                    starts.clear();
                    starts.extend(
                        self.phrases
                            .iter()
                            .map(|phrase| positions_within(&phrase.starts, index, span)),
                    );
                    let is_near =
                        for_each_near(&starts, &lengths, self.distance, &mut checkpoint, |_| {
                            Ok(false)
                        })?;
                    if is_near {
                        matching.push(doc);
                        break;
                    }
                }
            }
        }
        self.phrases.iter_mut().for_each(Phrase::clear);
        keep_by_subset(docs, &matching, present);
        Ok(())
    }
}
