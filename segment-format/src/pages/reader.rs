//! Reads a segment's data, and checks its pages on the way.

use std::ops::Range;
use std::sync::OnceLock;

use super::checked::CheckedPages;
use super::copies::{PageCopies, Window};
use super::{CACHE_LINE_BYTES, CRC_BYTES, Extent, PAD_BYTES, PAGE_BYTES};
use crate::{Bytes, Error, Isa, Object, Result};

const MAX_PREFETCH_BYTES: u64 = 512;

/// A small section of a segment that nearly every query needs. When the object cannot lend its
/// bytes, they are kept here after the first read.
#[derive(Debug, Default)]
pub(crate) struct Pinned {
    pub extent: Extent,
    kept: OnceLock<Bytes<'static>>,
}

impl Pinned {
    /// Whether the object has lent its bytes, so that other reads are likely to cost nothing too.
    /// The section must have been read.
    #[inline]
    pub fn is_borrowed(&self) -> bool {
        self.kept.get().is_none()
    }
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
    pub checked: &'a CheckedPages,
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
        if self.checked.trusts(&pages) {
            return read_exact(self.object, offset..end);
        }
        let (first_page, bytes) = match &self.checked.copies {
            None => (pages.start, self.check_once(pages)?),
            Some(copies) => {
                let window = self.checked_window(copies, pages)?;
                (window.first_page, window.bytes)
            }
        };
        let start = first_page * PAGE_BYTES;
        Ok(bytes.slice((offset - start) as usize..(end - start) as usize))
    }

    /// Whether [`Self::read`] would have no page to check.
    #[inline]
    pub fn has_checked(self, offset: u64, len: u64) -> bool {
        let end = offset.saturating_add(len).saturating_add(PAD_BYTES as u64);
        let pages = offset / PAGE_BYTES..end.div_ceil(PAGE_BYTES);
        end <= self.checked.data_bytes && self.checked.trusts(&pages)
    }

    /// Asks the CPU to load the start of `extent`. Only for an object that lends its bytes.
    #[inline]
    pub fn prefetch(self, extent: Extent) {
        let end = extent.offset + extent.len.min(MAX_PREFETCH_BYTES);
        if end <= self.checked.data_bytes
            && let Ok(bytes) = self.object.read(extent.offset..end)
        {
            bytes
                .iter()
                .step_by(CACHE_LINE_BYTES)
                .for_each(Isa::prefetch);
        }
    }

    /// The bytes of `section`, and [`PAD_BYTES`] more.
    #[inline]
    pub fn pinned(self, section: &'a Pinned) -> Result<&'a [u8]> {
        if let Some(kept) = section.kept.get() {
            return Ok(kept);
        }
        let bytes = self.read(section.extent.offset, section.extent.len)?;
        match bytes.into_borrowed() {
            Ok(borrowed) => Ok(borrowed),
            Err(shared) => Ok(section.kept.get_or_init(|| shared)),
        }
    }

    /// Reads `pages`, checks those that are not trusted yet, and trusts them from now on.
    #[cold]
    fn check_once(self, pages: Range<u64>) -> Result<Bytes<'a>> {
        let bytes = self.read_unchecked(&pages)?;
        self.check(pages.clone(), &bytes)?;
        self.checked.trust(pages);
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
                // The damage may be in a neighbour only. A repair must still be able to read the
                // wanted pages, so they are tried alone.
                Err(error) if matches!(*error, Error::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        self.checked_copy(pages)
    }

    /// Copies `pages` and then checks the copy, since borrowed bytes could change after their
    /// check.
    fn checked_copy(self, pages: Range<u64>) -> Result<Window> {
        let bytes = self.read_unchecked(&pages)?;
        if bytes.is_borrowed() {
            crate::memory::require(bytes.len())?;
        }
        let bytes = match bytes.into_borrowed() {
            Ok(borrowed) => borrowed.to_vec().into(),
            Err(shared) => shared,
        };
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

    /// Checks each of `pages` that is not trusted. `bytes` are their contents.
    fn check(self, pages: Range<u64>, bytes: &[u8]) -> Result<()> {
        let data_bytes = self.checked.data_bytes;
        let table = data_bytes + pages.start * CRC_BYTES..data_bytes + pages.end * CRC_BYTES;
        let table = read_exact(self.object, table)?;
        for ((page, data), crc) in pages
            .zip(bytes.chunks(PAGE_BYTES as usize))
            .zip(table.as_chunks().0)
        {
            let is_trusted = self.checked.trusts(&(page..page + 1));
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
