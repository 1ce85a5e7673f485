//! A posting list in plain arrays, with what makes a segment's list quick to search: score bounds,
//! and a bitmap if it is dense. It can grow at its end. It has no positions.

use std::ops::Range;

use crate::codecs::PARTITION_LEN;
use crate::postings::bound;
use crate::{Bounds, Buffer, Cutoff, Isa, Postings, Result, memory};

const PARTITION: usize = PARTITION_LEN as usize;
const WORD_BITS: u32 = u64::BITS;
/// A list gets a bitmap if that takes at most this many bits per posting.
const MAX_BITS_PER_POSTING: usize = 64;
/// The arrays grow by at least their length divided by this.
const GROWTH_DIVISOR: usize = 8;

/// The bits of 64 documents, and how many postings come before them.
#[derive(Clone, Copy, Default)]
struct RankedWord {
    bits: u64,
    postings_before: u32,
}

/// The documents and term frequencies of one term.
#[derive(Clone, Default)]
pub struct IndexedList {
    docs: Vec<u32>,
    counts: Vec<u32>,
    /// The average length at which the bounds were taken.
    average_length: f32,
    partition_bounds: Vec<[u8; 2]>,
    group_bounds: Vec<[u8; 2]>,
    /// Empty unless the list is dense.
    words: Vec<RankedWord>,
}

impl IndexedList {
    /// About the most memory that a posting takes.
    pub const BYTES_PER_POSTING: usize = 12;

    /// The number of postings.
    pub fn doc_count(&self) -> u32 {
        self.docs.len() as u32
    }

    /// The average length at which its score bounds were taken.
    pub fn average_length(&self) -> f32 {
        self.average_length
    }

    /// Makes the list `doc_count` long. `fill` writes the new documents and their term frequencies.
    /// The score bounds are then brought up to date, and to `average_length`.
    pub fn extend(
        &mut self,
        doc_count: u32,
        fill: impl FnOnce(&mut [u32], &mut [u32]),
        average_length: f32,
        length_of: impl Fn(u32) -> u32,
    ) -> Result<()> {
        let old_len = self.docs.len();
        let new_len = doc_count as usize;
        if new_len > self.docs.capacity() {
            let more = (new_len - old_len).max(old_len / GROWTH_DIVISOR);
            memory::require((old_len + more) * Self::BYTES_PER_POSTING)?;
            self.docs.reserve_exact(more);
            self.counts.reserve_exact(more);
        }
        self.docs.resize(new_len, 0);
        self.counts.resize(new_len, 0);
        fill(&mut self.docs[old_len..], &mut self.counts[old_len..]);

        let keeps_bounds = self.average_length == average_length;
        self.average_length = average_length;
        self.bound_from(if keeps_bounds { old_len } else { 0 }, length_of);
        self.mark_from(if self.words.is_empty() { 0 } else { old_len });
        Ok(())
    }

    /// Computes the bounds that depend on the postings from index `first` on.
    fn bound_from(&mut self, first: usize, length_of: impl Fn(u32) -> u32) {
        let first_partition = first / PARTITION;
        self.partition_bounds.truncate(first_partition);
        let docs = self.docs[first_partition * PARTITION..].chunks(PARTITION);
        let counts = self.counts[first_partition * PARTITION..].chunks(PARTITION);
        for (docs, counts) in docs.zip(counts) {
            // Positive floats compare as their bits do.
            let mut least_bits = u32::MAX;
            for (&doc, &count) in docs.iter().zip(counts) {
                let ratio = bound::norm_ratio(count, length_of(doc), self.average_length);
                least_bits = least_bits.min(ratio.to_bits());
            }
            let code = bound::encode(f32::from_bits(least_bits));
            self.partition_bounds.push(code.to_le_bytes());
        }

        let first_group = first_partition / Bounds::GROUP_LEN;
        self.group_bounds.truncate(first_group);
        let members = &self.partition_bounds[first_group * Bounds::GROUP_LEN..];
        for group in members.chunks(Bounds::GROUP_LEN) {
            self.group_bounds.push(least_code(group).to_le_bytes());
        }
    }

    /// Adds the postings from index `first` on to the bitmap, if the list is to have one.
    fn mark_from(&mut self, first: usize) {
        let end_doc = self.docs.last().map_or(0, |last| last + 1);
        if end_doc as usize > self.docs.len() * MAX_BITS_PER_POSTING {
            self.words = Vec::new();
            return;
        }
        let first_changed_word = self.words.len().saturating_sub(1);
        let word_count = end_doc.div_ceil(WORD_BITS) as usize;
        self.words.resize(word_count, RankedWord::default());
        for doc in &self.docs[first..] {
            self.words[(doc / WORD_BITS) as usize].bits |= 1 << (doc % WORD_BITS);
        }
        for index in first_changed_word + 1..word_count {
            let previous = self.words[index - 1];
            self.words[index].postings_before =
                previous.postings_before + previous.bits.count_ones();
        }
    }

    /// A cursor over its first `doc_count` postings. It is asked only about the documents of those
    /// postings' snapshot. `positions` is the same list, and serves only for its positions.
    pub fn cursor<P: Postings>(&self, doc_count: u32, positions: P) -> IndexedCursor<'_, P> {
        IndexedCursor {
            list: self,
            docs: &self.docs[..doc_count as usize],
            positions,
            counts: Buffer::default(),
        }
    }
}

#[inline(always)]
fn least_code(codes: &[[u8; 2]]) -> u16 {
    let codes = codes.iter().map(|code| u16::from_le_bytes(*code));
    codes.fold(u16::MAX, u16::min)
}

/// [`Postings`] for an [`IndexedList`].
pub struct IndexedCursor<'a, P> {
    list: &'a IndexedList,
    /// The list's documents that this cursor sees.
    docs: &'a [u32],
    positions: P,
    counts: Buffer<u32>,
}

impl<P> IndexedCursor<'_, P> {
    /// How many postings come before `doc`.
    #[inline(always)]
    fn count_before(&self, doc: u32) -> usize {
        match self.list.words.get((doc / WORD_BITS) as usize) {
            Some(word) => {
                let earlier_bits = word.bits & ((1 << (doc % WORD_BITS)) - 1);
                let count = word.postings_before + earlier_bits.count_ones();
                self.docs.len().min(count as usize)
            }
            None if self.docs.last().is_none_or(|&last| last < doc) => self.docs.len(),
            None => self.docs.partition_point(|&other| other < doc),
        }
    }

    #[inline(always)]
    fn indexes_in(&self, range: &Range<u32>) -> Range<usize> {
        let start = self.count_before(range.start);
        start..self.count_before(range.end).max(start)
    }

    fn write_counts(&self, docs: &[u32], counts: &mut [u32]) {
        let (Some(&first), Some(&last)) = (docs.first(), docs.last()) else {
            return;
        };
        let own_counts = &self.list.counts[..self.docs.len()];
        if self.list.words.is_empty() {
            let indexes = self.indexes_in(&(first..last + 1));
            let own_docs = &self.docs[indexes.clone()];
            return look_up(own_docs, &own_counts[indexes], docs, counts);
        }
        Isa::best().run(
            #[inline(always)]
            || {
                for (count, &doc) in counts.iter_mut().zip(docs) {
                    let word = self.list.words.get((doc / WORD_BITS) as usize);
                    let word = word.copied().unwrap_or_default();
                    // The document's bit becomes the top bit, and later documents are shifted out.
                    let bits = word.bits << (WORD_BITS - 1 - doc % WORD_BITS);
                    let index = (word.postings_before + bits.count_ones()).wrapping_sub(1);
                    let found = own_counts.get(index as usize).copied().unwrap_or(0);
                    *count = found * (bits >> (WORD_BITS - 1)) as u32;
                }
            },
        );
    }
}

/// Writes the term frequency of each of `wanted`, by binary searches in the longer array.
fn look_up(docs: &[u32], counts: &[u32], wanted: &[u32], out: &mut [u32]) {
    if docs.len() < wanted.len() {
        out.fill(0);
        for (doc, &count) in docs.iter().zip(counts) {
            if let Ok(place) = wanted.binary_search(doc) {
                out[place] = count;
            }
        }
    } else {
        for (out, doc) in out.iter_mut().zip(wanted) {
            *out = docs.binary_search(doc).map_or(0, |index| counts[index]);
        }
    }
}

impl<P: Postings> Postings for IndexedCursor<'_, P> {
    fn doc_count(&self) -> u32 {
        self.docs.len() as u32
    }

    fn is_dense(&self) -> bool {
        !self.list.words.is_empty()
    }

    fn window_end(&mut self, from: u32, partitions: usize) -> Result<Option<u32>> {
        let first = self.count_before(from);
        let end = self
            .docs
            .len()
            .min((first / PARTITION + partitions) * PARTITION);
        Ok((first < end).then(|| self.docs[end - 1] + 1))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.append(&self.docs[self.indexes_in(&range)]);
        Ok(())
    }

    fn collect_counted(
        &mut self,
        range: Range<u32>,
        cutoff: Cutoff,
        docs: &mut Buffer<u32>,
        counts: &mut Buffer<u32>,
    ) -> Result<()> {
        let Range { mut start, end } = self.indexes_in(&range);
        while start < end {
            let partition = start / PARTITION;
            let stop = end.min((partition + 1) * PARTITION);
            let code = u16::from_le_bytes(self.list.partition_bounds[partition]);
            if bound::decode(code) <= cutoff.max_norm_ratio {
                docs.append(&self.docs[start..stop]);
                counts.append(&self.list.counts[start..stop]);
            }
            start = stop;
        }
        if cutoff.min_count > 1 {
            Isa::best().keep_at_least(docs, counts, cutoff.min_count);
        }
        Ok(())
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        if self.is_dense() {
            let words = self.list.words.iter().skip((base / WORD_BITS) as usize);
            for (target, word) in bits.iter_mut().zip(words) {
                *target |= word.bits;
            }
            return Ok(());
        }
        let range = base..base + bits.len() as u32 * WORD_BITS;
        for doc in &self.docs[self.indexes_in(&range)] {
            bits[((doc - base) / WORD_BITS) as usize] |= 1 << (doc % WORD_BITS);
        }
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        if self.is_dense() {
            let words = &self.list.words;
            let bits_of = |doc: u32| {
                words
                    .get((doc / WORD_BITS) as usize)
                    .map_or(0, |word| word.bits)
            };
            docs.retain(|_, doc| (bits_of(doc) >> (doc % WORD_BITS) & 1 == 1) == present);
            return Ok(());
        }
        let mut counts = std::mem::take(&mut self.counts);
        self.write_counts(docs, counts.reset(docs.len()));
        docs.retain(|index, _| (counts[index] > 0) == present);
        self.counts = counts;
        Ok(())
    }

    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()> {
        self.write_counts(docs, counts);
        Ok(())
    }

    fn positions(&mut self, docs: &[u32], shift: u32, out: &mut Buffer<u32>) -> Result<()> {
        self.positions.positions(docs, shift, out)
    }

    fn release_positions(&mut self, max_positions: usize) {
        self.positions.release_positions(max_positions);
    }

    fn min_norm_ratio(&mut self, range: Range<u32>) -> Result<f32> {
        let indexes = self.indexes_in(&range);
        if indexes.is_empty() {
            return Ok(f32::INFINITY);
        }
        let partitions = indexes.start / PARTITION..indexes.end.div_ceil(PARTITION);
        Ok(bound::decode(least_code(
            &self.list.partition_bounds[partitions],
        )))
    }

    /// A search takes each bound to be reached by some posting. So a cursor that does not see all
    /// postings offers no bounds.
    fn bounds(&self) -> Option<Bounds<'_>> {
        let is_whole = self.docs.len() == self.list.docs.len();
        (is_whole && self.docs.len() > PARTITION).then(|| Bounds {
            partitions: &self.list.partition_bounds,
            groups: &self.list.group_bounds,
        })
    }

    fn partition(&mut self, index: usize) -> Result<Range<u32>> {
        let end = self.docs.len().min((index + 1) * PARTITION);
        Ok(self.docs[index * PARTITION]..self.docs[end - 1] + 1)
    }
}
