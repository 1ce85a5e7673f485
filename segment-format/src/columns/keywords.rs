//! The distinct keywords of a column, sorted as bytes.
//!
//! They are front-coded in blocks of 16: each keyword is the number of bytes that it shares with
//! the keyword before it, and then its other bytes. An ascending array has the offset of each
//! block, and the end of the last. Unlike a term, a keyword may be as long as a document.

use std::io::Write;

use super::ascending::{Ascending, AscendingWriter};
use crate::dictionary::shared_len;
use crate::pages::{Extent, PageWriter, Pages, Pinned};
use crate::varint::{self, Reader};
use crate::{Bytes, Result, memory};

const BLOCK_LEN: u32 = 16;

#[derive(Default)]
pub(super) struct KeywordsWriter {
    pub len: u32,
    previous: Vec<u8>,
    header: Vec<u8>,
    offsets: AscendingWriter,
}

impl KeywordsWriter {
    /// Nothing else may be written to `out` until [`Self::finish`].
    pub fn push(&mut self, keyword: &[u8], out: &mut PageWriter<impl Write>) -> Result<()> {
        if self.len.is_multiple_of(BLOCK_LEN) {
            self.offsets.push(out.offset());
            self.previous.clear();
        }
        self.len += 1;
        let shared = shared_len(&self.previous, keyword);
        let suffix = &keyword[shared..];
        self.header.clear();
        varint::put(&mut self.header, shared as u64);
        varint::put(&mut self.header, suffix.len() as u64);
        out.write(&self.header)?;
        out.write(suffix)?;
        self.previous.truncate(shared);
        memory::extend(&mut self.previous, suffix)
    }

    /// Writes the offsets, and gives their extent.
    pub fn finish(mut self, out: &mut PageWriter<impl Write>) -> Result<Extent> {
        self.offsets.push(out.offset());
        self.offsets.finish(out)
    }
}

/// Reads a column's keywords by ordinal. Increasing ordinals are quickest.
pub struct Keywords<'a> {
    pages: Pages<'a>,
    offsets: &'a Pinned,
    len: u32,
    /// The keyword that was last read, and its ordinal.
    keyword: Vec<u8>,
    ordinal: Option<u32>,
    /// Its block, and where the next keyword starts in it.
    block: Bytes<'a>,
    next_offset: usize,
}

impl<'a> Keywords<'a> {
    pub(super) fn new(pages: Pages<'a>, offsets: &'a Pinned, len: u32) -> Self {
        Self {
            pages,
            offsets,
            len,
            keyword: Vec::new(),
            ordinal: None,
            block: Bytes::default(),
            next_offset: 0,
        }
    }

    /// The keyword that `code` stands for.
    pub fn get(&mut self, code: u64) -> Result<&str> {
        let pages = self.pages;
        let offset = self.offsets.extent.offset;
        let malformed = || pages.damaged(offset, "a column's keywords are malformed");
        if code >= self.len.into() {
            return Err(malformed());
        }
        let wanted = code as u32;
        let block_number = wanted / BLOCK_LEN;
        // There is no current keyword until this read has succeeded.
        let next_ordinal = match self.ordinal.take() {
            Some(current) if current <= wanted && current / BLOCK_LEN == block_number => {
                current + 1
            }
            _ => {
                let offsets = Ascending::open(pages, self.offsets)?;
                let start = offsets.get(block_number)?;
                let end = offsets.get(block_number + 1)?;
                self.block = pages.read(start, end.wrapping_sub(start))?;
                self.next_offset = 0;
                block_number * BLOCK_LEN
            }
        };
        let mut reader = Reader(&self.block[self.next_offset..]);
        for _ in next_ordinal..=wanted {
            let shared = reader.u32().ok_or_else(malformed)?;
            self.keyword.truncate(shared as usize);
            memory::extend(&mut self.keyword, reader.bytes().ok_or_else(malformed)?)?;
        }
        self.next_offset = self.block.len() - reader.0.len();
        self.ordinal = Some(wanted);
        str::from_utf8(&self.keyword).map_err(|_| malformed())
    }

    /// How many keywords are `is_before`, which holds for the first few and for no others.
    pub fn partition_point(&mut self, is_before: impl Fn(&str) -> bool) -> Result<u32> {
        // A block's first keyword is the cheapest to read, so the binary search is over those.
        let mut low = 0;
        let mut high = self.len.div_ceil(BLOCK_LEN);
        while high - low > 1 {
            let middle = low.midpoint(high);
            if is_before(self.get((middle * BLOCK_LEN).into())?) {
                low = middle;
            } else {
                high = middle;
            }
        }
        let mut ordinal = low * BLOCK_LEN;
        while ordinal < self.len && is_before(self.get(ordinal.into())?) {
            ordinal += 1;
        }
        Ok(ordinal)
    }
}
