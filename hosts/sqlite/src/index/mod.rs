//! The engine's core, kept as a cache of the shadow tables.
//!
//! SQLite does not reliably tell us of a rollback, of another connection's write, or of a write by
//! a second instance of the table in this connection. So each use of the cache reads the log's end
//! record, and then replays the new records or reopens the index. A write goes only to the shadow
//! tables, and reaches the cache at the next search or flush.
//!
//! The cache is taken out of its cell while it is in use. An error or a panic therefore drops the
//! cache, and never leaves it half updated.

mod check;
mod loader;
mod logged_terms;
mod maintain;
mod rebuild;
mod terms;

use std::cell::Cell;
use std::rc::Rc;

use tillite::embed::{Core, Rewrite};

use self::loader::Loader;
use crate::error::{Error, Result};
use crate::shadow::config::Config;
use crate::shadow::objects::{SegmentStorage, StoredSegment};
use crate::shadow::pins::Pin;
use crate::shadow::{LogEnd, Shadow};
pub(crate) use check::CheckScope;
pub(crate) use loader::require_indexable;
pub(crate) use logged_terms::saved_terms;
pub(crate) use terms::{Occurrence, Terms, for_each_occurrence};

pub(crate) type Snapshot = tillite::Snapshot<StoredSegment>;

pub(crate) struct Index {
    pub shadow: Rc<Shadow>,
    cache: Cell<Option<Box<Cache>>>,
}

struct Cache {
    shadow: Rc<Shadow>,
    core: Core<StoredSegment>,
    /// The core has replayed the log up to here.
    end: LogEnd,
    config: Config,
    /// How many rows there would be if none had been deleted or replaced since the last flush.
    rows_without_deletions: u64,
    /// The paused merges, oldest first. They are dropped with the cache.
    merges: Vec<Rewrite<SegmentStorage>>,
}

/// A snapshot that can be read until the shadow tables next change.
pub(crate) struct View {
    pub snapshot: Snapshot,
    pub end: LogEnd,
    pub config: Config,
}

/// A snapshot that can be read across the connection's writes, but not across a rollback.
pub(crate) struct PinnedView {
    pub snapshot: Snapshot,
    pub end: LogEnd,
    _pins: Vec<Rc<Pin>>,
}

impl Index {
    pub fn new(shadow: Rc<Shadow>) -> Self {
        Self {
            shadow,
            cache: Cell::new(None),
        }
    }

    pub fn view(&self) -> Result<View> {
        self.with_cache(|cache| {
            Ok(View {
                snapshot: cache.core.snapshot(),
                end: cache.end,
                config: cache.config.clone(),
            })
        })
    }

    pub fn pinned_view(&self) -> Result<PinnedView> {
        self.with_cache(|cache| {
            let pins = cache
                .core
                .objects()
                .map(|id| self.shadow.connection.pins.pin(&self.shadow.definition, id))
                .collect();
            Ok(PinnedView {
                snapshot: cache.core.snapshot(),
                end: cache.end,
                _pins: pins,
            })
        })
    }

    /// Whether the log deletes or replaces a row whose terms the log or a segment may have.
    pub fn has_deleted_rows(&self) -> Result<bool> {
        self.with_cache(|cache| Ok(cache.has_deleted_rows()))
    }

    /// Brings the cache up to date and runs `work` on it. The cache is kept only on success.
    fn with_cache<T>(&self, work: impl FnOnce(&mut Cache) -> Result<T>) -> Result<T> {
        let mut cache = self.take_current_cache()?;
        let value = work(&mut cache)?;
        self.cache.set(Some(cache));
        Ok(value)
    }

    fn take_current_cache(&self) -> Result<Box<Cache>> {
        let end = self.shadow.log_end()?;
        match self.cache.take() {
            Some(cache) if cache.end == end => Ok(cache),
            Some(mut cache) if self.shadow.has_log_only_grown(cache.end, end)? => {
                cache.replay(cache.end.number, end)?;
                Ok(cache)
            }
            stale => {
                let mut cache = self.open(stale.as_ref().map(|cache| &cache.core), end)?;
                // Free the stale shard before the replay builds a new shard.
                drop(stale);
                cache.replay(end.first, end)?;
                Ok(cache)
            }
        }
    }

    /// Opens the manifest's segments, reusing any that `earlier` has open. The caller replays the
    /// log.
    fn open(&self, earlier: Option<&Core<StoredSegment>>, end: LogEnd) -> Result<Box<Cache>> {
        let shadow = Rc::clone(&self.shadow);
        let definition = &shadow.definition;
        let config = shadow.config()?;
        let manifest = shadow.manifest()?;
        let storage = SegmentStorage::new(&shadow);
        let settings = definition.settings();
        let core = match earlier {
            Some(core) => core.reopen(&manifest, &storage, &settings),
            None => Core::open(&manifest, &storage, &settings),
        };
        let core = core.map_err(|error| match error {
            tillite::Error::SettingsDiffer { .. } => shadow.damaged("config", error),
            _ => Error::from(error),
        })?;

        let snapshot = core.snapshot();
        let stored_names = snapshot.fields().iter().map(tillite::Field::name);
        if !stored_names.eq(definition.field_names()) {
            return Err(shadow.damaged("config", "its manifest has other columns"));
        }
        let rows_without_deletions = snapshot.documents();
        Ok(Box::new(Cache {
            shadow,
            core,
            end,
            config,
            rows_without_deletions,
            merges: Vec::new(),
        }))
    }
}

impl Cache {
    /// Applies the log's records from the number `first` up to `end`.
    fn replay(&mut self, first: i64, end: LogEnd) -> Result<()> {
        let mut loader = Loader::new(&self.shadow);
        self.shadow.replay(first, end, |operation| {
            loader.add(&mut self.core, operation)
        })?;
        self.end = end;
        self.rows_without_deletions += loader.puts;
        loader.apply_batch(&mut self.core)
    }

    fn has_deleted_rows(&self) -> bool {
        self.core.snapshot().documents() < self.rows_without_deletions
    }
}
