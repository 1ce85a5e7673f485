//! Reads, writes and frees the pages of an index.
//!
//! A reader holds no lock between pages, and the writer cannot even know of the readers on a
//! standby. So a page is reused as soon as it is free. A reader checks each page's id, and if a
//! page has been reused, the reader starts again on the newer index.

use std::cell::Cell;
use std::slice::SliceIndex;

use super::page::{FREE_OWNER, PAYLOAD_BYTES, Page, PageId, is_free};
use crate::error::{Error, Result};
use crate::pg::buffers::{Buffer, NO_BLOCK, Relation, WalRecord};
use crate::pg::check_for_interrupts;

/// The number of a chain's first page. It keeps a segment's map apart from the segment's data,
/// whose pages have the same owner and are numbered from 0.
const FIRST_CHAIN_NUMBER: u64 = 1 << 63;

/// The first page of a linked list of pages, which holds a manifest or a segment's map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Chain {
    pub owner: u64,
    pub block: u32,
}

impl Chain {
    pub const NONE: Self = Self {
        owner: 0,
        block: NO_BLOCK,
    };

    pub fn exists(self) -> bool {
        self.block != NO_BLOCK
    }

    fn page_id(owner: u64, index: usize) -> PageId {
        PageId {
            owner,
            number: FIRST_CHAIN_NUMBER + index as u64,
        }
    }
}

pub struct ChainContents {
    pub bytes: Vec<u8>,
    /// The blocks that hold the chain.
    pub blocks: Vec<u32>,
}

/// The buffer slot in which a page last passed its checksum, or 0 if it has not passed yet.
///
/// The checksum is skipped while the page stays in that slot. A page that is evicted and read from
/// the disk again nearly always gets another slot.
#[derive(Default)]
pub struct VerifiedSlot(Cell<i32>);

/// The pages of one index.
pub struct Pages {
    /// A cached index outlives its `Relation`, so this is set again at each call from PostgreSQL.
    pub relation: Cell<Relation>,
    /// Whether a read has found an intact page with an unexpected id.
    pub has_seen_reused_page: Cell<bool>,
}

impl Pages {
    pub fn new(relation: Relation) -> Self {
        Self {
            relation: relation.into(),
            has_seen_reused_page: false.into(),
        }
    }

    pub fn damaged(&self, block: u32, cause: &str) -> Error {
        Error::damaged(format_args!(
            "block {block} of the index {:?} {cause}",
            self.relation.get().name()
        ))
    }

    /// Fails unless the page passes its checksum.
    pub fn decode<'b>(&self, buffer: &'b Buffer) -> Result<Page<'b>> {
        Page::decode(buffer).ok_or_else(|| self.damaged(buffer.block(), "fails its checksum"))
    }

    /// Fails unless the page passes its checksum and has `id`.
    pub fn decode_expecting<'b>(&self, buffer: &'b Buffer, id: PageId) -> Result<Page<'b>> {
        let page = self.decode(buffer)?;
        if page.id != id {
            self.has_seen_reused_page.set(true);
            return Err(self.damaged(buffer.block(), "is not the page that belongs there"));
        }
        Ok(page)
    }

    /// Appends `part` of a page's payload to `out`. Returns the page's next block.
    pub fn read(
        &self,
        block: u32,
        id: PageId,
        part: impl SliceIndex<[u8], Output = [u8]>,
        verified_slot: &VerifiedSlot,
        out: &mut Vec<u8>,
    ) -> Result<u32> {
        check_for_interrupts();
        let buffer = self.relation.get().lock_shared(block);
        let page = match Page::decode_without_checksum(&buffer) {
            Some(page) if verified_slot.0.get() == buffer.slot() && page.id == id => page,
            _ => self.decode_expecting(&buffer, id)?,
        };
        verified_slot.0.set(buffer.slot());
        let Some(bytes) = page.payload.get(part) else {
            return Err(self.damaged(block, "is too short"));
        };
        out.extend_from_slice(bytes);
        Ok(page.next)
    }

    /// Writes `page` to a free block, and returns the block.
    pub fn write_new(&self, page: Page<'_>) -> u32 {
        check_for_interrupts();
        let buffer = self.relation.get().allocate(is_free);
        self.replace_contents(&buffer, page);
        buffer.block()
    }

    fn overwrite(&self, block: u32, page: Page<'_>) -> u32 {
        check_for_interrupts();
        let buffer = self.relation.get().lock_exclusive(block);
        self.replace_contents(&buffer, page);
        buffer.block()
    }

    fn replace_contents(&self, buffer: &Buffer, page: Page<'_>) {
        let contents = page.encode(buffer.block());
        self.relation
            .get()
            .write(&[(buffer, &contents)], WalRecord::FullImage);
    }

    /// Writes `bytes` as a chain. The first page goes to `first_block`, if that is given.
    pub fn write_chain(&self, owner: u64, bytes: &[u8], first_block: Option<u32>) -> Chain {
        // The pages are written from last to first, since each page names the next page's block.
        let mut next = NO_BLOCK;
        for index in (0..=bytes.len() / PAYLOAD_BYTES).rev() {
            let start = index * PAYLOAD_BYTES;
            let end = bytes.len().min(start + PAYLOAD_BYTES);
            let page = Page {
                id: Chain::page_id(owner, index),
                next,
                payload: &bytes[start..end],
            };
            next = match first_block {
                Some(block) if index == 0 => self.overwrite(block, page),
                _ => self.write_new(page),
            };
        }
        Chain { owner, block: next }
    }

    pub fn read_chain(&self, chain: Chain) -> Result<ChainContents> {
        let mut bytes = Vec::new();
        let mut blocks = Vec::new();
        let mut block = chain.block;
        while block != NO_BLOCK {
            let id = Chain::page_id(chain.owner, blocks.len());
            blocks.push(block);
            block = self.read(block, id, .., &VerifiedSlot::default(), &mut bytes)?;
        }
        Ok(ChainContents { bytes, blocks })
    }

    /// Frees those of `blocks` whose pages are unwanted. Returns how many of `blocks` are now free,
    /// including any that were free already.
    pub fn free(
        &self,
        blocks: impl IntoIterator<Item = u32>,
        is_unwanted: impl Fn(PageId) -> bool,
    ) -> u32 {
        let relation = self.relation.get();
        let mut free_blocks = Vec::new();
        for block in blocks {
            check_for_interrupts();
            let buffer = relation.lock_exclusive(block);
            if let Some(page) = Page::decode(&buffer)
                && page.id.owner != FREE_OWNER
                && is_unwanted(page.id)
            {
                self.replace_contents(&buffer, Page::FREE);
            }
            if is_free(&buffer) {
                free_blocks.push(block);
            }
        }
        if !free_blocks.is_empty() {
            relation.record_as_free(&free_blocks);
        }
        free_blocks.len() as u32
    }
}
