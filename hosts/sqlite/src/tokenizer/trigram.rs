//! FTS5's `trigram`: every three characters, separators included.

use std::ops::Range;

use super::characters::Character;
use super::options::Options;
use crate::error::Result;
use crate::sqlite::Operator;

pub(super) struct Trigram {
    folds_case: bool,
    removes_diacritics: bool,
}

impl Trigram {
    pub fn new(options: &Options<'_>) -> Result<Self> {
        options.allow(&["case_sensitive", "remove_diacritics"])?;
        let folds_case = options.digit("case_sensitive", 1)? != Some(1);
        let removes_diacritics = options
            .digit("remove_diacritics", 2)?
            .is_some_and(|level| level > 0);
        if removes_diacritics && !folds_case {
            return Err(options.refusal("cannot be case_sensitive and also remove_diacritics"));
        }
        Ok(Self {
            folds_case,
            removes_diacritics,
        })
    }

    pub fn patterns(&self) -> &'static [Operator] {
        match (self.removes_diacritics, self.folds_case) {
            (true, _) => &[],
            (false, true) => &[Operator::Like, Operator::Glob],
            (false, false) => &[Operator::Glob],
        }
    }

    /// A trigram's source takes in the characters that are dropped after it.
    pub fn split(&self, text: &str, mut visit: impl FnMut(&str, Range<usize>)) {
        let level = if self.removes_diacritics { 2 } else { 0 };
        let fold = |c: char| match c {
            '\0' => None,
            _ if self.folds_case => Character::of(c).folded(level),
            _ => Some(c),
        };
        let kept = text
            .char_indices()
            .filter_map(|(at, c)| Some((at, fold(c)?)));
        let (mut term, mut starts) = (String::new(), [0; 3]);
        for (seen, (at, c)) in kept.chain([(text.len(), ' ')]).enumerate() {
            if seen >= 3 {
                visit(&term, starts[seen % 3]..at);
                term.remove(0);
            }
            starts[seen % 3] = at;
            term.push(c);
        }
    }
}
