//! The rows that no segment has yet. An insert only appends its text here, and is analyzed by
//! whoever searches or flushes.

use std::cell::Cell;

use super::meta::{Meta, Position};
use super::page::{PAYLOAD_BYTES, Page, Pages, take};
use crate::error::{Error, Result};
use crate::memory;
use crate::pg::buffers::{Duty, NO_BLOCK};

/// A row's key, and the length of its text.
const HEADER_BYTES: usize = size_of::<i64>() + size_of::<u32>();
/// A log of the usual size is read at once, before a flush can take its pages away.
const READ_AHEAD_BYTES: usize = 5 << 20;

/// Gives the index as it then is. New pages are nobody's until the last page and block 0 change
/// together.
pub fn append(pages: &Pages, key: i64, text: &str) -> Result<Meta> {
    memory::require(text.len())?;
    let record = [
        &key.to_le_bytes()[..],
        &(text.len() as u32).to_le_bytes(),
        text.as_bytes(),
    ]
    .concat();
    let relation = pages.relation.get();
    let _turn = relation.wait_for(Duty::Appending);
    let Meta { log, end, .. } = Meta::read(pages)?;
    let (head, rest) = record.split_at(record.len().min(PAYLOAD_BYTES - end.in_page()));
    let (mut new_end, mut next) = (
        Position {
            offset: end.offset + record.len() as u64,
            ..end
        },
        NO_BLOCK,
    );
    for number in (end.page_number() + 1..=new_end.page_number()).rev() {
        let rest = &rest[(number - end.page_number() - 1) as usize * PAYLOAD_BYTES..];
        next = pages.write(
            None,
            Page {
                owner: log,
                number,
                next,
                payload: &rest[..rest.len().min(PAYLOAD_BYTES)],
            },
        );
        new_end.block = if number == new_end.page_number() {
            next
        } else {
            new_end.block
        };
    }

    let (first, last) = (relation.take(0), relation.take(end.block));
    let (meta, page) = (
        Meta {
            end: new_end,
            ..Meta::of(pages, &first)?
        },
        pages.expected(&last, log, end.page_number())?,
    );
    if page.payload.len() != end.in_page() {
        return Err(pages.damaged(end.block, "is not as long as it should be"));
    }
    let page = Page {
        next,
        payload: &[page.payload, head].concat(),
        ..page
    }
    .contents(end.block);
    relation.write(&[(&first, &meta.contents()), (&last, &page)], false);
    Ok(meta)
}

/// Reads a stretch of the log in order. It holds a few megabytes of it, or one row that is larger.
pub struct Reader<'a> {
    pages: &'a Pages,
    log: u64,
    at: Position,
    end: Position,
    /// What has been read from pages, and how much of that has been returned.
    bytes: Vec<u8>,
    returned_bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(pages: &'a Pages, log: u64, start: Position, end: Position) -> Self {
        Self {
            pages,
            log,
            at: start,
            end,
            bytes: Vec::new(),
            returned_bytes: 0,
        }
    }

    /// The next key and text.
    pub fn next_row(&mut self) -> Result<Option<(i64, &str)>> {
        if self.remaining_bytes() == 0 {
            return Ok(None);
        }
        let mut header = self.take(HEADER_BYTES)?;
        let key = take(&mut header).map(i64::from_le_bytes);
        let len = take(&mut header).map(u32::from_le_bytes);
        let (key, len) = key.zip(len).ok_or_else(|| self.malformed())?;
        self.take(len as usize)?;
        let text = &self.bytes[self.returned_bytes - len as usize..self.returned_bytes];
        Ok(Some((
            key,
            str::from_utf8(text).map_err(|_| self.malformed())?,
        )))
    }

    /// Frees the memory of a large row that has been returned.
    pub fn release(&mut self) {
        if self.returned_bytes > READ_AHEAD_BYTES {
            self.forget_returned();
            self.bytes.shrink_to_fit();
        }
    }

    /// The blocks that have nothing after the stretch.
    pub fn passed_blocks(mut self) -> Result<Vec<u32>> {
        let mut blocks = Vec::new();
        while self.at.offset < self.end.offset {
            let block = self.at.block;
            self.read_page()?;
            self.bytes.clear();
            if self.at.in_page() == 0 {
                blocks.push(block);
            }
        }
        Ok(blocks)
    }

    fn remaining_bytes(&self) -> usize {
        self.bytes.len() - self.returned_bytes
            + self.end.offset.saturating_sub(self.at.offset) as usize
    }

    fn take(&mut self, len: usize) -> Result<&[u8]> {
        if len > self.remaining_bytes() {
            return Err(self.malformed());
        }
        if self.bytes.len() - self.returned_bytes < len {
            self.forget_returned();
            let wanted_bytes = len.max(READ_AHEAD_BYTES).min(self.remaining_bytes());
            // The last page may have more than is wanted.
            let more_bytes = wanted_bytes + PAYLOAD_BYTES - self.bytes.len();
            memory::require(self.bytes.len() + more_bytes)?;
            self.bytes.reserve_exact(more_bytes);
            while self.bytes.len() < wanted_bytes {
                self.read_page()?;
            }
        }
        self.returned_bytes += len;
        Ok(&self.bytes[self.returned_bytes - len..self.returned_bytes])
    }

    fn forget_returned(&mut self) {
        self.bytes.drain(..self.returned_bytes);
        self.returned_bytes = 0;
    }

    /// Appends what the current page has of the stretch.
    fn read_page(&mut self) -> Result<()> {
        let at = &mut self.at;
        let len = (self.end.offset - at.offset).min((PAYLOAD_BYTES - at.in_page()) as u64);
        let part = at.in_page()..at.in_page() + len as usize;
        let next = self.pages.read(
            at.block,
            (self.log, at.page_number()),
            part,
            &Cell::default(),
            &mut self.bytes,
        )?;
        at.offset += len;
        if at.in_page() == 0 {
            at.block = next;
        }
        Ok(())
    }

    fn malformed(&self) -> Error {
        self.pages
            .damaged(self.at.block, "ends a stretch of the log that is malformed")
    }
}
