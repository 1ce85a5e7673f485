//! Every three characters, without case or accents, so that a phrase of them finds any substring.

use std::collections::VecDeque;
use std::ops::Range;

use super::fold::{for_each_folded, has_memory_to_fold};
use super::tokens::Tokens;
use super::{Analyzer, Purpose};

pub(super) const NAME: &str = "trigram";

pub(super) struct Trigram;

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
        let mut window: VecDeque<(char, Range<usize>)> = VecDeque::new();
        let mut term = String::new();
        let mut push_front = |window: &mut VecDeque<(char, Range<usize>)>, tokens: &mut Tokens| {
            term.clear();
            term.extend(window.iter().map(|(c, _)| c));
            tokens.push(&term, window[0].1.start..window[window.len() - 1].1.end);
            window.pop_front();
        };
        for_each_folded(text, 0..text.len(), |c, _, source| {
            window.push_back((if c.is_ascii_whitespace() { ' ' } else { c }, source));
            if window.len() == 3 {
                push_front(&mut window, tokens);
            }
        });
        // A term starts at every character of a document, so a shorter query is a prefix of one.
        if purpose == Purpose::Document {
            while !window.is_empty() {
                push_front(&mut window, tokens);
            }
        } else if tokens.next_position == 0 && !window.is_empty() {
            push_front(&mut window, tokens);
            tokens.ends_in_prefix = true;
        }
    }
}
