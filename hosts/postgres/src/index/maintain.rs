//! Inserts, flushes, merges and VACUUM.
//!
//! One connection at a time maintains an index, and the others go on appending and searching. It
//! writes new pages, changes block 0, and then frees the old ones. What a crash or an error leaves
//! in between is nobody's, and the next VACUUM frees it.

use std::time::Duration;

use pgrx::pg_sys;
use tillite::embed::{Core, Job, ObjectId, Settings};
use tillite::{Batch, Key, Query, limits};

use super::{Cache, with_cache};
use crate::engine::{new_core, put, search};
use crate::error::Result;
use crate::memory;
use crate::pg::buffers::{Duty, NO_BLOCK, Relation};
use crate::pg::check_for_interrupts;
use crate::stored::log;
use crate::stored::meta::Meta;
use crate::stored::objects::{Stored, map_of};
use crate::stored::page::{META, Page, Pages, new_owner};

/// Every connection that searches replays up to so much of the log.
const FLUSH_BYTES: u64 = 256 << 10;
/// With so much, inserts wait for the flush.
const STALL_BYTES: u64 = 4 << 20;
/// An insert merges segments of up to this size, and leaves larger ones to VACUUM, unless there are
/// far too many.
const INSERT_MERGE_BYTES: u64 = 8 << 20;
/// While a merge is under way, its connection also sees to the flushes, and to merges of up to this
/// size.
const NESTED_MERGE_BYTES: u64 = 1 << 20;
/// Steady inserts make merges due for ever, so one call does only so many.
const INSERT_MERGES: usize = 3;
const VACUUM_MERGES: usize = 32;
pub(super) const STEP_POSTINGS: u64 = 50_000;
const STEP_ROWS: usize = 100_000;
const STEP_BLOCKS: u32 = 256;
/// What a backend that replays a large row may hold beside it: the rest of the log, and its shard.
const REPLAY_MARGIN_BYTES: usize = 16 << 20;

/// Once a row is in the log it must replay, so one that could be over a limit, or too large for the
/// memory that a backend gets, is tried first.
fn require_indexable(pages: &Pages, text: &str) -> Result<()> {
    if text.len() > limits::DOCUMENT_WORDS / 16 {
        let _held_during_the_trial = memory::allocate(REPLAY_MARGIN_BYTES)?;
        let mut batch = Batch::new();
        put(&mut batch, 0, text)?;
        new_core::<Stored>(&Meta::read(pages)?.analyzer, Settings::new())?.apply(batch)?;
    }
    Ok(())
}

pub fn insert(relation: Relation, key: i64, text: &str) -> Result<()> {
    let pages = Pages::new(relation);
    require_indexable(&pages, text)?;
    let mut unflushed_bytes = log::append(&pages, key, text)?.unflushed_bytes();
    while unflushed_bytes >= FLUSH_BYTES {
        if let Some(_turn) = relation.try_for(Duty::Maintaining) {
            return with_cache(relation, |cache| {
                if cache.meta.unflushed_bytes() >= FLUSH_BYTES {
                    cache.flush()?;
                }
                let size_bytes = if cache.core.is_behind() {
                    u64::MAX
                } else {
                    INSERT_MERGE_BYTES
                };
                cache.merge(size_bytes, INSERT_MERGES, Cache::pause)
            });
        }
        if unflushed_bytes < STALL_BYTES {
            break;
        }
        std::thread::sleep(Duration::from_millis(2));
        check_for_interrupts();
        unflushed_bytes = Meta::read(&pages)?.unflushed_bytes();
    }
    Ok(())
}

/// Deletes the rows that are `dead`, and gives their number. They were all inserted before the
/// call.
pub fn delete(relation: Relation, mut is_dead: impl FnMut(i64) -> bool) -> Result<u64> {
    let _turn = relation.wait_for(Duty::Maintaining);
    with_cache(relation, |cache| {
        let (mut from, mut deleted) = (Some(i64::MIN), 0);
        while let Some(first) = from.take() {
            let (mut rows, mut batch) = (
                cache.core.snapshot().matches(search(Query::everything()))?,
                Batch::new(),
            );
            rows.seek(first)?;
            for (number, row) in rows.enumerate() {
                let Key::Integer(key) = row? else { continue };
                if number == STEP_ROWS {
                    from = Some(key);
                    break;
                }
                if is_dead(key) {
                    batch.delete(key)?;
                }
            }
            deleted += batch.len() as u64;
            if !batch.is_empty() {
                cache.core.apply(batch)?;
            }
            cache.pause()?;
        }
        cache.flush().map(|()| deleted)
    })
}

/// Flushes, does the merges that are due, and frees lost pages. Gives the number of rows, and that
/// of free blocks.
pub fn clean_up(relation: Relation) -> Result<(u64, u32)> {
    let _turn = relation.wait_for(Duty::Maintaining);
    with_cache(relation, |cache| {
        cache.flush()?;
        cache.merge(u64::MAX, VACUUM_MERGES, Cache::pause)?;
        let (blocks, mut free) = (relation.blocks(), 0);
        for first in (0..blocks).step_by(STEP_BLOCKS as usize) {
            let Meta {
                log,
                start,
                manifest,
                ..
            } = cache.meta;
            let owners: Vec<_> = cache
                .core
                .objects()
                .map(|id| map_of(id).owner)
                .chain([META, manifest.owner])
                .collect();
            let is_lost = |page: Page<'_>| {
                if page.owner == log {
                    page.number < start.page_number()
                } else {
                    !owners.contains(&page.owner)
                }
            };
            free += cache.objects.pages.free(
                first..blocks.min(first.saturating_add(STEP_BLOCKS)),
                is_lost,
            );
            cache.pause()?;
        }
        Ok((cache.core.snapshot().documents(), free))
    })
}

/// Makes the core's manifest the index's, with the log covered up to the start in `meta`.
pub(super) fn publish(pages: &Pages, core: &Core<Stored>, meta: &mut Meta) -> Result<()> {
    meta.manifest = pages.write_chain(new_owner()?, &core.manifest(), None);
    let (relation, first) = (pages.relation.get(), pages.relation.get().take(0));
    relation.write(
        &[(
            &first,
            &Meta {
                end: Meta::of(pages, &first)?.end,
                ..meta.clone()
            }
            .contents(),
        )],
        false,
    );
    Ok(())
}

impl Cache {
    fn flush(&mut self) -> Result<()> {
        self.core.freeze();
        let Some(job) = self.core.plan_flush() else {
            return Ok(());
        };
        let (
            pages,
            Meta {
                log, start, end, ..
            },
        ) = (self.objects.pages.clone(), self.meta.clone());
        self.meta.start = end;
        self.run(job, |_| Ok(()))?;
        pages.free(
            log::Reader::new(&pages, log, start, end).passed_blocks()?,
            |page| page.owner == log,
        );
        Ok(())
    }

    fn merge(
        &mut self,
        size_bytes: u64,
        most: usize,
        between_steps: fn(&mut Self) -> Result<()>,
    ) -> Result<()> {
        for _ in 0..most {
            let Some(job) = self.core.plan_merge_below(size_bytes) else {
                break;
            };
            self.run(job, between_steps)?;
        }
        Ok(())
    }

    fn run(&mut self, job: Job<Stored>, between_steps: fn(&mut Self) -> Result<()>) -> Result<()> {
        let mut rewrite = job.start(&self.objects)?;
        while !rewrite.step(STEP_POSTINGS)? {
            check_for_interrupts();
            between_steps(self)?;
        }
        let (before, old): (Vec<ObjectId>, _) = (self.core.objects().collect(), self.meta.manifest);
        self.core.install(rewrite.finish(&self.objects)?)?;
        let pages = &self.objects.pages;
        publish(pages, &self.core, &mut self.meta)?;
        if old.block != NO_BLOCK {
            pages.free(pages.read_chain(old)?.1, |page| page.owner == old.owner);
        }
        before
            .into_iter()
            .filter(|id| self.core.objects().all(|kept| kept != *id))
            .try_for_each(|id| self.objects.remove(id))
    }

    /// Between the steps of long work: keeps the log short, and lets autovacuum rest.
    fn pause(&mut self) -> Result<()> {
        // SAFETY: no buffer is locked.
        unsafe { pg_sys::vacuum_delay_point() };
        let meta = Meta::read(&self.objects.pages)?;
        if meta.unflushed_bytes() >= FLUSH_BYTES {
            self.replay(&meta)?;
            self.flush()?;
            self.merge(NESTED_MERGE_BYTES, 1, |_| Ok(()))?;
        }
        Ok(())
    }
}
