//! The best stretch of a text to show, with its matches marked.

use std::collections::HashMap;
use std::ops::Range;

use tillite_segment_format::memory;

use super::fold::attaches;
use crate::Result;

/// A snippet is cut at a space if there is one within this many bytes.
const NEAR_SPACE_BYTES: usize = 24;
/// The most combining marks by which a snippet's end is extended.
const MAX_TRAILING_MARKS: usize = 8;

/// Where one word or phrase of a query matches in a text.
pub(crate) struct TextMatch {
    pub bytes: Range<usize>,
    /// Tells the query's words and phrases apart.
    pub pattern_id: usize,
}

/// How good a window of matches is. The order prefers more distinct patterns, and then more
/// matches.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Worth {
    distinct_patterns: usize,
    /// How many matches follow the first.
    further_matches: usize,
}

/// A stretch of a text, and the matches in it. All offsets are bytes of the whole text, and lie on
/// character boundaries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snippet<'t> {
    text: &'t str,
    range: Range<usize>,
    marks: Vec<Range<usize>>,
}

impl<'t> Snippet<'t> {
    /// All of `text`. `found` is in order.
    pub(crate) fn whole(text: &'t str, found: &[TextMatch]) -> Result<Self> {
        Self::of_range(text, 0..text.len(), found)
    }

    /// The first `max_chars` characters.
    pub(crate) fn unmarked(text: &'t str, max_chars: usize) -> Self {
        Self {
            text,
            range: surroundings(text, 0..0, 0, max_chars),
            marks: Vec::new(),
        }
    }

    /// The `max_chars` characters that show the most distinct words and phrases of the query, and
    /// then the most matches. `found` is in order.
    pub(crate) fn best(text: &'t str, found: &[TextMatch], max_chars: usize) -> Result<Self> {
        let chars_to_start = char_offsets(text, found.iter().map(|found| found.bytes.start))?;
        let chars_to_end = char_offsets(text, found.iter().map(|found| found.bytes.end))?;
        let chars_between = |first: usize, last: usize| chars_to_end[last] - chars_to_start[first];

        // A window of matches slides over the text, always as long as `max_chars` allows.
        let mut matches_by_pattern = HashMap::new();
        let mut first = 0;
        let mut best_worth = Worth::default();
        let mut core = 0..0;
        let mut core_chars = 0;
        for last in 0..found.len() {
            *matches_by_pattern
                .entry(found[last].pattern_id)
                .or_insert(0) += 1;
            while first < last && chars_between(first, last) > max_chars {
                let leaving = found[first].pattern_id;
                let remaining = matches_by_pattern.entry(leaving).or_insert(1);
                *remaining -= 1;
                if *remaining == 0 {
                    matches_by_pattern.remove(&leaving);
                }
                first += 1;
            }
            let worth = Worth {
                distinct_patterns: matches_by_pattern.len(),
                further_matches: last - first,
            };
            if worth > best_worth {
                best_worth = worth;
                core = found[first].bytes.start..found[last].bytes.end;
                core_chars = chars_between(first, last);
            }
        }
        Self::of_range(text, surroundings(text, core, core_chars, max_chars), found)
    }

    fn of_range(text: &'t str, range: Range<usize>, found: &[TextMatch]) -> Result<Self> {
        let mut marks: Vec<Range<usize>> = Vec::new();
        for TextMatch { bytes, .. } in found {
            let mark = bytes.start.max(range.start)..bytes.end.min(range.end);
            if mark.is_empty() {
                continue;
            }
            match marks.last_mut() {
                Some(last) if mark.start <= last.end => last.end = last.end.max(mark.end),
                _ => memory::push(&mut marks, mark)?,
            }
        }
        Ok(Self { text, range, marks })
    }

    /// The stretch to show.
    pub fn range(&self) -> Range<usize> {
        self.range.clone()
    }

    /// The matches in it, in order. Matches that overlap or touch are one mark.
    pub fn marks(&self) -> &[Range<usize>] {
        &self.marks
    }

    /// The stretch in pieces, each with whether it is marked. Where text is left out, the piece is
    /// `…`.
    pub fn pieces(&self) -> Vec<(&'t str, bool)> {
        let ellipsis = |is_cut: bool| (if is_cut { "…" } else { "" }, false);
        let mut pieces = vec![ellipsis(self.range.start > 0)];
        let mut offset = self.range.start;
        for mark in &self.marks {
            pieces.extend([
                (&self.text[offset..mark.start], false),
                (&self.text[mark.clone()], true),
            ]);
            offset = mark.end;
        }
        pieces.extend([
            (&self.text[offset..self.range.end], false),
            ellipsis(self.range.end < self.text.len()),
        ]);
        pieces.retain(|(piece, _)| !piece.is_empty());
        pieces
    }

    /// The pieces as HTML, escaped, with `<mark>` around the matches.
    pub fn to_html(&self) -> String {
        let mut html = String::new();
        for (piece, is_marked) in self.pieces() {
            html.push_str(if is_marked { "<mark>" } else { "" });
            for character in piece.chars() {
                match character {
                    '&' => html.push_str("&amp;"),
                    '<' => html.push_str("&lt;"),
                    '>' => html.push_str("&gt;"),
                    '"' => html.push_str("&quot;"),
                    '\'' => html.push_str("&#39;"),
                    _ => html.push(character),
                }
            }
            html.push_str(if is_marked { "</mark>" } else { "" });
        }
        html
    }
}

/// About `max_chars` characters around `core`, which has `core_chars` of them.
fn surroundings(
    text: &str,
    core: Range<usize>,
    core_chars: usize,
    max_chars: usize,
) -> Range<usize> {
    // A third of the spare characters go before the core, or more if the text ends soon after it.
    let spare_chars = max_chars.saturating_sub(core_chars);
    let chars_after = text[core.end..].chars().take(spare_chars).count();
    let chars_before = (spare_chars / 3).max(spare_chars - chars_after);
    let before = text[..core.start].char_indices().rev().take(chars_before);
    let mut start = before.last().map_or(core.start, |(offset, _)| offset);
    let first_left_out = text[start..].char_indices().nth(max_chars);
    let mut end = first_left_out.map_or(text.len(), |(offset, _)| start + offset);

    let starts_in_word = start > 0 && !text[..start].ends_with(' ');
    if starts_in_word
        && let Some(offset) = text[start..core.start].find(' ')
        && offset < NEAR_SPACE_BYTES
    {
        start += offset + 1;
    }
    let ends_in_word = core.end < end && end < text.len() && !text[end..].starts_with(' ');
    if ends_in_word && let Some(offset) = text[core.end..end].rfind(' ') {
        let space = core.end + offset;
        if end - space < NEAR_SPACE_BYTES && space > start {
            end = space;
        }
    }

    // A character is not parted from its combining marks.
    start += leading_marks_len(&text[start..core.start], usize::MAX);
    end += leading_marks_len(&text[end..], MAX_TRAILING_MARKS);
    start..end
}

/// How many bytes the combining marks at the start of `text` take, up to `max_marks` of them.
fn leading_marks_len(text: &str, max_marks: usize) -> usize {
    let marks = text.chars().take_while(|&character| attaches(character));
    marks.take(max_marks).map(char::len_utf8).sum()
}

/// How many characters come before each of `byte_offsets`. It counts from one to the next, in
/// either direction.
fn char_offsets(
    text: &str,
    byte_offsets: impl ExactSizeIterator<Item = usize>,
) -> Result<Vec<usize>> {
    let mut char_offsets = Vec::new();
    memory::reserve(&mut char_offsets, byte_offsets.len())?;
    let mut previous = 0;
    let mut chars = 0;
    for offset in byte_offsets {
        if offset >= previous {
            chars += text[previous..offset].chars().count();
        } else {
            chars -= text[offset..previous].chars().count();
        }
        previous = offset;
        char_offsets.push(chars);
    }
    Ok(char_offsets)
}
