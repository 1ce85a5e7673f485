//! Every three characters, without case or accents, so that a phrase of them finds any substring.

use std::collections::VecDeque;
use std::ops::Range;

use super::fold::{for_each_folded, has_memory_to_fold};
use super::tokens::Tokens;
use super::{Analyzer, Purpose};

pub(super) const NAME: &str = "trigram";
const TERM_CHARS: usize = 3;

pub(super) struct Trigram;

/// The last few characters, each with the bytes that it came from.
#[derive(Default)]
struct Window {
    characters: VecDeque<(char, Range<usize>)>,
    term: String,
}

impl Window {
    fn len(&self) -> usize {
        self.characters.len()
    }

    fn is_empty(&self) -> bool {
        self.characters.is_empty()
    }

    /// Adds the characters to `tokens` as one term, and drops the first of them.
    fn emit(&mut self, tokens: &mut Tokens) {
        self.term.clear();
        self.term
            .extend(self.characters.iter().map(|(character, _)| character));
        let (_, first) = &self.characters[0];
        let (_, last) = &self.characters[self.len() - 1];
        tokens.push(&self.term, first.start..last.end);
        self.characters.pop_front();
    }
}

impl Analyzer for Trigram {
    fn name(&self) -> &str {
        NAME
    }

    fn version(&self) -> u32 {
        1
    }

    fn analyze(&self, text: &str, purpose: Purpose, tokens: &mut Tokens) {
        if !has_memory_to_fold(text) {
            tokens.is_out_of_memory = true;
            return;
        }
        let mut window = Window::default();
        for_each_folded(text, 0..text.len(), |character, _, source| {
            let character = if character.is_ascii_whitespace() {
                ' '
            } else {
                character
            };
            window.characters.push_back((character, source));
            if window.len() == TERM_CHARS {
                window.emit(tokens);
            }
        });
        // A term starts at every character of a document, so a shorter query is a prefix of some
        // term.
        if purpose == Purpose::Document {
            while !window.is_empty() {
                window.emit(tokens);
            }
        } else if tokens.next_position == 0 && !window.is_empty() {
            window.emit(tokens);
            tokens.ends_in_prefix = true;
        }
    }
}
