//! Phrases with slop, and NEAR, on the positions within one value.
//!
//! Both keep a cursor in each of several sorted lists of positions. If the cursors are close enough
//! together they are a match. Otherwise a cursor that lags behind moves on.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::checkpoint::Checkpoint;
use crate::query::Pattern;
use crate::{Result, limits};

/// Finds the matches of a phrase with slop.
///
/// An occurrence of a word implies a start for the phrase: its position less its offset in the
/// phrase. The words match if their implied starts differ by at most the slop.
pub(super) struct SloppyPhrase<'a> {
    pattern: &'a Pattern,
    /// For each place in the phrase, the nearest earlier place that has the same word.
    earlier_repeat: Vec<Option<usize>>,
    /// For each place, the index of the occurrence that is being tried, and its position.
    cursors: Vec<usize>,
    positions: Vec<u32>,
}

impl<'a> SloppyPhrase<'a> {
    pub fn new(pattern: &'a Pattern) -> Self {
        let mut last_places = BTreeMap::new();
        let mut earlier_repeat = Vec::with_capacity(pattern.words.len());
        for (place, word) in pattern.words.iter().enumerate() {
            let previous_place = last_places.insert(word.id, place);
            earlier_repeat.push(previous_place);
        }
        Self {
            pattern,
            earlier_repeat,
            cursors: vec![0; pattern.words.len()],
            positions: vec![0; pattern.words.len()],
        }
    }

    /// Calls `visit` for each match, with the position of the word at each place. `lists` has the
    /// positions of the word at each place. No occurrence serves the same place twice, so there are
    /// no more matches than any word has occurrences.
    pub fn for_each_match(
        &mut self,
        lists: &[&[u32]],
        checkpoint: &mut Checkpoint<'_>,
        mut visit: impl FnMut(&[u32]) -> Result<()>,
    ) -> Result<()> {
        let Self {
            pattern,
            earlier_repeat,
            cursors,
            positions,
        } = self;
        cursors.fill(0);
        loop {
            checkpoint.advance(lists.len())?;
            let mut earliest_start = i64::MAX;
            let mut earliest_place = 0;
            let mut latest_start = i64::MIN;
            for (place, word) in pattern.words.iter().enumerate() {
                // A repeated word needs a later occurrence than its earlier place has.
                if let Some(earlier) = earlier_repeat[place] {
                    cursors[place] = cursors[place].max(cursors[earlier] + 1);
                }
                let Some(&position) = lists[place].get(cursors[place]) else {
                    return Ok(());
                };
                positions[place] = position;
                let start = i64::from(position) - i64::from(word.offset);
                if start < earliest_start {
                    earliest_start = start;
                    earliest_place = place;
                }
                latest_start = latest_start.max(start);
            }
            if latest_start - earliest_start <= pattern.slop.into() {
                visit(positions)?;
                for cursor in cursors.iter_mut() {
                    *cursor += 1;
                }
            } else {
                cursors[earliest_place] += 1;
            }
        }
    }
}

/// The phrases of one NEAR without their repeats. One occurrence may serve all repeats of a phrase,
/// so they change no match, and need no positions of their own.
pub(crate) struct DistinctPhrases<'a> {
    pub patterns: Vec<&'a Pattern>,
    /// For each phrase of the NEAR, its index in `patterns`.
    pub indexes: Vec<usize>,
}

impl<'a> DistinctPhrases<'a> {
    pub fn of(all: &'a [Pattern]) -> Self {
        let mut patterns = Vec::new();
        let mut known = BTreeMap::new();
        let mut indexes = Vec::with_capacity(all.len());
        for pattern in all {
            let index = *known.entry(&pattern.words).or_insert(patterns.len());
            if index == patterns.len() {
                patterns.push(pattern);
            }
            indexes.push(index);
        }
        Self { patterns, indexes }
    }
}

/// Bounds the positions of all phrases of a NEAR, or of all words to highlight, which are in memory
/// together.
pub(super) fn check_held_positions(positions: usize) -> Result<()> {
    limits::check(
        "the number of positions that a query holds at once",
        positions,
        limits::EXPANDED_POSTINGS,
    )
}

/// Finds the groups of a NEAR, and says whether there is any.
///
/// A group is one start for each phrase, such that no phrase ends more than `distance` words before
/// the last phrase starts. `starts` has each phrase's starts, and `lengths` its number of words.
/// `visit` is called with each group until it breaks.
pub(crate) fn for_each_near(
    starts: &[&[u32]],
    lengths: &[u32],
    distance: u32,
    checkpoint: &mut Checkpoint<'_>,
    mut visit: impl FnMut(&[u32]) -> Result<ControlFlow<()>>,
) -> Result<bool> {
    let first_starts = starts.iter().map(|starts| starts.first().copied());
    let Some(mut group) = first_starts.collect::<Option<Vec<_>>>() else {
        return Ok(false);
    };
    // For each phrase, the index of the start after the one in `group`.
    let mut next = vec![1; starts.len()];
    let mut has_group = false;
    loop {
        checkpoint.advance(group.len())?;
        let last_start = group.iter().copied().fold(0, u32::max);
        let lags = |&phrase: &usize| {
            (last_start - group[phrase]).saturating_sub(lengths[phrase]) > distance
        };
        let phrase = match (0..group.len()).find(lags) {
            Some(lagging) => lagging,
            None => {
                has_group = true;
                if visit(&group)?.is_break() {
                    return Ok(true);
                }
                // The phrase that occurs again soonest moves on, so that no group is missed.
                let next_start = |phrase: usize| Some((*starts[phrase].get(next[phrase])?, phrase));
                let Some((_, soonest)) = (0..group.len()).filter_map(next_start).min() else {
                    return Ok(true);
                };
                soonest
            }
        };
        let Some(&start) = starts[phrase].get(next[phrase]) else {
            return Ok(has_group);
        };
        group[phrase] = start;
        next[phrase] += 1;
    }
}
