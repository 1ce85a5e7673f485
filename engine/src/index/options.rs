//! How to open an index.

use std::sync::Arc;

use tillite_vfs::FileSystem;

use super::{Durability, Pool};
use crate::core::Settings;
use crate::snapshot::PageChecks;
use crate::text::Analyzer;
use crate::{FieldOptions, Growth, Layout};

/// A shard may take one in so many bytes of the budget. Two shards may be in memory, and the rest
/// is for batches on their way in, flushes and merges.
const SHARDS_PER_BUDGET: u64 = 8;
const DEFAULT_BUDGET_BYTES: u64 = 256 << 20;

/// How to open an index.
///
/// Analyzers, positions and stored fields are fixed when an index is created. Leave them unset
/// to open an index with whatever it has; if they are set, it must have the same.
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
    pub(crate) pool: Option<Pool>,
    #[cfg(feature = "testing")]
    disk: Option<crate::testing::SimulatedDisk>,
}

impl Options {
    /// The standard analyzer, positions, stored fields, a sync at every write, and a budget of 256
    /// MiB.
    pub fn new() -> Self {
        let options = Self {
            settings: Settings::new(),
            durability: Durability::Sync,
            has_threads: true,
            may_create: true,
            pool: None,
            #[cfg(feature = "testing")]
            disk: None,
        };
        options.memory_budget_bytes(DEFAULT_BUDGET_BYTES)
    }

    /// The analyzer. One that is not built in must be given whenever the index is opened.
    #[doc(alias = "tokenizer")]
    pub fn analyzer(self, analyzer: Arc<dyn Analyzer>) -> Self {
        Self {
            settings: self.settings.analyzer(analyzer),
            ..self
        }
    }

    /// Whether to index positions. See [`Settings::positions`].
    pub fn positions(self, has_positions: bool) -> Self {
        Self {
            settings: self.settings.positions(has_positions),
            ..self
        }
    }

    /// Whether to keep a compressed copy of each document, for
    /// [`Snapshot::get`](crate::Snapshot::get).
    pub fn store(self, has_stored: bool) -> Self {
        Self {
            settings: self.settings.store(has_stored),
            ..self
        }
    }

    /// How the field `name` is indexed and stored, where that differs from the other fields.
    pub fn field(self, name: impl Into<String>, options: FieldOptions) -> Self {
        Self {
            settings: self.settings.field(name, options),
            ..self
        }
    }

    /// When writes reach the disk.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// The memory for shards, flushes and merges. A shard is flushed at an eighth of it. Mapped
    /// segments are not counted, since the operating system can always take their memory back.
    #[doc(alias("memtable", "heap_size", "write_buffer"))]
    pub fn memory_budget_bytes(self, budget_bytes: u64) -> Self {
        Self {
            settings: self.settings.shard_bytes(budget_bytes / SHARDS_PER_BUDGET),
            ..self
        }
    }

    /// Makes the index use the threads and the memory budget of `pool`, in place of its own. Call
    /// [`memory_budget_bytes`](Self::memory_budget_bytes) afterwards to give it a smaller share.
    /// Without [background threads](Self::background_threads), the index only takes the pool's
    /// budget as its own.
    pub fn pool(self, pool: &Pool) -> Self {
        let budget_bytes = pool.budget_bytes().unwrap_or(DEFAULT_BUDGET_BYTES);
        Self {
            pool: Some(pool.clone()),
            ..self.memory_budget_bytes(budget_bytes)
        }
    }

    /// How the shard's blocks grow.
    pub fn shard_growth(self, growth: Growth) -> Self {
        Self {
            settings: self.settings.shard_growth(growth),
            ..self
        }
    }

    /// The codec of flushes and merges, and the order that merges give their documents.
    pub fn layout(self, layout: Layout) -> Self {
        Self {
            settings: self.settings.layout(layout),
            ..self
        }
    }

    /// Whether the index may start threads. Without them, a write that makes a flush or merge due
    /// does it before it returns.
    pub fn background_threads(self, has_threads: bool) -> Self {
        Self {
            has_threads,
            ..self
        }
    }

    /// Whether searches read segments through a memory mapping, as they do by default.
    ///
    /// A mapping is quickest. But if the disk cannot read a page, or another program shortens a
    /// file, the operating system ends the process with SIGBUS. And a page is checked only when it
    /// is first read. Without a mapping, such faults are errors, and every read is checked. The
    /// index then holds a file descriptor for each segment, up to 40.
    ///
    /// Merges, backups, verification and repair never use a mapping.
    #[doc(alias = "mmap")]
    pub fn memory_map(mut self, maps_segments: bool) -> Self {
        self.settings.page_checks = if maps_segments {
            PageChecks::AtFirstRead
        } else {
            PageChecks::AtEveryRead
        };
        self
    }

    /// Whether [`open`](Self::open) creates an index where there is none. It does by default.
    pub fn create(self, may_create: bool) -> Self {
        Self { may_create, ..self }
    }

    /// Keeps the index on `disk`. See [`testing`](crate::testing).
    #[cfg(feature = "testing")]
    pub fn simulated_disk(self, disk: &crate::testing::SimulatedDisk) -> Self {
        Self {
            disk: Some(disk.clone()),
            ..self
        }
    }

    pub(crate) fn simulation(&self) -> Option<Arc<dyn FileSystem>> {
        #[cfg(feature = "testing")]
        return self.disk.as_ref().map(|disk| disk.file_system());
        #[cfg(not(feature = "testing"))]
        None
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
