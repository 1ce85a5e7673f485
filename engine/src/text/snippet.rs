//! The best stretch of a text to show, with its matches marked.

use std::collections::HashMap;
use std::ops::Range;

use tillite_segment_format::memory;

use super::fold::attaches;
use crate::Result;

/// A stretch of a text, and the matches in it. All offsets are bytes of the whole text, and lie on
/// character boundaries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snippet<'t> {
    text: &'t str,
    range: Range<usize>,
    marks: Vec<Range<usize>>,
}

impl<'t> Snippet<'t> {
    /// All of `text`. `found` has each match, with a number for the part of the query that it is a
    /// match of.
    pub(crate) fn whole(text: &'t str, found: &[(Range<usize>, usize)]) -> Result<Self> {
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

    /// The `max_chars` characters that show the most parts of the query, and then the most matches.
    /// `found` is in order.
    pub(crate) fn best(
        text: &'t str,
        found: &[(Range<usize>, usize)],
        max_chars: usize,
    ) -> Result<Self> {
        let chars_to_start = char_offsets(text, found.iter().map(|(mark, _)| mark.start))?;
        let chars_to_end = char_offsets(text, found.iter().map(|(mark, _)| mark.end))?;
        let chars_between = |first: usize, last: usize| chars_to_end[last] - chars_to_start[first];
        let (mut seen, mut first) = (HashMap::new(), 0);
        let (mut best, mut best_worth) = (None, (0, 0));
        for last in 0..found.len() {
            *seen.entry(found[last].1).or_insert(0) += 1;
            while first < last && chars_between(first, last) > max_chars {
                if seen
                    .entry(found[first].1)
                    .and_modify(|times| *times -= 1)
                    .or_default()
                    == &0
                {
                    seen.remove(&found[first].1);
                }
                first += 1;
            }
            if (seen.len(), last - first) > best_worth {
                (best, best_worth) = (Some((first, last)), (seen.len(), last - first));
            }
        }

        let (core, used) = best.map_or((0..0, 0), |(a, b)| {
            (found[a].0.start..found[b].0.end, chars_between(a, b))
        });
        Self::of_range(text, surroundings(text, core, used, max_chars), found)
    }

    fn of_range(
        text: &'t str,
        range: Range<usize>,
        found: &[(Range<usize>, usize)],
    ) -> Result<Self> {
        let mut marks: Vec<Range<usize>> = Vec::new();
        let clipped = found
            .iter()
            .map(|(mark, _)| mark.start.max(range.start)..mark.end.min(range.end));
        for mark in clipped.filter(|mark| !mark.is_empty()) {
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

    /// The matches in it, in order. Those that overlap or touch are one mark.
    pub fn marks(&self) -> &[Range<usize>] {
        &self.marks
    }

    /// The stretch in pieces, each with whether it is marked. Where text is left out, the piece is
    /// `…`.
    pub fn pieces(&self) -> Vec<(&'t str, bool)> {
        let ellipsis = |is_cut: bool| (if is_cut { "…" } else { "" }, false);
        let mut pieces = vec![ellipsis(self.range.start > 0)];
        let mut at = self.range.start;
        for mark in &self.marks {
            pieces.extend([
                (&self.text[at..mark.start], false),
                (&self.text[mark.clone()], true),
            ]);
            at = mark.end;
        }
        pieces.extend([
            (&self.text[at..self.range.end], false),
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
            for c in piece.chars() {
                match c {
                    '&' => html.push_str("&amp;"),
                    '<' => html.push_str("&lt;"),
                    '>' => html.push_str("&gt;"),
                    '"' => html.push_str("&quot;"),
                    '\'' => html.push_str("&#39;"),
                    _ => html.push(c),
                }
            }
            html.push_str(if is_marked { "</mark>" } else { "" });
        }
        html
    }
}

/// About `max_chars` characters around `core`, which has `used` of them.
fn surroundings(text: &str, core: Range<usize>, used: usize, max_chars: usize) -> Range<usize> {
    let spare = max_chars.saturating_sub(used);
    let lead = (spare / 3).max(spare - text[core.end..].chars().take(spare).count());
    let mut start = text[..core.start]
        .char_indices()
        .rev()
        .take(lead)
        .last()
        .map_or(core.start, |(at, _)| at);
    let mut end = text[start..]
        .char_indices()
        .nth(max_chars)
        .map_or(text.len(), |(at, _)| start + at);
    // Where a space is near, cut there.
    const NEAR_BYTES: usize = 24;
    if start > 0 && !text[..start].ends_with(' ') {
        start += text[start..core.start]
            .find(' ')
            .filter(|&at| at < NEAR_BYTES)
            .map_or(0, |at| at + 1);
    }
    if core.end < end && end < text.len() && !text[end..].starts_with(' ') {
        let space = text[core.end..end].rfind(' ').map(|at| core.end + at);
        end = space
            .filter(|&at| end - at < NEAR_BYTES && at > start)
            .unwrap_or(end);
    }
    start += text[start..core.start]
        .chars()
        .take_while(|&c| attaches(c))
        .map(char::len_utf8)
        .sum::<usize>();
    end += text[end..]
        .chars()
        .take_while(|&c| attaches(c))
        .take(8)
        .map(char::len_utf8)
        .sum::<usize>();
    start..end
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
