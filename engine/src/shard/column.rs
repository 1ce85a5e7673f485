//! An array that grows without moving, so that it can be read while it grows.

use std::sync::OnceLock;

const CHUNK_LEN: usize = 512;
const DIRECTORY_LEN: usize = 1024;
const DIRECTORIES: usize = 128;

/// How many elements a column can have.
pub(super) const CAPACITY: u32 = (CHUNK_LEN * DIRECTORY_LEN * DIRECTORIES) as u32;

type Slots<T, const N: usize> = [OnceLock<Box<T>>; N];

/// Elements start as their default, and a chunk takes memory only once one of them is asked for.
pub(super) struct Column<T> {
    directories: Slots<Slots<[T; CHUNK_LEN], DIRECTORY_LEN>, DIRECTORIES>,
}

impl<T> Default for Column<T> {
    fn default() -> Self {
        Self {
            directories: [const { OnceLock::new() }; DIRECTORIES],
        }
    }
}

#[cold]
fn filled<T: Default, const N: usize>() -> Box<[T; N]> {
    let items: Box<[T]> = std::iter::repeat_with(T::default).take(N).collect();
    items
        .try_into()
        .unwrap_or_else(|_| unreachable!("it has N items"))
}

impl<T: Default> Column<T> {
    /// The element at `index`, which is below [`CAPACITY`].
    #[inline(always)]
    pub fn at(&self, index: u32) -> &T {
        let chunk = index as usize / CHUNK_LEN;
        let directory = self.directories[chunk / DIRECTORY_LEN % DIRECTORIES].get_or_init(filled);
        &directory[chunk % DIRECTORY_LEN].get_or_init(filled)[index as usize % CHUNK_LEN]
    }

    /// The same, unless its chunk has no memory yet.
    #[inline(always)]
    pub fn get(&self, index: u32) -> Option<&T> {
        let chunk = index as usize / CHUNK_LEN;
        let directory = self.directories[chunk / DIRECTORY_LEN % DIRECTORIES].get()?;
        Some(&directory[chunk % DIRECTORY_LEN].get()?[index as usize % CHUNK_LEN])
    }
}
