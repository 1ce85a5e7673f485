//! A pattern that depends on positions: a phrase, or a word in certain fields.
//!
//! Documents are intersected first. Then the positions of up to 256 of them are fetched as one increasing
//! array for each word, tagged with the document's index and shifted by the word's offset, so that matching
//! a phrase is intersecting arrays.
//!
//! A word has one cursor however often the phrase repeats it, so memory depends on the documents and not on the phrase.

use std::ops::Range;

use tillite_segment_format::{Buffer, POSITION_BITS, Postings, memory};

use super::scored::Scored;
use super::{Matcher, Scope, keep_by_subset};
use crate::Result;
use crate::document::{Span, for_each_span};
use crate::query::Pattern;
use crate::search::checkpoint::Checkpoint;
use crate::search::part::{Part, TermList};
use crate::search::proximity::SloppyPhrase;
use crate::search::scoring::NO_MATCH;

pub(crate) const BATCH_DOCS: usize = 1 << (32 - POSITION_BITS);
const POSITION_MASK: u32 = (1 << POSITION_BITS) - 1;
/// The room past its result that an intersection may write to.
const INTERSECTION_SLACK: usize = 128;

/// The tagged positions that lie in `span` of the document at `index`.
pub(crate) fn positions_within<'t>(tagged: &'t [u32], index: usize, span: &Span) -> &'t [u32] {
    let tag = |position: u32| (index as u32) << POSITION_BITS | position.min(POSITION_MASK);
    let rest = &tagged[tagged.partition_point(|&other| other < tag(span.positions.start))..];
    &rest[..rest.partition_point(|&other| other < tag(span.positions.end))]
}

/// Replaces the contents of `spans` with those of `doc`.
pub(crate) fn read_spans(part: &dyn Part, doc: u32, spans: &mut Vec<Span>) -> Result<()> {
    spans.clear();
    let mut outcome = Ok(());
    let mut add = |span| {
        if outcome.is_ok() {
            outcome = memory::push(spans, span);
        }
    };
    part.with_row(doc, |row| for_each_span(row, &mut add).map(drop))?;
    Ok(outcome?)
}

struct Word<'a> {
    postings: Box<dyn Postings + 'a>,
    /// The range of [`Phrase::places`] that has this word.
    places: Range<usize>,
}

impl Word<'_> {
    /// How often the pattern has this word.
    fn needed(&self) -> u32 {
        self.places.len() as u32
    }
}

pub(crate) struct Phrase<'a> {
    scope: Scope<'a>,
    pub(crate) pattern: &'a Pattern,
    weight: f32,
    /// Each once, rarest first.
    words: Vec<Word<'a>>,
    /// Indexes into the pattern's words, grouped by word.
    places: Vec<usize>,
    /// What [`Self::locate`] found: the tagged start of each match, and its field if spans were read.
    pub starts: Buffer<u32>,
    fields: Buffer<u32>,
    /// With slop, the tagged last position of each match.
    lasts: Buffer<u32>,
    positions: Buffer<u32>,
    shared: Buffer<u32>,
    /// The documents that are still in the running, and their indexes in the batch.
    left: Buffer<u32>,
    origins: Buffer<u32>,
    numbers: Buffer<u32>,
    found: Scored,
}

impl<'a> Phrase<'a> {
    pub fn new(
        scope: Scope<'a>,
        pattern: &'a Pattern,
        lists: &[&'a dyn TermList],
        weight: f32,
    ) -> Result<Self> {
        let mut places: Vec<usize> = (0..lists.len()).collect();
        places.sort_by_key(|&place| pattern.words[place].0);
        let mut words = Vec::new();
        let mut first = 0;
        for same in places.chunk_by(|&a, &b| pattern.words[a].0 == pattern.words[b].0) {
            words.push(Word {
                postings: lists[same[0]].cursor()?,
                places: first..first + same.len(),
            });
            first += same.len();
        }
        words.sort_by_key(|word| word.postings.doc_count());
        let [
            starts,
            fields,
            lasts,
            positions,
            shared,
            left,
            origins,
            numbers,
        ] = Default::default();
        let found = Scored::default();
        Ok(Self {
            scope,
            pattern,
            weight,
            words,
            places,
            starts,
            fields,
            lasts,
            positions,
            shared,
            left,
            origins,
            numbers,
            found,
        })
    }

    /// The field and position of each match in `doc`, and their weighted number.
    pub fn occurrences(&mut self, doc: u32) -> Result<(Vec<(u32, u32)>, f32)> {
        let (mut frequency, mut spans) = ([NO_MATCH], Vec::new());
        self.frequencies(&[doc], &mut frequency)?;
        read_spans(self.scope.part, doc, &mut spans)?;
        let mut places = Vec::new();
        memory::reserve(&mut places, self.starts.len())?;
        for span in &spans {
            let starts = positions_within(&self.starts, 0, span);
            places.extend(
                starts
                    .iter()
                    .map(|start| (span.field, start - span.positions.start)),
            );
        }
        Ok((places, frequency[0]))
    }

    /// Keeps those of `docs` that have each word often enough. They are known to have those before `first`.
    pub(crate) fn narrow(&mut self, first: usize, docs: &mut Buffer<u32>) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        for (number, word) in self.words.iter_mut().enumerate() {
            if docs.is_empty() {
                break;
            }
            if word.needed() > 1 {
                let counts = self.numbers.reset(docs.len());
                word.postings.counts(docs, counts)?;
                docs.retain(|index, _| counts[index] >= word.needed());
            } else if number >= first {
                word.postings.retain(docs, true)?;
            }
        }
        Ok(())
    }

    /// Finds the matches in a batch of documents.
    pub fn locate(&mut self, docs: &[u32]) -> Result<()> {
        self.scope.search.check_cancelled()?;
        self.starts.clear();
        self.fields.clear();
        if self.pattern.slop > 0 {
            self.locate_sloppy(docs)?;
        } else {
            self.locate_exact(docs)?;
            if self.pattern.needs_spans() || !self.scope.weights.is_empty() {
                self.check_spans(docs)?;
            }
        }
        self.positions.clear();
        self.shared.clear();
        Ok(())
    }

    /// Forgets what [`Self::locate`] found.
    pub fn clear(&mut self) {
        self.starts.clear();
        self.fields.clear();
        self.lasts.clear();
        self.release_memory();
    }

    /// Frees the large buffers, but for what [`Self::locate`] found.
    pub(crate) fn release_memory(&mut self) {
        let retained = self.scope.retained_positions();
        self.words
            .iter_mut()
            .for_each(|word| word.postings.release_positions(retained));
        for buffer in [
            &mut self.starts,
            &mut self.fields,
            &mut self.lasts,
            &mut self.positions,
            &mut self.shared,
        ] {
            buffer.shrink(retained);
        }
    }

    /// The indexes in the batch of the documents that have a match.
    pub fn indexes(&self) -> impl Iterator<Item = usize> + '_ {
        let same_doc = |a: &u32, b: &u32| a >> POSITION_BITS == b >> POSITION_BITS;
        self.starts
            .chunk_by(same_doc)
            .map(|starts| (starts[0] >> POSITION_BITS) as usize)
    }

    /// For one of the starts, which lies in `span`: its position there, and how many words the match covers.
    pub fn extent(&self, start: u32, span: &Span) -> (u32, u32) {
        let last = || {
            self.lasts
                .get(self.starts.partition_point(|&other| other < start))
        };
        let words = (self.pattern.slop > 0)
            .then(last)
            .flatten()
            .map(|last| last.saturating_sub(start) + 1);
        (
            (start & POSITION_MASK).saturating_sub(span.positions.start),
            words.unwrap_or(self.pattern.span()),
        )
    }

    fn locate_exact(&mut self, docs: &[u32]) -> Result<()> {
        let last_offset = self.pattern.span() - 1;
        let mut checkpoint = Checkpoint::new(self.scope.search);
        let mut is_thinned = false;
        let mut places_done = 0;
        for word in 0..self.words.len() {
            for place in self.words[word].places.clone() {
                if places_done >= 2 {
                    self.thin(docs, is_thinned)?;
                    is_thinned = true;
                }
                places_done += 1;
                let docs = if is_thinned { &self.left } else { docs };
                let shift = last_offset - self.pattern.words[self.places[place]].1;
                let postings = &mut self.words[word].postings;
                if places_done == 1 {
                    postings.positions(docs, shift, &mut self.starts)?;
                    continue;
                }
                self.positions.clear();
                postings.positions(docs, shift, &mut self.positions)?;
                self.shared
                    .reserve_for(self.starts.len() + INTERSECTION_SLACK)?;
                self.scope
                    .isa
                    .intersect(&self.starts, &self.positions, &mut self.shared);
                std::mem::swap(&mut self.starts, &mut self.shared);
                if self.starts.is_empty() {
                    return Ok(());
                }
                checkpoint.advance(self.positions.len())?;
            }
        }
        for start in self.starts.iter_mut() {
            let index = *start >> POSITION_BITS;
            let origin = if is_thinned {
                self.origins.get(index as usize).copied()
            } else {
                Some(index)
            };
            let origin = origin
                .filter(|&origin| (origin as usize) < docs.len())
                .ok_or_else(|| bad_position(&self.scope))?;
            *start = origin << POSITION_BITS | (*start & POSITION_MASK).saturating_sub(last_offset);
        }
        Ok(())
    }

    /// Lets only the documents with a match so far go on, under new tags.
    #[inline]
    fn thin(&mut self, docs: &[u32], was_thinned: bool) -> Result<()> {
        if !was_thinned {
            (0..)
                .zip(self.origins.reset(docs.len()))
                .for_each(|(index, origin)| *origin = index);
        }
        let mut len = 0;
        let mut previous = u32::MAX;
        for start in self.starts.iter_mut() {
            let index = *start >> POSITION_BITS;
            let origin = self
                .origins
                .get(index as usize)
                .filter(|_| len == 0 || index >= previous);
            let origin = *origin.ok_or_else(|| bad_position(&self.scope))?;
            len += usize::from(index != previous);
            previous = index;
            self.left.set_last(len, origin);
            *start = (len as u32 - 1) << POSITION_BITS | *start & POSITION_MASK;
        }
        std::mem::swap(&mut self.origins, &mut self.left);
        let left = self.left.reset(self.origins.len());
        left.iter_mut()
            .zip(&*self.origins)
            .for_each(|(doc, &origin)| *doc = docs[origin as usize]);
        Ok(())
    }

    /// Keeps the matches that lie within one value of a wanted field.
    fn check_spans(&mut self, docs: &[u32]) -> Result<()> {
        self.fields.reserve_for(self.starts.len())?;
        let (mut spans, mut loaded, mut kept) = (Vec::new(), u32::MAX, 0);
        for index in 0..self.starts.len() {
            let (tagged, start) = (self.starts[index], self.starts[index] & POSITION_MASK);
            if std::mem::replace(&mut loaded, tagged >> POSITION_BITS) != loaded {
                read_spans(self.scope.part, docs[loaded as usize], &mut spans)?;
            }
            let Some(span) = spans.get(spans.partition_point(|span| span.positions.end <= start))
            else {
                continue;
            };
            if start + self.pattern.span() <= span.positions.end
                && (!self.pattern.is_anchored || start == span.positions.start)
                && self.pattern.allows(span.field)
            {
                self.starts[kept] = tagged;
                self.fields.push(span.field);
                kept += 1;
            }
        }
        self.starts.truncate(kept);
        Ok(())
    }

    fn locate_sloppy(&mut self, docs: &[u32]) -> Result<()> {
        self.lasts.clear();
        let mut tagged = vec![Buffer::default(); self.words.len()];
        let mut word_at_place = vec![0; self.places.len()];
        for (number, word) in self.words.iter_mut().enumerate() {
            word.postings.positions(docs, 0, &mut tagged[number])?;
            self.places[word.places.clone()]
                .iter()
                .for_each(|&place| word_at_place[place] = number);
        }
        // There are no more matches than any word has positions.
        for buffer in [&mut self.starts, &mut self.lasts, &mut self.fields] {
            buffer.reserve_for(tagged[0].len())?;
        }

        let mut phrase = SloppyPhrase::new(self.pattern);
        let mut checkpoint = Checkpoint::new(self.scope.search);
        let mut spans = Vec::new();
        let mut lists = Vec::new();
        for (index, &doc) in docs.iter().enumerate() {
            read_spans(self.scope.part, doc, &mut spans)?;
            for span in spans.iter().filter(|span| self.pattern.allows(span.field)) {
                lists.clear();
                lists.extend(
                    word_at_place
                        .iter()
                        .map(|&word| positions_within(&tagged[word], index, span)),
                );
                phrase.for_each_match(&lists, &mut checkpoint, |positions| {
                    self.starts
                        .push(positions.iter().fold(u32::MAX, |a, &b| a.min(b)));
                    self.lasts.push(positions.iter().fold(0, |a, &b| a.max(b)));
                    self.fields.push(span.field);
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    /// Writes the weighted number of matches in each of `docs`, or [`NO_MATCH`].
    fn frequencies(&mut self, docs: &[u32], frequencies: &mut [f32]) -> Result<()> {
        frequencies.fill(NO_MATCH);
        for (docs, frequencies) in docs
            .chunks(BATCH_DOCS)
            .zip(frequencies.chunks_mut(BATCH_DOCS))
        {
            self.locate(docs)?;
            // Summed in `f32`, many weights could come to more than the bounds allow for.
            let (mut previous, mut sum) = (u32::MAX, 0.0);
            for (index, start) in self.starts.iter().enumerate() {
                let weight = self
                    .fields
                    .get(index)
                    .and_then(|&field| self.scope.weights.get(field as usize));
                let is_same = std::mem::replace(&mut previous, start >> POSITION_BITS) == previous;
                sum = sum * f64::from(is_same) + f64::from(*weight.unwrap_or(&1.0));
                *frequencies
                    .get_mut(previous as usize)
                    .ok_or_else(|| bad_position(&self.scope))? = sum as f32;
            }
        }
        Ok(())
    }

    /// Keeps the documents that match, of some that have all the words, and gives them their frequencies.
    fn confirm(&mut self, hits: &mut Scored) -> Result<()> {
        self.frequencies(&hits.docs, hits.scores.reset(hits.docs.len()))?;
        hits.keep_at_least(self.scope.isa, 0.0);
        self.clear();
        Ok(())
    }

    /// Turns frequencies into scores.
    fn weigh(&mut self, hits: &mut Scored) {
        if self.pattern.flat_as.is_some() {
            hits.scores.fill(self.weight);
        } else if !hits.docs.is_empty() {
            self.scope.weigh(
                self.weight,
                &hits.docs,
                None,
                &mut hits.scores,
                &mut self.numbers,
            );
        }
    }

    /// The matches among `docs`, with their frequencies.
    fn matches_among(&mut self, docs: &[u32]) -> Result<Scored> {
        let mut found = std::mem::take(&mut self.found);
        found.docs.clear();
        found.docs.append(docs);
        self.narrow(0, &mut found.docs)?;
        self.confirm(&mut found).map(|()| found)
    }

    /// Lists the documents in `range` that have every word often enough to score `floor`. A phrase occurs no
    /// more often than any of its words.
    fn frequent_enough(&mut self, range: Range<u32>, floor: f32, hits: &mut Scored) -> Result<()> {
        self.scope.check_cancelled_if_long()?;
        let Scope {
            bm25,
            lengths,
            greatest_weight,
            ..
        } = self.scope;
        self.numbers.clear();
        self.words[0].postings.collect_counted(
            range,
            bm25.cut(self.weight, floor),
            &mut hits.docs,
            &mut self.numbers,
        )?;
        lengths
            .into_iter()
            .for_each(|column| column.gather(&hits.docs, self.left.reset(hits.docs.len())));
        let per_norm = floor / (self.weight - floor).max(f32::MIN_POSITIVE) / greatest_weight;
        for (needed, &length) in hits
            .scores
            .reset(hits.docs.len())
            .iter_mut()
            .zip(&*self.left)
        {
            *needed = (bm25.norm(length) * per_norm).max(1.0);
        }
        for (number, word) in self.words.iter_mut().enumerate() {
            if number > 0 && !hits.docs.is_empty() {
                word.postings
                    .counts(&hits.docs, self.numbers.reset(hits.docs.len()))?;
            }
            let counts = &self.numbers[..hits.docs.len()];
            hits.retain(|index, _, needed| {
                counts[index] as i32 as f32 >= needed.max(word.needed() as f32)
            });
        }
        Ok(())
    }
}

#[cold]
fn bad_position(scope: &Scope<'_>) -> crate::Error {
    scope.part.damaged("a position is out of range")
}

impl Matcher for Phrase<'_> {
    /// More than its rarest word's, so that plain words as rare are asked first.
    fn cost(&self) -> u64 {
        u64::from(self.words[0].postings.doc_count()) * 2
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.scope.check_cancelled_if_long()?;
        let rarest = &mut *self.words[0].postings;
        Ok(rarest.window_end(from, self.scope.window_partitions(rarest))?)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let mut found = std::mem::take(&mut self.found);
        found.clear();
        self.words[0].postings.collect(range, &mut found.docs)?;
        self.narrow(1, &mut found.docs)?;
        self.confirm(&mut found)?;
        std::mem::swap(docs, &mut found.docs);
        self.found = found;
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        self.found = self.matches_among(docs)?;
        keep_by_subset(docs, &self.found.docs, present);
        Ok(())
    }

    fn score(&mut self, docs: &[u32], scores: &mut [f32]) -> Result<()> {
        let mut found = self.matches_among(docs)?;
        self.weigh(&mut found);
        found.spread(docs, scores);
        self.found = found;
        Ok(())
    }

    fn bound(&mut self, range: Range<u32>) -> Result<f32> {
        let mut norm_ratio = 0.0f32;
        for word in self
            .words
            .iter_mut()
            .filter(|_| self.pattern.flat_as.is_none())
        {
            norm_ratio = norm_ratio.max(word.postings.min_norm_ratio(range.clone())?);
        }
        Ok(self.scope.bm25.bound(self.weight, norm_ratio))
    }

    fn competitive(&mut self, range: Range<u32>, floor: f32, hits: &mut Scored) -> Result<()> {
        hits.clear();
        if floor <= 0.0 || self.pattern.flat_as.is_some() {
            self.words[0].postings.collect(range, &mut hits.docs)?;
            self.narrow(1, &mut hits.docs)?;
        } else if self.bound(range.clone())? >= floor {
            self.frequent_enough(range, floor, hits)?;
        }
        self.confirm(hits)?;
        self.weigh(hits);
        Ok(())
    }
}
