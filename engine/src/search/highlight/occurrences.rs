//! Finds where a query's words occur in one text, without an index.
//!
//! The text is analyzed a piece at a time, and only the query's own words are kept.

use std::collections::HashMap;
use std::ops::Range;

use tillite_segment_format::memory;

use crate::document::FieldId;
use crate::query::{Lookup, Pattern, Word, WordId};
use crate::search::checkpoint::Checkpoint;
use crate::search::expansion::FuzzyMatcher;
use crate::search::part::TermAction;
use crate::search::proximity::check_held_positions;
use crate::text::{Analyzer, Purpose, Tokens, has_prefix, pieces};
use crate::{Result, limits};

/// The bytes of the text that the word at a position came from.
struct Source {
    position: u32,
    bytes: Range<u32>,
}

/// Where the words of a query occur in a text.
pub(super) struct Occurrences {
    /// The positions of each word, in increasing order.
    positions: Vec<Vec<u32>>,
    /// The source of each position that any word has, in increasing order.
    sources: Vec<Source>,
}

impl Occurrences {
    pub fn find(
        mut query_words: QueryWords<'_>,
        analyzer: &dyn Analyzer,
        text: &str,
        checkpoint: &mut Checkpoint<'_>,
    ) -> Result<Self> {
        let mut found = Self {
            positions: vec![Vec::new(); query_words.len],
            sources: Vec::new(),
        };
        let mut tokens = Tokens::default();
        let mut first_position = 0;
        let mut held_positions = 0;
        for (first_byte, piece) in pieces(analyzer, text) {
            tokens.try_fill(analyzer, piece, Purpose::Document)?;
            for (term, position, bytes) in tokens.iter() {
                checkpoint.advance(query_words.steps_per_term())?;
                for word in query_words.words_for(term) {
                    let bytes = (first_byte + bytes.start) as u32..(first_byte + bytes.end) as u32;
                    let position = first_position + position;
                    found.add(word, Source { position, bytes })?;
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

    pub fn positions_of(&self, word: WordId) -> &[u32] {
        &self.positions[word]
    }

    /// How many positions have a word of the query.
    pub fn position_count(&self) -> usize {
        self.sources.len()
    }

    /// The bytes of the text that the query's word at `position` came from.
    pub fn bytes_at(&self, position: u32) -> &Range<u32> {
        let index = self
            .sources
            .partition_point(|source| source.position < position);
        &self.sources[index].bytes
    }

    /// The first position of each match of a phrase without slop.
    pub fn exact_starts(
        &self,
        pattern: &Pattern,
        checkpoint: &mut Checkpoint<'_>,
    ) -> Result<Vec<u32>> {
        let mut starts = Vec::new();
        memory::extend(&mut starts, &self.positions[pattern.words[0].id])?;
        if pattern.is_anchored {
            starts.retain(|&start| start == 0);
        }
        for word in &pattern.words[1..] {
            let positions = &self.positions[word.id];
            let mut next = 0;
            starts.retain(|start| {
                let wanted = start + word.offset;
                while positions
                    .get(next)
                    .is_some_and(|&position| position < wanted)
                {
                    next += 1;
                }
                positions.get(next) == Some(&wanted)
            });
            checkpoint.advance(next + 1)?;
        }
        starts.shrink_to_fit();
        Ok(starts)
    }
}

/// Tells which words of a query stand for a term.
pub(super) struct QueryWords<'a> {
    len: usize,
    terms: HashMap<&'a [u8], WordId, foldhash::fast::RandomState>,
    prefixes: Vec<(WordId, &'a [u8])>,
    fuzzy_words: Vec<(WordId, FuzzyMatcher<'a>)>,
    /// Scratch space for the fuzzy words.
    seek_target: Vec<u8>,
}

impl<'a> QueryWords<'a> {
    /// Only the words that were analyzed for `own_field` can match. `None` is the fields that have
    /// no analyzer of their own.
    pub fn new(words: &'a [Word], own_field: Option<FieldId>) -> Self {
        let mut query_words = Self {
            len: words.len(),
            terms: HashMap::default(),
            prefixes: Vec::new(),
            fuzzy_words: Vec::new(),
            seek_target: Vec::new(),
        };
        for (id, word) in words.iter().enumerate() {
            if word.field != own_field {
                continue;
            }
            match &word.lookup {
                Lookup::Term(term) => {
                    query_words.terms.insert(term, id);
                }
                Lookup::Prefix(prefix) => query_words.prefixes.push((id, prefix)),
                Lookup::Fuzzy {
                    spelling,
                    edits,
                    stem,
                } => {
                    query_words
                        .fuzzy_words
                        .push((id, FuzzyMatcher::new(spelling, *edits, stem)));
                }
            }
        }
        query_words
    }

    fn steps_per_term(&self) -> usize {
        1 + self.prefixes.len() + self.fuzzy_words.len()
    }

    fn words_for(&mut self, term: &[u8]) -> impl Iterator<Item = WordId> {
        let exact = self.terms.get(term).copied();
        let prefixes = self
            .prefixes
            .iter()
            .filter(|(_, prefix)| has_prefix(term, prefix))
            .map(|&(id, _)| id);
        let fuzzy_words = (self.fuzzy_words.iter_mut()).filter_map(|(id, fuzzy)| {
            self.seek_target.clear();
            let action = fuzzy.action_for(term, &mut self.seek_target);
            (action == TermAction::Take).then_some(*id)
        });
        exact.into_iter().chain(prefixes).chain(fuzzy_words)
    }
}
