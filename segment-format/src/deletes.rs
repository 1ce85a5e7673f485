//! The deleted documents of a segment or shard.

use std::sync::Arc;

use crate::varint::{self, Reader};
use crate::{Buffer, DocId, Run};

const CHUNK_WORDS: usize = 256;
const CHUNK_DOCS: u32 = CHUNK_WORDS as u32 * 64;

// The first byte of an encoded set.
const AS_GAPS: u8 = 0;
const AS_BITMAP: u8 = 1;
/// A gap takes at least a byte, in which a bitmap has this many documents.
const DOCS_PER_BITMAP_BYTE: u32 = 8;

/// A set of documents that only grows, as a bitmap in copy-on-write chunks. A clone shares its
/// chunks, so one more deletion copies 2 KiB however large the segment.
#[derive(Clone, Debug, Default)]
pub struct Deletes {
    chunks: Vec<Option<Arc<[u64; CHUNK_WORDS]>>>,
    len: u32,
}

impl Deletes {
    /// How many documents are deleted.
    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    /// Whether no document is deleted.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bits for documents `64 * index` and up.
    #[inline(always)]
    pub fn word(&self, index: usize) -> u64 {
        match self.chunks.get(index / CHUNK_WORDS) {
            Some(Some(chunk)) => chunk[index % CHUNK_WORDS],
            _ => 0,
        }
    }

    /// Whether `doc` is deleted.
    #[inline(always)]
    pub fn contains(&self, DocId(doc): DocId) -> bool {
        self.word(doc as usize / 64) >> (doc % 64) & 1 == 1
    }

    /// Deletes `doc`, and says whether it was live.
    pub fn insert(&mut self, doc: DocId) -> bool {
        if self.contains(doc) {
            return false;
        }
        let number = (doc.0 / CHUNK_DOCS) as usize;
        if self.chunks.len() <= number {
            self.chunks.resize(number + 1, None);
        }
        let chunk = self.chunks[number].get_or_insert_with(|| Arc::new([0; CHUNK_WORDS]));
        Arc::make_mut(chunk)[(doc.0 % CHUNK_DOCS / 64) as usize] |= 1 << (doc.0 % 64);
        self.len += 1;
        true
    }

    /// Takes the deleted documents out of `docs`.
    #[inline]
    pub fn keep_live(&self, docs: &mut Buffer<u32>) {
        if self.is_empty() {
            return;
        }
        // Most batches, which increase, lie within one chunk, which is then looked up only once.
        let chunk_of = |doc: Option<&u32>| doc.map(|doc| (doc / CHUNK_DOCS) as usize);
        match chunk_of(docs.first()).filter(|&first| Some(first) == chunk_of(docs.last())) {
            None => docs.retain(|_, doc| !self.contains(DocId(doc))),
            Some(number) => {
                if let Some(Some(chunk)) = self.chunks.get(number) {
                    let word = |doc: u32| chunk[(doc % CHUNK_DOCS / 64) as usize];
                    docs.retain(|_, doc| word(doc) >> (doc % 64) & 1 == 0);
                }
            }
        }
    }

    /// How many of `docs`, which increase, are deleted.
    #[inline(always)]
    pub fn count_among(&self, mut docs: &[u32]) -> u32 {
        let mut count = 0;
        while let Some(first) = docs.first() {
            let number = first / CHUNK_DOCS;
            let chunk_end = (number + 1) * CHUNK_DOCS;
            let (inside, rest) = docs.split_at(docs.partition_point(|&doc| doc < chunk_end));
            if let Some(Some(chunk)) = self.chunks.get(number as usize) {
                // Adding up the bits themselves avoids a branch for each document.
                for doc in inside {
                    count += (chunk[(doc % CHUNK_DOCS / 64) as usize] >> (doc % 64) & 1) as u32;
                }
            }
            docs = rest;
        }
        count
    }

    /// How many set bits are of deleted documents. Bit 0 is document `base`, a multiple of 64.
    #[inline(always)]
    pub fn count_marked(&self, base: u32, bits: &[u64]) -> u32 {
        let mut count = 0;
        for (index, word) in (base as usize / 64..).zip(bits) {
            count += (word & self.word(index)).count_ones();
        }
        count
    }

    /// How many documents of `runs` are not deleted.
    #[inline]
    pub fn count_live(&self, runs: &[Run]) -> u32 {
        let mut live = runs.iter().map(|run| run.end - run.start).sum();
        if self.is_empty() {
            return live;
        }
        for run in runs {
            run.for_each_word(|index, mask| live -= (self.word(index) & mask).count_ones());
        }
        live
    }

    /// Clears the bits of deleted documents. Bit 0 is document `base`, a multiple of 64.
    #[inline]
    pub fn clear_bits(&self, base: u32, bits: &mut [u64]) {
        if !self.is_empty() {
            for (index, word) in (base as usize / 64..).zip(bits) {
                *word &= !self.word(index);
            }
        }
    }

    /// The documents that are deleted here and not in `earlier`, in order.
    pub fn since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = DocId> + 'a {
        // A chunk that both sets still share has no new deletions.
        let address = |set: &Self, number: usize| set.chunks.get(number)?.as_ref().map(Arc::as_ptr);
        (0..self.chunks.len())
            .filter(move |&number| address(self, number) != address(earlier, number))
            .flat_map(|number| number * CHUNK_WORDS..(number + 1) * CHUNK_WORDS)
            .flat_map(|index| {
                let new_bits = self.word(index) & !earlier.word(index);
                set_bits(new_bits).map(move |bit| DocId(index as u32 * 64 + bit))
            })
    }

    /// The deleted documents, in order.
    pub fn iter(&self) -> impl Iterator<Item = DocId> + '_ {
        static NONE: Deletes = Deletes {
            chunks: Vec::new(),
            len: 0,
        };
        self.since(&NONE)
    }

    /// Appends the set, as gaps if it is sparse among `docs` documents, and otherwise as a bitmap.
    pub fn encode(&self, docs: u32, out: &mut Vec<u8>) {
        if self.len <= docs / DOCS_PER_BITMAP_BYTE {
            out.push(AS_GAPS);
            varint::put(out, self.len);
            let mut next = 0;
            for DocId(doc) in self.iter() {
                varint::put(out, doc - next);
                next = doc + 1;
            }
        } else {
            out.push(AS_BITMAP);
            out.extend(
                (0..docs.div_ceil(64) as usize).flat_map(|index| self.word(index).to_le_bytes()),
            );
        }
    }

    /// Reads what [`Self::encode`] wrote for the same `docs`.
    pub fn decode(reader: &mut Reader<'_>, docs: u32) -> Option<Self> {
        let mut set = Self::default();
        let mut insert = |doc: u32| {
            if doc >= docs {
                return None;
            }
            set.insert(DocId(doc));
            Some(())
        };
        match reader.byte()? {
            AS_GAPS => {
                let mut next = 0u32;
                for _ in 0..reader.u32()? {
                    let doc = next.checked_add(reader.u32()?)?;
                    insert(doc)?;
                    next = doc + 1;
                }
            }
            AS_BITMAP => {
                for first in (0..docs).step_by(64) {
                    let word = u64::from_le_bytes(reader.array()?);
                    for bit in set_bits(word) {
                        insert(first + bit)?;
                    }
                }
            }
            _ => return None,
        }
        Some(set)
    }
}

/// The places of the set bits of `word`, lowest first.
#[inline]
fn set_bits(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        if word == 0 {
            return None;
        }
        let place = word.trailing_zeros();
        // This clears the lowest set bit.
        word &= word - 1;
        Some(place)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn clones_stay_fixed_and_both_encodings_come_back() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut set = Deletes::default();
        let mut plain = BTreeSet::new();
        for round in 0..15 {
            let before = set.clone();
            let plain_before = plain.clone();
            for _ in 0..1 << round {
                let doc = DocId(rng.u32(..50_000));
                assert_eq!(set.insert(doc), plain.insert(doc));
            }
            assert!(before.iter().eq(plain_before.iter().copied()));
            assert!(
                set.since(&before)
                    .eq(plain.difference(&plain_before).copied())
            );
            let mut bytes = Vec::new();
            set.encode(50_000, &mut bytes);
            assert!(
                Deletes::decode(&mut Reader(&bytes), 50_000)
                    .unwrap()
                    .iter()
                    .eq(plain.iter().copied())
            );
        }
    }
}
