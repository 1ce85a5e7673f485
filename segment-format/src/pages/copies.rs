//! Checked copies of a segment's pages, for a reader that never trusts the same bytes twice.
//!
//! Most reads are small and close together. Copying and checking a whole page for each would be
//! slow, so the latest copies are kept. Nothing can change a copy.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::Bytes;

/// A window starts at every multiple of this many pages.
const WINDOW_STEP_PAGES: u64 = 4;
/// Windows overlap by a page, so any read of up to a page lies within one window.
const WINDOW_PAGES: u64 = WINDOW_STEP_PAGES + 1;
/// A merge reads up to three sections of an input side by side. The windows take 80 KiB in all.
const KEPT_WINDOWS: usize = 4;

/// A copy of consecutive pages.
#[derive(Clone)]
pub(crate) struct Window {
    pub first_page: u64,
    pub bytes: Bytes<'static>,
}

/// The windows that were used last, with the latest at the end.
#[derive(Default)]
pub(crate) struct PageCopies(Mutex<Vec<Window>>);

impl PageCopies {
    /// The pages of the window that holds all of `pages`, if there is such a window. It may reach
    /// past the last page.
    pub fn window_around(pages: &Range<u64>) -> Option<Range<u64>> {
        let start = pages.start - pages.start % WINDOW_STEP_PAGES;
        let end = start + WINDOW_PAGES;
        (pages.end <= end).then_some(start..end)
    }

    pub fn get(&self, first_page: u64) -> Option<Window> {
        let mut windows = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let index = windows
            .iter()
            .rposition(|window| window.first_page == first_page)?;
        windows[index..].rotate_left(1);
        windows.last().cloned()
    }

    pub fn keep(&self, window: Window) {
        let mut windows = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if windows.len() == KEPT_WINDOWS {
            windows.remove(0);
        }
        windows.push(window);
    }
}
