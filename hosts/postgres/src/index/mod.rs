//! The engine's core, kept as each connection's cache of an index's pages.
//!
//! This file has the functions that read an index. `cache` keeps the core current, `insert` and
//! `vacuum` change the index, and both of those use `maintain` for flushes and merges.

pub mod build;
mod cache;
pub mod insert;
mod maintain;
pub mod row_estimate;
pub mod vacuum;

use self::cache::with_cache;
use crate::error::Result;
use crate::pg::buffers::Relation;
use crate::stored::meta::Meta;
use crate::stored::objects::StoredSegment;
use crate::stored::pages::{Chain, Pages};

pub type Snapshot = tillite::Snapshot<StoredSegment>;

/// Calls `work` with a snapshot that has every row that the transaction can see.
///
/// The snapshot must not outlive `work`. If a concurrent flush or merge frees pages that the
/// snapshot needs, `work` is called again with a newer snapshot.
pub fn read<T>(relation: Relation, mut work: impl FnMut(&Snapshot) -> Result<T>) -> Result<T> {
    with_cache(relation, |cache| work(&cache.core.snapshot()))
}

/// Like [`read`], but returns the snapshot's manifest, for [`is_current`].
pub fn read_noting_manifest(
    relation: Relation,
    mut work: impl FnMut(&Snapshot) -> Result<()>,
) -> Result<Chain> {
    with_cache(relation, |cache| {
        work(&cache.core.snapshot())?;
        Ok(cache.meta.manifest)
    })
}

/// Whether `manifest` is still the index's manifest. If so, no row has left the index since.
pub fn is_current(relation: Relation, manifest: Chain) -> Result<bool> {
    Ok(Meta::read(&Pages::new(relation))?.manifest == manifest)
}

/// Reads and verifies the whole index, bypassing the cache. Returns the number of rows.
pub fn verify(relation: Relation) -> Result<u64> {
    cache::discard(relation);
    read(relation, |snapshot| {
        snapshot.verify()?;
        Ok(snapshot.documents())
    })
}
