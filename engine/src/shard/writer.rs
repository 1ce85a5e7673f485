//! Appends documents to a shard.

use std::collections::BTreeMap;
use std::sync::Arc;

use tillite_segment_format::{DocId, Isa, Result, memory};

use super::Shard;
use super::arena::Arena;
use super::block::{BLOCK_BYTES, Block, LINK_BYTES, Link, Progress, Tail};
use super::column::CAPACITY;
use super::documents::{Documents, DocumentsWriter, KEY_TABLE_BYTES_PER_DOC, NewDocument};
use super::double_vbyte::{DOCUMENT_FOLD, OCCURRENCE_FOLD, encode};
use super::growth::{Extent, Growth};
use super::inverted::{Entry, Inverted};
use super::term_table::{TermTableWriter, hash_of};

/// How many terms have their memory fetched together.
const PREFETCHED_TERMS: usize = 64;
/// Block 0 stands for no block.
const FIRST_BLOCK: u32 = 1;
/// About what a term takes in the term table, on average.
const NOMINAL_BYTES_PER_TERM: u64 = 8;
/// About what an entry of [`ShardWriter::large_tails`] takes.
const BYTES_PER_LARGE_TAIL: u64 = 32;

/// Flushing a unit takes about as long as a search needs to read this many.
const FLUSH_COST_PER_UNIT: u64 = 3;
/// Creating and syncing a flush's files takes about as long as a search needs for this many units.
const FLUSH_COST_OF_FILES: u64 = 60_000;

/// How much a shard grows by small batches between two checks for memory.
const UNCHECKED_GROWTH_BYTES: usize = 512 << 10;
/// Where blocks grow, one small batch can add up to one in so many bytes to the shard.
const BLOCK_GROWTH_DIVISOR: usize = 8;

pub(crate) struct ShardWriter {
    pub shard: Arc<Shard>,
    terms: TermTableWriter,
    documents: DocumentsWriter,
    next_block: u32,
    /// Where blocks grow, the last block of each chain that has several, by its first unit. A head
    /// records only the unit that is being filled.
    large_tails: BTreeMap<u32, Extent>,
    /// The size up to which the shard is known to have memory.
    checked_bytes: usize,
}

fn empty_shard(
    documents: Arc<Documents>,
    growth: Growth,
    has_positions: bool,
) -> (Arc<Shard>, TermTableWriter) {
    let (table_writer, terms) = TermTableWriter::new();
    let shard = Shard {
        arena: Arena::default(),
        terms,
        vocabulary: Default::default(),
        cache: Default::default(),
        bounds_averages: Default::default(),
        documents,
        growth,
        searched_units: 0.into(),
        has_positions,
    };
    (Arc::new(shard), table_writer)
}

impl ShardWriter {
    pub fn new(has_positions: bool, growth: Growth) -> Self {
        let (shard, terms) = empty_shard(Arc::default(), growth, has_positions);
        Self {
            shard,
            terms,
            documents: DocumentsWriter::default(),
            next_block: FIRST_BLOCK,
            large_tails: BTreeMap::new(),
            checked_bytes: UNCHECKED_GROWTH_BYTES,
        }
    }

    pub fn doc_count(&self) -> u32 {
        self.documents.len
    }

    pub fn term_count(&self) -> u32 {
        self.terms.term_count
    }

    /// How many more blocks, and how many more documents, the shard is sure to have numbers for.
    pub fn room(&self) -> usize {
        let unused = (CAPACITY - 1 - self.next_block.max(self.doc_count())) as usize;
        if self.shard.growth == Growth::Const {
            return unused;
        }
        // A block that grows may be as large as the rest of its chain, and stay nearly empty. So at
        // worst, everything takes twice its size.
        (unused / 2).saturating_sub(self.next_block as usize)
    }

    /// How many units searches have to read to spend as much time as flushing the shard would.
    pub fn flush_cost_units(&self) -> u64 {
        u64::from(self.next_block) * FLUSH_COST_PER_UNIT + FLUSH_COST_OF_FILES
    }

    /// The memory that the shard takes.
    pub fn size_bytes(&self) -> u64 {
        self.size_without_term_table() + self.terms.size_bytes()
    }

    /// Nearly the same, but it does not depend on the hash seed. So flushes come at the same writes
    /// in every run.
    pub fn nominal_bytes(&self) -> u64 {
        self.size_without_term_table() + u64::from(self.terms.term_count) * NOMINAL_BYTES_PER_TERM
    }

    fn size_without_term_table(&self) -> u64 {
        u64::from(self.next_block - FIRST_BLOCK) * u64::from(BLOCK_BYTES)
            + self.documents.size_bytes
            + u64::from(self.term_count()) * size_of::<u32>() as u64
            + self.large_tails.len() as u64 * BYTES_PER_LARGE_TAIL
    }

    /// Fails unless there is memory to append `inverted`, and `other_bytes` beside it. Gives the
    /// sum of both.
    ///
    /// [`Self::append`] must not fail, since readers see its work at once, and the batch is in the
    /// log by then.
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

    /// What even a small batch can take, when it makes a table double or gives a long chain its
    /// next block.
    fn regrowth_bytes(&self) -> usize {
        // The subtables of the term table fill at about the same rate, so they all double together.
        let mut size_bytes = self.terms.size_bytes() as usize;
        if self.shard.growth != Growth::Const {
            size_bytes += self.size_bytes() as usize / BLOCK_GROWTH_DIVISOR;
        }
        let has_key_table = !self.shard.documents.is_in_key_order(self.doc_count());
        if has_key_table {
            size_bytes += self.doc_count() as usize * KEY_TABLE_BYTES_PER_DOC;
        }
        size_bytes
    }

    /// Appending a term's postings takes three dependent cache misses: the table's slot, the head
    /// and the tail. So terms are handled in groups, in four passes. Each pass prefetches what the
    /// next one needs, and the misses of a whole group overlap.
    pub fn append(&mut self, document: &NewDocument<'_>, inverted: &Inverted) -> DocId {
        let shard = Arc::clone(&self.shard);
        let doc = self.documents.push(&shard.documents, document);
        let mut positions_start = match document.entries.start.checked_sub(1) {
            Some(previous) => inverted.entries[previous].positions_end as usize,
            None => 0,
        };
        for entries in inverted.entries[document.entries.clone()].chunks(PREFETCHED_TERMS) {
            for entry in entries {
                self.terms.prefetch(entry.hash);
            }

            // A head is guessed by its tag alone, since comparing its term would wait for it.
            let mut heads = [shard.arena.at(0); PREFETCHED_TERMS];
            for (head, entry) in heads.iter_mut().zip(entries) {
                let guess = self.terms.find(entry.hash, |_| true);
                *head = shard.arena.at(guess.unwrap_or(0));
                Isa::prefetch(*head);
            }

            let mut tails = heads;
            for ((head, tail), entry) in heads.iter_mut().zip(&mut tails).zip(entries) {
                let rest = inverted.rest(entry);
                let is_guess_confirmed = head.stub() == entry.stub && rest.is_empty();
                if !is_guess_confirmed {
                    *head = self.find_or_add(&shard, entry, rest);
                }
                *tail = shard.arena.at(head.tail().block);
                Isa::prefetch(*tail);
            }

            for ((head, tail), entry) in heads.into_iter().zip(tails).zip(entries) {
                let positions = &inverted.positions[positions_start..entry.positions_end as usize];
                self.append_postings(&shard, head, tail, doc.0 + 1, positions);
                positions_start = entry.positions_end as usize;
            }
        }
        doc
    }

    /// The head block of an entry's term.
    fn find_or_add<'s>(&mut self, shard: &'s Shard, entry: &Entry, rest: &[u8]) -> &'s Block {
        let has_term = |head| shard.arena.has_term(head, entry.stub, rest);
        if let Some(head) = self.terms.find(entry.hash, has_term) {
            return shard.arena.at(head);
        }
        let head = self.next_block;
        self.next_block += shard.arena.write_head(head, entry.stub, rest);
        self.add_term(shard, entry.hash, head);
        shard.arena.at(head)
    }

    fn add_term(&mut self, shard: &Shard, hash: u32, head: u32) {
        shard.vocabulary.set_head(self.terms.term_count, head);
        self.terms.insert(&shard.terms, &shard.arena, hash, head);
    }

    /// Appends one document's postings to a chain. `unit` is where the chain's tail is, and `doc`
    /// counts from 1.
    ///
    /// A posting never straddles two units. The first posting of a block counts its document from
    /// the first document of the block before, so that a reader can skip from block to block.
    #[inline(always)]
    fn append_postings<'s>(
        &mut self,
        shard: &'s Shard,
        head: &Block,
        mut unit: &'s Block,
        doc: u32,
        positions: &[u32],
    ) {
        let progress = head.progress();
        let mut tail = head.tail();
        let mut doc_gap = doc - progress.last_doc;
        let mut position_after = 0;
        // Without positions, the document has one posting, which holds the term frequency.
        let posting_count = if shard.has_positions {
            positions.len()
        } else {
            1
        };
        for &position in &positions[..posting_count] {
            let encode_posting = |doc_gap: u32| {
                if shard.has_positions {
                    encode(position + 1 - position_after, doc_gap + 1, OCCURRENCE_FOLD)
                } else {
                    encode(doc_gap, positions.len() as u32, DOCUMENT_FOLD)
                }
            };
            let code = encode_posting(doc_gap);
            if tail.used_bytes + code.len <= BLOCK_BYTES {
                unit.write(tail.used_bytes, code.bytes);
                tail.used_bytes += code.len;
            } else {
                let extent = self.extent_of_tail(tail.block);
                let has_another_unit = tail.block + 1 < extent.first + extent.units;
                if has_another_unit {
                    tail = Tail {
                        block: tail.block + 1,
                        used_bytes: code.len,
                    };
                    unit = shard.arena.at(tail.block);
                    unit.write(0, code.bytes);
                } else {
                    let full = if extent.units == 1 {
                        unit
                    } else {
                        shard.arena.at(extent.first)
                    };
                    let Link::FirstDoc(first_doc) = full.link() else {
                        unreachable!("a tail has no next block")
                    };
                    let code = encode_posting(doc - first_doc);
                    tail = Tail {
                        block: self.add_block(extent),
                        used_bytes: LINK_BYTES + code.len,
                    };
                    unit = shard.arena.at(tail.block);
                    unit.set_link(Link::FirstDoc(doc));
                    unit.write(LINK_BYTES, code.bytes);
                    // This comes last, because it lets readers into the new block.
                    full.set_link(Link::Next(tail.block));
                }
            }
            doc_gap = 0;
            position_after = position + 1;
        }
        head.set_tail(tail);
        head.set_progress(Progress {
            last_doc: doc,
            doc_count: progress.doc_count + 1,
        });
    }

    /// The last block of a chain, given one of that block's units.
    #[inline(always)]
    fn extent_of_tail(&self, unit: u32) -> Extent {
        if self.shard.growth != Growth::Const
            && let Some((_, &extent)) = self.large_tails.range(..=unit).next_back()
            && unit < extent.first + extent.units
        {
            return extent;
        }
        Extent::single(unit)
    }

    /// Allocates the block that follows `full`, and gives its number.
    #[inline(always)]
    fn add_block(&mut self, full: Extent) -> u32 {
        let extent = full.next(self.next_block, self.shard.growth);
        self.next_block += extent.units;
        if self.shard.growth != Growth::Const {
            self.large_tails.remove(&full.first);
            self.large_tails.insert(extent.first, extent);
        }
        extent.first
    }

    /// Goes on with a copy of the shard in which the blocks of each chain lie in a row. Readers
    /// keep the old shard.
    pub fn collate(&mut self) {
        let old = Arc::clone(&self.shard);
        let term_count = self.term_count();
        (self.shard, self.terms) =
            empty_shard(Arc::clone(&old.documents), old.growth, old.has_positions);
        self.next_block = FIRST_BLOCK;
        self.large_tails.clear();
        let new = Arc::clone(&self.shard);
        let mut term = Vec::new();
        for old_head in old.vocabulary.heads(0..term_count) {
            let head = self.copy_chain(&old.arena, old_head, &new);
            old.read_term(old_head, &mut term);
            self.add_term(&new, hash_of(&term), head);
        }
    }

    /// Gives the copy's head.
    fn copy_chain(&mut self, old: &Arena, old_head: u32, new: &Shard) -> u32 {
        let copy_units = |from: u32, to: u32, units: u32| {
            for unit in 0..units {
                new.arena.at(to + unit).copy_from(old.at(from + unit));
            }
        };
        let head = self.next_block;
        let head_units = old.at(old_head).head_units();
        copy_units(old_head, head, head_units);
        self.next_block += head_units;

        let mut source = old_head;
        let mut copy = Extent::single(head);
        while let Link::Next(next) = old.at(source).link() {
            let first = self.add_block(copy);
            new.arena.at(copy.first).set_link(Link::Next(first));
            source = next;
            copy = copy.next(first, new.growth);
            copy_units(source, first, copy.units);
        }

        // The tail is as many units into the last block as it was before.
        let old_tail = old.at(old_head).tail();
        let block = copy.first + (old_tail.block - source);
        new.arena.at(head).set_tail(Tail { block, ..old_tail });
        head
    }
}
