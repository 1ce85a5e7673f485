//! VACUUM's two passes over an index: deleting dead rows, and cleaning up.
//!
//! Both passes hold the maintenance lock, so no concurrent merge can bring a deleted row back. Both
//! work in steps, and pause between the steps.

use tillite::{Batch, Key, Query};

use super::cache::{Cache, with_cache};
use super::maintain::ANY_MERGE_BYTES;
use crate::engine::search;
use crate::error::Result;
use crate::pg::buffers::Relation;
use crate::pg::locks::IndexLock;
use crate::stored::objects::map_of;
use crate::stored::page::{META_OWNER, PageId};

const MAX_MERGES: usize = 32;
const STEP_ROWS: usize = 100_000;
const STEP_BLOCKS: u32 = 256;

/// Deletes the rows whose keys are dead, and returns how many there were. Every dead row was
/// inserted before this call.
pub fn delete(relation: Relation, mut is_dead: impl FnMut(i64) -> bool) -> Result<u64> {
    let _maintenance_lock = IndexLock::Maintenance.acquire(relation);
    with_cache(relation, |cache| {
        let mut deleted_rows = 0;
        let mut next_key = Some(i64::MIN);
        while let Some(first_key) = next_key {
            // Each step takes a new snapshot, because a pause may free the old snapshot's pages.
            let mut keys = cache.core.snapshot().matches(search(Query::everything()))?;
            keys.seek(first_key)?;
            let mut batch = Batch::new();
            next_key = None;
            for (number, key) in keys.enumerate() {
                let Key::Integer(key) = key? else { continue };
                if number == STEP_ROWS {
                    next_key = Some(key);
                    break;
                }
                if is_dead(key) {
                    batch.delete(key)?;
                }
            }
            deleted_rows += batch.len() as u64;
            if !batch.is_empty() {
                cache.core.apply(batch)?;
            }
            cache.pause()?;
        }
        // Deletions are not in the log, so only a flush stores them.
        cache.flush()?;
        Ok(deleted_rows)
    })
}

/// What an index holds after [`clean_up`].
pub struct Totals {
    pub rows: u64,
    pub free_blocks: u32,
}

/// Flushes, runs the merges that are due, and frees the unreferenced pages.
pub fn clean_up(relation: Relation) -> Result<Totals> {
    let _maintenance_lock = IndexLock::Maintenance.acquire(relation);
    with_cache(relation, |cache| {
        cache.flush()?;
        cache.merge(ANY_MERGE_BYTES, MAX_MERGES)?;
        let block_count = relation.block_count();
        let mut free_blocks = 0;
        for first in (0..block_count).step_by(STEP_BLOCKS as usize) {
            let end = block_count.min(first.saturating_add(STEP_BLOCKS));
            free_blocks += free_unreferenced(cache, first..end);
            cache.pause()?;
        }
        Ok(Totals {
            rows: cache.core.snapshot().documents(),
            free_blocks,
        })
    })
}

/// Frees those of `blocks` that the index no longer refers to. Returns how many are now free.
fn free_unreferenced(cache: &Cache, blocks: std::ops::Range<u32>) -> u32 {
    let meta = &cache.meta;
    let mut live_owners: Vec<_> = cache.core.objects().map(|id| map_of(id).owner).collect();
    live_owners.extend([META_OWNER, meta.manifest.owner]);
    let is_unreferenced = |page: PageId| {
        if page.owner == meta.log_owner {
            // A page past the log's end is kept, since an append may be about to link it.
            page.number < meta.log_start.page_number()
        } else {
            !live_owners.contains(&page.owner)
        }
    };
    cache.storage.pages.free(blocks, is_unreferenced)
}
