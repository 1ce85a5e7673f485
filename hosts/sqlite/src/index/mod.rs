//! The engine, as a cache of the shadow tables.
//!
//! No callback is trusted to tell of a rollback, of another connection, or of a twin in this one.
//! Each use reads the log's end, and replays or starts afresh. A write only goes to the tables, and
//! is replayed when someone searches or flushes. While the cache is worked on it is out of its
//! cell, so after an error or a panic it is simply gone.

mod check;
mod loader;
mod logged_terms;
mod maintain;
mod terms;

use std::cell::Cell;
use std::rc::Rc;

use tillite::embed::{Core, Rewrite};

use self::loader::Loader;
use crate::error::{Error, Result};
use crate::shadow::Shadow;
use crate::shadow::config::Config;
use crate::shadow::log::End;
use crate::shadow::objects::{Objects, Stored};
use crate::shadow::pins::Pin;
pub(crate) use loader::require_indexable;
pub(crate) use logged_terms::saved_terms;
pub(crate) use terms::{Occurrence, Terms, for_each_occurrence};

pub(crate) type Snapshot = tillite::Snapshot<Stored>;

pub(crate) struct Index {
    pub shadow: Rc<Shadow>,
    cache: Cell<Option<Box<Cache>>>,
}

struct Cache {
    shadow: Rc<Shadow>,
    core: Core<Stored>,
    /// How far the core has got.
    end: End,
    config: Config,
    /// How many rows there would be if none had been deleted or replaced since the last flush.
    rows_without_deletions: u64,
    /// The merges that are under way, the latest last. They last as long as the core does.
    merges: Vec<Rewrite<Objects>>,
}

/// The index at one moment. It can be read until the tables next change.
pub(crate) struct View {
    pub snapshot: Snapshot,
    pub end: End,
    pub config: Config,
}

/// The index at one moment. It can be read across the connection's writes, but not across a
/// rollback.
pub(crate) struct PinnedView {
    pub snapshot: Snapshot,
    pub end: End,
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

    fn with_cache<T>(&self, work: impl FnOnce(&mut Cache) -> Result<T>) -> Result<T> {
        let end = self.shadow.log_end()?;
        let mut cache = match self.cache.take() {
            Some(cache) if cache.end == end => cache,
            Some(mut cache) if self.shadow.has_log_grown(cache.end, end)? => {
                cache.replay(cache.end.number, end).map(|()| cache)?
            }
            stale => {
                let mut cache = self.open(stale.as_ref().map(|cache| &cache.core), end)?;
                drop(stale);
                cache.replay(end.first, end).map(|()| cache)?
            }
        };
        work(&mut cache).inspect(|_| self.cache.set(Some(cache)))
    }

    fn open(&self, earlier: Option<&Core<Stored>>, end: End) -> Result<Box<Cache>> {
        let shadow = Rc::clone(&self.shadow);
        let (config, manifest) = (shadow.config()?, shadow.manifest()?);
        let (objects, settings) = (Objects(Rc::clone(&shadow)), shadow.definition.settings());
        let core = match earlier {
            Some(core) => core.reopen(&manifest, &objects, &settings),
            None => Core::open(&manifest, &objects, &settings),
        };
        let core = core.map_err(|error| match error {
            tillite::Error::SettingsDiffer { .. } => shadow.damaged("config", error),
            _ => Error::from(error),
        })?;
        let (definition, snapshot) = (&shadow.definition, core.snapshot());
        let declared = definition
            .fields
            .iter()
            .map(|&column| &*definition.columns[column].name);
        if !snapshot
            .fields()
            .iter()
            .map(tillite::Field::name)
            .eq(declared)
        {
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
    fn replay(&mut self, first: i64, end: End) -> Result<()> {
        let mut loader = Loader::new(&self.shadow);
        self.shadow.replay(first, end, |operation| {
            loader.add(&mut self.core, operation)
        })?;
        self.end = end;
        self.rows_without_deletions += loader.puts;
        loader.finish(&mut self.core)
    }

    fn has_deleted_rows(&self) -> bool {
        self.core.snapshot().documents() < self.rows_without_deletions
    }
}
