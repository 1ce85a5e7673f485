//! A growable array that hot loops write into without a capacity check per element.

use std::ops::{Deref, DerefMut};

use crate::{Result, memory};

/// Up to this length, a buffer grows without a check for memory.
const SMALL_LEN: usize = 4096;
/// The first allocation holds a partition of 128 postings, with some room to spare.
const MIN_LEN: usize = 144;

/// Like `Vec`, but the room past its end is initialized, so safe code may write there before it
/// knows how many elements it keeps.
#[derive(Clone, Debug, Default)]
pub struct Buffer<T> {
    items: Vec<T>,
    len: usize,
}

impl<T: Copy + Default> Buffer<T> {
    /// `len` elements of room past the end, with arbitrary contents. [`Self::advance`] keeps some.
    #[inline(always)]
    pub fn spare(&mut self, len: usize) -> &mut [T] {
        if self.items.len() < self.len + len {
            self.grow(self.len + len);
        }
        &mut self.items[self.len..self.len + len]
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        let doubled = len.max(self.items.len() * 2).max(MIN_LEN);
        // Room that was reserved is used up before any more is allocated.
        let reserved = self.items.capacity();
        let new_len = if len <= reserved {
            doubled.min(reserved)
        } else {
            doubled
        };
        self.items.resize(new_len, T::default());
    }

    /// Reserves memory for `len` elements, or fails. Call it before growing to a length that
    /// depends on the input.
    #[inline(always)]
    pub fn reserve_for(&mut self, len: usize) -> Result<()> {
        if len <= SMALL_LEN.max(self.items.len()) {
            return Ok(());
        }
        let more = len - self.items.len();
        memory::reserve(&mut self.items, more)
    }

    /// Frees the room past the end, if the buffer has room for more than `max_len` elements.
    #[inline]
    pub fn shrink(&mut self, max_len: usize) {
        if self.items.capacity() > max_len {
            self.items.truncate(self.len);
            self.items.shrink_to_fit();
        }
    }

    /// Keeps the first `len` elements of the spare room.
    #[inline(always)]
    pub fn advance(&mut self, len: usize) {
        self.len += len;
    }

    /// Makes the buffer `len` elements long. The elements that it gains are arbitrary.
    #[inline(always)]
    pub fn reset(&mut self, len: usize) -> &mut [T] {
        self.len = 0;
        self.spare(len);
        self.len = len;
        self
    }

    /// Makes the buffer `len` elements long, of which the last is `item`.
    #[inline(always)]
    pub fn set_last(&mut self, len: usize, item: T) {
        match self.items.get_mut(len - 1) {
            Some(last) => {
                *last = item;
                self.len = len;
            }
            None => self.reset(len)[len - 1] = item,
        }
    }

    /// Keeps the first `len` elements.
    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Removes all elements.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Appends one element.
    #[inline(always)]
    pub fn push(&mut self, item: T) {
        self.spare(1)[0] = item;
        self.len += 1;
    }

    /// Appends `items`.
    #[inline(always)]
    pub fn append(&mut self, items: &[T]) {
        self.spare(items.len()).copy_from_slice(items);
        self.len += items.len();
    }

    /// Keeps the elements that `keep` accepts, given their index and value. Every element is
    /// written, and is kept only by moving on past it, which avoids a branch.
    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(usize, T) -> bool) {
        let items = &mut self.items[..self.len];
        let mut kept = 0;
        for index in 0..items.len() {
            let item = items[index];
            items[kept] = item;
            kept += usize::from(keep(index, item));
        }
        self.len = kept;
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.items[..self.len]
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items[..self.len]
    }
}
