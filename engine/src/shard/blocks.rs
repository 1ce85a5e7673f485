//! The arena of 64-byte blocks, and what is where in them.
//!
//! Every block starts with a 4-byte link: the next block of its chain, or while it is the last, its own
//! first document. A *head* block goes on with the tail's number and fill (4 bytes), the last document (4),
//! the number of documents (4), the term's length (1) and the term. A term that does not fit runs on through
//! the blocks that follow. Postings take the rest. In a chain, documents are numbered from 1.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::column::Column;

pub(super) const BLOCK_BYTES: u32 = 64;
pub(super) const LINK_BYTES: u32 = 4;
/// Where a head block has its term's length.
const STUB_START: u32 = 16;
/// How many bytes of a term its stub holds.
pub(super) const STUB_TERM_BYTES: usize = 15;
const IS_NEXT: u32 = 1 << 31;
const FILL_BITS: u32 = 6;

/// A term's length and its first bytes, as a head block has them. It identifies a short term.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Stub([u64; 2]);

impl Stub {
    /// `bytes` starts with the length, and may have anything past the term.
    #[inline(always)]
    fn masked(bytes: u128) -> Self {
        let len = usize::from(bytes as u8).min(STUB_TERM_BYTES);
        let kept = bytes & u128::MAX >> (8 * (STUB_TERM_BYTES - len));
        Self([kept as u64, (kept >> 64) as u64])
    }

    /// For a term of `len` bytes that `padded` starts with.
    #[inline(always)]
    pub fn of_padded(padded: [u8; 16], len: u8) -> Self {
        Self::masked(u128::from_le_bytes(padded) << 8 | u128::from(len))
    }

    pub fn of(term: &[u8]) -> Self {
        Self::of_padded(
            std::array::from_fn(|i| term.get(i).copied().unwrap_or(0)),
            term.len() as u8,
        )
    }

    #[inline(always)]
    pub fn term_len(self) -> usize {
        usize::from(self.0[0] as u8)
    }

    #[inline(always)]
    pub fn bits(self) -> u128 {
        u128::from(self.0[0]) | u128::from(self.0[1]) << 64
    }
}

/// What a block's link says.
pub(super) enum Link {
    Next(u32),
    FirstDoc(u32),
}

#[derive(Default)]
#[repr(align(64))]
pub(super) struct Block([AtomicU64; 8]);

impl Block {
    #[inline(always)]
    pub fn link(&self) -> Link {
        let link = self.0[0].load(Acquire) as u32;
        if link & IS_NEXT == 0 {
            Link::FirstDoc(link)
        } else {
            Link::Next(link & !IS_NEXT)
        }
    }

    /// A reader who sees this also sees all that was written before.
    #[inline(always)]
    pub fn set_link(&self, link: Link) {
        let link = match link {
            Link::Next(block) => block | IS_NEXT,
            Link::FirstDoc(doc) => doc,
        };
        self.0[0].store(
            self.0[0].load(Relaxed) >> 32 << 32 | u64::from(link),
            Release,
        );
    }

    /// A head's tail block, and how many of its bytes are used.
    #[inline(always)]
    pub fn tail(&self) -> (u32, u32) {
        let tail = (self.0[0].load(Relaxed) >> 32) as u32;
        (tail >> FILL_BITS, tail % (1 << FILL_BITS) + 1)
    }

    #[inline(always)]
    pub fn set_tail(&self, block: u32, fill: u32) {
        let tail = u64::from(block << FILL_BITS | (fill - 1));
        self.0[0].store(
            tail << 32 | u64::from(self.0[0].load(Relaxed) as u32),
            Release,
        );
    }

    /// A head's last document and how many it has. Their postings are all there.
    #[inline(always)]
    pub fn progress(&self) -> (u32, u32) {
        let word = self.0[1].load(Acquire);
        (word as u32, (word >> 32) as u32)
    }

    #[inline(always)]
    pub fn set_progress(&self, last_doc: u32, docs: u32) {
        self.0[1].store(u64::from(docs) << 32 | u64::from(last_doc), Release);
    }

    #[inline(always)]
    pub fn stub(&self) -> Stub {
        Stub::masked(
            u128::from(self.0[2].load(Relaxed)) | u128::from(self.0[3].load(Relaxed)) << 64,
        )
    }

    /// How many units a head and its term take.
    pub fn head_units(&self) -> u32 {
        (STUB_START + 1 + self.stub().term_len() as u32).div_ceil(BLOCK_BYTES)
    }

    /// Where a head's postings start. It is the block's end if the term fills it.
    #[inline(always)]
    pub fn postings_start(&self) -> u32 {
        (STUB_START + 1 + self.stub().term_len() as u32).min(BLOCK_BYTES)
    }

    /// Puts up to 8 bytes at `at`, where there are zeros. The later word is written first, so a reader who
    /// sees the first byte sees them all.
    #[inline(always)]
    pub fn write(&self, at: u32, bytes: u64) {
        let wide = u128::from(bytes) << (at % 8 * 8);
        let index = at as usize / 8 % 8;
        // Past the last word nothing spills over, so that write changes nothing.
        let later = &self.0[(index + 1).min(7)];
        later.store(later.load(Relaxed) | (wide >> 64) as u64, Relaxed);
        self.0[index].store(self.0[index].load(Relaxed) | wide as u64, Release);
    }

    /// The block's bytes, and eight zeros.
    #[inline(always)]
    pub fn read(&self) -> [u8; 72] {
        let mut bytes = [0; 72];
        for (bytes, word) in bytes.as_chunks_mut().0.iter_mut().zip(&self.0) {
            *bytes = word.load(Acquire).to_le_bytes();
        }
        bytes
    }

    /// Whether a unit without a link has a posting.
    #[inline(always)]
    pub fn has_begun(&self) -> bool {
        self.0[0].load(Acquire) != 0
    }

    pub fn copy_from(&self, other: &Self) {
        self.0
            .iter()
            .zip(&other.0)
            .for_each(|(word, other)| word.store(other.load(Relaxed), Relaxed));
    }

    /// The first eight bytes after the link.
    #[inline(always)]
    pub fn first_posting(&self) -> u64 {
        self.0[0].load(Acquire) >> 32 | self.0[1].load(Acquire) << 32
    }
}

/// Block 0 is never used, so that 0 can stand for none.
#[derive(Default)]
pub(super) struct Blocks(Column<Block>);

impl Blocks {
    #[inline(always)]
    pub fn at(&self, number: u32) -> &Block {
        self.0.at(number)
    }

    /// Makes `head` a head block, with an empty chain, and says how many blocks that takes.
    pub fn write_head(&self, head: u32, stub: Stub, rest: &[u8]) -> u32 {
        let block = self.at(head);
        block.write(STUB_START, stub.0[0]);
        block.write(STUB_START + 8, stub.0[1]);
        for (at, &byte) in (STUB_START + 16..).zip(rest) {
            self.at(head + at / BLOCK_BYTES)
                .write(at % BLOCK_BYTES, byte.into());
        }
        block.set_tail(head, block.postings_start());
        block.head_units()
    }

    /// Whether the term of `head` has this stub, and `rest` after it.
    #[inline(always)]
    pub fn has_term(&self, head: u32, stub: Stub, rest: &[u8]) -> bool {
        self.at(head).stub() == stub && (rest.is_empty() || self.has_rest(head, rest))
    }

    fn has_rest(&self, head: u32, rest: &[u8]) -> bool {
        (STUB_START + 16..)
            .step_by(8)
            .zip(rest.chunks(8))
            .all(|(at, wanted)| {
                let word = &self.at(head + at / BLOCK_BYTES).0[(at % BLOCK_BYTES / 8) as usize];
                word.load(Relaxed).to_le_bytes().starts_with(wanted)
            })
    }

    pub fn read_term(&self, head: u32, out: &mut Vec<u8>) {
        let (len, start) = (self.at(head).stub().term_len(), STUB_START as usize + 1);
        out.clear();
        out.extend_from_slice(&self.at(head).read()[start..BLOCK_BYTES as usize]);
        let mut next = head + 1;
        while out.len() < len {
            out.extend_from_slice(&self.at(next).read()[..BLOCK_BYTES as usize]);
            next += 1;
        }
        out.truncate(len);
    }
}
