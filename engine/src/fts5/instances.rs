//! The places where a query's words and phrases count in a document, as SQLite's FTS5 lists them.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use tillite_segment_format::memory;

use crate::query::{Pattern, PatternGroup};
use crate::search::{
    BATCH_DOCS, Checkpoint, DistinctPhrases, Searcher, for_each_near, locate_together,
    positions_within, read_spans,
};
use crate::{Result, limits};

/// A phrase that the query repeats has an instance for each repeat at each occurrence. Once a
/// document has this many instances, repeats are left out. The same words are still marked.
const MAX_INSTANCES_WITH_REPEATS: usize = 1 << 20;

/// One place where a word or phrase of a query counts in a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Instance {
    /// The field's index in [`Snapshot::fields`](crate::Snapshot::fields).
    pub field: usize,
    /// How many words of the value come before it.
    pub position: u32,
    /// Which word or phrase it is. The numbers rise in the query's order.
    pub phrase: usize,
    /// How many words it covers.
    pub words: u32,
}

/// A key that is equal for two groups if one repeats the other, so that both have the same
/// instances.
fn identity(group: PatternGroup<'_>) -> impl Ord {
    let patterns = group.patterns.iter();
    let patterns = patterns.map(|pattern| {
        (
            &pattern.words,
            pattern.slop,
            pattern.is_anchored,
            &pattern.fields,
        )
    });
    (patterns.collect::<Vec<_>>(), group.near_distance)
}

fn push(instances: &mut Vec<Instance>, instance: Instance) -> Result<()> {
    limits::check(
        "the number of matches to mark in a document",
        instances.len() + 1,
        limits::DOCUMENT_WORDS,
    )?;
    Ok(memory::push(instances, instance)?)
}

impl Searcher<'_> {
    /// The instances in one match, in order.
    pub fn instances(&self, part: usize, doc: u32) -> Result<Vec<Instance>> {
        let mut instances = Vec::new();
        let mut listed_groups = BTreeSet::new();
        let mut next_phrase = 0;
        self.for_each_group(part, &[doc], &mut |group, _| {
            let first_phrase = next_phrase;
            next_phrase += group.patterns.len();
            if !group.patterns.iter().all(Pattern::is_marked) {
                return Ok(());
            }
            let is_new = listed_groups.insert(identity(group));
            if is_new || instances.len() < MAX_INSTANCES_WITH_REPEATS {
                self.list_group(part, doc, group, first_phrase, &mut instances)?;
            }
            Ok(())
        })?;
        instances.sort_unstable();
        Ok(instances)
    }

    fn list_group(
        &self,
        part: usize,
        doc: u32,
        group: PatternGroup<'_>,
        first_phrase: usize,
        instances: &mut Vec<Instance>,
    ) -> Result<()> {
        let distinct = DistinctPhrases::of(group.patterns);
        // For each distinct phrase, its number in the query and those of its repeats.
        let mut numbers = vec![Vec::new(); distinct.patterns.len()];
        for (number, &index) in (first_phrase..).zip(&distinct.indexes) {
            numbers[index].push(number);
        }
        self.for_each_instance(
            part,
            &distinct.patterns,
            group.near_distance,
            &[doc],
            |_, instance| {
                let numbers = &numbers[instance.phrase];
                let has_room = instances.len() < MAX_INSTANCES_WITH_REPEATS;
                let listed = if has_room { numbers } else { &numbers[..1] };
                for &phrase in listed {
                    push(instances, Instance { phrase, ..instance })?;
                }
                Ok(())
            },
        )
    }

    /// Calls `visit` with each instance of one group in `docs`, and with its document's index in
    /// `docs`. The instance's `phrase` is an index into `patterns`.
    pub(super) fn for_each_instance(
        &self,
        part: usize,
        patterns: &[&Pattern],
        near_distance: Option<u32>,
        docs: &[u32],
        mut visit: impl FnMut(usize, Instance) -> Result<()>,
    ) -> Result<()> {
        let phrases = patterns.iter().map(|pattern| self.phrase(part, pattern));
        let Some(mut phrases) = phrases.collect::<Result<Option<Vec<_>>>>()? else {
            return Ok(());
        };
        let lengths: Vec<u32> = patterns.iter().map(|pattern| pattern.width()).collect();
        let mut checkpoint = Checkpoint::new(&self.compiled.search);
        let mut spans = Vec::new();
        for (batch_start, batch) in (0..).step_by(BATCH_DOCS).zip(docs.chunks(BATCH_DOCS)) {
            locate_together(&mut phrases, batch)?;
            let mut starts = Vec::new();
            let mut previous_group = Vec::new();
            for index in phrases[0].matching_indexes() {
                read_spans(self.corpus.parts[part], batch[index], &mut spans)?;
                for span in &spans {
                    checkpoint.advance(phrases.len())?;
                    starts.clear();
                    for phrase in &phrases {
                        starts.push(positions_within(&phrase.starts, index, span));
                    }
                    let mut report = |phrase: usize, start: u32| {
                        let extent = phrases[phrase].extent(start, span);
                        let instance = Instance {
                            field: span.field as usize,
                            position: extent.position,
                            phrase,
                            words: extent.words,
                        };
                        visit(batch_start + index, instance)
                    };
                    let Some(distance) = near_distance else {
                        for &start in starts[0] {
                            report(0, start)?;
                        }
                        continue;
                    };
                    // An occurrence may be in several groups in a row, and counts once.
                    previous_group.clear();
                    for_each_near(&starts, &lengths, distance, &mut checkpoint, |group| {
                        for (phrase, &start) in group.iter().enumerate() {
                            if previous_group.get(phrase) != Some(&start) {
                                report(phrase, start)?;
                            }
                        }
                        group.clone_into(&mut previous_group);
                        Ok(ControlFlow::Continue(()))
                    })?;
                }
            }
        }
        Ok(())
    }
}
