//! The prefix index: an extra term for each short prefix of a word.
//!
//! The posting list of such a term is the union of the lists of all words with that prefix. A query
//! for the prefix then reads one list, and expands nothing.

use super::tokens::PREFIX_MARK;
use crate::document::PrefixLengths;

/// Replaces the contents of `out` with the term that stands for all terms with `prefix`.
pub(crate) fn put_prefix_term(prefix: &[u8], out: &mut Vec<u8>) {
    out.clear();
    out.push(PREFIX_MARK);
    out.extend_from_slice(prefix);
}

/// The prefixes of `term` that have one of `lengths` in characters.
#[inline]
pub(crate) fn indexed_prefixes(term: &[u8], lengths: PrefixLengths) -> impl Iterator<Item = &[u8]> {
    // In UTF-8, each byte of a character but the first starts with the bits 10.
    let ends_char = |&end: &usize| term.get(end).is_none_or(|byte| byte >> 6 != 0b10);
    let char_ends = (1..=term.len()).filter(ends_char);
    (1..=lengths.longest())
        .zip(char_ends)
        .filter(move |&(length, _)| lengths.contains(length))
        .map(|(_, end)| &term[..end])
}
