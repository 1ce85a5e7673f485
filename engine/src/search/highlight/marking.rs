//! Turns the occurrences of a query's words in a text into the matches of its words and phrases.

use std::ops::ControlFlow;

use tillite_segment_format::memory;

use super::occurrences::Occurrences;
use crate::Result;
use crate::query::{Pattern, PatternGroup};
use crate::search::checkpoint::Checkpoint;
use crate::search::proximity::{
    DistinctPhrases, SloppyPhrase, check_held_positions, for_each_near,
};
use crate::text::TextMatch;

/// At least this many matches are listed one by one.
const LISTED_MATCHES: usize = 1 << 20;
/// A repeated phrase marks no more text, but it weighs more in the choice of a snippet. A NEAR of
/// more phrases than this ignores repeats, since its time grows with the square of their number.
const NEAR_PHRASES_WITH_REPEATS: usize = 16;

/// The positions that one mark covers.
#[derive(Clone, Copy)]
struct Match {
    first: u32,
    last: u32,
    /// The id of its pattern's first word, which is enough to tell most patterns apart.
    pattern_id: u32,
}

/// Collects the matches in one text.
///
/// A query that repeats itself can have a match for each of its words at each position. Once there
/// are very many matches, only the longest that starts at each position is kept. That marks the
/// same text.
pub(super) struct Marking<'a> {
    occurrences: &'a Occurrences,
    listed: Vec<Match>,
    longest_by_position: Vec<Option<Match>>,
}

impl<'a> Marking<'a> {
    pub fn new(occurrences: &'a Occurrences) -> Self {
        Self {
            occurrences,
            listed: Vec::new(),
            longest_by_position: Vec::new(),
        }
    }

    pub fn mark(&mut self, group: PatternGroup<'_>, checkpoint: &mut Checkpoint<'_>) -> Result<()> {
        let pattern = &group.patterns[0];
        match group.near_distance {
            Some(distance) => self.mark_near(group.patterns, distance, checkpoint),
            None if pattern.slop > 0 => self.mark_sloppy(pattern, checkpoint),
            None => {
                let starts = self.occurrences.exact_starts(pattern, checkpoint)?;
                checkpoint.advance(starts.len())?;
                for start in starts {
                    self.add(pattern, start, pattern.width())?;
                }
                Ok(())
            }
        }
    }

    /// Each word of a match is marked by itself.
    fn mark_sloppy(&mut self, pattern: &Pattern, checkpoint: &mut Checkpoint<'_>) -> Result<()> {
        let lists: Vec<_> = pattern
            .words
            .iter()
            .map(|word| self.occurrences.positions_of(word.id))
            .collect();
        SloppyPhrase::new(pattern).for_each_match(&lists, checkpoint, |positions| {
            for &position in positions {
                self.add(pattern, position, 1)?;
            }
            Ok(())
        })
    }

    fn mark_near(
        &mut self,
        patterns: &[Pattern],
        distance: u32,
        checkpoint: &mut Checkpoint<'_>,
    ) -> Result<()> {
        let distinct = DistinctPhrases::of(patterns);
        let mut starts = Vec::new();
        let mut held_positions = 0;
        for pattern in &distinct.patterns {
            let pattern_starts = self.occurrences.exact_starts(pattern, checkpoint)?;
            held_positions += pattern_starts.len();
            check_held_positions(held_positions)?;
            starts.push(pattern_starts);
        }
        let walked = if patterns.len() <= NEAR_PHRASES_WITH_REPEATS {
            distinct.indexes
        } else {
            (0..starts.len()).collect()
        };
        let patterns: Vec<_> = walked
            .iter()
            .map(|&index| distinct.patterns[index])
            .collect();
        let starts: Vec<_> = walked
            .iter()
            .map(|&index| starts[index].as_slice())
            .collect();
        let lengths: Vec<_> = patterns.iter().map(|pattern| pattern.width()).collect();
        for_each_near(&starts, &lengths, distance, checkpoint, |group| {
            for (pattern, &start) in patterns.iter().zip(group) {
                self.add(pattern, start, pattern.width())?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(())
    }

    fn add(&mut self, pattern: &Pattern, first: u32, len: u32) -> Result<()> {
        let new = Match {
            first,
            last: first + len - 1,
            pattern_id: pattern.words[0].id as u32,
        };
        if self.listed.len() < LISTED_MATCHES.max(self.occurrences.position_count()) {
            return Ok(memory::push(&mut self.listed, new)?);
        }
        if let Some(missing) = (first as usize + 1).checked_sub(self.longest_by_position.len()) {
            memory::reserve(&mut self.longest_by_position, missing)?;
            self.longest_by_position.resize(first as usize + 1, None);
        }
        let longest = &mut self.longest_by_position[first as usize];
        if longest.is_none_or(|longest| longest.last < new.last) {
            *longest = Some(new);
        }
        Ok(())
    }

    /// The matches in `text`, in order.
    pub fn finish(self, text: &str) -> Result<Vec<TextMatch>> {
        let mut found = Vec::new();
        let longest = self.longest_by_position.into_iter().flatten();
        for Match {
            first,
            last,
            pattern_id,
        } in self.listed.into_iter().chain(longest)
        {
            let start = self.occurrences.bytes_at(first).start as usize;
            let end = self.occurrences.bytes_at(last).end as usize;
            // A user's own analyzer may give any offsets.
            if text.get(start..end).is_some() {
                let text_match = TextMatch {
                    bytes: start..end,
                    pattern_id: pattern_id as usize,
                };
                memory::push(&mut found, text_match)?;
            }
        }
        found.sort_unstable_by_key(|found| (found.bytes.start, found.bytes.end));
        Ok(found)
    }
}
