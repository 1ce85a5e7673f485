//! The log: the rows that no segment has yet. An insert only appends its text here. The text is
//! analyzed by whichever backend searches or flushes.
//!
//! The log is a stream of records in a linked list of pages, and a record may span pages. The page
//! that the next byte goes to always exists, even if it is still empty.

use super::meta::{LogPosition, META_BLOCK, Meta};
use super::page::{PAYLOAD_BYTES, Page, PageId, take};
use super::pages::{Pages, VerifiedSlot};
use crate::error::{Error, Result};
use crate::memory;
use crate::pg::buffers::{NO_BLOCK, WalRecord};
use crate::pg::locks::IndexLock;

/// A record starts with the row's key and the length of its text.
const HEADER_BYTES: usize = size_of::<i64>() + size_of::<u32>();
/// A log of the usual size is read in one go, before a flush can free its pages.
const READ_AHEAD_BYTES: usize = 5 << 20;

/// Appends a row, and returns the new metapage.
///
/// New pages are written first, and are unreferenced. Then the log's last page and the metapage
/// change together, atomically.
pub fn append(pages: &Pages, key: i64, text: &str) -> Result<Meta> {
    memory::require(text.len())?;
    let record = [
        &key.to_le_bytes()[..],
        &(text.len() as u32).to_le_bytes(),
        text.as_bytes(),
    ]
    .concat();
    let relation = pages.relation.get();
    let _append_lock = IndexLock::Append.acquire(relation);
    let Meta {
        log_owner: owner,
        log_end: end,
        ..
    } = Meta::read(pages)?;

    // `head` goes to the log's last page, and `overflow` to new pages.
    let room_bytes = PAYLOAD_BYTES - end.offset_in_page();
    let (head, overflow) = record.split_at(record.len().min(room_bytes));
    let mut new_end = LogPosition {
        offset: end.offset + record.len() as u64,
        block: end.block,
    };
    // The pages are written from last to first, since each page names the next page's block.
    let first_new_number = end.page_number() + 1;
    let mut next = NO_BLOCK;
    for number in (first_new_number..=new_end.page_number()).rev() {
        let start = (number - first_new_number) as usize * PAYLOAD_BYTES;
        let payload = &overflow[start..overflow.len().min(start + PAYLOAD_BYTES)];
        let id = PageId { owner, number };
        let block = pages.write_new(Page { id, next, payload });
        if number == new_end.page_number() {
            new_end.block = block;
        }
        next = block;
    }

    let meta_buffer = relation.lock_exclusive(META_BLOCK);
    let last_buffer = relation.lock_exclusive(end.block);
    // The metapage is read again, because a flush or a merge may have changed its other fields.
    let mut meta = Meta::decode(pages, &meta_buffer)?;
    meta.log_end = new_end;
    let id = PageId {
        owner,
        number: end.page_number(),
    };
    let last_page = pages.decode_expecting(&last_buffer, id)?;
    if last_page.payload.len() != end.offset_in_page() {
        return Err(pages.damaged(end.block, "is not as long as it should be"));
    }
    let payload = &[last_page.payload, head].concat();
    let last_contents = Page { id, next, payload }.encode(end.block);
    relation.write(
        &[
            (&meta_buffer, &meta.encode()),
            (&last_buffer, &last_contents),
        ],
        WalRecord::Delta,
    );
    Ok(meta)
}

/// Reads a range of the log in order. It buffers a few megabytes, or one row if that is larger.
pub struct Reader<'a> {
    pages: &'a Pages,
    owner: u64,
    /// The first byte that has not been read into `buffer`.
    position: LogPosition,
    end: LogPosition,
    buffer: Vec<u8>,
    /// How much of `buffer` has been returned.
    consumed_bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(pages: &'a Pages, owner: u64, start: LogPosition, end: LogPosition) -> Self {
        Self {
            pages,
            owner,
            position: start,
            end,
            buffer: Vec::new(),
            consumed_bytes: 0,
        }
    }

    /// The next row's key and text.
    pub fn next_row(&mut self) -> Result<Option<(i64, &str)>> {
        if self.remaining_bytes() == 0 {
            return Ok(None);
        }
        let mut header = self.consume(HEADER_BYTES)?;
        let key = take(&mut header).map(i64::from_le_bytes);
        let len = take(&mut header).map(u32::from_le_bytes);
        let (Some(key), Some(len)) = (key, len) else {
            return Err(self.malformed());
        };
        // The slice that `consume` returns would keep `self` borrowed mutably, so it is taken anew.
        self.consume(len as usize)?;
        let bytes = &self.buffer[self.consumed_bytes - len as usize..self.consumed_bytes];
        let text = str::from_utf8(bytes).map_err(|_| self.malformed())?;
        Ok(Some((key, text)))
    }

    /// Frees the memory of a large row that has been returned.
    pub fn shrink_buffer(&mut self) {
        if self.consumed_bytes > READ_AHEAD_BYTES {
            self.discard_consumed();
            self.buffer.shrink_to_fit();
        }
    }

    /// The blocks that hold nothing beyond the range, and so can be freed once it is flushed.
    pub fn finished_blocks(mut self) -> Result<Vec<u32>> {
        let mut blocks = Vec::new();
        while self.position.offset < self.end.offset {
            let block = self.position.block;
            self.read_page()?;
            self.buffer.clear();
            if self.position.offset_in_page() == 0 {
                blocks.push(block);
            }
        }
        Ok(blocks)
    }

    fn buffered_bytes(&self) -> usize {
        self.buffer.len() - self.consumed_bytes
    }

    fn remaining_bytes(&self) -> usize {
        let unread_bytes = self.end.offset.saturating_sub(self.position.offset);
        self.buffered_bytes() + unread_bytes as usize
    }

    /// Returns the next `len` bytes, and reads pages if they are not buffered yet.
    fn consume(&mut self, len: usize) -> Result<&[u8]> {
        if len > self.remaining_bytes() {
            return Err(self.malformed());
        }
        if self.buffered_bytes() < len {
            self.discard_consumed();
            let wanted_bytes = len.max(READ_AHEAD_BYTES).min(self.remaining_bytes());
            // The last page may have more than is wanted.
            let capacity_bytes = wanted_bytes + PAYLOAD_BYTES;
            memory::require(capacity_bytes)?;
            self.buffer
                .reserve_exact(capacity_bytes - self.buffer.len());
            while self.buffer.len() < wanted_bytes {
                self.read_page()?;
            }
        }
        let start = self.consumed_bytes;
        self.consumed_bytes += len;
        Ok(&self.buffer[start..self.consumed_bytes])
    }

    fn discard_consumed(&mut self) {
        self.buffer.drain(..self.consumed_bytes);
        self.consumed_bytes = 0;
    }

    /// Appends the current page's part of the range to the buffer.
    fn read_page(&mut self) -> Result<()> {
        let position = &mut self.position;
        let start = position.offset_in_page();
        let len = (self.end.offset - position.offset).min((PAYLOAD_BYTES - start) as u64);
        let id = PageId {
            owner: self.owner,
            number: position.page_number(),
        };
        let next = self.pages.read(
            position.block,
            id,
            start..start + len as usize,
            &VerifiedSlot::default(),
            &mut self.buffer,
        )?;
        position.offset += len;
        if position.offset_in_page() == 0 {
            position.block = next;
        }
        Ok(())
    }

    fn malformed(&self) -> Error {
        let cause = "ends a stretch of the log that is malformed";
        self.pages.damaged(self.position.block, cause)
    }
}
