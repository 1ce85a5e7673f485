//! The default analyzer.
//!
//! A word is a run of letters, digits and marks. As in Unicode's word boundaries (UAX #29), marks
//! and invisible characters never end a word. Unlike in UAX #29, punctuation always ends a word, so
//! that `neil` finds `O'Neil` and `lock` finds `spin_lock`; a query word with punctuation in it is
//! searched as a phrase.

use std::ops::Range;

use super::fold::{Role, for_each_folded, has_memory_to_fold};
use super::tokens::Tokens;
use super::{Analyzer, Purpose, ascii};

pub(super) const NAME: &str = "standard";
const ESCAPE: char = '\x1b';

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
        // Logs are full of terminals' colour codes, which must not stick to the next word.
        let mut start = 0;
        for (escape, _) in text.match_indices(ESCAPE) {
            if let Some(len) = control_sequence_len(&text.as_bytes()[escape..]) {
                analyze_range(text, start..escape, tokens);
                start = escape + len;
            }
        }
        analyze_range(text, start..text.len(), tokens);
    }
}

/// The length of the terminal control sequence, such as `ESC[31m`, that `bytes` start with. The
/// first byte is known to be the escape.
fn control_sequence_len(bytes: &[u8]) -> Option<usize> {
    let [_, b'[', rest @ ..] = bytes else {
        return None;
    };
    let is_parameter = |byte: &&u8| matches!(byte, b'0'..=b'?');
    let parameters_len = rest.iter().take_while(is_parameter).count();
    if !rest.get(parameters_len)?.is_ascii_alphabetic() {
        return None;
    }
    Some("\x1b[".len() + parameters_len + 1)
}

/// Sends ASCII stretches down the fast path, and the words around other characters down the slow
/// path.
fn analyze_range(text: &str, Range { mut start, end }: Range<usize>, tokens: &mut Tokens) {
    let bytes = &text.as_bytes()[..end];
    while start < end && !tokens.is_over_limit() {
        let ascii_end = start + ascii::ascii_len(&bytes[start..]);
        if ascii_end == end {
            return ascii::analyze(text, start..ascii_end, tokens);
        }
        // The slow path takes everything between the two nearest ASCII separators.
        let is_separator = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric();
        let separator_before = bytes[start..ascii_end].iter().rposition(is_separator);
        let separator_after = bytes[ascii_end..].iter().position(is_separator);
        let slow_start = separator_before.map_or(start, |offset| start + offset);
        let slow_end = separator_after.map_or(end, |offset| ascii_end + offset);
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
    let mut word = String::new();
    let mut word_source = 0..0;
    for_each_folded(text, range, |character, role, source| {
        if role == Role::Letter {
            word_source = if word.is_empty() {
                source
            } else {
                word_source.start..source.end
            };
            word.push(character);
            return;
        }
        if !word.is_empty() {
            tokens.push(&word, word_source.clone());
            word.clear();
        }
        if role == Role::Alone {
            tokens.push(character.encode_utf8(&mut [0; 4]), source);
        }
    });
    if !word.is_empty() {
        tokens.push(&word, word_source);
    }
}
