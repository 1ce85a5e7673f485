//! Slop and NEAR, on the positions within one value.

use std::collections::BTreeMap;

use super::checkpoint::Checkpoint;
use crate::query::Pattern;
use crate::{Result, limits};

/// Finds the matches of a phrase with slop.
pub(crate) struct SloppyPhrase<'a> {
    pattern: &'a Pattern,
    /// For each word, the nearest earlier place in the phrase that has the same word.
    same_before: Vec<Option<usize>>,
    /// For each word, the index and the position of the occurrence that is being tried.
    next: Vec<usize>,
    positions: Vec<u32>,
}

impl<'a> SloppyPhrase<'a> {
    pub fn new(pattern: &'a Pattern) -> Self {
        let mut last_places = BTreeMap::new();
        let words = pattern.words.iter().enumerate();
        let same_before = words
            .map(|(place, &(word, _))| last_places.insert(word, place))
            .collect();
        Self {
            pattern,
            same_before,
            next: vec![0; pattern.words.len()],
            positions: vec![0; pattern.words.len()],
        }
    }

    /// Calls `visit` with the position of each word, for each match. `lists` has each word's positions. No occurrence
    /// serves a word twice, so there are no more matches than any word has occurrences.
    pub fn for_each_match(
        &mut self,
        lists: &[&[u32]],
        checkpoint: &mut Checkpoint<'_>,
        mut visit: impl FnMut(&[u32]) -> Result<()>,
    ) -> Result<()> {
        let Self {
            pattern,
            same_before,
            next,
            positions,
        } = self;
        next.fill(0);
        loop {
            checkpoint.advance(lists.len())?;
            // Each word implies a start of the phrase. The word with the earliest is the one to move on.
            let mut earliest_start = i64::MAX;
            let mut earliest_word = 0;
            let mut latest_start = i64::MIN;
            for (word, &(_, offset)) in pattern.words.iter().enumerate() {
                next[word] = same_before[word]
                    .map_or(0, |same| next[same] + 1)
                    .max(next[word]);
                let Some(&position) = lists[word].get(next[word]) else {
                    return Ok(());
                };
                positions[word] = position;
                let start = i64::from(position) - i64::from(offset);
                if start < earliest_start {
                    earliest_start = start;
                    earliest_word = word;
                }
                latest_start = latest_start.max(start);
            }
            if latest_start - earliest_start <= pattern.slop.into() {
                visit(positions)?;
                next.iter_mut().for_each(|next| *next += 1);
            } else {
                next[earliest_word] += 1;
            }
        }
    }
}

/// The phrases of one NEAR without their repeats. One occurrence may serve all repeats of a phrase, so they change no
/// match, and need no positions of their own.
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

/// Bounds the positions of all phrases of a NEAR, or of all words to highlight, which are in memory together.
pub(crate) fn check_held_positions(positions: usize) -> Result<()> {
    limits::check(
        "the number of positions that a query holds at once",
        positions,
        limits::EXPANDED_POSTINGS,
    )
}

/// Calls `visit` with a start of each phrase, for groups that lie within `distance`, for as long as it
/// returns true. Says whether there was a group.
pub(crate) fn for_each_near(
    starts: &[&[u32]],
    lengths: &[u32],
    distance: u32,
    checkpoint: &mut Checkpoint<'_>,
    mut visit: impl FnMut(&[u32]) -> Result<bool>,
) -> Result<bool> {
    let Some(mut group) = starts
        .iter()
        .map(|starts| starts.first().copied())
        .collect::<Option<Vec<_>>>()
    else {
        return Ok(false);
    };
    let mut next = vec![1; starts.len()];
    let mut found = false;
    loop {
        checkpoint.advance(group.len())?;
        let last = group.iter().fold(0, |last, &start| start.max(last));
        let is_behind = |&i: &usize| (last - group[i]).saturating_sub(lengths[i]) > distance;
        let behind = (0..group.len()).find(is_behind);
        if behind.is_none() {
            found = true;
            let wants_more = visit(&group)?;
            if !wants_more {
                return Ok(true);
            }
        }
        let soonest = || {
            (0..group.len())
                .filter_map(|i| Some((*starts[i].get(next[i])?, i)))
                .min()
                .map(|(_, i)| i)
        };
        let Some((phrase, &start)) = behind
            .or_else(soonest)
            .and_then(|i| Some((i, starts[i].get(next[i])?)))
        else {
            return Ok(found);
        };
        group[phrase] = start;
        next[phrase] += 1;
    }
}
