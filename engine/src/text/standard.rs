//! The default analyzer.
//!
//! A word is a run of letters, digits and marks. As in Unicode's word boundaries (UAX #29), marks
//! and invisible characters never end a word. Unlike there, punctuation always does, so that `neil`
//! finds `O'Neil` and `lock` finds `spin_lock`; a query word with punctuation in it is searched as
//! a phrase.

use std::ops::Range;

use super::fold::{Role, for_each_folded, has_memory_to_fold};
use super::tokens::Tokens;
use super::{Analyzer, Purpose, ascii};

pub(super) const NAME: &str = "standard";

pub(super) struct Standard;

impl Analyzer for Standard {
    fn name(&self) -> &str {
        NAME
    }

    fn version(&self) -> u32 {
        1
    }

    fn can_split_at_whitespace(&self) -> bool {
        true
    }

    fn analyze(&self, text: &str, _: Purpose, tokens: &mut Tokens) {
        // Logs are full of terminals' colour codes, such as `ESC[31m`, which must not stick to the
        // next word.
        let mut start = 0;
        for (at, _) in text
            .match_indices('\x1b')
            .filter(|(at, _)| text[at + 1..].starts_with('['))
        {
            let parameters = text[at + 2..]
                .bytes()
                .take_while(|byte| matches!(byte, b'0'..=b'?'))
                .count();
            let end = at + 2 + parameters;
            if text
                .as_bytes()
                .get(end)
                .is_some_and(u8::is_ascii_alphabetic)
            {
                analyze_range(text, std::mem::replace(&mut start, end + 1)..at, tokens);
            }
        }
        analyze_range(text, start..text.len(), tokens);
    }
}

fn analyze_range(text: &str, Range { mut start, end }: Range<usize>, tokens: &mut Tokens) {
    let bytes = &text.as_bytes()[..end];
    while start < end && !tokens.is_over_limit() {
        let other = start + ascii::ascii_len(&bytes[start..]);
        if other == end {
            return ascii::analyze(text, start..other, tokens);
        }
        // The slow path takes everything between the two nearest ASCII separators.
        let parts = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric();
        let slow_start = bytes[start..other]
            .iter()
            .rposition(parts)
            .map_or(start, |at| start + at);
        let slow_end = bytes[other..]
            .iter()
            .position(parts)
            .map_or(end, |at| other + at);
        if start < slow_start {
            ascii::analyze(text, start..slow_start, tokens);
        }
        analyze_slowly(text, slow_start..slow_end, tokens);
        start = slow_end;
    }
}

pub(super) fn analyze_slowly(text: &str, range: Range<usize>, tokens: &mut Tokens) {
    if !has_memory_to_fold(&text[range.clone()]) {
        tokens.is_out_of_memory = true;
        return;
    }
    let (mut word, mut word_source) = (String::new(), 0..0);
    for_each_folded(text, range, |c, role, source| {
        if role == Role::Letter {
            word_source = if word.is_empty() {
                source
            } else {
                word_source.start..source.end
            };
            word.push(c);
            return;
        }
        if !word.is_empty() {
            tokens.push(&word, word_source.clone());
            word.clear();
        }
        if role == Role::Alone {
            tokens.push(c.encode_utf8(&mut [0; 4]), source);
        }
    });
    if !word.is_empty() {
        tokens.push(&word, word_source);
    }
}
