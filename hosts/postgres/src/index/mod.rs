//! The engine, as each connection's cache of an index's pages.
//!
//! Each use reads block 0, and replays the log or opens the newer manifest. While a cache is worked
//! on it is out of its place, so after an error it is simply gone.

pub mod build;
pub mod maintain;
pub mod row_estimate;

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::Oid;
use tillite::embed::{Core, Settings};
use tillite::{Batch, Layout, Reorder};

use crate::engine::{new_core, put};
use crate::error::Result;
use crate::pg::buffers::{NO_BLOCK, Relation};
use crate::pg::check_for_interrupts;
use crate::stored::log;
use crate::stored::meta::Meta;
use crate::stored::objects::{Objects, Stored};
use crate::stored::page::{Chain, Pages};

pub type Snapshot = tillite::Snapshot<Stored>;

/// What a batch's analysis makes stays in the processor's cache.
const BATCH_BYTES: usize = 64 << 10;
const CACHED_INDEXES: usize = 128;
/// What a reader that has been overtaken by a merge reads ahead, and how that grows each time.
const FIRST_PRELOAD_BYTES: u64 = 1 << 18;
const PRELOAD_GROWTH: u64 = 2;
const ATTEMPTS: u32 = 12;

/// A copy of an index in another tablespace has the same pages, and may then take another course.
type File = [Oid; 2];

fn file_of(relation: Relation) -> File {
    [
        relation.raw().rd_node.spcNode,
        relation.raw().rd_node.relNode,
    ]
}

thread_local! {
    /// The latest last.
    static CACHES: RefCell<Vec<(File, Box<Cache>)>> = RefCell::default();
}

/// Rows come out in the heap's order without a sort, and merges need little memory.
fn settings() -> Settings {
    Settings::new().layout(Layout::new().reorder(Reorder::Key))
}

struct Cache {
    objects: Objects,
    core: Core<Stored>,
    /// What the core has.
    meta: Meta,
    kept_rows: Option<row_estimate::KeptRows>,
}

impl Cache {
    fn open(objects: Objects, meta: &Meta, earlier: Option<&Core<Stored>>) -> Result<Self> {
        let manifest = || {
            objects
                .pages
                .read_chain(meta.manifest)
                .map(|(bytes, _)| bytes)
        };
        let core = match earlier {
            _ if meta.manifest.block == NO_BLOCK => new_core(&meta.analyzer, settings())?,
            Some(core) => core.reopen(&manifest()?, &objects, &settings())?,
            None => Core::open(&manifest()?, &objects, &settings())?,
        };
        Ok(Self {
            objects,
            core,
            meta: Meta {
                end: meta.start,
                ..meta.clone()
            },
            kept_rows: None,
        })
    }

    /// `cached`, or a new one, as of `meta`.
    fn at(meta: &Meta, cached: Option<Box<Self>>, objects: Objects) -> Result<Box<Self>> {
        let mut cache = match cached.filter(|cache| cache.meta.log == meta.log) {
            Some(cache) if cache.meta.manifest == meta.manifest => cache,
            cached => Box::new(Self::open(
                objects,
                meta,
                cached.as_ref().map(|cache| &cache.core),
            )?),
        };
        cache.replay(meta).map(|()| cache)
    }

    fn replay(&mut self, meta: &Meta) -> Result<()> {
        let mut log = log::Reader::new(&self.objects.pages, meta.log, self.meta.end, meta.end);
        let mut batch = Batch::new();
        while let Some((key, text)) = log.next_row()? {
            put(&mut batch, key, text)?;
            if batch.as_bytes().len() >= BATCH_BYTES {
                check_for_interrupts();
                log.release();
                self.core.apply(std::mem::take(&mut batch))?;
            }
        }
        if !batch.is_empty() {
            self.core.apply(batch)?;
        }
        self.meta.end = meta.end;
        Ok(())
    }
}

/// Does `work` on the index as it is now. If a merge or flush takes pages away meanwhile, it is
/// done again.
fn with_cache<T>(relation: Relation, mut work: impl FnMut(&mut Cache) -> Result<T>) -> Result<T> {
    let file = file_of(relation);
    let mut cached = CACHES
        .with_borrow_mut(|caches| caches.extract_if(.., |(other, _)| *other == file).next())
        .map(|found| found.1);
    let pages = cached.as_ref().map_or_else(
        || Rc::new(Pages::new(relation)),
        |cache| Rc::clone(&cache.objects.pages),
    );
    pages.relation.set(relation);
    let mut attempt = 0;
    loop {
        let meta = Meta::read(&pages)?;
        let preloaded_bytes = if attempt < 2 {
            0
        } else {
            FIRST_PRELOAD_BYTES * PRELOAD_GROWTH.pow(attempt - 2)
        };
        let cache = Cache::at(
            &meta,
            cached.take(),
            Objects {
                pages: Rc::clone(&pages),
                preloaded_bytes,
            },
        );
        attempt += 1;
        match cache.and_then(|mut cache| Ok((work(&mut cache)?, cache))) {
            Ok((answer, cache)) => {
                CACHES.with_borrow_mut(|caches| {
                    caches.extend((preloaded_bytes == 0).then_some((file, cache)));
                    caches.drain(..caches.len().saturating_sub(CACHED_INDEXES));
                });
                return Ok(answer);
            }
            Err(_)
                if pages.has_met_stranger.take()
                    && Meta::read(&pages)?.manifest != meta.manifest
                    && attempt < ATTEMPTS => {}
            Err(error) => return Err(error),
        }
    }
}

/// The snapshot has every row that the transaction can see. It must not outlive `work`, which may
/// be called again.
pub fn read<T>(relation: Relation, mut work: impl FnMut(&Snapshot) -> Result<T>) -> Result<T> {
    with_cache(relation, |cache| work(&cache.core.snapshot()))
}

/// The same, with the manifest that the snapshot is of.
pub fn read_dated<T>(
    relation: Relation,
    mut work: impl FnMut(&Snapshot) -> Result<T>,
) -> Result<(T, Chain)> {
    with_cache(relation, |cache| {
        Ok((work(&cache.core.snapshot())?, cache.meta.manifest))
    })
}

/// Whether `manifest` is still the index's. Then no row has left the index since.
pub fn is_current(relation: Relation, manifest: Chain) -> Result<bool> {
    Ok(Meta::read(&Pages::new(relation))?.manifest == manifest)
}

/// Reads all of the index afresh, and gives its number of rows.
pub fn verify(relation: Relation) -> Result<u64> {
    CACHES.with_borrow_mut(|caches| caches.retain(|(file, _)| *file != file_of(relation)));
    read(relation, |snapshot| {
        Ok(snapshot.verify().map(|()| snapshot.documents())?)
    })
}
