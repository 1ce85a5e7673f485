//! Keeps each index's core in memory between calls, and brings the core up to date at each use.
//!
//! Each use reads the metapage, and then replays the log's new rows or opens the newer manifest. A
//! cache is taken out of the list while it is in use. An error therefore drops the cache, and never
//! leaves it half updated.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::Oid;
use tillite::embed::{Core, Settings};
use tillite::{Batch, Layout, Reorder};

use crate::engine::{new_core, put};
use crate::error::Result;
use crate::pg::buffers::Relation;
use crate::pg::check_for_interrupts;
use crate::stored::log;
use crate::stored::meta::Meta;
use crate::stored::objects::{SegmentStorage, StoredSegment};
use crate::stored::pages::Pages;

/// A batch is applied at this size, so that its analyzed form fits in the processor's cache.
pub(super) const BATCH_BYTES: usize = 64 << 10;
const MAX_CACHED_INDEXES: usize = 128;

/// How many times work is tried while concurrent flushes and merges keep freeing its pages.
const MAX_ATTEMPTS: u32 = 12;
/// After this many failed attempts, small segments are copied to memory when they are opened. The
/// size limit for copying grows with each further attempt.
const ATTEMPTS_WITHOUT_PRELOAD: u32 = 2;
const FIRST_PRELOAD_BYTES: u64 = 256 << 10;
const PRELOAD_GROWTH: u64 = 2;

/// Identifies an index's file. The tablespace is included, because a copy of the index in another
/// tablespace starts with the same pages and may then diverge.
#[derive(Clone, Copy, PartialEq, Eq)]
struct FileId {
    tablespace: Oid,
    file_node: Oid,
}

impl FileId {
    fn of(relation: Relation) -> Self {
        let node = &relation.raw().rd_node;
        Self {
            tablespace: node.spcNode,
            file_node: node.relNode,
        }
    }
}

thread_local! {
    /// The least recently used cache comes first.
    static CACHES: RefCell<Vec<(FileId, Box<Cache>)>> = RefCell::default();
}

fn take_cached(file: FileId) -> Option<Box<Cache>> {
    CACHES.with_borrow_mut(|caches| {
        let index = caches.iter().position(|(other, _)| *other == file)?;
        let (_, cache) = caches.remove(index);
        Some(cache)
    })
}

fn keep_cached(file: FileId, cache: Box<Cache>) {
    CACHES.with_borrow_mut(|caches| {
        caches.push((file, cache));
        let excess = caches.len().saturating_sub(MAX_CACHED_INDEXES);
        caches.drain(..excess);
    });
}

/// Drops the index's cache, so that the next use reads everything from the pages.
pub(super) fn discard(relation: Relation) {
    let file = FileId::of(relation);
    CACHES.with_borrow_mut(|caches| caches.retain(|(other, _)| *other != file));
}

/// Segments are kept in key order. Rows then come out in the heap's order without a sort, and
/// merges need little memory.
pub(super) fn settings() -> Settings {
    Settings::new().layout(Layout::new().reorder(Reorder::Key))
}

/// All the matches of a query that the planner has counted. See [`super::row_estimate`].
pub struct CountedRows {
    /// The state of the index in which the rows were found.
    pub meta: Meta,
    pub query_text: String,
    pub keys: Vec<i64>,
}

pub(super) struct Cache {
    pub storage: SegmentStorage,
    pub core: Core<StoredSegment>,
    /// The state of the index that the core reflects.
    pub meta: Meta,
    pub counted_rows: Option<CountedRows>,
}

impl Cache {
    /// Opens the manifest's segments, reusing any that `earlier` has open. The caller replays the
    /// log.
    fn open(
        storage: SegmentStorage,
        meta: &Meta,
        earlier: Option<&Core<StoredSegment>>,
    ) -> Result<Self> {
        let core = if meta.manifest.exists() {
            let manifest = storage.pages.read_chain(meta.manifest)?.bytes;
            match earlier {
                Some(core) => core.reopen(&manifest, &storage, &settings())?,
                None => Core::open(&manifest, &storage, &settings())?,
            }
        } else {
            new_core(&meta.analyzer, settings())?
        };
        Ok(Self {
            storage,
            core,
            meta: Meta {
                log_end: meta.log_start,
                ..meta.clone()
            },
            counted_rows: None,
        })
    }

    /// Returns a cache that reflects `meta`, reusing as much of `cached` as is still valid.
    fn refresh(
        cached: Option<Box<Self>>,
        meta: &Meta,
        storage: SegmentStorage,
    ) -> Result<Box<Self>> {
        // If the log has another owner, the index has been rebuilt, and nothing can be reused.
        let cached = cached.filter(|cache| cache.meta.log_owner == meta.log_owner);
        let mut cache = match cached {
            Some(cache) if cache.meta.manifest == meta.manifest => cache,
            stale => {
                let earlier = stale.as_ref().map(|cache| &cache.core);
                Box::new(Self::open(storage, meta, earlier)?)
            }
        };
        cache.replay(meta)?;
        Ok(cache)
    }

    /// Applies the log's rows that the core does not have yet, up to the log's end in `meta`.
    pub fn replay(&mut self, meta: &Meta) -> Result<()> {
        let pages = &self.storage.pages;
        let mut log = log::Reader::new(pages, meta.log_owner, self.meta.log_end, meta.log_end);
        let mut batch = Batch::new();
        while let Some((key, text)) = log.next_row()? {
            put(&mut batch, key, text)?;
            if batch.as_bytes().len() >= BATCH_BYTES {
                check_for_interrupts();
                // The batch has its own copy of the text, and analyzing it will need more memory.
                log.shrink_buffer();
                self.core.apply(std::mem::take(&mut batch))?;
            }
        }
        if !batch.is_empty() {
            self.core.apply(batch)?;
        }
        self.meta.log_end = meta.log_end;
        Ok(())
    }
}

fn preloaded_bytes_after(failed_attempts: u32) -> u64 {
    match failed_attempts.checked_sub(ATTEMPTS_WITHOUT_PRELOAD) {
        Some(further_attempts) => FIRST_PRELOAD_BYTES * PRELOAD_GROWTH.pow(further_attempts),
        None => 0,
    }
}

/// Runs `work` on the current index. If a concurrent flush or merge frees pages that `work` needs,
/// `work` runs again on the newer index.
pub(super) fn with_cache<T>(
    relation: Relation,
    mut work: impl FnMut(&mut Cache) -> Result<T>,
) -> Result<T> {
    let file = FileId::of(relation);
    let mut cached = take_cached(file);
    let pages = match &cached {
        Some(cache) => Rc::clone(&cache.storage.pages),
        None => Rc::new(Pages::new(relation)),
    };
    pages.relation.set(relation);

    let mut failed_attempts = 0;
    loop {
        let meta = Meta::read(&pages)?;
        let preloaded_bytes = preloaded_bytes_after(failed_attempts);
        let storage = SegmentStorage {
            pages: Rc::clone(&pages),
            preloaded_bytes,
        };
        let attempt = || -> Result<T> {
            let mut cache = Cache::refresh(cached.take(), &meta, storage)?;
            let answer = work(&mut cache)?;
            // A cache with copies of segments would hold too much memory to keep.
            if preloaded_bytes == 0 {
                keep_cached(file, cache);
            }
            Ok(answer)
        };
        let error = match attempt() {
            Ok(answer) => return Ok(answer),
            Err(error) => error,
        };
        failed_attempts += 1;

        // An unexpected page is damage, unless the manifest has changed in the meantime.
        let has_seen_reused_page = pages.has_seen_reused_page.take();
        let is_outdated = has_seen_reused_page && Meta::read(&pages)?.manifest != meta.manifest;
        if !is_outdated || failed_attempts >= MAX_ATTEMPTS {
            return Err(error);
        }
    }
}
