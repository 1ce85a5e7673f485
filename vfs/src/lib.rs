//! Every file access of Tillite goes through [`FileSystem`], so that a test can take the power away.
//!
//! This crate is internal, and its API may change in any release. Use the `tillite` crate.

mod real;
#[cfg(feature = "simulation")]
mod simulated;

use std::fmt::Debug;
use std::io;
use std::ops::Deref;
use std::path::Path;

pub use real::RealFileSystem;
#[cfg(feature = "simulation")]
pub use simulated::{Fault, SimulatedDisk};

/// Files and folders. Nothing survives a loss of power until it is synced: contents by [`File::sync`],
/// and names by [`FileSystem::sync_dir`].
pub trait FileSystem: Debug + Send + Sync {
    /// Makes a folder, whose parent exists. It is no error if the folder does too.
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// The names in a folder, sorted.
    fn list(&self, dir: &Path) -> io::Result<Vec<String>>;

    /// Opens a file.
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>>;

    /// Gives a file another name in the same folder, and atomically replaces any file of that name.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Removes a name. Open handles and mappings of the file go on working.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Makes a folder's names durable.
    #[track_caller]
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;

    /// Takes the lock on `path` until the result is dropped or the process ends. `None` if it is taken.
    fn try_lock(&self, path: &Path) -> io::Result<Option<Lock>>;

    /// Unpredictable bits. They come from here so that a simulation replays.
    fn random(&self) -> io::Result<u128>;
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

/// A held lock.
pub type Lock = Box<dyn Send + Sync>;

/// An open file.
pub trait File: Send + Sync {
    /// The current length.
    fn size_bytes(&self) -> io::Result<u64>;

    /// Fills `buffer` from `offset` on, as far as the file goes, and says how far that is.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Writes all of `bytes`. After an error, any part of them may have been written.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    /// Cuts the file to `size_bytes`.
    fn truncate(&self, size_bytes: u64) -> io::Result<()>;

    /// Makes contents and length durable. After an error, unsynced writes may be lost even though reads
    /// still show them, and a later success says nothing about them.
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
    /// By a copy.
    Copied(Vec<u8>),
}

impl Deref for Mapping {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(bytes) => bytes,
            Self::Copied(bytes) => bytes,
        }
    }
}
