//! The hash table from terms to their head blocks, with linear probing.
//!
//! It is 64 subtables that grow one at a time, so no write waits for more than a 64th of the terms
//! to move. A slot holds a block number and a *tag*: six bits of the hash, which spare most probes
//! a visit to the block. The terms themselves are only in the head blocks.
//!
//! From the lowest up, the bits of a hash are the tag, the subtable, and the slot.

use std::hash::BuildHasher;
#[cfg(not(all(test, tillite_loom)))]
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, LazyLock};

use foldhash::fast::RandomState;
// The model checker has atomics of its own.
#[cfg(all(test, tillite_loom))]
use loom::sync::atomic::AtomicU32;
use parking_lot::RwLock;
use tillite_segment_format::Isa;

use super::arena::Arena;
use super::stub::{Stub, rest_of};
use crate::text::MAX_TERM_BYTES;

const SUBTABLES: usize = 64;
const INITIAL_SLOTS: usize = 8;
/// A subtable doubles when it is fuller than this.
const MAX_LOAD_PERCENT: usize = 70;
const TAG_BITS: u32 = 6;
const TAG_MASK: u32 = (1 << TAG_BITS) - 1;
const EMPTY: u32 = 0;
/// A walk over all terms prefetches the head blocks of this many slots together.
const PREFETCHED_SLOTS: usize = 32;

/// It is seeded anew in each process, so that no text can be made to collide.
pub(super) static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

#[inline(always)]
pub(super) fn hash_term(hasher: &RandomState, stub: Stub, rest: &[u8]) -> u32 {
    // Fibonacci hashing: multiplying by 2⁶⁴ over the golden ratio mixes every bit into the top
    // half.
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let hash = if rest.is_empty() {
        hasher.hash_one(stub.bits())
    } else {
        hasher.hash_one((stub.bits(), rest))
    };
    (hash.wrapping_mul(GOLDEN_RATIO) >> u32::BITS) as u32
}

pub(super) fn hash_of(term: &[u8]) -> u32 {
    hash_term(&HASHER, Stub::of(term), rest_of(term))
}

#[inline(always)]
fn subtable_of(hash: u32) -> usize {
    (hash >> TAG_BITS) as usize % SUBTABLES
}

/// Where a probe ends.
enum Probe<'a> {
    Found { head: u32 },
    Vacant(&'a AtomicU32),
}

/// A slot is stored with `Release` and loaded with `Acquire`. So a reader who finds a head block
/// also sees the term in it.
#[derive(Clone)]
struct Subtable(Arc<[AtomicU32]>);

impl Subtable {
    fn new(slots: usize) -> Self {
        Self(
            std::iter::repeat_with(AtomicU32::default)
                .take(slots)
                .collect(),
        )
    }

    /// Scales the hash to the number of slots by a multiplication, so its top bits decide.
    #[inline(always)]
    fn first_slot(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.0.len() as u64) >> u32::BITS) as usize
    }

    /// Looks for the first head that has the hash's tag and `is_wanted`.
    #[inline(always)]
    fn probe(&self, hash: u32, mut is_wanted: impl FnMut(u32) -> bool) -> Probe<'_> {
        let mut index = self.first_slot(hash);
        loop {
            let slot = self.0[index].load(Acquire);
            if slot == EMPTY {
                return Probe::Vacant(&self.0[index]);
            }
            let head = slot >> TAG_BITS;
            let has_tag = (slot ^ hash) & TAG_MASK == 0;
            if has_tag && is_wanted(head) {
                return Probe::Found { head };
            }
            index = if index + 1 == self.0.len() {
                0
            } else {
                index + 1
            };
        }
    }

    #[inline(always)]
    fn find(&self, hash: u32, is_wanted: impl FnMut(u32) -> bool) -> Option<u32> {
        match self.probe(hash, is_wanted) {
            Probe::Found { head } => Some(head),
            Probe::Vacant(_) => None,
        }
    }

    /// The term is not in the table yet.
    fn insert(&self, hash: u32, head: u32) {
        if let Probe::Vacant(slot) = self.probe(hash, |_| false) {
            slot.store(head << TAG_BITS | (hash & TAG_MASK), Release);
        }
    }

    /// Calls `visit` with each head, whose block has been prefetched.
    fn for_each_head(&self, arena: &Arena, mut visit: impl FnMut(u32)) {
        for slots in self.0.chunks(PREFETCHED_SLOTS) {
            let heads = || {
                let values = slots.iter().map(|slot| slot.load(Acquire));
                values
                    .filter(|&slot| slot != EMPTY)
                    .map(|slot| slot >> TAG_BITS)
            };
            for head in heads() {
                Isa::prefetch(arena.at(head));
            }
            for head in heads() {
                visit(head);
            }
        }
    }
}

/// The readers' side. A lock guards only which subtable is current, so the writer takes it only to
/// swap in a larger one.
pub(super) struct TermTable([RwLock<Subtable>; SUBTABLES]);

impl TermTable {
    /// The head block of `term`.
    pub fn find(&self, arena: &Arena, term: &[u8]) -> Option<u32> {
        if term.len() > MAX_TERM_BYTES {
            return None;
        }
        let stub = Stub::of(term);
        let rest = rest_of(term);
        let hash = hash_term(&HASHER, stub, rest);
        let subtable = self.0[subtable_of(hash)].read();
        subtable.find(hash, |head| arena.has_term(head, stub, rest))
    }
}

/// The writer's side, which reaches the same subtables without a lock.
pub(super) struct TermTableWriter {
    subtables: [Subtable; SUBTABLES],
    /// How many terms each subtable has.
    subtable_terms: [u32; SUBTABLES],
    pub term_count: u32,
    slot_count: u64,
}

impl TermTableWriter {
    /// Both sides of an empty table.
    pub fn new() -> (Self, TermTable) {
        let subtables = std::array::from_fn(|_| Subtable::new(INITIAL_SLOTS));
        let table = TermTable(subtables.clone().map(RwLock::new));
        let writer = Self {
            subtables,
            subtable_terms: [0; SUBTABLES],
            term_count: 0,
            slot_count: (SUBTABLES * INITIAL_SLOTS) as u64,
        };
        (writer, table)
    }

    pub fn size_bytes(&self) -> u64 {
        self.slot_count * size_of::<u32>() as u64
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u32) {
        let subtable = &self.subtables[subtable_of(hash)];
        Isa::prefetch(&subtable.0[subtable.first_slot(hash)]);
    }

    /// The first head that has the hash's tag and `is_wanted`.
    #[inline(always)]
    pub fn find(&self, hash: u32, is_wanted: impl FnMut(u32) -> bool) -> Option<u32> {
        self.subtables[subtable_of(hash)].find(hash, is_wanted)
    }

    /// Adds a term whose head block is written.
    pub fn insert(&mut self, table: &TermTable, arena: &Arena, hash: u32, head: u32) {
        let number = subtable_of(hash);
        self.subtables[number].insert(hash, head);
        self.term_count += 1;
        self.subtable_terms[number] += 1;
        let slots = self.subtables[number].0.len();
        if self.subtable_terms[number] as usize * 100 > slots * MAX_LOAD_PERCENT {
            self.double(table, arena, number);
        }
    }

    /// A slot does not keep the whole hash, so every term is read and hashed again.
    fn double(&mut self, table: &TermTable, arena: &Arena, number: usize) {
        let old = &self.subtables[number];
        let doubled = Subtable::new(old.0.len() * 2);
        let mut term = Vec::new();
        old.for_each_head(arena, |head| {
            arena.read_term(head, &mut term);
            doubled.insert(hash_of(&term), head);
        });
        self.slot_count += old.0.len() as u64;
        *table.0[number].write() = doubled.clone();
        self.subtables[number] = doubled;
    }
}
