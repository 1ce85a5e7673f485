//! Finds where a query's words and phrases stand in one text, without an index.
//!
//! The text is analyzed a piece at a time, and only the query's own words are kept of it.

use std::collections::HashMap;
use std::ops::{ControlFlow, Range};

use tillite_segment_format::memory;

use crate::query::{Lookup, Pattern, PatternGroup, PatternWord, Word, WordId};
use crate::search::checkpoint::Checkpoint;
use crate::search::expansion::FuzzyMatcher;
use crate::search::part::TermAction;
use crate::search::proximity::{
    DistinctPhrases, SloppyPhrase, check_held_positions, for_each_near,
};
use crate::text::{Analyzer, Purpose, Tokens, has_prefix, pieces};
use crate::{Result, limits};

/// So many matches are always listed one by one.
const LISTED_MATCHES: usize = 1 << 20;
/// A repeated phrase marks nothing more, but it weighs more in the choice of a snippet. A NEAR of
/// more phrases than this does without that, since its time grows with the square of their number.
const NEAR_PHRASES_WITH_REPEATS: usize = 16;

/// The bytes of the text that the word at a position came from.
struct Source {
    position: u32,
    bytes: Range<u32>,
}

/// Where the words of a query occur in a text.
pub(crate) struct Occurrences {
    /// For each word, increasing.
    positions: Vec<Vec<u32>>,
    /// For each position that any word has, increasing.
    sources: Vec<Source>,
}

impl Occurrences {
    pub fn find(
        words: &[Word],
        analyzer: &dyn Analyzer,
        text: &str,
        checkpoint: &mut Checkpoint<'_>,
    ) -> Result<Self> {
        let mut found = Self {
            positions: vec![Vec::new(); words.len()],
            sources: Vec::new(),
        };
        let mut vocabulary = Vocabulary::new(words);
        let mut tokens = Tokens::default();
        let mut first_position = 0;
        let mut held_positions = 0;
        for (first_byte, piece) in pieces(analyzer, text) {
            tokens.try_fill(analyzer, piece, Purpose::Document)?;
            for (term, position, bytes) in tokens.iter() {
                checkpoint.advance(vocabulary.steps_per_term())?;
                for word in vocabulary.words_for(term) {
                    let bytes = (first_byte + bytes.start) as u32..(first_byte + bytes.end) as u32;
                    found.add(
                        word,
                        Source {
                            position: first_position + position,
                            bytes,
                        },
                    )?;
                    held_positions += 1;
                    check_held_positions(held_positions)?;
                }
            }
            first_position = first_position.saturating_add(tokens.next_position);
            // No document is longer.
            if first_position as usize > limits::DOCUMENT_WORDS {
                break;
            }
        }
        Ok(found)
    }

    /// A word and its variants share a position, which is kept once.
    fn add(&mut self, word: WordId, source: Source) -> Result<()> {
        if self.positions[word].last() != Some(&source.position) {
            memory::push(&mut self.positions[word], source.position)?;
        }
        if self
            .sources
            .last()
            .is_none_or(|last| last.position != source.position)
        {
            memory::push(&mut self.sources, source)?;
        }
        Ok(())
    }

    fn bytes_at(&self, position: u32) -> &Range<u32> {
        &self.sources[self
            .sources
            .partition_point(|source| source.position < position)]
        .bytes
    }

    /// The first position of each match of a phrase without slop.
    fn exact_starts(&self, pattern: &Pattern, checkpoint: &mut Checkpoint<'_>) -> Result<Vec<u32>> {
        let mut starts = Vec::new();
        memory::extend(&mut starts, &self.positions[pattern.words[0].id])?;
        if pattern.is_anchored {
            starts.retain(|&start| start == 0);
        }
        for &PatternWord { id: word, offset } in &pattern.words[1..] {
            let positions = &self.positions[word];
            let mut next = 0;
            starts.retain(|start| {
                next += positions[next..]
                    .iter()
                    .take_while(|&&position| position < start + offset)
                    .count();
                positions.get(next) == Some(&(start + offset))
            });
            checkpoint.advance(next + 1)?;
        }
        starts.shrink_to_fit();
        Ok(starts)
    }
}

/// Tells which words of a query stand for a term.
struct Vocabulary<'a> {
    terms: HashMap<&'a [u8], WordId, foldhash::fast::RandomState>,
    prefixes: Vec<(WordId, &'a [u8])>,
    typos: Vec<(WordId, FuzzyMatcher<'a>)>,
}

impl<'a> Vocabulary<'a> {
    fn new(words: &'a [Word]) -> Self {
        let mut vocabulary = Self {
            terms: HashMap::default(),
            prefixes: Vec::new(),
            typos: Vec::new(),
        };
        for (id, word) in words.iter().enumerate() {
            match &word.lookup {
                Lookup::Term(term) => drop(vocabulary.terms.insert(term, id)),
                Lookup::Prefix(prefix) => vocabulary.prefixes.push((id, prefix)),
                Lookup::Fuzzy {
                    spelling,
                    edits,
                    stem,
                } => {
                    vocabulary
                        .typos
                        .push((id, FuzzyMatcher::new(spelling, *edits, stem)));
                }
            }
        }
        vocabulary
    }

    fn steps_per_term(&self) -> usize {
        1 + self.prefixes.len() + self.typos.len()
    }

    fn words_for(&mut self, term: &[u8]) -> impl Iterator<Item = WordId> {
        let exact = self.terms.get(term).copied();
        let prefixes = self
            .prefixes
            .iter()
            .filter(|(_, prefix)| has_prefix(term, prefix))
            .map(|&(id, _)| id);
        let typos = (self.typos.iter_mut())
            .filter_map(|(id, fuzzy)| (fuzzy.action_for(term) == TermAction::Take).then_some(*id));
        exact.into_iter().chain(prefixes).chain(typos)
    }
}

/// The positions that one mark covers.
#[derive(Clone, Copy)]
struct Match {
    first: u32,
    last: u32,
    /// The first word of its pattern, which tells the parts of a query apart.
    part: u32,
}

/// Collects the matches in one text.
///
/// A query that repeats itself can have words times positions of them. Once there are very many,
/// only the longest from each position is kept, which marks the same text.
pub(crate) struct Marking<'a> {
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
                starts
                    .into_iter()
                    .try_for_each(|start| self.add(pattern, start, pattern.span()))
            }
        }
    }

    /// Each word of a match is marked by itself.
    fn mark_sloppy(&mut self, pattern: &Pattern, checkpoint: &mut Checkpoint<'_>) -> Result<()> {
        let lists: Vec<_> = pattern
            .words
            .iter()
            .map(|word| &*self.occurrences.positions[word.id])
            .collect();
        SloppyPhrase::new(pattern).for_each_match(&lists, checkpoint, |positions| {
            positions
                .iter()
                .try_for_each(|&position| self.add(pattern, position, 1))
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
            let own = self.occurrences.exact_starts(pattern, checkpoint)?;
            held_positions += own.len();
            check_held_positions(held_positions)?;
            starts.push(own);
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
        let lengths: Vec<_> = patterns.iter().map(|pattern| pattern.span()).collect();
        for_each_near(&starts, &lengths, distance, checkpoint, |group| {
            for (pattern, &start) in patterns.iter().zip(group) {
                self.add(pattern, start, pattern.span())?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(())
    }

    fn add(&mut self, pattern: &Pattern, first: u32, len: u32) -> Result<()> {
        let new = Match {
            first,
            last: first + len - 1,
            part: pattern.words[0].id as u32,
        };
        if self.listed.len() < LISTED_MATCHES.max(self.occurrences.sources.len()) {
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

    /// The bytes of each match in `text`, in order, and a number for the part of the query that it
    /// is a match of.
    pub fn finish(self, text: &str) -> Result<Vec<(Range<usize>, usize)>> {
        let mut found = Vec::new();
        for Match { first, last, part } in self
            .listed
            .into_iter()
            .chain(self.longest_by_position.into_iter().flatten())
        {
            let bytes = self.occurrences.bytes_at(first).start as usize
                ..self.occurrences.bytes_at(last).end as usize;
            // An analyzer of the user's own may give any offsets.
            if text.get(bytes.clone()).is_some() {
                memory::push(&mut found, (bytes, part as usize))?;
            }
        }
        found.sort_unstable_by_key(|(bytes, _)| (bytes.start, bytes.end));
        Ok(found)
    }
}
