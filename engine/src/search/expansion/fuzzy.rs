//! Tells which terms are within a few edits of a word. An edit adds, drops or changes a character, or swaps
//! two neighbours.

use crate::search::part::TermAction;

/// Keeps a row of the edit-distance table for each character of the last term, so that terms in order share
/// the work for what they have in common.
pub(crate) struct FuzzyMatcher<'a> {
    word: Vec<char>,
    edits: u16,
    stem: &'a [u8],
    term: Vec<char>,
    rows: Vec<u16>,
}

impl<'a> FuzzyMatcher<'a> {
    /// `stem` is taken whatever its distance.
    pub fn new(word: &[u8], edits: u32, stem: &'a [u8]) -> Self {
        let word: Vec<char> = String::from_utf8_lossy(word).chars().collect();
        Self {
            rows: (0..=word.len() as u16).collect(),
            word,
            edits: edits as u16,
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
        let mut depth = 0;
        for (at, c) in text.char_indices() {
            if self.term.get(depth) != Some(&c) {
                self.term.truncate(depth);
                self.rows.truncate((depth + 1) * width);
                self.push(c);
            }
            depth += 1;
            if self.rows[depth * width..][..width]
                .iter()
                .all(|&distance| distance > self.edits)
            {
                // Here only a character of the word could do better. No character starts with the byte FF.
                let mut next = term[..at].to_vec();
                match self.word.iter().filter(|&&own| own > c).min() {
                    Some(own) => next.extend(own.encode_utf8(&mut [0; 4]).bytes()),
                    None => next.push(0xff),
                }
                return TermAction::SkipUntil(if term < self.stem && *self.stem < *next {
                    self.stem.into()
                } else {
                    next
                });
            }
        }
        // A word of one or two characters must not stand for every other as short.
        let distance = self.rows[depth * width + width - 1];
        let keeps_something = usize::from(distance) < depth.max(self.word.len());
        if distance <= self.edits && keeps_something {
            TermAction::Take
        } else {
            TermAction::Skip
        }
    }

    fn push(&mut self, c: char) {
        let (width, start) = (self.word.len() + 1, self.rows.len());
        self.rows.push(self.term.len() as u16 + 1);
        for column in 1..width {
            let here = start + column;
            let changed = self.rows[here - width - 1] + u16::from(self.word[column - 1] != c);
            let mut distance = changed
                .min(self.rows[here - width] + 1)
                .min(self.rows[here - 1] + 1);
            if column > 1
                && self.word[column - 2] == c
                && self.term.last() == Some(&self.word[column - 1])
            {
                distance = distance.min(self.rows[here - 2 * width - 2] + 1);
            }
            self.rows.push(distance);
        }
        self.term.push(c);
    }
}
