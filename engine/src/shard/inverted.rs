//! A batch's documents with their words grouped by term, and the terms hashed.
//!
//! This is done on the caller's thread, before the writer's lock is taken. All that is left to do
//! under the lock is one lookup and one append for each term of each document.

use foldhash::fast::RandomState;
use tillite_segment_format::{Result, memory};

use super::block::BLOCK_BYTES;
use super::stub::{STUB_TERM_BYTES, Stub, rest_of};
use super::term_table::{HASHER, hash_term};
use crate::document::PrefixLengths;
use crate::text::{TERM_PAD_BYTES, Tokens, indexed_prefixes, put_field_term, put_prefix_term};

/// A term's share of the vocabulary, and of the term table just after that has doubled.
const TABLE_BYTES_PER_TERM: usize = 16;
/// An upper estimate of what a position takes in a shard, with its share of the links. The first
/// position in a document takes as much again.
const BYTES_PER_POSTING: usize = 4;
/// At worst, a term of a document needs a head block and a block for its first posting.
const WORST_BLOCKS_PER_ENTRY: usize = 2;
/// At worst, a long term needs another block for so many bytes of its rest.
const WORST_REST_BYTES_PER_BLOCK: usize = 32;
/// At worst, a block holds only so many positions.
const WORST_POSITIONS_PER_BLOCK: usize = 6;
/// Memory is reserved for this many tokens at a time.
const TOKENS_PER_RESERVATION: usize = 4096;

/// One term of one document.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub stub: Stub,
    pub hash: u32,
    /// Where the term's rest is in [`Inverted::rests`].
    rest_start: u32,
    /// Where its positions end. They start where those of the entry before end.
    pub positions_end: u32,
}

/// The terms of a batch's documents, one document after another.
#[derive(Default)]
pub(crate) struct Inverted {
    pub(super) entries: Vec<Entry>,
    pub(super) positions: Vec<u32>,
    rests: Vec<u8>,
}

impl Inverted {
    /// The bytes of an entry's term that its stub does not hold.
    #[inline(always)]
    pub(super) fn rest(&self, entry: &Entry) -> &[u8] {
        match entry.stub.term_len().saturating_sub(STUB_TERM_BYTES) {
            0 => &[],
            len => &self.rests[entry.rest_start as usize..][..len],
        }
    }

    /// The most blocks that a shard can need for the batch.
    pub fn worst_blocks(&self) -> usize {
        self.entries.len() * WORST_BLOCKS_PER_ENTRY
            + self.rests.len() / WORST_REST_BYTES_PER_BLOCK
            + self.positions.len() / WORST_POSITIONS_PER_BLOCK
    }

    /// The most memory that a shard can need for the batch, as if no two documents shared a term.
    pub(super) fn worst_bytes(&self) -> usize {
        self.worst_blocks() * BLOCK_BYTES as usize + self.entries.len() * TABLE_BYTES_PER_TERM
    }

    /// A closer estimate, which counts each distinct term once. It takes a sort, and still errs on
    /// the high side.
    pub(super) fn estimated_bytes(&self) -> Result<usize> {
        let mut terms = Vec::new();
        memory::reserve(&mut terms, self.entries.len())?;
        let hash_and_rest_len = |entry: &Entry| (entry.hash, self.rest(entry).len() as u8);
        terms.extend(self.entries.iter().map(hash_and_rest_len));
        terms.sort_unstable();
        terms.dedup();

        let mut size_bytes = (self.entries.len() + self.positions.len()) * BYTES_PER_POSTING;
        for (_, rest_len) in terms {
            // A rest counts twice, since it takes whole blocks.
            size_bytes += BLOCK_BYTES as usize + 2 * usize::from(rest_len) + TABLE_BYTES_PER_TERM;
        }
        Ok(size_bytes)
    }
}

/// A token of the current document.
struct Occurrence {
    /// Its term's entry, counted from the document's first entry.
    entry: u32,
    position: u32,
}

/// Builds an [`Inverted`], a document at a time.
pub(crate) struct Inverter {
    pub inverted: Inverted,
    hasher: RandomState,
    /// The current document's first entry.
    first_entry: usize,
    /// A hash table of the current document's terms, with linear probing. A slot is 0, or one more
    /// than an entry's number. Its length is a power of two.
    slots: Vec<u32>,
    /// For each of the current document's entries, the last position of its term.
    last_positions: Vec<u32>,
    occurrences: Vec<Occurrence>,
    marked_term: Vec<u8>,
}

impl Inverter {
    pub fn new() -> Self {
        Self {
            inverted: Inverted::default(),
            hasher: HASHER.clone(),
            first_entry: 0,
            slots: Vec::new(),
            last_positions: Vec::new(),
            occurrences: Vec::new(),
            marked_term: Vec::new(),
        }
    }

    /// Adds the terms of one text, whose first position is `start`.
    pub fn push_tokens(&mut self, tokens: &Tokens, start: u32) -> Result<()> {
        for chunk in tokens.tokens.chunks(TOKENS_PER_RESERVATION) {
            self.make_room(chunk.len())?;
            for token in chunk {
                let from_term = &tokens.bytes[token.term_start as usize..];
                let padded = from_term
                    .first_chunk::<TERM_PAD_BYTES>()
                    .expect("terms are padded");
                let stub = Stub::of_padded(*padded, token.term_len);
                let rest = from_term
                    .get(STUB_TERM_BYTES..token.term_len.into())
                    .unwrap_or_default();
                self.push(stub, rest, start + token.position)?;
            }
        }
        Ok(())
    }

    /// The same for a field's own lists, whose terms start with `mark`.
    pub fn push_field_tokens(&mut self, mark: &[u8], tokens: &Tokens, start: u32) -> Result<()> {
        let mut term = std::mem::take(&mut self.marked_term);
        for chunk in tokens.tokens.chunks(TOKENS_PER_RESERVATION) {
            self.make_room(chunk.len())?;
            for token in chunk {
                put_field_term(mark, tokens.term(token), &mut term);
                self.push(Stub::of(&term), rest_of(&term), start + token.position)?;
            }
        }
        self.marked_term = term;
        Ok(())
    }

    /// The same for the prefix index.
    pub fn push_prefixes(
        &mut self,
        tokens: &Tokens,
        lengths: PrefixLengths,
        start: u32,
    ) -> Result<()> {
        let mut term = std::mem::take(&mut self.marked_term);
        for token in &tokens.tokens {
            for prefix in indexed_prefixes(tokens.term(token), lengths) {
                put_prefix_term(prefix, &mut term);
                self.make_room(1)?;
                self.push(Stub::of(&term), rest_of(&term), start + token.position)?;
            }
        }
        self.marked_term = term;
        Ok(())
    }

    /// Adds a term that is not part of the text, such as a keyword's.
    pub fn push_term(&mut self, term: &[u8]) -> Result<()> {
        self.make_room(1)?;
        self.push(Stub::of(term), rest_of(term), 0)
    }

    /// Makes room for `more_terms`, even if all of them are new.
    fn make_room(&mut self, more_terms: usize) -> Result<()> {
        memory::reserve(&mut self.inverted.entries, more_terms)?;
        memory::reserve(&mut self.last_positions, more_terms)?;
        memory::reserve(&mut self.occurrences, more_terms)?;

        // The table is at most half full, and at most a quarter just after it has grown.
        let entries = &self.inverted.entries[self.first_entry..];
        let most_terms = entries.len() + more_terms;
        if self.slots.len() >= 2 * most_terms {
            return Ok(());
        }
        let len = (4 * most_terms).next_power_of_two();
        self.slots.clear();
        memory::reserve(&mut self.slots, len)?;
        self.slots.resize(len, 0);
        let mask = len - 1;
        for (slot_value, entry) in (1..).zip(entries) {
            let mut index = entry.hash as usize & mask;
            while self.slots[index] != 0 {
                index = (index + 1) & mask;
            }
            self.slots[index] = slot_value;
        }
        Ok(())
    }

    /// Until the document ends, an entry's `positions_end` holds its term frequency.
    #[inline(always)]
    fn push(&mut self, stub: Stub, rest: &[u8], position: u32) -> Result<()> {
        let hash = hash_term(&self.hasher, stub, rest);
        let mask = self.slots.len() - 1;
        let mut index = hash as usize & mask;
        while let Some(number) = self.slots[index].checked_sub(1) {
            let entry_index = self.first_entry + number as usize;
            let entry = &self.inverted.entries[entry_index];
            if entry.stub == stub && (rest.is_empty() || self.inverted.rest(entry) == rest) {
                // A term counts once at a position, as when a word is its own stem.
                let last_position = &mut self.last_positions[number as usize];
                if *last_position != position {
                    *last_position = position;
                    self.inverted.entries[entry_index].positions_end += 1;
                    self.occurrences.push(Occurrence {
                        entry: number,
                        position,
                    });
                }
                return Ok(());
            }
            index = (index + 1) & mask;
        }

        let number = self.last_positions.len() as u32;
        self.slots[index] = number + 1;
        self.last_positions.push(position);
        self.occurrences.push(Occurrence {
            entry: number,
            position,
        });
        let rest_start = self.inverted.rests.len() as u32;
        self.inverted.entries.push(Entry {
            stub,
            hash,
            rest_start,
            positions_end: 1,
        });
        if !rest.is_empty() {
            memory::extend(&mut self.inverted.rests, rest)?;
        }
        Ok(())
    }

    /// Ends the current document, and gives the number of entries so far.
    pub fn end_document(&mut self) -> Result<usize> {
        let Inverted {
            entries, positions, ..
        } = &mut self.inverted;
        memory::reserve(positions, self.occurrences.len())?;

        // A counting sort groups the positions by term. Each entry's term frequency is first
        // replaced by where its positions start. Writing them moves that on to where they end.
        let own_entries = &mut entries[self.first_entry..];
        let mut end = positions.len() as u32;
        for entry in own_entries.iter_mut() {
            let term_frequency = entry.positions_end;
            entry.positions_end = end;
            end += term_frequency;
        }
        positions.resize(end as usize, 0);
        for occurrence in self.occurrences.drain(..) {
            let cursor = &mut own_entries[occurrence.entry as usize].positions_end;
            positions[*cursor as usize] = occurrence.position;
            *cursor += 1;
        }

        self.slots.clear();
        self.last_positions.clear();
        self.first_entry = entries.len();
        Ok(self.first_entry)
    }
}
