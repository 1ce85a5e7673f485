//! All blocks of a shard, and the terms that are stored in them.

use super::block::{BLOCK_BYTES, Block, STUB_START, TERM_START, Tail, WORD_BYTES};
use super::column::Column;
use super::stub::Stub;

/// Where the rest of a term starts, counted from its head block. It may go on in later blocks.
const REST_START: u32 = STUB_START + 2 * WORD_BYTES;

/// Block 0 is never used, so that 0 can stand for no block.
#[derive(Default)]
pub(super) struct Arena(Column<Block>);

impl Arena {
    #[inline(always)]
    pub fn at(&self, number: u32) -> &Block {
        self.0.at(number)
    }

    /// Makes `head` a head block with an empty chain, and says how many blocks that takes.
    pub fn write_head(&self, head: u32, stub: Stub, rest: &[u8]) -> u32 {
        let block = self.at(head);
        block.write(STUB_START, stub.0[0]);
        block.write(STUB_START + WORD_BYTES, stub.0[1]);
        for (offset, &byte) in (REST_START..).zip(rest) {
            let holder = self.at(head + offset / BLOCK_BYTES);
            holder.write(offset % BLOCK_BYTES, byte.into());
        }
        block.set_tail(Tail {
            block: head,
            used_bytes: block.postings_start(),
        });
        block.head_units()
    }

    /// Whether the term of `head` has this stub, and `rest` after it.
    #[inline(always)]
    pub fn has_term(&self, head: u32, stub: Stub, rest: &[u8]) -> bool {
        self.at(head).stub() == stub && (rest.is_empty() || self.has_rest(head, rest))
    }

    fn has_rest(&self, head: u32, rest: &[u8]) -> bool {
        let offsets = (REST_START..).step_by(WORD_BYTES as usize);
        offsets
            .zip(rest.chunks(WORD_BYTES as usize))
            .all(|(offset, wanted)| {
                let holder = self.at(head + offset / BLOCK_BYTES);
                holder.term_word(offset % BLOCK_BYTES).starts_with(wanted)
            })
    }

    /// Replaces the contents of `out` with the term of `head`.
    pub fn read_term(&self, head: u32, out: &mut Vec<u8>) {
        let len = self.at(head).stub().term_len();
        out.clear();
        out.extend_from_slice(&self.at(head).read()[TERM_START as usize..BLOCK_BYTES as usize]);
        let mut next_block = head + 1;
        while out.len() < len {
            out.extend_from_slice(&self.at(next_block).read()[..BLOCK_BYTES as usize]);
            next_block += 1;
        }
        out.truncate(len);
    }
}
