//! The calls of [`Options`] that take the path of an index.

use std::path::Path;
use std::sync::Arc;

use tillite_vfs::{FileSystem, MemoryFileSystem, RealFileSystem};

use super::disk::Location;
use super::{Durability, Index, Loss, Options, Reader, backup, repair};
use crate::Result;

/// What messages call the folder of an index in memory.
const MEMORY_PATH: &str = "(memory)";

impl Options {
    fn file_system(&self) -> Arc<dyn FileSystem> {
        self.simulation()
            .unwrap_or_else(|| Arc::new(RealFileSystem))
    }

    fn location(&self, path: &Path) -> Result<Location> {
        match self.simulation() {
            Some(fs) => Ok(Location {
                fs,
                path: path.into(),
            }),
            None => Location::absolute(self.file_system(), path),
        }
    }

    /// Opens the index in the folder `path` for writing, and recovers it if it was not closed.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Index> {
        let location = self.location(path.as_ref())?;
        Index::open_at(&location, self, Arc::clone(&location.fs))
    }

    /// Creates an empty index that is kept only in memory, and is gone when it is dropped.
    /// [`Index::backup`] can save it to a folder.
    ///
    /// ```
    /// let index = tillite::Options::new().open_in_memory()?;
    /// index.put(1, tillite::Document::new().text("body", "granite"))?;
    /// assert_eq!(index.snapshot().count("granite")?, 1);
    /// # Ok::<(), tillite::Error>(())
    /// ```
    pub fn open_in_memory(&self) -> Result<Index> {
        let location = Location {
            fs: Arc::new(MemoryFileSystem::default()),
            path: MEMORY_PATH.into(),
        };
        let options = self.clone().create(true).durability(Durability::Os);
        Index::open_at(&location, &options, self.file_system())
    }

    /// Opens the index in the folder `path` for searching only. That takes no lock and writes
    /// nothing.
    pub fn open_reader(&self, path: impl AsRef<Path>) -> Result<Reader> {
        Reader::load(self.location(path.as_ref())?, self.settings.clone())
    }

    /// Checks every stored byte and structure of an index, which may be in use. The error names the
    /// first damage that is found.
    pub fn verify(&self, path: impl AsRef<Path>) -> Result<()> {
        self.clone()
            .memory_map(false)
            .open_reader(path)?
            .snapshot()
            .verify()
    }

    /// Copies an index, which may be in use, as it is at one moment. `destination` is a new or
    /// empty folder. The copy is checked as it is made, and is durable when this returns.
    pub fn backup(&self, path: impl AsRef<Path>, destination: impl AsRef<Path>) -> Result<()> {
        let source = self.location(path.as_ref())?;
        let destination = Location::absolute(Arc::clone(&source.fs), destination.as_ref())?;
        backup::backup(|| source.open(), &destination)
    }

    /// Makes a damaged index whole again with all that can be saved, and says what could not. A
    /// copy of each damaged file is kept beside it. An intact index is left as it is, and gives an
    /// empty list.
    pub fn repair(&self, path: impl AsRef<Path>) -> Result<Vec<Loss>> {
        repair::repair(
            self.location(path.as_ref())?.open()?,
            &self.clone().memory_map(false).settings,
        )
    }
}
