//! Marks a query's instances in a column's text, and chooses a snippet, with the same outcome as
//! FTS5.

use std::collections::HashMap;
use std::ops::Range;

use tillite::embed::Instance;
use tillite::text::{Analyzer, Purpose, Tokens};

use crate::error::Result;
use crate::memory;
use crate::sqlite::legible;

/// What a window scores for a phrase's first instance in it, where a further one scores 1.
const NEW_PHRASE: u64 = 1000;
const STARTS_SENTENCE: u64 = 100;
const STARTS_TEXT: u64 = 120;

pub(super) struct Marks<'a> {
    pub open: &'a [u8],
    pub close: &'a [u8],
}

pub(super) struct Passage {
    text: Vec<u8>,
    /// The position and the bytes of each word. A stop word leaves a position out.
    words: Vec<(u32, Range<usize>)>,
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
            tokens.try_fill(analyzer, &legible(&text), Purpose::Document)?;
        }
        memory::require(tokens.iter().count() * size_of::<(u32, Range<usize>)>())?;
        let mut words: Vec<_> = tokens
            .iter()
            .map(|(_, position, source)| (position, source))
            .collect();
        words.dedup_by_key(|word| word.0);
        // External content may have changed since it was indexed.
        instances.retain(|instance| words.last().is_some_and(|last| instance.position <= last.0));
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
        // All of it is in vectors that double.
        memory::require(2 * (self.text.len() + self.instances.len() * bytes_per_instance))
    }

    fn len(&self) -> u32 {
        self.words.last().map_or(0, |word| word.0 + 1)
    }

    fn start_of(&self, position: u32) -> usize {
        self.words
            .get(self.words.partition_point(|word| word.0 < position))
            .map_or(self.text.len(), |word| word.1.start)
    }

    fn end_of(&self, position: u32) -> usize {
        self.words[..self.words.partition_point(|word| word.0 <= position)]
            .last()
            .map_or(0, |word| word.1.end)
    }

    pub fn highlight(&self, marks: &Marks<'_>) -> Vec<u8> {
        self.snippet(0, u32::MAX, marks, b"")
    }

    /// So many `words` from the position `first` on. A mark that starts before them is left out.
    pub fn snippet(&self, first: u32, words: u32, marks: &Marks<'_>, ellipsis: &[u8]) -> Vec<u8> {
        let end = first.saturating_add(words);
        let positions = self
            .instances
            .iter()
            .map(|instance| instance.position..instance.position + instance.words);
        let shown = joined(positions, false)
            .into_iter()
            .filter(|positions| (first..end).contains(&positions.start));
        let marked = shown.map(|positions| {
            self.start_of(positions.start)..self.end_of(positions.end.min(end) - 1)
        });

        let (mut out, mut at) = if first > 0 {
            (ellipsis.to_vec(), self.start_of(first))
        } else {
            (Vec::new(), 0)
        };
        let mut copy = |until: usize, then: &[u8]| {
            let from = at;
            at = until.max(at);
            out.extend_from_slice(&self.text[from..at]);
            out.extend_from_slice(then);
        };
        for bytes in joined(marked, true) {
            copy(bytes.start, marks.open);
            copy(bytes.end, marks.close);
        }
        if end >= self.len() {
            copy(self.text.len(), b"")
        } else {
            copy(self.end_of(end - 1), ellipsis)
        }
        out
    }

    /// The score and the first position of the best window of so many `words`. Each instance
    /// proposes two: one that centres it and those that follow, and one from the start of its
    /// sentence. The earlier wins a tie.
    pub fn best_window(&self, words: u32) -> (u64, u32) {
        let sentences = self.sentence_starts();
        let (mut at_instance, mut at_sentence, mut best) =
            (Window::default(), Window::default(), (0, 0));
        let mut propose = |score, first| best = if score > best.0 { (score, first) } else { best };
        for &Instance { position, .. } in &self.instances {
            let score = at_instance.slide(&self.instances, position, words);
            let last = &self.instances[at_instance.within.end - 1];
            let slack = i64::from(words) - i64::from(last.position + last.words - position);
            let centred =
                (i64::from(position) - slack / 2).min(i64::from(self.len()) - i64::from(words));
            propose(score, centred.max(0) as u32);

            let sentence = sentences[sentences.partition_point(|&start| start <= position) - 1];
            if self.len() > words && sentence < position {
                let bonus = if sentence == 0 {
                    STARTS_TEXT
                } else {
                    STARTS_SENTENCE
                };
                propose(
                    at_sentence.slide(&self.instances, sentence, words) + bonus,
                    sentence,
                );
            }
        }
        best
    }

    /// A sentence starts with the text, and after a full stop or a colon and some white space.
    fn sentence_starts(&self) -> Vec<u32> {
        let starts_sentence = |source: &Range<usize>| {
            let mut before = self.text[..source.start].iter().rev().peekable();
            let spaces =
                std::iter::from_fn(|| before.next_if(|byte| b" \t\n\r".contains(byte))).count();
            spaces > 0 && matches!(before.next(), Some(b'.' | b':'))
        };
        let later = self
            .words
            .iter()
            .filter(|(_, source)| starts_sentence(source))
            .map(|word| word.0);
        [0].into_iter().chain(later).collect()
    }
}

/// Joins the ranges that overlap, and maybe those that touch. They come by their starts.
fn joined<T: Copy + Ord>(
    ranges: impl Iterator<Item = Range<T>>,
    joins_touching: bool,
) -> Vec<Range<T>> {
    let mut joined: Vec<Range<T>> = Vec::new();
    for range in ranges {
        match joined.last_mut() {
            Some(last) if range.start < last.end || joins_touching && range.start == last.end => {
                last.end = last.end.max(range.end);
            }
            _ => joined.push(range),
        }
    }
    joined
}

/// The instances that start within some words. It only moves forward.
#[derive(Default)]
struct Window {
    within: Range<usize>,
    by_phrase: HashMap<usize, u32>,
}

impl Window {
    /// Gives its score there.
    fn slide(&mut self, instances: &[Instance], first: u32, words: u32) -> u64 {
        while let Some(next) = instances
            .get(self.within.end)
            .filter(|next| next.position < first.saturating_add(words))
        {
            *self.by_phrase.entry(next.phrase).or_default() += 1;
            self.within.end += 1;
        }
        while let Some(left) = instances[self.within.clone()]
            .first()
            .filter(|left| left.position < first)
        {
            if *self
                .by_phrase
                .entry(left.phrase)
                .and_modify(|count| *count -= 1)
                .or_default()
                == 0
            {
                self.by_phrase.remove(&left.phrase);
            }
            self.within.start += 1;
        }
        self.by_phrase.len() as u64 * (NEW_PHRASE - 1) + self.within.len() as u64
    }
}
