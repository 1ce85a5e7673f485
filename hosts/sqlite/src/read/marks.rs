//! Marks a query's matches in a column's text, and chooses a snippet. The results must be the same
//! as FTS5's.
//!
//! An *instance* is FTS5's word for one occurrence of one of the query's phrases. A *window* here
//! is the run of words that a snippet shows.

use std::collections::HashMap;
use std::ops::Range;

use tillite::embed::Instance;
use tillite::text::{Analyzer, Purpose, Tokens};

use crate::error::Result;
use crate::memory;
use crate::sqlite::to_utf8_lossy;

/// A window scores this for the first instance of each phrase, and 1 for each further instance.
const NEW_PHRASE_SCORE: u64 = 1000;
const SENTENCE_START_BONUS: u64 = 100;
const TEXT_START_BONUS: u64 = 120;

/// What goes before and after each match.
pub(super) struct Marks<'a> {
    pub open: &'a [u8],
    pub close: &'a [u8],
}

#[derive(Clone, Copy, Default)]
pub(super) struct ScoredWindow {
    pub score: u64,
    /// The position of the window's first word.
    pub first: u32,
}

struct Word {
    position: u32,
    bytes: Range<usize>,
}

/// One column of one row, with its words and instances.
pub(super) struct Passage {
    text: Vec<u8>,
    /// Sorted by position. A stop word leaves a gap in the positions.
    words: Vec<Word>,
    /// Sorted by position.
    instances: Vec<Instance>,
}

impl Passage {
    /// A column that is not indexed has no `analyzer`, and no words.
    pub fn new(
        text: Vec<u8>,
        analyzer: Option<&dyn Analyzer>,
        mut instances: Vec<Instance>,
    ) -> Result<Self> {
        let mut tokens = Tokens::default();
        if let Some(analyzer) = analyzer {
            tokens.try_fill(analyzer, &to_utf8_lossy(&text), Purpose::Document)?;
        }
        memory::require(tokens.iter().count() * size_of::<Word>())?;
        let mut words: Vec<_> = tokens
            .iter()
            .map(|(_, position, bytes)| Word { position, bytes })
            .collect();
        // An analyzer may give several terms for one word.
        words.dedup_by_key(|word| word.position);
        // External content may have become shorter since it was indexed.
        let last_position = words.last().map(|word| word.position);
        instances.retain(|instance| last_position.is_some_and(|last| instance.position <= last));
        Ok(Self {
            text,
            words,
            instances,
        })
    }

    /// Fails unless there is memory to choose a window and to show it with `marks`.
    pub fn require_memory(&self, marks: &Marks<'_>) -> Result<()> {
        let bytes_per_instance =
            marks.open.len() + marks.close.len() + 2 * size_of::<Range<usize>>();
        // All of this is held in vectors that grow by doubling.
        memory::require(2 * (self.text.len() + self.instances.len() * bytes_per_instance))
    }

    fn position_count(&self) -> u32 {
        self.words.last().map_or(0, |word| word.position + 1)
    }

    /// The byte offset at which the first word at or after `position` starts.
    fn start_of(&self, position: u32) -> usize {
        let index = self.words.partition_point(|word| word.position < position);
        self.words
            .get(index)
            .map_or(self.text.len(), |word| word.bytes.start)
    }

    /// The byte offset at which the last word at or before `position` ends.
    fn end_of(&self, position: u32) -> usize {
        let count = self.words.partition_point(|word| word.position <= position);
        self.words[..count].last().map_or(0, |word| word.bytes.end)
    }

    pub fn highlight(&self, marks: &Marks<'_>) -> Vec<u8> {
        self.snippet(0, u32::MAX, marks, b"")
    }

    /// Shows `word_count` words from the position `first` on. `ellipsis` stands for omitted text.
    pub fn snippet(
        &self,
        first: u32,
        word_count: u32,
        marks: &Marks<'_>,
        ellipsis: &[u8],
    ) -> Vec<u8> {
        let end = first.saturating_add(word_count);
        let mut out = Vec::new();
        let mut copied_until = 0;
        if first > 0 {
            out.extend_from_slice(ellipsis);
            copied_until = self.start_of(first);
        }
        let mut copy_and_append = |until: usize, suffix: &[u8]| {
            if until > copied_until {
                out.extend_from_slice(&self.text[copied_until..until]);
                copied_until = until;
            }
            out.extend_from_slice(suffix);
        };
        for bytes in self.marked_bytes(first..end) {
            copy_and_append(bytes.start, marks.open);
            copy_and_append(bytes.end, marks.close);
        }
        if end >= self.position_count() {
            copy_and_append(self.text.len(), b"");
        } else {
            copy_and_append(self.end_of(end - 1), ellipsis);
        }
        out
    }

    /// The byte ranges to mark in a window of positions. A match that starts before the window is
    /// not marked, and a match that runs past the window is cut off.
    fn marked_bytes(&self, window: Range<u32>) -> Vec<Range<usize>> {
        let positions = self
            .instances
            .iter()
            .map(|instance| instance.position..instance.position + instance.words);
        // Adjacent words get separate marks, unless no text lies between them.
        let bytes = merge_ranges(positions, Touching::KeepApart)
            .into_iter()
            .filter(|positions| window.contains(&positions.start))
            .map(|positions| {
                let last = positions.end.min(window.end) - 1;
                self.start_of(positions.start)..self.end_of(last)
            });
        merge_ranges(bytes, Touching::Merge)
    }

    /// The best window of `word_count` words. Each instance proposes two windows: one centred on
    /// that instance and the instances that follow it, and one that starts with its sentence. The
    /// earlier proposal wins a tie.
    pub fn best_window(&self, word_count: u32) -> ScoredWindow {
        let sentence_starts = self.sentence_starts();
        let mut from_instance = SlidingWindow::default();
        let mut from_sentence = SlidingWindow::default();
        let mut best = ScoredWindow::default();
        let mut propose = |score, first| {
            if score > best.score {
                best = ScoredWindow { score, first };
            }
        };
        for &Instance { position, .. } in &self.instances {
            from_instance.slide_to(&self.instances, position, word_count);
            let last = &self.instances[from_instance.instances.end - 1];
            let matched = position..last.position + last.words;
            propose(
                from_instance.score(),
                self.centred_start(matched, word_count),
            );

            let sentences_so_far = sentence_starts.partition_point(|&start| start <= position);
            let sentence_start = sentence_starts[sentences_so_far - 1];
            if self.position_count() > word_count && sentence_start < position {
                let bonus = if sentence_start == 0 {
                    TEXT_START_BONUS
                } else {
                    SENTENCE_START_BONUS
                };
                from_sentence.slide_to(&self.instances, sentence_start, word_count);
                propose(from_sentence.score() + bonus, sentence_start);
            }
        }
        best
    }

    /// Where a window of `word_count` words starts if it is centred on the `matched` positions, and
    /// then moved to lie within the text.
    fn centred_start(&self, matched: Range<u32>, word_count: u32) -> u32 {
        let spare_words = i64::from(word_count) - i64::from(matched.end - matched.start);
        let centred = i64::from(matched.start) - spare_words / 2;
        let latest = i64::from(self.position_count()) - i64::from(word_count);
        centred.min(latest).max(0) as u32
    }

    /// The positions at which sentences start. The first is always 0.
    fn sentence_starts(&self) -> Vec<u32> {
        let mut starts = vec![0];
        for word in &self.words {
            if ends_sentence(&self.text[..word.bytes.start]) {
                starts.push(word.position);
            }
        }
        starts
    }
}

/// Whether `text` ends with a full stop or a colon, and then some white space.
fn ends_sentence(text: &[u8]) -> bool {
    let Some(last_visible) = text.iter().rposition(|byte| !b" \t\n\r".contains(byte)) else {
        return false;
    };
    let has_trailing_space = last_visible + 1 < text.len();
    has_trailing_space && matches!(text[last_visible], b'.' | b':')
}

/// What to do with a range that starts exactly where the previous range ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Touching {
    Merge,
    KeepApart,
}

/// Merges the ranges that overlap. They must be sorted by their starts.
fn merge_ranges<T: Copy + Ord>(
    ranges: impl Iterator<Item = Range<T>>,
    touching: Touching,
) -> Vec<Range<T>> {
    let mut merged: Vec<Range<T>> = Vec::new();
    for range in ranges {
        if let Some(last) = merged.last_mut()
            && (range.start < last.end || (touching == Touching::Merge && range.start == last.end))
        {
            last.end = last.end.max(range.end);
        } else {
            merged.push(range);
        }
    }
    merged
}

/// Tracks the instances that start within a window, which only moves forward.
#[derive(Default)]
struct SlidingWindow {
    /// Indexes into the passage's instances.
    instances: Range<usize>,
    /// No count is 0, so the length is the number of distinct phrases.
    count_by_phrase: HashMap<usize, u32>,
}

impl SlidingWindow {
    fn slide_to(&mut self, instances: &[Instance], first: u32, word_count: u32) {
        let end = first.saturating_add(word_count);
        while let Some(entering) = instances.get(self.instances.end)
            && entering.position < end
        {
            *self.count_by_phrase.entry(entering.phrase).or_default() += 1;
            self.instances.end += 1;
        }
        while let Some(leaving) = instances[self.instances.clone()].first()
            && leaving.position < first
        {
            if let Some(count) = self.count_by_phrase.get_mut(&leaving.phrase) {
                *count -= 1;
                if *count == 0 {
                    self.count_by_phrase.remove(&leaving.phrase);
                }
            }
            self.instances.start += 1;
        }
    }

    fn score(&self) -> u64 {
        let first_instances = self.count_by_phrase.len() as u64;
        let further_instances = self.instances.len() as u64 - first_instances;
        first_instances * NEW_PHRASE_SCORE + further_instances
    }
}
