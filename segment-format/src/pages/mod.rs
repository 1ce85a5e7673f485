//! Checksummed pages. A segment's data is followed by a table with one CRC per page. A page is checked
//! when it is first read, or else at every read. A damaged table entry fails its page, so the table needs no CRC.

mod copies;

use std::io::Write;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{Bytes, Error, Object, Result};
use copies::{PageCopies, Window};

const PAGE_BYTES: u64 = 4096;
const CRC_BYTES: u64 = 4;
const WRITE_BYTES: usize = 64 * PAGE_BYTES as usize;

/// Every read returns this many bytes more than asked for, so that wide loads stay in bounds.
pub(crate) const PAD_BYTES: usize = 64;

/// The size of the checksum table that follows `data_bytes` of data.
pub(crate) fn table_bytes(data_bytes: u64) -> u64 {
    data_bytes.div_ceil(PAGE_BYTES) * CRC_BYTES
}

/// A stretch of a segment's data.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    pub offset: u64,
    pub len: u64,
}

/// Appends data, and keeps the checksums of its pages.
pub(crate) struct PageWriter<W> {
    out: W,
    name: String,
    pending: Vec<u8>,
    written_bytes: u64,
    table: Vec<u8>,
}

impl<W: Write> PageWriter<W> {
    pub fn new(out: W, name: String) -> Self {
        Self {
            out,
            name,
            pending: Vec::new(),
            written_bytes: 0,
            table: Vec::new(),
        }
    }

    pub fn offset(&self) -> u64 {
        self.written_bytes + self.pending.len() as u64
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> Result<Extent> {
        let extent = Extent {
            offset: self.offset(),
            len: bytes.len() as u64,
        };
        while let Some((head, rest)) = bytes.split_at_checked(WRITE_BYTES - self.pending.len()) {
            self.pending.extend_from_slice(head);
            self.checksum_pending();
            self.write_pending()?;
            bytes = rest;
        }
        self.pending.extend_from_slice(bytes);
        Ok(extent)
    }

    /// Ends the data, then writes the table and what `footer` makes of the data's length.
    pub fn finish(mut self, footer: impl FnOnce(u64) -> Vec<u8>) -> Result<W> {
        self.write(&[0; PAD_BYTES])?;
        let footer = footer(self.offset());
        self.checksum_pending();
        self.pending.append(&mut self.table);
        self.pending.extend(footer);
        self.write_pending()?;
        Ok(self.out)
    }

    fn checksum_pending(&mut self) {
        for page in self.pending.chunks(PAGE_BYTES as usize) {
            self.table.extend(crc32fast::hash(page).to_le_bytes());
        }
    }

    fn write_pending(&mut self) -> Result<()> {
        let failed = |source| Error::Io {
            action: "write",
            object: self.name.clone(),
            source,
        };
        self.out.write_all(&self.pending).map_err(failed)?;
        self.written_bytes += self.pending.len() as u64;
        self.pending.clear();
        Ok(())
    }
}

/// Which pages of one segment have passed their check.
pub(crate) struct Checked {
    data_bytes: u64,
    /// A bit for each page that is trusted.
    pages: Box<[AtomicU64]>,
    /// With these, no page of the object is ever trusted.
    copies: Option<Box<PageCopies>>,
}

impl Checked {
    pub fn once(data_bytes: u64) -> Self {
        let words = data_bytes.div_ceil(PAGE_BYTES * 64);
        Self {
            data_bytes,
            pages: (0..words).map(|_| AtomicU64::new(0)).collect(),
            copies: None,
        }
    }

    pub fn at_every_read(data_bytes: u64) -> Self {
        Self {
            copies: Some(Box::default()),
            ..Self::once(data_bytes)
        }
    }

    #[inline]
    fn covers(&self, pages: &Range<u64>) -> bool {
        let mut page = pages.start;
        while page < pages.end {
            let unchecked = !self.pages[(page / 64) as usize].load(Relaxed) >> (page % 64);
            if unchecked != 0 {
                return page + u64::from(unchecked.trailing_zeros()) >= pages.end;
            }
            page = (page / 64 + 1) * 64;
        }
        true
    }
}

/// A small part of a segment that nearly every query needs. When the object cannot lend its bytes,
/// they are kept here after the first read.
#[derive(Debug, Default)]
pub(crate) struct Pinned {
    pub extent: Extent,
    kept: OnceLock<Bytes<'static>>,
}

impl From<Extent> for Pinned {
    fn from(extent: Extent) -> Self {
        Self {
            extent,
            kept: OnceLock::new(),
        }
    }
}

/// Reads a segment's data, and never returns a byte that has not passed its check.
#[derive(Clone, Copy)]
pub(crate) struct Pages<'a> {
    pub object: &'a dyn Object,
    pub checked: &'a Checked,
}

impl<'a> Pages<'a> {
    /// `len` bytes at `offset`, and [`PAD_BYTES`] more.
    #[inline]
    pub fn read(self, offset: u64, len: u64) -> Result<Bytes<'a>> {
        let end = offset.saturating_add(len).saturating_add(PAD_BYTES as u64);
        if end > self.checked.data_bytes {
            return Err(self.damaged(offset, "a reference points past the end of the data"));
        }
        let pages = offset / PAGE_BYTES..end.div_ceil(PAGE_BYTES);
        if self.checked.covers(&pages) {
            return read_exact(self.object, offset..end);
        }
        let (first_page, bytes) = match &self.checked.copies {
            None => (pages.start, self.check_once(pages)?),
            Some(copies) => self
                .checked_window(copies, pages)
                .map(|found| (found.first_page, found.bytes))?,
        };
        let start = first_page * PAGE_BYTES;
        Ok(bytes.slice((offset - start) as usize..(end - start) as usize))
    }

    /// The bytes of `part`, and [`PAD_BYTES`] more.
    #[inline]
    pub fn pinned(self, part: &'a Pinned) -> Result<&'a [u8]> {
        if let Some(kept) = part.kept.get() {
            return Ok(kept);
        }
        let bytes = self.read(part.extent.offset, part.extent.len)?;
        Ok(bytes
            .into_borrowed()
            .unwrap_or_else(|shared| part.kept.get_or_init(|| shared)))
    }

    /// Reads `pages`, checks those that are not trusted yet, and trusts them from now on.
    #[cold]
    fn check_once(self, pages: Range<u64>) -> Result<Bytes<'a>> {
        let bytes = self.read_unchecked(&pages)?;
        self.check(pages.clone(), &bytes)?;
        for page in pages {
            self.checked.pages[(page / 64) as usize].fetch_or(1 << (page % 64), Relaxed);
        }
        Ok(bytes)
    }

    /// A checked copy of `pages`, and perhaps of their neighbours.
    #[inline(never)]
    fn checked_window(self, copies: &PageCopies, pages: Range<u64>) -> Result<Window> {
        if let Some(around) = PageCopies::window_around(&pages) {
            if let Some(window) = copies.get(around.start) {
                return Ok(window);
            }
            let page_count = self.checked.data_bytes.div_ceil(PAGE_BYTES);
            match self.checked_copy(around.start..around.end.min(page_count)) {
                Ok(window) => {
                    copies.keep(window.clone());
                    return Ok(window);
                }
                // It may be only a neighbour that is damaged. That must not cost a repair these pages.
                Err(error) if matches!(*error, Error::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        self.checked_copy(pages)
    }

    /// It is the copy that is checked, since borrowed bytes could change after their check.
    fn checked_copy(self, pages: Range<u64>) -> Result<Window> {
        let bytes = self.read_unchecked(&pages)?;
        if bytes.is_borrowed() {
            crate::memory::require(bytes.len())?;
        }
        let bytes = bytes
            .into_borrowed()
            .map_or_else(|shared| shared, |slice| slice.to_vec().into());
        self.check(pages.clone(), &bytes)?;
        Ok(Window {
            first_page: pages.start,
            bytes,
        })
    }

    fn read_unchecked(self, pages: &Range<u64>) -> Result<Bytes<'a>> {
        let end = self.checked.data_bytes.min(pages.end * PAGE_BYTES);
        read_exact(self.object, pages.start * PAGE_BYTES..end)
    }

    /// Checks the `bytes` of those of `pages` that are not trusted.
    fn check(self, pages: Range<u64>, bytes: &[u8]) -> Result<()> {
        let data_bytes = self.checked.data_bytes;
        let table = data_bytes + pages.start * CRC_BYTES..data_bytes + pages.end * CRC_BYTES;
        let table = read_exact(self.object, table)?;
        for ((page, data), crc) in pages
            .zip(bytes.chunks(PAGE_BYTES as usize))
            .zip(table.as_chunks().0)
        {
            let is_trusted = self.checked.covers(&(page..page + 1));
            if !is_trusted && crc32fast::hash(data) != u32::from_le_bytes(*crc) {
                return Err(self.damaged(
                    page * PAGE_BYTES,
                    "the page that starts here fails its checksum",
                ));
            }
        }
        Ok(())
    }

    #[cold]
    pub fn damaged(self, offset: u64, cause: &'static str) -> Box<Error> {
        Box::new(Error::Damaged {
            object: self.object.name(),
            offset,
            cause,
        })
    }
}

/// Reads without a checksum, and does not trust the object to return the right length.
#[inline]
pub(crate) fn read_exact(object: &dyn Object, range: Range<u64>) -> Result<Bytes<'_>> {
    match object.read(range.clone()) {
        Ok(bytes) if bytes.len() as u64 == range.end - range.start => Ok(bytes),
        Ok(_) => {
            let cause = "a read returned the wrong number of bytes, so it may be cut short";
            Err(Box::new(Error::Damaged {
                object: object.name(),
                offset: range.start,
                cause,
            }))
        }
        Err(source) => Err(Box::new(Error::Io {
            action: "read",
            object: object.name(),
            source,
        })),
    }
}
