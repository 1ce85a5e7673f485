//! Matches a pattern that depends on positions: a phrase, or a word whose field matters.
//!
//! Positions are costly to decode, so the work has three stages:
//!
//! 1. [`candidates`] intersects the words' documents, rarest word first, and reads no positions.
//! 2. [`locate`] finds where the pattern occurs in the candidates, up to 256 documents at a time.
//!    Each word's positions in the whole batch are one sorted array (see [`tagged`]), so an exact
//!    phrase is an intersection of arrays.
//! 3. [`matching`] counts each document's occurrences. That count is the phrase's term frequency,
//!    and BM25 scores it as if the phrase were one word.
//!
//! A *place* is an index into the pattern's words. "To be or not to be" has six places and four
//! distinct words. Each distinct word has one cursor, so memory does not grow with repeats.

mod candidates;
mod locate;
mod matching;
mod tagged;

use std::ops::Range;

use tillite_segment_format::{Buffer, Entries, Postings};

use crate::query::Pattern;
use crate::search::part::TermList;
use crate::search::scope::Scope;
use crate::search::scored_docs::ScoredDocs;
use crate::{Error, Result};
pub(crate) use matching::DocOccurrences;
pub(crate) use tagged::{BATCH_DOCS, positions_within, read_spans};

/// A distinct word of the pattern.
struct Word<'a> {
    postings: Box<dyn Postings + 'a>,
    /// The range of [`Phrase::places`] that lists this word's places.
    places: Range<usize>,
}

impl Word<'_> {
    /// How often the pattern has this word. A match needs at least that term frequency.
    fn repeats(&self) -> u32 {
        self.places.len() as u32
    }
}

pub(crate) struct Phrase<'a> {
    scope: Scope<'a>,
    pub pattern: &'a Pattern,
    /// The most that a match can score.
    weight: f32,
    /// Rarest first.
    words: Vec<Word<'a>>,
    /// All places of the pattern, grouped by word.
    places: Vec<usize>,

    // What `locate` found, with one element for each occurrence of the pattern.
    /// The tagged position of its first word.
    pub starts: Buffer<u32>,
    /// The tagged position of its last word. Only filled for a phrase with slop.
    lasts: Buffer<u32>,
    /// Its field. Empty if the fields did not matter.
    fields: Buffer<u32>,

    // Scratch space, kept between calls.
    word_positions: Buffer<u32>,
    intersection: Buffer<u32>,
    /// The documents of a batch that can still match, and each one's index in the batch.
    survivors: Buffer<u32>,
    survivor_indexes: Buffer<u32>,
    next_survivor_indexes: Buffer<u32>,
    /// The length of each candidate.
    lengths: Buffer<u32>,
    /// One word's term frequency in each candidate.
    counts: Buffer<u32>,
    entries: Entries,
    matches: ScoredDocs,
}

impl<'a> Phrase<'a> {
    /// `lists` has the posting list of the word at each place.
    pub fn new(
        scope: Scope<'a>,
        pattern: &'a Pattern,
        lists: &[&'a dyn TermList],
        weight: f32,
    ) -> Result<Self> {
        let word_at = |place: usize| pattern.words[place].id;
        let mut places: Vec<usize> = (0..lists.len()).collect();
        places.sort_by_key(|&place| word_at(place));

        let mut words = Vec::new();
        let mut start = 0;
        for own_places in places.chunk_by(|&left, &right| word_at(left) == word_at(right)) {
            let end = start + own_places.len();
            words.push(Word {
                postings: lists[own_places[0]].cursor()?,
                places: start..end,
            });
            start = end;
        }
        words.sort_by_key(|word| word.postings.doc_count());

        Ok(Self {
            scope,
            pattern,
            weight,
            words,
            places,
            starts: Buffer::default(),
            lasts: Buffer::default(),
            fields: Buffer::default(),
            word_positions: Buffer::default(),
            intersection: Buffer::default(),
            survivors: Buffer::default(),
            survivor_indexes: Buffer::default(),
            next_survivor_indexes: Buffer::default(),
            lengths: Buffer::default(),
            counts: Buffer::default(),
            entries: Entries::default(),
            matches: ScoredDocs::default(),
        })
    }

    /// Forgets what [`Self::locate`] found.
    pub fn clear(&mut self) {
        self.starts.clear();
        self.fields.clear();
        self.lasts.clear();
        self.release_memory();
    }

    /// Shrinks the buffers that have grown large. What [`Self::locate`] found is kept.
    pub fn release_memory(&mut self) {
        let retained = self.scope.retained_positions();
        for word in &mut self.words {
            word.postings.release_positions(retained);
        }
        self.starts.shrink(retained);
        self.fields.shrink(retained);
        self.lasts.shrink(retained);
        self.word_positions.shrink(retained);
        self.intersection.shrink(retained);
    }
}

/// In a damaged part, a position can be so large that it spills into its tag.
#[cold]
fn bad_position(scope: &Scope<'_>) -> Error {
    scope.part.damaged("a position is out of range")
}
