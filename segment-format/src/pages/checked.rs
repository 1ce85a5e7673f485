//! Remembers which pages need no further check.
//!
//! All atomic operations here are `Relaxed`. A bit only states a fact about stored bytes that never
//! change, so it publishes no other memory. A thread that misses a bit checks the page once more.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::PAGE_BYTES;
use super::copies::PageCopies;

/// Which pages of one segment have passed their check.
pub(crate) struct CheckedPages {
    pub(super) data_bytes: u64,
    /// A bit for each page that is trusted.
    trusted: Box<[AtomicU64]>,
    /// If this is present, no page of the object is ever trusted. Only checked copies are.
    pub(super) copies: Option<Box<PageCopies>>,
}

impl CheckedPages {
    /// Each page is checked at its first read, and is trusted from then on.
    pub fn once(data_bytes: u64) -> Self {
        let words = data_bytes.div_ceil(PAGE_BYTES * 64);
        Self {
            data_bytes,
            trusted: (0..words).map(|_| AtomicU64::new(0)).collect(),
            copies: None,
        }
    }

    /// Each page is checked whenever it is read from the object.
    pub fn at_every_read(data_bytes: u64) -> Self {
        Self {
            copies: Some(Box::default()),
            ..Self::once(data_bytes)
        }
    }

    /// Records that `pages` have passed their check.
    pub(super) fn trust(&self, pages: Range<u64>) {
        for page in pages {
            self.trusted[(page / 64) as usize].fetch_or(1 << (page % 64), Relaxed);
        }
    }

    /// Whether all of `pages` are trusted. It looks for the first untrusted page, a word at a time.
    #[inline]
    pub(super) fn trusts(&self, pages: &Range<u64>) -> bool {
        let mut page = pages.start;
        while page < pages.end {
            let word = self.trusted[(page / 64) as usize].load(Relaxed);
            let untrusted = !word >> (page % 64);
            if untrusted != 0 {
                return page + u64::from(untrusted.trailing_zeros()) >= pages.end;
            }
            page = (page / 64 + 1) * 64;
        }
        true
    }
}
