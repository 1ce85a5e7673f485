//! FTS5's `trigram` tokenizer. Every run of three characters is a term, separators included.

use std::ops::Range;

use super::characters::{Character, Diacritics};
use super::options::Options;
use crate::error::Result;
use crate::sqlite::Operator;

const TRIGRAM_CHARS: usize = 3;

pub(super) struct Trigram {
    folds_case: bool,
    removes_diacritics: bool,
}

impl Trigram {
    pub fn new(options: &Options<'_>) -> Result<Self> {
        options.require_known(&["case_sensitive", "remove_diacritics"])?;
        let folds_case = options.digit("case_sensitive", 1)? != Some(1);
        let removes_diacritics = options
            .diacritics()?
            .is_some_and(|diacritics| diacritics != Diacritics::Keep);
        if removes_diacritics && !folds_case {
            return Err(options.refusal("cannot be case_sensitive and also remove_diacritics"));
        }
        Ok(Self {
            folds_case,
            removes_diacritics,
        })
    }

    /// The operators whose matches the index can find. LIKE ignores case, so it needs an index that
    /// ignores case too. As in FTS5, an index without diacritics serves neither operator.
    pub fn patterns(&self) -> &'static [Operator] {
        if self.removes_diacritics {
            &[]
        } else if self.folds_case {
            &[Operator::Like, Operator::Glob]
        } else {
            &[Operator::Glob]
        }
    }

    /// Returns `None` if the character is dropped.
    #[inline]
    fn fold(&self, c: char) -> Option<char> {
        if c == '\0' {
            None
        } else if !self.folds_case {
            Some(c)
        } else if self.removes_diacritics {
            Character::of(c).folded(Diacritics::RemoveAll)
        } else {
            Character::of(c).folded(Diacritics::Keep)
        }
    }

    /// Visits each trigram with its byte range. The range includes any dropped characters that
    /// follow the trigram.
    pub fn split(&self, text: &str, mut visit: impl FnMut(&str, Range<usize>)) {
        let kept = text
            .char_indices()
            .filter_map(|(offset, c)| Some((offset, self.fold(c)?)));
        // A trigram is emitted when the next character arrives, so a sentinel ends the last
        // trigram.
        let sentinel = (text.len(), ' ');
        let mut term = String::new();
        // A ring buffer with the offsets of the characters in `term`.
        let mut starts = [0; TRIGRAM_CHARS];
        for (number, (offset, c)) in kept.chain([sentinel]).enumerate() {
            let oldest = number % TRIGRAM_CHARS;
            if number >= TRIGRAM_CHARS {
                visit(&term, starts[oldest]..offset);
                term.remove(0);
            }
            starts[oldest] = offset;
            term.push(c);
        }
    }
}
