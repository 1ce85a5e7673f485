//! Documents with their words grouped by term and hashed. This is done before the writer's lock is taken.

use foldhash::fast::RandomState;
use tillite_segment_format::{Result, memory};

use super::blocks::{BLOCK_BYTES, STUB_TERM_BYTES, Stub};
use super::term_table::{HASHER, hash};
use crate::text::{TERM_PAD_BYTES, Tokens};

/// A term's share of the hash array, just after that has doubled.
const VOCABULARY_BYTES_PER_TERM: usize = 12;
/// What a position takes in a shard at most, and what the first in a document takes beyond that, with block links.
const BYTES_PER_POSTING: usize = 4;

/// One term of one document.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub stub: Stub,
    pub hash: u32,
    /// Where the term's bytes after its stub are.
    rest_start: u32,
    /// Where its positions end. They start where those of the entry before end.
    pub positions_end: u32,
}

/// The terms of a batch's documents.
#[derive(Default)]
pub(crate) struct Inverted {
    pub(super) entries: Vec<Entry>,
    pub(super) positions: Vec<u32>,
    rests: Vec<u8>,
}

impl Inverted {
    #[inline(always)]
    pub(super) fn rest(&self, entry: &Entry) -> &[u8] {
        match entry.stub.term_len().saturating_sub(STUB_TERM_BYTES) {
            0 => &[],
            len => &self.rests[entry.rest_start as usize..][..len],
        }
    }

    /// The most blocks that a shard can need for all this.
    pub fn worst_blocks(&self) -> usize {
        2 * self.entries.len() + self.rests.len() / 32 + self.positions.len() / 6
    }

    /// The most memory that a shard can need for all this, as if no two documents shared a term.
    pub(super) fn worst_bytes(&self) -> usize {
        self.worst_blocks() * BLOCK_BYTES as usize + self.entries.len() * VOCABULARY_BYTES_PER_TERM
    }

    /// A closer estimate, which takes a sort. It still errs on the high side.
    pub(super) fn estimated_bytes(&self) -> Result<usize> {
        let mut terms = Vec::new();
        memory::reserve(&mut terms, self.entries.len())?;
        terms.extend(
            self.entries
                .iter()
                .map(|entry| (entry.hash, self.rest(entry).len() as u8)),
        );
        terms.sort_unstable();
        terms.dedup();
        let head_bytes = |&(_, rest_bytes): &(u32, u8)| {
            BLOCK_BYTES as usize + 2 * usize::from(rest_bytes) + VOCABULARY_BYTES_PER_TERM
        };
        let postings = self.entries.len() + self.positions.len();
        Ok(terms.iter().map(head_bytes).sum::<usize>() + postings * BYTES_PER_POSTING)
    }
}

/// Builds an [`Inverted`], a document at a time.
pub(crate) struct Inverter {
    pub inverted: Inverted,
    hasher: RandomState,
    first_entry: usize,
    /// For the current document: a hash table of one more than each entry's number, the last position of
    /// each entry, and each occurrence's entry and position.
    slots: Vec<u32>,
    last_positions: Vec<u32>,
    occurrences: Vec<(u32, u32)>,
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
        }
    }

    /// Adds the terms of one text, whose first position is `start`.
    pub fn push_tokens(&mut self, tokens: &Tokens, start: u32) -> Result<()> {
        for some in tokens.tokens.chunks(4096) {
            self.make_room(some.len())?;
            for token in some {
                let from_term = &tokens.bytes[token.term_start as usize..];
                let padded = from_term
                    .first_chunk::<TERM_PAD_BYTES>()
                    .expect("terms are padded");
                let rest = from_term
                    .get(STUB_TERM_BYTES..token.term_len.into())
                    .unwrap_or_default();
                self.push(
                    Stub::of_padded(*padded, token.term_len),
                    rest,
                    start + token.position,
                )?;
            }
        }
        Ok(())
    }

    /// Adds a term that has no place in the text.
    pub fn push_term(&mut self, term: &[u8]) -> Result<()> {
        self.make_room(1)?;
        self.push(
            Stub::of(term),
            term.get(STUB_TERM_BYTES..).unwrap_or_default(),
            0,
        )
    }

    fn make_room(&mut self, more: usize) -> Result<()> {
        memory::reserve(&mut self.inverted.entries, more)?;
        memory::reserve(&mut self.last_positions, more)?;
        memory::reserve(&mut self.occurrences, more)?;
        let entries = &self.inverted.entries[self.first_entry..];
        if self.slots.len() < 2 * (entries.len() + more) {
            let len = (4 * (entries.len() + more)).next_power_of_two();
            self.slots.clear();
            memory::reserve(&mut self.slots, len)?;
            self.slots.resize(len, 0);
            for (number, entry) in (1..).zip(entries) {
                let mut index = entry.hash as usize & (len - 1);
                while self.slots[index] != 0 {
                    index = (index + 1) & (len - 1);
                }
                self.slots[index] = number;
            }
        }
        Ok(())
    }

    /// Until the document ends, an entry's `positions_end` is its count.
    #[inline(always)]
    fn push(&mut self, stub: Stub, rest: &[u8], position: u32) -> Result<()> {
        let hash = hash(&self.hasher, stub, rest);
        let mask = self.slots.len() - 1;
        let mut index = hash as usize & mask;
        while let Some(number) = self.slots[index].checked_sub(1) {
            let at = self.first_entry + number as usize;
            let entry = &self.inverted.entries[at];
            if entry.stub == stub && (rest.is_empty() || self.inverted.rest(entry) == rest) {
                if std::mem::replace(&mut self.last_positions[number as usize], position)
                    != position
                {
                    self.inverted.entries[at].positions_end += 1;
                    self.occurrences.push((number, position));
                }
                return Ok(());
            }
            index = (index + 1) & mask;
        }
        self.occurrences
            .push((self.last_positions.len() as u32, position));
        self.last_positions.push(position);
        self.slots[index] = self.last_positions.len() as u32;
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
        let own = &mut entries[self.first_entry..];
        let mut end = positions.len() as u32;
        for entry in own.iter_mut() {
            end += std::mem::replace(&mut entry.positions_end, end);
        }
        positions.resize(end as usize, 0);
        for (number, position) in self.occurrences.drain(..) {
            let next = &mut own[number as usize].positions_end;
            positions[*next as usize] = position;
            *next += 1;
        }
        self.slots.clear();
        self.last_positions.clear();
        self.first_entry = entries.len();
        Ok(self.first_entry)
    }
}
