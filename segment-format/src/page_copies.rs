//! Checked copies of a segment's pages, for a reader that never trusts the same bytes twice.
//!
//! Most reads are small and close together. Copying and checking a whole page for each would be slow, so
//! the latest copies are kept. Nothing can change a copy.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::Bytes;

/// A window starts at every multiple of this many pages.
const WINDOW_STEP_PAGES: u64 = 4;
/// Windows overlap by a page, so any read of up to a page lies within one.
const WINDOW_PAGES: u64 = WINDOW_STEP_PAGES + 1;
/// Together they take up to 640 KiB.
const SLOTS: usize = 32;

/// A copy of some pages in a row.
#[derive(Clone)]
pub(crate) struct Window {
    pub first_page: u64,
    pub bytes: Bytes<'static>,
}

/// A direct-mapped cache of windows.
#[derive(Default)]
pub(crate) struct PageCopies([Mutex<Option<Window>>; SLOTS]);

impl PageCopies {
    /// The pages of the window that holds all of `pages`, if one does. It may reach past the last page.
    pub fn window_around(pages: &Range<u64>) -> Option<Range<u64>> {
        let start = pages.start - pages.start % WINDOW_STEP_PAGES;
        Some(start..start + WINDOW_PAGES).filter(|window| pages.end <= window.end)
    }

    pub fn get(&self, first_page: u64) -> Option<Window> {
        let slot = self
            .slot(first_page)
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        slot.as_ref()
            .filter(|window| window.first_page == first_page)
            .cloned()
    }

    pub fn keep(&self, window: Window) {
        let mut slot = self
            .slot(window.first_page)
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        *slot = Some(window);
    }

    fn slot(&self, first_page: u64) -> &Mutex<Option<Window>> {
        &self.0[(first_page / WINDOW_STEP_PAGES) as usize % SLOTS]
    }
}
