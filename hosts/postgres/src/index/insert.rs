//! Inserts a row: appends it to the log, and flushes and merges if the log has become long.

use std::time::Duration;

use tillite::embed::Settings;
use tillite::{Batch, limits};

use super::cache::{Cache, with_cache};
use super::maintain::{ANY_MERGE_BYTES, FLUSH_BYTES};
use crate::engine::{new_core, put};
use crate::error::Result;
use crate::memory;
use crate::pg::buffers::Relation;
use crate::pg::check_for_interrupts;
use crate::pg::locks::IndexLock;
use crate::stored::log;
use crate::stored::meta::Meta;
use crate::stored::objects::StoredSegment;
use crate::stored::pages::Pages;

/// With a log of this size, an insert waits for another connection's flush.
const STALL_BYTES: u64 = 4 << 20;
const STALL_POLL_INTERVAL: Duration = Duration::from_millis(2);
/// An insert runs merges of up to this size. It leaves larger merges to VACUUM, unless there are
/// far too many segments.
const MAX_MERGE_BYTES: u64 = 8 << 20;
const MAX_MERGES: usize = 3;
/// A row of up to this size cannot exceed the engine's limits, because no analyzer makes 16 words
/// from one byte.
const ALWAYS_INDEXABLE_BYTES: usize = limits::DOCUMENT_WORDS / 16;
/// The other memory that a backend may be using when it replays a large row: the rest of the log,
/// and its shard.
const REPLAY_MARGIN_BYTES: usize = 16 << 20;

pub fn insert(relation: Relation, key: i64, text: &str) -> Result<()> {
    let pages = Pages::new(relation);
    require_indexable(&pages, text)?;
    let mut unflushed_bytes = log::append(&pages, key, text)?.unflushed_bytes();
    while unflushed_bytes >= FLUSH_BYTES {
        if let Some(_maintenance_lock) = IndexLock::Maintenance.try_acquire(relation) {
            return with_cache(relation, flush_and_merge);
        }
        if unflushed_bytes < STALL_BYTES {
            break;
        }
        // This polls and does not queue for the lock. The lock's holder may be in a long merge, but
        // it flushes between the merge's steps.
        std::thread::sleep(STALL_POLL_INTERVAL);
        check_for_interrupts();
        unflushed_bytes = Meta::read(&pages)?.unflushed_bytes();
    }
    Ok(())
}

/// A row that is in the log must replay. So a row that could exceed a limit, or a backend's memory,
/// is first indexed in a scratch core.
fn require_indexable(pages: &Pages, text: &str) -> Result<()> {
    if text.len() > ALWAYS_INDEXABLE_BYTES {
        let _held_during_the_trial = memory::allocate(REPLAY_MARGIN_BYTES)?;
        let mut batch = Batch::new();
        put(&mut batch, 0, text)?;
        let analyzer = Meta::read(pages)?.analyzer;
        new_core::<StoredSegment>(&analyzer, Settings::new())?.apply(batch)?;
    }
    Ok(())
}

fn flush_and_merge(cache: &mut Cache) -> Result<()> {
    // Another connection may have flushed just before the lock was acquired.
    if cache.meta.unflushed_bytes() >= FLUSH_BYTES {
        cache.flush()?;
    }
    let max_bytes = if cache.core.is_behind() {
        ANY_MERGE_BYTES
    } else {
        MAX_MERGE_BYTES
    };
    cache.merge(max_bytes, MAX_MERGES)
}
