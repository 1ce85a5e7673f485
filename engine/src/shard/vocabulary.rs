//! A shard's terms in order, for flushes, prefixes and typos.
//!
//! The writer only lists the head block of each new term. A search sorts the terms that have come
//! since the last search, and merges them into a short run of recent terms. Now and then that run
//! is merged into the long run of all older terms.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tillite_segment_format::{Result, memory};

use super::arena::Arena;
use super::column::Column;

/// How many bytes of a term its sort key holds.
const SORTED_PREFIX_BYTES: usize = 12;
/// The recent run is merged once it has more than one in so many of the older terms.
const OLD_TERMS_PER_RECENT_TERM: usize = 32;
/// Each step of a galloping search reaches so many times as far as the previous step.
const GALLOP_FACTOR: usize = 4;

/// A term's first bytes in the high 96 bits, and its head block in the low 32. As one integer, it
/// sorts by those bytes without a visit to the block.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TermKey(u128);

impl TermKey {
    #[inline]
    fn new(term: &[u8], head: u32) -> Self {
        let mut bytes = [0; size_of::<u128>()];
        let len = term.len().min(SORTED_PREFIX_BYTES);
        bytes[..len].copy_from_slice(&term[..len]);
        Self(u128::from_be_bytes(bytes) | u128::from(head))
    }

    #[inline]
    fn prefix(self) -> u128 {
        self.0 >> u32::BITS
    }

    #[inline]
    pub fn head(self) -> u32 {
        self.0 as u32
    }
}

/// Two sorted runs, which together have each of the first so many terms once.
#[derive(Clone, Default)]
pub(crate) struct SortedRuns {
    old: Arc<Vec<TermKey>>,
    recent: Arc<Vec<TermKey>>,
}

impl SortedRuns {
    pub fn runs(&self) -> [&[TermKey]; 2] {
        [&self.old, &self.recent]
    }
}

#[derive(Default)]
pub(super) struct Vocabulary {
    /// The head block of each term, in the order in which the terms came. A reader gets their
    /// number through the lock that guards the snapshot, so every access is `Relaxed`.
    heads: Column<AtomicU32>,
    sorted: Mutex<SortedRuns>,
}

impl Vocabulary {
    pub fn set_head(&self, term_number: u32, head: u32) {
        self.heads.at(term_number).store(head, Relaxed);
    }

    pub fn heads(&self, term_numbers: Range<u32>) -> impl Iterator<Item = u32> {
        term_numbers.map(|number| self.heads.at(number).load(Relaxed))
    }

    /// Sorts terms by their first bytes, and reads whole terms only where those bytes tie.
    pub fn sort(&self, arena: &Arena, term_numbers: Range<u32>) -> Result<Vec<TermKey>> {
        let mut keys = Vec::new();
        memory::reserve(&mut keys, term_numbers.len())?;
        let mut term = Vec::new();
        for head in self.heads(term_numbers) {
            arena.read_term(head, &mut term);
            keys.push(TermKey::new(&term, head));
        }
        keys.sort_unstable();
        let mut compare = comparer(arena);
        for tied in keys.chunk_by_mut(|left, right| left.prefix() == right.prefix()) {
            tied.sort_unstable_by(&mut compare);
        }
        Ok(keys)
    }

    /// At least the first `term_count` terms.
    pub fn sorted_runs(&self, arena: &Arena, term_count: u32) -> Result<SortedRuns> {
        let mut runs = self.sorted.lock();
        let sorted_count = (runs.old.len() + runs.recent.len()) as u32;
        if sorted_count < term_count {
            let new_terms = self.sort(arena, sorted_count..term_count)?;
            let recent = merge(arena, &runs.recent, &new_terms)?;
            if recent.len() > runs.old.len() / OLD_TERMS_PER_RECENT_TERM {
                runs.old = Arc::new(merge(arena, &runs.old, &recent)?);
                runs.recent = Arc::default();
            } else {
                runs.recent = Arc::new(recent);
            }
        }
        Ok(runs.clone())
    }
}

fn comparer(arena: &Arena) -> impl FnMut(&TermKey, &TermKey) -> Ordering {
    let mut left_term = Vec::new();
    let mut right_term = Vec::new();
    move |left, right| {
        left.prefix().cmp(&right.prefix()).then_with(|| {
            arena.read_term(left.head(), &mut left_term);
            arena.read_term(right.head(), &mut right_term);
            left_term.cmp(&right_term)
        })
    }
}

/// Each key of `few` is placed by a search, and the keys of `many` between them are copied at once.
fn merge(arena: &Arena, mut many: &[TermKey], few: &[TermKey]) -> Result<Vec<TermKey>> {
    let mut merged = Vec::new();
    memory::reserve(&mut merged, many.len() + few.len())?;
    let mut compare = comparer(arena);
    for key in few {
        let (before, after) = many.split_at(gallop(many, |other| compare(other, key).is_lt()));
        merged.extend_from_slice(before);
        merged.push(*key);
        many = after;
    }
    merged.extend_from_slice(many);
    Ok(merged)
}

/// How many of `keys`, which are sorted, have a term below `target`. `term` is scratch space.
#[inline]
pub(super) fn count_below(
    arena: &Arena,
    keys: &[TermKey],
    target: &[u8],
    term: &mut Vec<u8>,
) -> usize {
    let prefix = TermKey::new(target, 0).prefix();
    gallop(keys, |key| {
        if key.prefix() != prefix {
            return key.prefix() < prefix;
        }
        arena.read_term(key.head(), term);
        **term < *target
    })
}

/// Like `partition_point`, and quicker if the point is near the start.
#[inline(always)]
fn gallop(keys: &[TermKey], mut is_before: impl FnMut(&TermKey) -> bool) -> usize {
    let mut passed = 0;
    let mut reach = 1;
    while keys.get(reach - 1).is_some_and(&mut is_before) {
        passed = reach;
        reach *= GALLOP_FACTOR;
    }
    passed + keys[passed..keys.len().min(reach - 1)].partition_point(is_before)
}
