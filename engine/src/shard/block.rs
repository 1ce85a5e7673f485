//! One 64-byte block, as eight atomic words.
//!
//! | Bytes | In every block |
//! |---|---|
//! | 0..4 | The [`Link`] |
//!
//! | Bytes | In a head block only |
//! |---|---|
//! | 4..8 | The [`Tail`] |
//! | 8..16 | The [`Progress`] |
//! | 16..32 | The term's [`Stub`]. The rest of a long term follows, through more blocks if need be. |
//!
//! Postings take the remaining bytes, and zeros mark where they end. In a chain, documents are
//! numbered from 1.
//!
//! There is only one writer. So it loads with `Relaxed`, and changes a word by a load and a store,
//! without an atomic read-modify-write.

#[cfg(not(all(test, tillite_loom)))]
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

// The model checker has atomics of its own.
#[cfg(all(test, tillite_loom))]
use loom::sync::atomic::AtomicU64;

use super::stub::Stub;

pub(super) const BLOCK_BYTES: u32 = 64;
pub(super) const LINK_BYTES: u32 = 4;
pub(super) const WORD_BYTES: u32 = 8;
/// Where a head block has its stub.
pub(super) const STUB_START: u32 = 16;
/// Where a head block's term starts, after its length.
pub(super) const TERM_START: u32 = STUB_START + 1;

const WORDS: usize = (BLOCK_BYTES / WORD_BYTES) as usize;
const LINK_AND_TAIL_WORD: usize = 0;
const PROGRESS_WORD: usize = 1;
const STUB_WORD: usize = (STUB_START / WORD_BYTES) as usize;

/// The bit that tells the two kinds of link apart.
const IS_NEXT: u32 = 1 << 31;
/// A tail is its block's number, and in these low bits its used bytes less one.
const USED_BITS: u32 = 6;

/// The first four bytes of a block.
pub(super) enum Link {
    /// The next block of the chain.
    Next(u32),
    /// The block is the last so far, and this is its first document. In a head it is 0.
    FirstDoc(u32),
}

/// Where a chain's next posting goes. Only the writer needs this.
#[derive(Clone, Copy)]
pub(super) struct Tail {
    pub block: u32,
    pub used_bytes: u32,
}

/// How far a chain has got. The postings of these documents are complete.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub last_doc: u32,
    pub doc_count: u32,
}

/// It fills one cache line.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Block([AtomicU64; WORDS]);

impl Block {
    /// `Acquire`: with a link to the next block, a reader also sees that block's first posting, and
    /// all of this block's postings.
    #[inline(always)]
    pub fn link(&self) -> Link {
        let link = self.0[LINK_AND_TAIL_WORD].load(Acquire) as u32;
        if link & IS_NEXT == 0 {
            Link::FirstDoc(link)
        } else {
            Link::Next(link & !IS_NEXT)
        }
    }

    /// `Release`: pairs with [`Self::link`].
    #[inline(always)]
    pub fn set_link(&self, link: Link) {
        let bits = match link {
            Link::Next(block) => block | IS_NEXT,
            Link::FirstDoc(doc) => doc,
        };
        let word = &self.0[LINK_AND_TAIL_WORD];
        let upper_half = word.load(Relaxed) >> u32::BITS << u32::BITS;
        word.store(upper_half | u64::from(bits), Release);
    }

    #[inline(always)]
    pub fn tail(&self) -> Tail {
        let bits = (self.0[LINK_AND_TAIL_WORD].load(Relaxed) >> u32::BITS) as u32;
        Tail {
            block: bits >> USED_BITS,
            used_bytes: bits % (1 << USED_BITS) + 1,
        }
    }

    /// `Release`: the word also holds the link, and a reader may get the link from this store.
    #[inline(always)]
    pub fn set_tail(&self, tail: Tail) {
        let bits = tail.block << USED_BITS | (tail.used_bytes - 1);
        let word = &self.0[LINK_AND_TAIL_WORD];
        let link = word.load(Relaxed) as u32;
        word.store(u64::from(bits) << u32::BITS | u64::from(link), Release);
    }

    /// `Acquire`: a reader who sees a document here also sees its postings. Both numbers are in one
    /// word, so they always agree.
    #[inline(always)]
    pub fn progress(&self) -> Progress {
        let word = self.0[PROGRESS_WORD].load(Acquire);
        Progress {
            last_doc: word as u32,
            doc_count: (word >> u32::BITS) as u32,
        }
    }

    /// `Release`: pairs with [`Self::progress`].
    #[inline(always)]
    pub fn set_progress(&self, progress: Progress) {
        let word = u64::from(progress.doc_count) << u32::BITS | u64::from(progress.last_doc);
        self.0[PROGRESS_WORD].store(word, Release);
    }

    /// `Relaxed`: a reader gets to a head through the term table, which orders the term before it.
    /// The postings that may share these words are masked out.
    #[inline(always)]
    pub fn stub(&self) -> Stub {
        let low = self.0[STUB_WORD].load(Relaxed);
        let high = self.0[STUB_WORD + 1].load(Relaxed);
        Stub::masked(u128::from(low) | u128::from(high) << u64::BITS)
    }

    /// The word at byte `offset`, which is part of a term. It is `Relaxed` for the same reason.
    pub fn term_word(&self, offset: u32) -> [u8; WORD_BYTES as usize] {
        self.0[(offset / WORD_BYTES) as usize]
            .load(Relaxed)
            .to_le_bytes()
    }

    /// How many blocks a head and its term take.
    pub fn head_units(&self) -> u32 {
        (TERM_START + self.stub().term_len() as u32).div_ceil(BLOCK_BYTES)
    }

    /// Where a head's postings start. It is the block's end if the term fills the block.
    #[inline(always)]
    pub fn postings_start(&self) -> u32 {
        (TERM_START + self.stub().term_len() as u32).min(BLOCK_BYTES)
    }

    /// Puts up to 8 bytes at `offset`, where there are zeros so far.
    ///
    /// They may span two words. The later word is stored first, and then the earlier one with
    /// `Release`. [`Self::read`] loads the words in ascending order with `Acquire`, so a reader who
    /// sees the first byte sees them all.
    #[inline(always)]
    pub fn write(&self, offset: u32, bytes: u64) {
        let both_words = u128::from(bytes) << (offset % WORD_BYTES * 8);
        let index = (offset / WORD_BYTES) as usize % WORDS;
        // Nothing spills over the last word. There this store changes nothing, which is cheaper
        // than a branch.
        let later = &self.0[(index + 1).min(WORDS - 1)];
        later.store(
            later.load(Relaxed) | (both_words >> u64::BITS) as u64,
            Relaxed,
        );
        let earlier = &self.0[index];
        earlier.store(earlier.load(Relaxed) | both_words as u64, Release);
    }

    /// A copy of the block, with a word of zeros after it so that a decoder may read past the end.
    #[inline(always)]
    pub fn read(&self) -> [u8; (BLOCK_BYTES + WORD_BYTES) as usize] {
        let mut copy = [0; (BLOCK_BYTES + WORD_BYTES) as usize];
        for (bytes, word) in copy.as_chunks_mut().0.iter_mut().zip(&self.0) {
            *bytes = word.load(Acquire).to_le_bytes();
        }
        copy
    }

    /// The first eight bytes after the link. They are loaded as in [`Self::read`].
    #[inline(always)]
    pub fn first_posting(&self) -> u64 {
        let first = self.0[0].load(Acquire);
        let second = self.0[1].load(Acquire);
        first >> u32::BITS | second << u32::BITS
    }

    /// Whether a later unit of a large block has a posting yet. Such a unit has no link.
    ///
    /// `Acquire`: a reader who sees that posting also sees all of the unit before.
    #[inline(always)]
    pub fn has_postings(&self) -> bool {
        self.0[0].load(Acquire) != 0
    }

    /// `Relaxed`: only the writer copies, into a shard that no reader has yet.
    pub fn copy_from(&self, other: &Self) {
        for (word, other) in self.0.iter().zip(&other.0) {
            word.store(other.load(Relaxed), Relaxed);
        }
    }
}
