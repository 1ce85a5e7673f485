//! The second stage of matching a phrase: finds where it occurs in a batch of documents.

use tillite_segment_format::Buffer;
use tillite_segment_format::row::Span;

use super::tagged::{NO_INDEX, index_of, position_of, positions_within, read_spans, tag};
use super::{Phrase, bad_position};
use crate::Result;
use crate::search::checkpoint::Checkpoint;
use crate::search::proximity::SloppyPhrase;

/// A SIMD intersection may write this many elements past its result.
const INTERSECTION_PADDING: usize = 128;
/// Once this many places have been intersected, most documents have no occurrence left.
const PLACES_BEFORE_DROPPING: usize = 2;

/// Where an occurrence lies within its value.
pub(crate) struct Extent {
    /// How many words of the value come before it.
    pub position: u32,
    /// How many words it covers.
    pub words: u32,
}

impl Phrase<'_> {
    /// Finds the occurrences in a batch of at most [`BATCH_DOCS`](super::BATCH_DOCS) documents, and
    /// leaves them in [`Self::starts`].
    pub fn locate(&mut self, batch: &[u32]) -> Result<()> {
        self.scope.search.check_cancelled()?;
        self.starts.clear();
        self.fields.clear();
        if self.pattern.slop > 0 {
            self.locate_sloppy(batch)?;
        } else {
            self.locate_exact(batch)?;
            if self.pattern.needs_spans() || !self.scope.fields.is_uniform() {
                self.retain_within_spans(batch)?;
            }
        }
        self.word_positions.clear();
        self.intersection.clear();
        Ok(())
    }

    /// The indexes in the located batch of the documents that have an occurrence.
    pub fn matching_indexes(&self) -> impl Iterator<Item = usize> + '_ {
        self.starts
            .chunk_by(|&left, &right| index_of(left) == index_of(right))
            .map(|starts| index_of(starts[0]) as usize)
    }

    /// The extent of the occurrence at `start`, which is one of [`Self::starts`] and lies in
    /// `span`.
    pub fn extent(&self, start: u32, span: &Span) -> Extent {
        let mut words = self.pattern.width();
        if self.pattern.slop > 0 {
            let occurrence = self.starts.partition_point(|&other| other < start);
            if let Some(last) = self.lasts.get(occurrence) {
                words = last.saturating_sub(start) + 1;
            }
        }
        Extent {
            position: position_of(start).saturating_sub(span.positions.start),
            words,
        }
    }

    /// Finds a phrase without slop, by intersecting shifted positions.
    ///
    /// Each word's positions are shifted to where the phrase would end if the word were at its
    /// place in it. An occurrence is an end on which all places agree. For "green tea":
    ///
    /// ```text
    /// green at 3, 8   shifted by 1:   4, 9
    /// tea   at 4, 6   shifted by 0:   4, 6     One occurrence ends at 4, and so starts at 3.
    /// ```
    ///
    /// Shifting back to the start could make a position negative, which would corrupt its tag. So
    /// `self.starts` holds ends until the last step.
    fn locate_exact(&mut self, batch: &[u32]) -> Result<()> {
        let last_offset = self.pattern.width() - 1;
        let mut checkpoint = Checkpoint::new(self.scope.search);
        // Whether tags are indexes into `self.survivors`, and no longer into `batch`.
        let mut is_retagged = false;
        let mut places_done = 0;
        for word_index in 0..self.words.len() {
            for place_index in self.words[word_index].places.clone() {
                if places_done >= PLACES_BEFORE_DROPPING {
                    if !is_retagged {
                        self.start_with_all_surviving(batch.len());
                        is_retagged = true;
                    }
                    self.drop_failed_docs(batch)?;
                }
                places_done += 1;

                let docs = if is_retagged { &self.survivors } else { batch };
                let place = self.places[place_index];
                let shift = last_offset - self.pattern.words[place].offset;
                let postings = &mut self.words[word_index].postings;
                if places_done == 1 {
                    postings.positions(docs, shift, &mut self.starts)?;
                    continue;
                }
                self.word_positions.clear();
                postings.positions(docs, shift, &mut self.word_positions)?;
                self.intersection
                    .reserve_for(self.starts.len() + INTERSECTION_PADDING)?;
                self.scope.isa.intersect(
                    &self.starts,
                    &self.word_positions,
                    &mut self.intersection,
                );
                std::mem::swap(&mut self.starts, &mut self.intersection);
                if self.starts.is_empty() {
                    return Ok(());
                }
                checkpoint.advance(self.word_positions.len())?;
            }
        }

        // Turn each end into a start, tagged with the document's index in `batch`.
        for tagged in self.starts.iter_mut() {
            let batch_index = if is_retagged {
                self.survivor_indexes
                    .get(index_of(*tagged) as usize)
                    .copied()
            } else {
                Some(index_of(*tagged))
            };
            match batch_index {
                Some(index) if (index as usize) < batch.len() => {
                    *tagged = tag(index, position_of(*tagged).saturating_sub(last_offset));
                }
                _ => return Err(bad_position(&self.scope)),
            }
        }
        Ok(())
    }

    #[inline]
    fn start_with_all_surviving(&mut self, batch_len: usize) {
        for (index, slot) in (0..).zip(self.survivor_indexes.reset(batch_len)) {
            *slot = index;
        }
    }

    /// Drops the documents that have no occurrence left, so that the remaining words' positions are
    /// not decoded for them.
    ///
    /// A cursor tags positions with indexes into the documents that it is given. So the occurrences
    /// are retagged with indexes into the new, shorter `self.survivors`.
    #[inline]
    fn drop_failed_docs(&mut self, batch: &[u32]) -> Result<()> {
        let new_indexes = &mut self.next_survivor_indexes;
        let mut survivor_count = 0;
        let mut previous_tag = NO_INDEX;
        for tagged in self.starts.iter_mut() {
            let old_tag = index_of(*tagged);
            let is_in_order = survivor_count == 0 || old_tag >= previous_tag;
            let batch_index = match self.survivor_indexes.get(old_tag as usize) {
                Some(&index) if is_in_order => index,
                _ => return Err(bad_position(&self.scope)),
            };
            // There is no branch on whether the document is new: each further occurrence in it
            // writes the same element again.
            survivor_count += usize::from(old_tag != previous_tag);
            previous_tag = old_tag;
            new_indexes.set_last(survivor_count, batch_index);
            *tagged = tag(survivor_count as u32 - 1, position_of(*tagged));
        }
        std::mem::swap(&mut self.survivor_indexes, new_indexes);

        let survivors = self.survivors.reset(self.survivor_indexes.len());
        for (doc, &index) in survivors.iter_mut().zip(&*self.survivor_indexes) {
            *doc = batch[index as usize];
        }
        Ok(())
    }

    /// Keeps the occurrences that lie within one value of an allowed field, and notes their fields.
    fn retain_within_spans(&mut self, batch: &[u32]) -> Result<()> {
        self.fields.reserve_for(self.starts.len())?;
        let mut spans = Vec::new();
        let mut index_of_spans = NO_INDEX;
        let mut kept = 0;
        for occurrence in 0..self.starts.len() {
            let tagged = self.starts[occurrence];
            if index_of(tagged) != index_of_spans {
                index_of_spans = index_of(tagged);
                read_spans(self.scope.part, batch[index_of_spans as usize], &mut spans)?;
            }
            let start = position_of(tagged);
            let spans_before = spans.partition_point(|span| span.positions.end <= start);
            let Some(span) = spans.get(spans_before) else {
                continue;
            };
            let ends_in_span = start + self.pattern.width() <= span.positions.end;
            let starts_rightly = !self.pattern.is_anchored || start == span.positions.start;
            if ends_in_span && starts_rightly && self.pattern.allows(span.field) {
                self.starts[kept] = tagged;
                self.fields.push(span.field);
                kept += 1;
            }
        }
        self.starts.truncate(kept);
        Ok(())
    }

    /// Finds a phrase with slop. Its words have no fixed distances, so an intersection will not do,
    /// and [`SloppyPhrase`] walks the positions of one value at a time.
    fn locate_sloppy(&mut self, batch: &[u32]) -> Result<()> {
        self.lasts.clear();
        let mut positions_by_word = vec![Buffer::default(); self.words.len()];
        let mut word_at_place = vec![0; self.places.len()];
        for (word_index, word) in self.words.iter_mut().enumerate() {
            let shift = 0;
            word.postings
                .positions(batch, shift, &mut positions_by_word[word_index])?;
            for &place in &self.places[word.places.clone()] {
                word_at_place[place] = word_index;
            }
        }
        // There are no more occurrences than any word has positions.
        for buffer in [&mut self.starts, &mut self.lasts, &mut self.fields] {
            buffer.reserve_for(positions_by_word[0].len())?;
        }

        let mut phrase = SloppyPhrase::new(self.pattern);
        let mut checkpoint = Checkpoint::new(self.scope.search);
        let mut spans = Vec::new();
        let mut positions_by_place = Vec::new();
        for (index, &doc) in batch.iter().enumerate() {
            read_spans(self.scope.part, doc, &mut spans)?;
            for span in &spans {
                if !self.pattern.allows(span.field) {
                    continue;
                }
                let in_span =
                    |&word: &usize| positions_within(&positions_by_word[word], index, span);
                positions_by_place.clear();
                positions_by_place.extend(word_at_place.iter().map(in_span));
                phrase.for_each_match(&positions_by_place, &mut checkpoint, |positions| {
                    // With slop the words may be in any order.
                    self.starts
                        .push(positions.iter().copied().fold(u32::MAX, u32::min));
                    self.lasts.push(positions.iter().copied().fold(0, u32::max));
                    self.fields.push(span.field);
                    Ok(())
                })?;
            }
        }
        Ok(())
    }
}
