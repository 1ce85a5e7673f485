//! What an analyzer makes of one text.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use tillite_segment_format::{memory, varint};

use super::{Analyzer, Purpose};
use crate::document::FieldId;
use crate::{Error, Result, limits};

/// A longer term is cut to this length. It then ends in [`CUT_MARK`] and a hash of the whole term.
pub(crate) const MAX_TERM_BYTES: usize = 255;
/// A byte that never occurs in UTF-8.
const CUT_MARK: u8 = 0xff;
/// How many of its own bytes a cut term keeps.
const KEPT_BYTES: usize = MAX_TERM_BYTES - 1 - size_of::<u128>();
/// Starts the terms of keywords. This byte never occurs in UTF-8 either.
const KEYWORD_MARK: u8 = 0xfe;
/// Starts a term of a text field's own lists. It is not UTF-8 either.
const FIELD_MARK: u8 = 0xfd;
/// Starts a term of the prefix index. It is not UTF-8 either.
pub(super) const PREFIX_MARK: u8 = 0xfc;

/// How many copies of a text an analyzer may make for itself, such as one in lower case.
const WORKING_COPIES: usize = 3;

/// This many bytes can be read from the start of any term.
pub(crate) const TERM_PAD_BYTES: usize = 16;

/// A word and its variants may have this many terms on average.
const MAX_TERMS_PER_WORD: usize = 4;
/// The most bytes of terms, which keeps their offsets well within 32 bits.
const MAX_TOTAL_BYTES: usize = 1 << 30;

/// The bytes of the text that a token came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Source {
    pub start: u32,
    pub end: u32,
}

impl Source {
    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    #[inline]
    pub fn overlaps(self, other: Self) -> bool {
        self.start < other.end && other.start < self.end
    }
}

impl From<Range<usize>> for Source {
    #[inline(always)]
    fn from(range: Range<usize>) -> Self {
        Self {
            start: range.start as u32,
            end: range.end as u32,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token {
    /// Where its term lies in [`Tokens::bytes`].
    pub term_start: u32,
    pub term_len: u8,
    /// Whether it is a further term for the word of the token before it.
    pub is_variant: bool,
    pub position: u32,
    pub source: Source,
}

/// The terms of one text, each with its position among the words and its place in the text.
#[doc(alias = "TokenStream")]
#[derive(Debug, Default)]
pub struct Tokens {
    pub(crate) bytes: Vec<u8>,
    pub(crate) tokens: Vec<Token>,
    pub(crate) next_position: u32,
    /// Whether the last term of a query stands for all terms that start with it.
    pub(crate) ends_in_prefix: bool,
    /// Whether terms are missing for want of memory. An analyzer cannot fail, so its caller looks
    /// here.
    pub(crate) is_out_of_memory: bool,
}

impl Tokens {
    /// Adds a term at the next position. `source` is the bytes of the text that it came from. An
    /// empty term counts as [`skip`](Self::skip).
    #[inline]
    pub fn push(&mut self, term: &str, source: Range<usize>) {
        let is_variant = false;
        self.push_at(term, self.next_position, source.into(), is_variant);
        self.skip();
    }

    /// Adds another term for the word that was last pushed, such as its unstemmed form or a
    /// synonym. It is indexed, but does not add to the document's length, and it is ignored in a
    /// query.
    pub fn push_variant(&mut self, term: &str) {
        if let Some(&word) = self.tokens.last() {
            let is_variant = true;
            self.push_at(term, word.position, word.source, is_variant);
        }
    }

    /// Leaves a position empty, as for a stop word. In a phrase, any one word may stand there.
    pub fn skip(&mut self) {
        self.next_position = self.next_position.saturating_add(1);
    }

    fn push_at(&mut self, term: &str, position: u32, source: Source, is_variant: bool) {
        if term.is_empty() || self.is_over_limit() || self.reserve(1, term.len()).is_err() {
            return;
        }
        let start = self.bytes.len();
        self.bytes.extend_from_slice(term.as_bytes());
        shorten(&mut self.bytes, start);
        let term_len = (self.bytes.len() - start) as u8;
        self.tokens.push(Token {
            term_start: start as u32,
            term_len,
            is_variant,
            position,
            source,
        });
    }

    /// Makes room for so many more tokens and bytes of terms, or else marks the tokens as
    /// incomplete.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, tokens: usize, bytes: usize) -> Result<()> {
        let has_room = memory::reserve(&mut self.tokens, tokens).is_ok()
            && memory::reserve(&mut self.bytes, bytes + TERM_PAD_BYTES).is_ok();
        self.is_out_of_memory |= !has_room;
        if has_room {
            Ok(())
        } else {
            Err(Error::OutOfMemory)
        }
    }

    /// Past the limit, or without memory, nothing more is kept, and the caller refuses the text.
    pub(crate) fn is_over_limit(&self) -> bool {
        self.is_out_of_memory
            || self.next_position as usize > limits::DOCUMENT_WORDS
            || self.tokens.len() > MAX_TERMS_PER_WORD * limits::DOCUMENT_WORDS
            || self.bytes.len() > MAX_TOTAL_BYTES
    }

    /// Replaces the contents with the terms of `text`.
    ///
    /// # Panics
    /// If the analyzer panics or memory runs out. [`try_fill`](Self::try_fill) returns an error
    /// instead.
    pub fn fill(&mut self, analyzer: &dyn Analyzer, text: &str, purpose: Purpose) {
        self.run(analyzer, text, purpose);
        assert!(!self.is_out_of_memory, "{}", Error::OutOfMemory);
    }

    /// The same as [`fill`](Self::fill), but it fails if the analyzer panics or memory runs out.
    /// There are then no terms.
    pub fn try_fill(
        &mut self,
        analyzer: &dyn Analyzer,
        text: &str,
        purpose: Purpose,
    ) -> Result<()> {
        let error = match catch_unwind(AssertUnwindSafe(|| self.run(analyzer, text, purpose))) {
            Ok(()) if !self.is_out_of_memory => return Ok(()),
            Ok(()) => Error::OutOfMemory,
            Err(panic) => {
                let message = panic
                    .downcast_ref::<String>()
                    .map(String::as_str)
                    .or(panic.downcast_ref().copied());
                Error::AnalyzerPanicked {
                    analyzer: analyzer.name().into(),
                    message: message.unwrap_or("it gave no message").into(),
                }
            }
        };
        *self = Self::default();
        Err(error)
    }

    /// Replaces the contents with the terms of `text`. The caller checks `is_out_of_memory`.
    pub(super) fn run(&mut self, analyzer: &dyn Analyzer, text: &str, purpose: Purpose) {
        self.clear();
        if self.reserve(0, text.len()).is_err()
            || memory::require(WORKING_COPIES * text.len()).is_err()
        {
            self.is_out_of_memory = true;
            return;
        }
        analyzer.analyze(text, purpose, self);
        if self.reserve(0, 0).is_ok() {
            self.bytes.extend([0; TERM_PAD_BYTES]);
        }
    }

    /// Each term as it is indexed, with its position and its source. A variant follows the term of
    /// its word.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], u32, Range<usize>)> {
        self.tokens
            .iter()
            .map(move |token| (self.term(token), token.position, token.source.range()))
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.tokens.clear();
        self.next_position = 0;
        self.ends_in_prefix = false;
        self.is_out_of_memory = false;
    }

    #[inline]
    pub(crate) fn term(&self, token: &Token) -> &[u8] {
        &self.bytes[token.term_start as usize..][..token.term_len.into()]
    }
}

/// Cuts the term `bytes[start..]` if it is longer than [`MAX_TERM_BYTES`].
fn shorten(bytes: &mut Vec<u8>, start: usize) {
    if bytes.len() - start > MAX_TERM_BYTES {
        let hash = xxhash_rust::xxh3::xxh3_128(&bytes[start..]).to_le_bytes();
        bytes.truncate(start + KEPT_BYTES);
        bytes.push(CUT_MARK);
        bytes.extend(hash);
    }
}

/// What all terms that [have](has_prefix) `prefix` start with.
pub(crate) fn shared_start(prefix: &[u8]) -> &[u8] {
    &prefix[..prefix.len().min(KEPT_BYTES)]
}

/// Whether the word behind `term` starts with `prefix`. Of a cut term, only the bytes that it keeps
/// can be compared.
pub(crate) fn has_prefix(term: &[u8], prefix: &[u8]) -> bool {
    let is_cut = term.get(KEPT_BYTES) == Some(&CUT_MARK);
    term.starts_with(if is_cut { shared_start(prefix) } else { prefix })
}

/// Whether `term` is a keyword, is in a field's own lists, or stands for a prefix. Such terms sort
/// after all others.
pub(crate) fn is_marked_term(term: &[u8]) -> bool {
    term.first().is_some_and(|&first| first >= PREFIX_MARK)
}

/// What all terms of a text field's own lists start with.
pub(crate) fn field_mark(field: FieldId) -> Vec<u8> {
    let mut mark = vec![FIELD_MARK];
    varint::put(&mut mark, field);
    mark
}

/// Replaces the contents of `out` with what `term` is in the lists that start with `mark`.
pub(crate) fn put_field_term(mark: &[u8], term: &[u8], out: &mut Vec<u8>) {
    out.clear();
    out.extend_from_slice(mark);
    out.extend_from_slice(term);
    shorten(out, 0);
}

/// The term that a keyword is indexed as.
pub(crate) fn keyword_term(field: FieldId, keyword: &str) -> Vec<u8> {
    let mut term = vec![KEYWORD_MARK];
    varint::put(&mut term, field);
    term.extend_from_slice(keyword.as_bytes());
    shorten(&mut term, 0);
    term
}
