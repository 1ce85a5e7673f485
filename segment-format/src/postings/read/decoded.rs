//! [`Postings`] for lists that are decoded into plain arrays, whole or a chunk at a time. They have
//! no score bounds.

use std::ops::Range;
use std::sync::Arc;

use crate::codecs::PARTITION_LEN;
use crate::{Buffer, Cutoff, Isa, POSITION_BITS, Postings, Result};

/// Each step of a galloping search reaches so many times as far as the previous step.
const GALLOP_FACTOR: usize = 4;

/// Consecutive postings in plain arrays.
#[derive(Debug, Default)]
pub struct Decoded {
    /// The documents, increasing.
    pub docs: Buffer<u32>,
    /// The term frequency in each document.
    pub counts: Buffer<u32>,
    /// Where each document's positions start. Empty if there are no positions.
    pub starts: Buffer<u32>,
    /// The positions, increasing within each document.
    pub positions: Buffer<u32>,
}

impl Decoded {
    /// Removes all postings.
    pub fn clear(&mut self) {
        self.docs.clear();
        self.counts.clear();
        self.starts.clear();
        self.positions.clear();
    }

    /// Adds an occurrence, which comes after all that are here.
    #[inline(always)]
    pub fn push_occurrence(&mut self, doc: u32, position: u32) {
        match self.counts.last_mut() {
            Some(count) if self.docs.last() == Some(&doc) => *count += 1,
            _ => {
                self.docs.push(doc);
                self.counts.push(1);
                self.starts.push(self.positions.len() as u32);
            }
        }
        self.positions.push(position);
    }

    /// Appends the positions of the document at `index`, each with `tag` added.
    #[inline(always)]
    fn append_positions(&self, index: usize, tag: u32, out: &mut Buffer<u32>) -> Result<()> {
        let Some(&start) = self.starts.get(index) else {
            return Ok(());
        };
        let positions = &self.positions[start as usize..][..self.counts[index] as usize];
        out.reserve_for(out.len() + positions.len())?;
        for position in positions {
            out.push(tag.wrapping_add(*position));
        }
        Ok(())
    }

    /// The index of the first document that is at least `doc`, from index `from` on. This is a
    /// galloping search: growing steps find a bound, and a binary search follows.
    #[inline(always)]
    fn gallop(&self, from: usize, doc: u32) -> usize {
        let rest = &self.docs[from..];
        let mut reach = GALLOP_FACTOR;
        while rest.get(reach).is_some_and(|&other| other < doc) {
            reach *= GALLOP_FACTOR;
        }
        from + rest[..reach.min(rest.len())].partition_point(|&other| other < doc)
    }

    fn indexes_in(&self, range: &Range<u32>) -> Range<usize> {
        let start = self.docs.partition_point(|&doc| doc < range.start);
        start..self.gallop(start, range.end)
    }
}

/// A list that is decoded a chunk at a time.
pub trait Chunks {
    /// How many documents the list holds.
    fn doc_count(&self) -> u32;

    /// A chunk and its end, which is a document beyond `doc`. The chunk has every posting from
    /// `doc` up to that end. `None` means that there are no postings from `doc` on.
    ///
    /// The chunk may lack its positions, unless they have been [loaded](Self::load_positions).
    fn chunk(&mut self, doc: u32) -> Option<(&Decoded, u32)>;

    /// Makes the chunk for `doc` have its positions.
    fn load_positions(&mut self, _doc: u32) -> Result<()> {
        Ok(())
    }

    /// See [`Postings::release_positions`].
    fn release_positions(&mut self, _max_positions: usize) {}
}

impl Chunks for Arc<Decoded> {
    fn doc_count(&self) -> u32 {
        self.docs.len() as u32
    }

    fn chunk(&mut self, doc: u32) -> Option<(&Decoded, u32)> {
        let last = *self.docs.last()?;
        (doc <= last).then_some((self, last + 1))
    }
}

/// The cursor over some [`Chunks`].
pub struct DecodedCursor<P> {
    chunks: P,
    /// For each document of a request, whether the list has it.
    found: Buffer<bool>,
}

impl<P: Chunks> DecodedCursor<P> {
    /// Opens a list for searching.
    pub fn new(chunks: P) -> Self {
        Self {
            chunks,
            found: Buffer::default(),
        }
    }

    /// Calls `visit` with each chunk that overlaps `range`, and the indexes of its postings in it.
    fn for_each_chunk(
        &mut self,
        mut range: Range<u32>,
        mut visit: impl FnMut(&Decoded, Range<usize>),
    ) {
        while !range.is_empty()
            && let Some((chunk, end)) = self.chunks.chunk(range.start)
        {
            visit(chunk, chunk.indexes_in(&(range.start..end.min(range.end))));
            range.start = end;
        }
    }
}

/// Calls `visit` for each of `docs` that the list has. It gets the document's place in `docs`, its
/// chunk, and its index in the chunk.
#[inline(always)]
fn for_each_found(
    chunks: &mut impl Chunks,
    docs: &[u32],
    mut visit: impl FnMut(usize, &Decoded, usize),
) {
    let mut place = 0;
    while let Some(&first) = docs.get(place) {
        let Some((chunk, end)) = chunks.chunk(first) else {
            break;
        };
        let mut index = chunk.docs.partition_point(|&doc| doc < first);
        while let Some(&doc) = docs.get(place)
            && doc < end
        {
            index = chunk.gallop(index, doc);
            if chunk.docs.get(index) == Some(&doc) {
                visit(place, chunk, index);
            }
            place += 1;
        }
    }
}

impl<P: Chunks> Postings for DecodedCursor<P> {
    fn doc_count(&self) -> u32 {
        self.chunks.doc_count()
    }

    fn is_dense(&self) -> bool {
        false
    }

    fn window_end(&mut self, from: u32, partitions: usize) -> Result<Option<u32>> {
        let Some((chunk, end)) = self.chunks.chunk(from) else {
            return Ok(None);
        };
        let first = chunk.docs.partition_point(|&doc| doc < from);
        let first_beyond = chunk.docs.get(first + partitions * PARTITION_LEN as usize);
        Ok(Some(first_beyond.map_or(end, |&doc| doc.min(end))))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.for_each_chunk(range, |chunk, indexes| docs.append(&chunk.docs[indexes]));
        Ok(())
    }

    fn collect_counted(
        &mut self,
        range: Range<u32>,
        cutoff: Cutoff,
        docs: &mut Buffer<u32>,
        counts: &mut Buffer<u32>,
    ) -> Result<()> {
        self.for_each_chunk(range, |chunk, indexes| {
            docs.append(&chunk.docs[indexes.clone()]);
            counts.append(&chunk.counts[indexes]);
        });
        if cutoff.min_count > 1 {
            Isa::best().keep_at_least(docs, counts, cutoff.min_count);
        }
        Ok(())
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        self.for_each_chunk(base..base + bits.len() as u32 * 64, |chunk, indexes| {
            for doc in &chunk.docs[indexes] {
                bits[(doc - base) as usize / 64] |= 1 << (doc % 64);
            }
        });
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        let found = self.found.reset(docs.len());
        found.fill(false);
        for_each_found(&mut self.chunks, docs, |place, _, _| found[place] = true);
        docs.retain(|place, _| found[place] == present);
        Ok(())
    }

    fn counts(&mut self, docs: &[u32], counts: &mut [u32]) -> Result<()> {
        counts.fill(0);
        for_each_found(&mut self.chunks, docs, |place, chunk, index| {
            counts[place] = chunk.counts[index]
        });
        Ok(())
    }

    fn positions(&mut self, docs: &[u32], shift: u32, out: &mut Buffer<u32>) -> Result<()> {
        let mut place = 0;
        while let Some(&first) = docs.get(place) {
            self.chunks.load_positions(first)?;
            let Some((chunk, end)) = self.chunks.chunk(first) else {
                break;
            };
            let mut index = chunk.docs.partition_point(|&doc| doc < first);
            while let Some(&doc) = docs.get(place)
                && doc < end
            {
                index = chunk.gallop(index, doc);
                if chunk.docs.get(index) == Some(&doc) {
                    let tag = ((place as u32) << POSITION_BITS) + shift;
                    chunk.append_positions(index, tag, out)?;
                }
                place += 1;
            }
        }
        Ok(())
    }

    fn release_positions(&mut self, max_positions: usize) {
        self.chunks.release_positions(max_positions);
    }

    fn min_norm_ratio(&mut self, _: Range<u32>) -> Result<f32> {
        Ok(0.0)
    }
}
