//! An array that grows without moving, so that it can be read while it grows.
//!
//! Like a page table, it has two levels: *directories* point to *chunks*, which hold the elements.
//! Both are allocated on first use, and a `OnceLock` orders each allocation before any read of it.

use std::sync::OnceLock;

/// The model checker is slow for each atomic that exists, so it gets small chunks.
const CHUNK_LEN: usize = if cfg!(all(test, tillite_loom)) {
    8
} else {
    512
};
const CHUNKS_PER_DIRECTORY: usize = 1024;
const DIRECTORIES: usize = 128;

/// How many elements a column can have.
pub(super) const CAPACITY: u32 = (CHUNK_LEN * CHUNKS_PER_DIRECTORY * DIRECTORIES) as u32;

type Chunk<T> = [T; CHUNK_LEN];
type Directory<T> = [OnceLock<Box<Chunk<T>>>; CHUNKS_PER_DIRECTORY];

/// Elements start as their default value.
pub(super) struct Column<T> {
    directories: [OnceLock<Box<Directory<T>>>; DIRECTORIES],
}

impl<T> Default for Column<T> {
    fn default() -> Self {
        Self {
            directories: [const { OnceLock::new() }; DIRECTORIES],
        }
    }
}

/// `Box::new` would build the array on the stack first.
#[cold]
fn boxed_defaults<T: Default, const N: usize>() -> Box<[T; N]> {
    let items: Box<[T]> = std::iter::repeat_with(T::default).take(N).collect();
    items
        .try_into()
        .unwrap_or_else(|_| unreachable!("it has N items"))
}

/// Where an element is. Each index is taken modulo its array's length, which spares bounds checks.
struct Address {
    directory: usize,
    chunk: usize,
    element: usize,
}

impl Address {
    #[inline(always)]
    fn of(index: u32) -> Self {
        let chunk = index as usize / CHUNK_LEN;
        Self {
            directory: chunk / CHUNKS_PER_DIRECTORY % DIRECTORIES,
            chunk: chunk % CHUNKS_PER_DIRECTORY,
            element: index as usize % CHUNK_LEN,
        }
    }
}

impl<T: Default> Column<T> {
    /// The element at `index`, which is below [`CAPACITY`].
    #[inline(always)]
    pub fn at(&self, index: u32) -> &T {
        let address = Address::of(index);
        let directory = self.directories[address.directory].get_or_init(boxed_defaults);
        &directory[address.chunk].get_or_init(boxed_defaults)[address.element]
    }

    /// The same, unless its chunk has not been allocated yet.
    #[inline(always)]
    pub fn get(&self, index: u32) -> Option<&T> {
        let address = Address::of(index);
        let directory = self.directories[address.directory].get()?;
        Some(&directory[address.chunk].get()?[address.element])
    }
}
