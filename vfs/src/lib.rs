//! Every file access of Tillite goes through [`FileSystem`], so that a test can take the power
//! away.
//!
//! This crate is internal, and its API may change in any release. Use the `tillite` crate.

mod memory;
mod real;
#[cfg(feature = "simulation")]
mod simulated;

use std::fmt::Debug;
use std::io;
use std::ops::{Deref, Range};
use std::path::Path;
use std::sync::Arc;

pub use memory::MemoryFileSystem;
pub use real::RealFileSystem;
#[cfg(feature = "simulation")]
pub use simulated::{Fault, Flaw, SimulatedDisk};

/// The file that [`Directory::try_lock`] locks.
pub const LOCK_FILE_NAME: &str = "lock";

/// The file that holds the space of [`Directory::resize_reserve`].
pub const RESERVE_FILE_NAME: &str = "reserve";

/// The operating system's code for a sector that cannot be read.
const MEDIA_ERROR: i32 = rustix::io::Errno::IO.raw_os_error();

/// Whether a read failed because of the disk's surface, and not for lack of memory, rights or the
/// like.
pub fn is_media_error(error: &io::Error) -> bool {
    error.raw_os_error() == Some(MEDIA_ERROR)
}

/// The unit in which a disk fails.
pub const SECTOR_BYTES: u64 = 512;

/// Adds to the error of a read of `range` where it happened. A bad sector is searched for.
pub fn locate_read_error(file: &dyn File, range: Range<u64>, error: io::Error) -> io::Error {
    let mut offset = range.start;
    if is_media_error(&error) {
        let end = range.end.min(file.size_bytes().unwrap_or(0));
        let mut sectors =
            (range.start - range.start % SECTOR_BYTES..end).step_by(SECTOR_BYTES as usize);
        let is_bad = |&sector: &u64| {
            file.read_at(&mut [0; SECTOR_BYTES as usize], sector)
                .is_err()
        };
        offset = sectors.find(is_bad).unwrap_or(offset);
    }
    io::Error::new(error.kind(), format!("{error}, at byte {offset}"))
}

fn random_bits() -> io::Result<u128> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(u128::from_le_bytes(bytes))
}

/// Finds directories by path. Files are reached only through an open [`Directory`].
pub trait FileSystem: Debug + Send + Sync {
    /// Makes a directory, whose parent exists. It is no error if the directory does too.
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// Opens the directory that `path` leads to now.
    fn open_dir(&self, path: &Path) -> io::Result<Arc<dyn Directory>>;
}

/// An open directory. It stays the same directory when it is renamed, or when its path comes to
/// lead to another one.
///
/// Nothing survives a loss of power until it is synced: contents by [`File::sync`], and names by
/// [`Directory::sync`].
pub trait Directory: Debug + Send + Sync {
    /// The path that it was opened by. This is for messages only.
    fn path(&self) -> &Path;

    /// Tells it from every other open directory.
    fn id(&self) -> FileId;

    /// The names in it, sorted.
    fn list(&self) -> io::Result<Vec<String>>;

    /// Opens a file.
    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn File>>;

    /// Describes the file that has `name` now, if there is one.
    fn metadata(&self, name: &str) -> io::Result<Option<Metadata>>;

    /// Gives a file another name, and atomically replaces any file of that name.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Removes a name. Open handles and mappings of the file go on working.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// Makes the names in it durable.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;

    /// Locks it until the result is dropped or the process ends. `None` if another has locked it.
    fn try_lock(&self) -> io::Result<Option<Box<dyn Lock>>>;

    /// How much disk space it holds in reserve.
    fn reserve_bytes(&self) -> io::Result<u64>;

    /// Holds this much disk space in reserve, which no other file can take. After an error the size
    /// is as it was. The reserve outlasts the process.
    fn resize_reserve(&self, size_bytes: u64) -> io::Result<()>;

    /// Unpredictable bits. They come from here so that a simulation replays.
    fn random(&self) -> io::Result<u128>;
}

/// Tells a file or directory from all others that exist at the same time, whatever their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId(u128);

/// What the file system knows about a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metadata {
    /// Which file it is.
    pub id: FileId,
    /// Its length.
    pub size_bytes: u64,
    /// Changes when the file is written, as far as the file system's clock can tell.
    pub version: i128,
}

/// The lock on a directory.
pub trait Lock: Send + Sync {
    /// Whether it still keeps every other writer out. Once this is false, it stays false.
    fn is_held(&mut self) -> io::Result<bool>;
}

/// How to open a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// An existing file, to read.
    Read,
    /// An existing file, to read and write.
    Write,
    /// A new or emptied file, to read and write.
    Create,
}

/// An open file.
pub trait File: Send + Sync {
    /// Describes it as it is now.
    fn metadata(&self) -> io::Result<Metadata>;

    /// The current length.
    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.metadata()?.size_bytes)
    }

    /// Fills `buffer` from `offset` on, as far as the file goes, and says how far that is.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Writes all of `bytes`. After an error, any part of them may have been written.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    /// Cuts the file to `size_bytes`.
    fn truncate(&self, size_bytes: u64) -> io::Result<()>;

    /// Makes contents and length durable. After an error, unsynced writes may be lost even though
    /// reads still show them, and a later success says nothing about them.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;

    /// The whole of a file that will never change.
    fn map(&self) -> io::Result<Mapping>;

    /// The whole file, copied.
    fn read_all(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let size = usize::try_from(self.size_bytes()?).map_err(|_| io::ErrorKind::OutOfMemory)?;
        bytes.try_reserve_exact(size)?;
        bytes.resize(size, 0);
        let len = self.read_at(&mut bytes, 0)?;
        bytes.truncate(len);
        Ok(bytes)
    }
}

/// A file's bytes, in memory.
#[derive(Debug)]
pub enum Mapping {
    /// By the operating system.
    Mapped(memmap2::Mmap),
    /// On the heap.
    Heap(Arc<Vec<u8>>),
}

impl Deref for Mapping {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(bytes) => bytes,
            Self::Heap(bytes) => bytes,
        }
    }
}
