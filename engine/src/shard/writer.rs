//! Appends documents to a shard.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use tillite_segment_format::{DocId, Isa, KeyKind, Result, memory};

use super::Shard;
use super::blocks::{BLOCK_BYTES, Block, Blocks, LINK_BYTES, Link};
use super::column::CAPACITY;
use super::documents::DocumentsWriter;
use super::double_vbyte::{DOCUMENT_FOLD, WORD_FOLD, encode};
use super::growth::{Extent, Growth};
use super::inverted::{Entry, Inverted};
use super::term_table::{VocabularyWriter, hash_of};

/// How many terms have their memory fetched together.
const PREFETCHED: usize = 64;

/// How much a shard grows by small batches between two checks for memory.
const UNCHECKED_GROWTH_BYTES: usize = 512 << 10;
/// A document's share of the table of keys, which is copied whole when it grows.
const KEY_TABLE_BYTES_PER_DOC: usize = 12;

/// A document on its way into a shard.
pub(crate) struct NewDocument<'a> {
    pub key_kind: KeyKind,
    pub key: &'a [u8],
    pub length: u32,
    pub row: &'a [u8],
    pub stored: &'a [u8],
    /// Its entries in the batch's [`Inverted`].
    pub entries: Range<usize>,
}

pub(crate) struct ShardWriter {
    pub shard: Arc<Shard>,
    vocabulary: VocabularyWriter,
    documents: DocumentsWriter,
    next_block: u32,
    /// Where blocks grow: the last block of each chain that has several, by the number of its first unit.
    tails: BTreeMap<u32, Extent>,
    /// The size up to which the shard is known to have memory.
    checked_bytes: usize,
}

impl ShardWriter {
    pub fn new(has_positions: bool, growth: Growth) -> Self {
        let (writer, vocabulary) = VocabularyWriter::new();
        let shard = Shard {
            blocks: Blocks::default(),
            vocabulary,
            documents: Arc::default(),
            growth,
            searched_units: 0.into(),
            has_positions,
        };
        Self {
            shard: Arc::new(shard),
            vocabulary: writer,
            documents: DocumentsWriter::default(),
            next_block: 1,
            tails: BTreeMap::new(),
            checked_bytes: UNCHECKED_GROWTH_BYTES,
        }
    }

    pub fn doc_count(&self) -> u32 {
        self.documents.len
    }

    /// How many more blocks and documents the shard can take, together.
    pub fn room(&self) -> usize {
        let free = (CAPACITY - 1 - self.next_block.max(self.doc_count())) as usize;
        // A block that grows is never larger than the rest of its chain.
        if self.shard.growth == Growth::Const {
            free
        } else {
            (free / 2).saturating_sub(self.next_block as usize)
        }
    }

    /// Fails unless there is memory to append `inverted`, and `other_bytes` beside it. Gives the sum of both.
    ///
    /// [`Self::append`] cannot fail, since readers see its work at once and the batch is in the log by then.
    pub fn require_memory(&mut self, inverted: &Inverted, other_bytes: usize) -> Result<usize> {
        let size_bytes = self.size_bytes() as usize;
        let mut needed_bytes = other_bytes + inverted.worst_bytes();
        if size_bytes + needed_bytes <= self.checked_bytes {
            return Ok(needed_bytes);
        }
        let spare_bytes = UNCHECKED_GROWTH_BYTES + self.regrowth_bytes();
        if memory::require(needed_bytes + spare_bytes).is_err() {
            needed_bytes = other_bytes + inverted.estimated_bytes()?;
            memory::require(needed_bytes + spare_bytes)?;
        }
        self.checked_bytes = size_bytes + UNCHECKED_GROWTH_BYTES;
        Ok(needed_bytes)
    }

    /// What even a small batch can take, when it makes a table double or a long chain get its next block.
    fn regrowth_bytes(&self) -> usize {
        let size_bytes = self.size_bytes() as usize;
        let blocks_bytes = if self.shard.growth == Growth::Const {
            0
        } else {
            size_bytes / 8
        };
        // The tables of the vocabulary fill at about the same rate, so they all double within a short time.
        let vocabulary_bytes = self.vocabulary.slots as usize * size_of::<u32>();
        let has_key_table = !self.shard.documents.is_in_key_order(self.doc_count());
        let keys_bytes = if has_key_table {
            self.doc_count() as usize * KEY_TABLE_BYTES_PER_DOC
        } else {
            0
        };
        blocks_bytes + vocabulary_bytes + keys_bytes
    }

    /// How many units searches have to read to spend as much time as flushing the shard would.
    pub fn flush_cost_units(&self) -> u64 {
        const FOR_EACH_UNIT: u64 = 3;
        const FOR_THE_FILES: u64 = 60_000;
        u64::from(self.next_block) * FOR_EACH_UNIT + FOR_THE_FILES
    }

    /// The memory that the shard takes.
    pub fn size_bytes(&self) -> u64 {
        self.size_without_vocabulary() + self.vocabulary.slots * 4
    }

    /// Nearly the same, but not dependent on the hash seed, so that flushes come at the same writes in
    /// every run.
    pub fn nominal_bytes(&self) -> u64 {
        self.size_without_vocabulary() + u64::from(self.vocabulary.terms) * 8
    }

    fn size_without_vocabulary(&self) -> u64 {
        u64::from(self.next_block - 1) * u64::from(BLOCK_BYTES)
            + self.documents.size_bytes
            + self.tails.len() as u64 * 32
    }

    pub fn append(&mut self, document: &NewDocument<'_>, inverted: &Inverted) -> DocId {
        let shard = Arc::clone(&self.shard);
        let doc = self.documents.push(&shard.documents, document);
        let before = document.entries.start.checked_sub(1);
        let mut start = before.map_or(0, |index| inverted.entries[index].positions_end as usize);
        for entries in inverted.entries[document.entries.clone()].chunks(PREFETCHED) {
            // Each pass starts the loads that the next one needs, so that they overlap.
            entries
                .iter()
                .for_each(|entry| self.vocabulary.prefetch(entry.hash));
            let mut heads = [shard.blocks.at(0); PREFETCHED];
            for (head, entry) in heads.iter_mut().zip(entries) {
                *head = shard
                    .blocks
                    .at(self.vocabulary.find(entry.hash, |_| true).unwrap_or(0));
                Isa::prefetch(*head);
            }
            let mut tails = heads;
            for ((head, tail), entry) in heads.iter_mut().zip(&mut tails).zip(entries) {
                if head.stub() != entry.stub || !inverted.rest(entry).is_empty() {
                    *head = self.find_or_add(&shard, entry, inverted.rest(entry));
                }
                *tail = shard.blocks.at(head.tail().0);
                Isa::prefetch(*tail);
            }
            for ((head, tail), entry) in heads.into_iter().zip(tails).zip(entries) {
                let end = entry.positions_end as usize;
                self.append_postings(
                    &shard,
                    head,
                    tail,
                    doc.0 + 1,
                    &inverted.positions[start..end],
                );
                start = end;
            }
        }
        doc
    }

    fn find_or_add<'s>(&mut self, shard: &'s Shard, entry: &Entry, rest: &[u8]) -> &'s Block {
        let found = self.vocabulary.find(entry.hash, |head| {
            shard.blocks.has_term(head, entry.stub, rest)
        });
        shard.blocks.at(found.unwrap_or_else(|| {
            let head = self.next_block;
            self.next_block += shard.blocks.write_head(head, entry.stub, rest);
            self.vocabulary
                .insert(&shard.vocabulary, &shard.blocks, entry.hash, head);
            head
        }))
    }

    /// The last block of a chain, given one of its units.
    #[inline(always)]
    fn tail_extent(&self, unit: u32) -> Extent {
        let before = (self.shard.growth != Growth::Const)
            .then(|| self.tails.range(..=unit).next_back())
            .flatten();
        before
            .map(|(_, &extent)| extent)
            .filter(|extent| unit < extent.first + extent.units)
            .unwrap_or(Extent::head(unit))
    }

    /// Makes room for the block after `full`, and gives its number.
    #[inline(always)]
    fn add_block(&mut self, full: Extent) -> u32 {
        let extent = full.next(self.next_block, self.shard.growth);
        self.next_block += extent.units;
        if self.shard.growth != Growth::Const {
            self.tails.remove(&full.first);
            self.tails.insert(extent.first, extent);
        }
        extent.first
    }

    /// Goes on with a copy of the shard in which the blocks of each chain lie in a row.
    pub fn collate(&mut self) {
        let (old, (vocabulary, shared)) = (Arc::clone(&self.shard), VocabularyWriter::new());
        let new = Arc::new(Shard {
            blocks: Blocks::default(),
            vocabulary: shared,
            documents: Arc::clone(&old.documents),
            searched_units: 0.into(),
            ..*old
        });
        (self.shard, self.vocabulary, self.next_block, self.tails) =
            (Arc::clone(&new), vocabulary, 1, BTreeMap::new());
        let copy = |from: u32, to: u32, units: u32| {
            (0..units).for_each(|unit| {
                new.blocks
                    .at(to + unit)
                    .copy_from(old.blocks.at(from + unit))
            })
        };
        old.for_each_term(|term, old_head| {
            let (head, units) = (self.next_block, old.blocks.at(old_head).head_units());
            copy(old_head, head, units);
            self.next_block += units;
            let (mut from, mut to) = (old_head, Extent::head(head));
            while let Link::Next(next) = old.blocks.at(from).link() {
                let first = self.add_block(to);
                new.blocks.at(to.first).set_link(Link::Next(first));
                (from, to) = (next, to.next(first, new.growth));
                copy(from, first, to.units);
            }
            let (tail, fill) = old.blocks.at(old_head).tail();
            new.blocks.at(head).set_tail(tail - from + to.first, fill);
            self.vocabulary
                .insert(&new.vocabulary, &new.blocks, hash_of(term).0, head);
        });
    }

    /// A posting never straddles blocks. The first in a block counts its document from the first of the
    /// block before, so that a reader can hop from block to block.
    #[inline(always)]
    fn append_postings<'s>(
        &mut self,
        shard: &'s Shard,
        head: &Block,
        mut tail: &'s Block,
        doc: u32,
        positions: &[u32],
    ) {
        let (last_doc, docs) = head.progress();
        let (mut tail_number, mut fill) = head.tail();
        let (mut doc_gap, mut next) = (doc - last_doc, 0);
        for &position in &positions[..if shard.has_positions {
            positions.len()
        } else {
            1
        }] {
            let code = |doc_gap: u32| match shard.has_positions {
                true => encode(position + 1 - next, doc_gap + 1, WORD_FOLD),
                false => encode(doc_gap, positions.len() as u32, DOCUMENT_FOLD),
            };
            let (bytes, len) = code(doc_gap);
            if fill + len <= BLOCK_BYTES {
                tail.write(fill, bytes);
                fill += len;
            } else {
                let extent = self.tail_extent(tail_number);
                if tail_number + 1 < extent.first + extent.units {
                    (tail, tail_number, fill) =
                        (shard.blocks.at(tail_number + 1), tail_number + 1, len);
                    tail.write(0, bytes);
                } else {
                    let full = if extent.units == 1 {
                        tail
                    } else {
                        shard.blocks.at(extent.first)
                    };
                    let Link::FirstDoc(first_doc) = full.link() else {
                        unreachable!("a tail has no next block")
                    };
                    let (bytes, len) = code(doc - first_doc);
                    (tail_number, fill) = (self.add_block(extent), LINK_BYTES + len);
                    tail = shard.blocks.at(tail_number);
                    tail.set_link(Link::FirstDoc(doc));
                    tail.write(LINK_BYTES, bytes);
                    full.set_link(Link::Next(tail_number));
                }
            }
            (doc_gap, next) = (0, position + 1);
        }
        head.set_tail(tail_number, fill);
        head.set_progress(doc, docs + 1);
    }
}
