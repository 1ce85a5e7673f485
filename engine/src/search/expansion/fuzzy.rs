//! Tells which terms are within a few edits of a word.
//!
//! An edit adds, drops or changes a character, or swaps two neighbours. That is the restricted
//! Damerau-Levenshtein distance, computed by the usual dynamic programming table with a row for
//! each character of the term. Terms mostly come in sorted order, so the rows for the prefix that a
//! term shares with the term before are kept. Once a whole row exceeds the limit, no term with that
//! prefix can match, and the scan skips them all.

use crate::search::part::TermAction;

/// It sorts after the first byte of every UTF-8 character.
const ABOVE_ALL_CHARS: u8 = 0xff;

pub(crate) struct FuzzyMatcher<'a> {
    word: Vec<char>,
    max_edits: u16,
    stem: &'a [u8],
    /// The characters of the last term for which there are rows.
    term: Vec<char>,
    /// The table, row by row. Row `i`, column `j` is the distance from `term[..i]` to `word[..j]`.
    rows: Vec<u16>,
}

impl<'a> FuzzyMatcher<'a> {
    /// `stem` matches whatever its distance.
    pub fn new(word: &[u8], max_edits: u32, stem: &'a [u8]) -> Self {
        let word: Vec<char> = String::from_utf8_lossy(word).chars().collect();
        Self {
            rows: (0..=word.len() as u16).collect(),
            word,
            max_edits: max_edits as u16,
            stem,
            term: Vec::new(),
        }
    }

    pub fn action_for(&mut self, term: &[u8]) -> TermAction {
        if term == self.stem {
            return TermAction::Take;
        }
        let Ok(text) = std::str::from_utf8(term) else {
            return TermAction::Skip;
        };
        let width = self.word.len() + 1;
        let mut chars_read = 0;
        for (offset, character) in text.char_indices() {
            if self.term.get(chars_read) != Some(&character) {
                self.term.truncate(chars_read);
                self.rows.truncate((chars_read + 1) * width);
                self.push_row(character);
            }
            chars_read += 1;
            let row = &self.rows[chars_read * width..][..width];
            if row.iter().all(|&distance| distance > self.max_edits) {
                return TermAction::SkipUntil(self.next_candidate(term, offset, character));
            }
        }
        let distance = self.rows[chars_read * width + width - 1];
        // A word of one or two characters must not match every other word that is as short.
        let keeps_a_character = usize::from(distance) < chars_read.max(self.word.len());
        if distance <= self.max_edits && keeps_a_character {
            TermAction::Take
        } else {
            TermAction::Skip
        }
    }

    /// A lower bound on the next term that can match, now that `term` has failed at the character
    /// `failed`, which starts at `offset`.
    #[inline]
    fn next_candidate(&self, term: &[u8], offset: usize, failed: char) -> Vec<u8> {
        // In that place, only a character that the word has could do better.
        let mut next = term[..offset].to_vec();
        match self.word.iter().filter(|&&own| own > failed).min() {
            Some(own) => next.extend(own.encode_utf8(&mut [0; 4]).bytes()),
            None => next.push(ABOVE_ALL_CHARS),
        }
        let would_skip_stem = term < self.stem && *self.stem < *next;
        if would_skip_stem {
            self.stem.into()
        } else {
            next
        }
    }

    /// Adds the row for the term's next character.
    fn push_row(&mut self, character: char) {
        let width = self.word.len() + 1;
        let row_start = self.rows.len();
        self.rows.push(self.term.len() as u16 + 1);
        for column in 1..width {
            let here = row_start + column;
            let above = here - width;
            let by_changing = self.rows[above - 1] + u16::from(self.word[column - 1] != character);
            let by_adding = self.rows[above] + 1;
            let by_dropping = self.rows[here - 1] + 1;
            let mut distance = by_changing.min(by_adding).min(by_dropping);
            let is_swap = column > 1
                && self.word[column - 2] == character
                && self.term.last() == Some(&self.word[column - 1]);
            if is_swap {
                distance = distance.min(self.rows[above - width - 2] + 1);
            }
            self.rows.push(distance);
        }
        self.term.push(character);
    }
}
