//! How to open an index.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tillite_vfs::{FileSystem, RealFileSystem};

use super::disk::Location;
use super::reader::Reader;
use super::repair::Loss;
use super::{Index, backup, recovery, repair};
use crate::core::Settings;
use crate::snapshot::PageChecks;
use crate::text::Analyzer;
use crate::{Growth, Layout, Result};

/// Two shards may be in memory. The rest is for batches on their way in, flushes and merges.
const BUDGETS_PER_SHARD: u64 = 8;

/// When a write reaches the disk. In every mode a crash loses only the latest batches, each whole, and the
/// death of the process alone loses none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// Before the write returns, and before any snapshot sees it.
    #[default]
    Sync,
    /// Within about this time. That takes a thread, so an index without
    /// [background threads](Options::background_threads) syncs at every write.
    Interval(Duration),
    /// When the operating system sees fit, or at [`Index::sync`].
    Os,
}

/// How to open an index.
///
/// The analyzer, positions and stored fields are fixed when an index is created. Leave them unset to open an
/// index with whatever it has; if they are set, it must have the same.
///
/// ```
/// use tillite::{Durability, Options};
///
/// # let dir = tempfile::tempdir().unwrap();
/// let index = Options::new()
///     .analyzer(tillite::text::analyzer("english")?)
///     .durability(Durability::Interval(std::time::Duration::from_millis(100)))
///     .open(&dir)?;
/// # Ok::<(), tillite::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) settings: Settings,
    pub(crate) durability: Durability,
    pub(crate) has_threads: bool,
    pub(crate) may_create: bool,
    #[cfg(feature = "testing")]
    disk: Option<crate::testing::SimulatedDisk>,
}

impl Options {
    /// The standard analyzer, positions, stored fields, a sync at every write, and a budget of 256 MiB.
    pub fn new() -> Self {
        let options = Self {
            settings: Settings::new(),
            durability: Durability::Sync,
            has_threads: true,
            may_create: true,
            #[cfg(feature = "testing")]
            disk: None,
        };
        options.memory_budget_bytes(256 << 20)
    }

    /// The analyzer. One that is not built in must be given whenever the index is opened.
    pub fn analyzer(self, analyzer: Arc<dyn Analyzer>) -> Self {
        Self { settings: self.settings.analyzer(analyzer), ..self }
    }

    /// Whether to index positions. See [`Settings::positions`].
    pub fn positions(self, has_positions: bool) -> Self {
        Self { settings: self.settings.positions(has_positions), ..self }
    }

    /// Whether to keep a compressed copy of each document, for [`Snapshot::get`](crate::Snapshot::get).
    pub fn store(self, has_stored: bool) -> Self {
        Self { settings: self.settings.store(has_stored), ..self }
    }

    /// When writes reach the disk.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// The memory for shards, flushes and merges. A shard is flushed at an eighth of it. Mapped segments are
    /// not counted, since the operating system can always take their memory back.
    pub fn memory_budget_bytes(self, budget_bytes: u64) -> Self {
        Self { settings: self.settings.shard_bytes(budget_bytes / BUDGETS_PER_SHARD), ..self }
    }

    /// How the shard's blocks grow.
    pub fn shard_growth(self, growth: Growth) -> Self {
        Self { settings: self.settings.shard_growth(growth), ..self }
    }

    /// The codec of flushes and merges, and the order that merges give their documents.
    pub fn layout(self, layout: Layout) -> Self {
        Self { settings: self.settings.layout(layout), ..self }
    }

    /// Whether the index may start threads. Without them, a write that makes a flush or merge due does it
    /// before it returns.
    pub fn background_threads(self, has_threads: bool) -> Self {
        Self { has_threads, ..self }
    }

    /// Whether searches read segments through a memory mapping, as they do by default.
    ///
    /// A mapping is quickest. But if the disk cannot read a page, or another program shortens a file, the operating
    /// system ends the process with SIGBUS. And a page is checked only when it is first read. Without a mapping,
    /// such faults are errors, and every read is checked. Each open segment then takes a file descriptor.
    ///
    /// Merges, backups, verification and repair never use a mapping.
    pub fn memory_map(mut self, maps_segments: bool) -> Self {
        self.settings.page_checks =
            if maps_segments { PageChecks::AtFirstRead } else { PageChecks::AtEveryRead };
        self
    }

    /// Whether [`open`](Self::open) creates an index where there is none. It does by default.
    pub fn create(self, may_create: bool) -> Self {
        Self { may_create, ..self }
    }

    /// Keeps the index on `disk`. See [`testing`](crate::testing).
    #[cfg(feature = "testing")]
    pub fn simulated_disk(self, disk: &crate::testing::SimulatedDisk) -> Self {
        Self { disk: Some(disk.clone()), ..self }
    }

    pub(crate) fn simulation(&self) -> Option<Arc<dyn FileSystem>> {
        #[cfg(feature = "testing")]
        return self.disk.as_ref().map(|disk| disk.file_system());
        #[cfg(not(feature = "testing"))]
        None
    }

    fn location(&self, path: &Path) -> Result<Location> {
        match self.simulation() {
            Some(fs) => Ok(Location { fs, path: path.into() }),
            None => Location::absolute(Arc::new(RealFileSystem), path),
        }
    }

    /// Opens the index in the folder `path` for writing, and recovers it if it was not closed.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Index> {
        recovery::open(self.location(path.as_ref())?, self)
    }

    /// Opens it for searching only. That takes no lock and writes nothing.
    pub fn open_reader(&self, path: impl AsRef<Path>) -> Result<Reader> {
        Reader::load(self.location(path.as_ref())?, self.settings.clone())
    }

    /// Checks every stored byte and structure of an index, which may be in use. The error names the first
    /// damage that is found.
    pub fn verify(&self, path: impl AsRef<Path>) -> Result<()> {
        self.clone().memory_map(false).open_reader(path)?.snapshot().verify()
    }

    /// Copies an index, which may be in use, as it is at one moment. `destination` is a new or empty folder.
    /// The copy is checked as it is made, and is durable when this returns.
    pub fn backup(&self, path: impl AsRef<Path>, destination: impl AsRef<Path>) -> Result<()> {
        let source = self.location(path.as_ref())?;
        let destination = Location::absolute(Arc::clone(&source.fs), destination.as_ref())?;
        backup::backup(|| source.open(), &destination)
    }

    /// Makes a damaged index whole again with all that can be saved, and says what could not. A copy of each
    /// damaged file is kept beside it. An intact index is left as it is, and gives an empty list.
    pub fn repair(&self, path: impl AsRef<Path>) -> Result<Vec<Loss>> {
        repair::repair(self.location(path.as_ref())?.open()?, &self.clone().memory_map(false).settings)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
