//! The hash array from terms to head blocks.
//!
//! It is 64 tables that grow one at a time, so no write waits for more than a 64th of the terms to move.
//! A slot is a block number and six bits of the hash, which spare most probes a visit to the block.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, LazyLock};

use foldhash::fast::RandomState;
use parking_lot::RwLock;
use tillite_segment_format::Isa;

use super::blocks::{Blocks, STUB_TERM_BYTES, Stub};
use crate::text::MAX_TERM_BYTES;

const TABLES: usize = 64;
const TAG_BITS: u32 = 6;
const TAG_MASK: u32 = (1 << TAG_BITS) - 1;

/// Seeded anew in each process, so that no text can be made to collide.
pub(super) static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

/// `rest` is the term's bytes after those of its stub.
#[inline(always)]
pub(super) fn hash(hasher: &RandomState, stub: Stub, rest: &[u8]) -> u32 {
    let hash = if rest.is_empty() {
        hasher.hash_one(stub.bits())
    } else {
        hasher.hash_one((stub.bits(), rest))
    };
    (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

pub(super) fn hash_of(term: &[u8]) -> (u32, Stub, &[u8]) {
    let (stub, rest) = (
        Stub::of(term),
        term.get(STUB_TERM_BYTES..).unwrap_or_default(),
    );
    (hash(&HASHER, stub, rest), stub, rest)
}

#[derive(Clone)]
struct Table(Arc<[AtomicU32]>);

impl Table {
    fn new(len: usize) -> Self {
        Self(
            std::iter::repeat_with(AtomicU32::default)
                .take(len)
                .collect(),
        )
    }

    /// The bits of a hash are, from the top: the slot, the table and the tag.
    #[inline(always)]
    fn first_slot(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.0.len() as u64) >> 32) as usize
    }

    /// The first head with the hash's tag that `is_wanted`, or else the empty slot where it belongs.
    #[inline(always)]
    fn probe(&self, hash: u32, mut is_wanted: impl FnMut(u32) -> bool) -> Result<u32, &AtomicU32> {
        let mut index = self.first_slot(hash);
        loop {
            let slot = self.0[index].load(Acquire);
            if slot == 0 {
                return Err(&self.0[index]);
            }
            if (slot ^ hash) & TAG_MASK == 0 && is_wanted(slot >> TAG_BITS) {
                return Ok(slot >> TAG_BITS);
            }
            index = if index + 1 == self.0.len() {
                0
            } else {
                index + 1
            };
        }
    }

    fn insert(&self, hash: u32, head: u32) {
        if let Err(slot) = self.probe(hash, |_| false) {
            slot.store(head << TAG_BITS | hash & TAG_MASK, Release);
        }
    }

    /// Calls `visit` with each head, whose block has been prefetched.
    fn for_each_head(&self, blocks: &Blocks, mut visit: impl FnMut(u32)) {
        for slots in self.0.chunks(32) {
            let heads = || {
                slots
                    .iter()
                    .map(|slot| slot.load(Acquire) >> TAG_BITS)
                    .filter(|&head| head != 0)
            };
            heads().for_each(|head| Isa::prefetch(blocks.at(head)));
            heads().for_each(&mut visit);
        }
    }
}

#[inline(always)]
fn table_of(hash: u32) -> usize {
    (hash >> TAG_BITS) as usize % TABLES
}

/// The readers' side.
pub(super) struct Vocabulary([RwLock<Table>; TABLES]);

impl Vocabulary {
    pub fn find(&self, blocks: &Blocks, term: &[u8]) -> Option<u32> {
        let (hash, stub, rest) = (term.len() <= MAX_TERM_BYTES).then(|| hash_of(term))?;
        self.0[table_of(hash)]
            .read()
            .probe(hash, |head| blocks.has_term(head, stub, rest))
            .ok()
    }

    pub fn for_each_head(&self, blocks: &Blocks, mut visit: impl FnMut(u32)) {
        for table in &self.0 {
            let table = table.read().clone();
            table.for_each_head(blocks, &mut visit);
        }
    }
}

/// The writer's side, which reaches the same tables without a lock.
pub(super) struct VocabularyWriter {
    tables: [Table; TABLES],
    lens: [u32; TABLES],
    pub terms: u32,
    pub slots: u64,
}

impl VocabularyWriter {
    pub fn new() -> (Self, Vocabulary) {
        const FIRST_LEN: usize = 8;
        let tables = std::array::from_fn(|_| Table::new(FIRST_LEN));
        let shared = Vocabulary(tables.clone().map(RwLock::new));
        (
            Self {
                tables,
                lens: [0; TABLES],
                terms: 0,
                slots: (TABLES * FIRST_LEN) as u64,
            },
            shared,
        )
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u32) {
        let table = &self.tables[table_of(hash)];
        Isa::prefetch(&table.0[table.first_slot(hash)]);
    }

    #[inline(always)]
    pub fn find(&self, hash: u32, is_wanted: impl FnMut(u32) -> bool) -> Option<u32> {
        self.tables[table_of(hash)].probe(hash, is_wanted).ok()
    }

    /// Adds a term whose head block is written.
    pub fn insert(&mut self, shared: &Vocabulary, blocks: &Blocks, hash: u32, head: u32) {
        let number = table_of(hash);
        let table = &mut self.tables[number];
        table.insert(hash, head);
        self.terms += 1;
        self.lens[number] += 1;
        if self.lens[number] as usize * 10 > table.0.len() * 7 {
            let grown = Table::new(table.0.len() * 2);
            let mut term = Vec::new();
            table.for_each_head(blocks, |head| {
                blocks.read_term(head, &mut term);
                grown.insert(hash_of(&term).0, head);
            });
            self.slots += table.0.len() as u64;
            *shared.0[number].write() = grown.clone();
            *table = grown;
        }
    }
}
