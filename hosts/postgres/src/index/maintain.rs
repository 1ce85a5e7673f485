//! Flushes and merges. The caller holds the index's maintenance lock.
//!
//! One connection at a time maintains an index, while the others go on appending and searching. It
//! writes new pages, changes the metapage, and then frees the old pages. A crash or an error in
//! between leaves unreferenced pages, which the next VACUUM frees.

use pgrx::pg_sys;
use tillite::embed::{Core, Job, ObjectId};

use super::cache::Cache;
use crate::error::Result;
use crate::pg::buffers::WalRecord;
use crate::pg::check_for_interrupts;
use crate::stored::log;
use crate::stored::meta::{META_BLOCK, Meta};
use crate::stored::objects::StoredSegment;
use crate::stored::page::new_owner;
use crate::stored::pages::Pages;

/// The log is flushed at this size. Every connection that searches has to replay the log.
pub(super) const FLUSH_BYTES: u64 = 256 << 10;
/// A flush or merge checks for cancellation after this many postings.
pub(super) const STEP_POSTINGS: u64 = 50_000;
/// The size limit for merges that lets every merge run.
pub(super) const ANY_MERGE_BYTES: u64 = u64::MAX;
/// The size limit for a merge that runs between the steps of longer work.
const NESTED_MERGE_BYTES: u64 = 1 << 20;

/// Whether a job calls [`Cache::pause`] between its steps.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pauses {
    BetweenSteps,
    Never,
}

/// Writes the core's manifest, and makes it the index's manifest. The manifest must cover the log
/// up to `meta.log_start`.
pub(super) fn publish(pages: &Pages, core: &Core<StoredSegment>, meta: &mut Meta) -> Result<()> {
    meta.manifest = pages.write_chain(new_owner()?, &core.manifest(), None);
    let relation = pages.relation.get();
    let buffer = relation.lock_exclusive(META_BLOCK);
    // Other connections may have appended to the log since `meta` was read.
    let stored = Meta {
        log_end: Meta::decode(pages, &buffer)?.log_end,
        ..meta.clone()
    };
    relation.write(&[(&buffer, &stored.encode())], WalRecord::Delta);
    Ok(())
}

impl Cache {
    /// Writes the replayed rows to a segment, and frees the log's pages that held them.
    pub(super) fn flush(&mut self) -> Result<()> {
        self.core.freeze();
        let Some(job) = self.core.plan_flush() else {
            return Ok(());
        };
        let Meta {
            log_owner,
            log_start,
            log_end,
            ..
        } = self.meta;
        self.meta.log_start = log_end;
        self.run_job(job, Pauses::Never)?;

        let pages = &self.storage.pages;
        let blocks = log::Reader::new(pages, log_owner, log_start, log_end).finished_blocks()?;
        pages.free(blocks, |page| page.owner == log_owner);
        Ok(())
    }

    /// Runs up to `max_merges` of the merges that are due and are below `max_bytes`. Steady inserts
    /// would keep making merges due, so there has to be a limit.
    pub(super) fn merge(&mut self, max_bytes: u64, max_merges: usize) -> Result<()> {
        for _ in 0..max_merges {
            let Some(job) = self.core.plan_merge_below(max_bytes) else {
                break;
            };
            self.run_job(job, Pauses::BetweenSteps)?;
        }
        Ok(())
    }

    /// Runs a flush or merge, publishes the result, and frees the pages that the result replaces.
    fn run_job(&mut self, job: Job<StoredSegment>, pauses: Pauses) -> Result<()> {
        let mut rewrite = job.start(&self.storage)?;
        while !rewrite.step(STEP_POSTINGS)? {
            check_for_interrupts();
            if pauses == Pauses::BetweenSteps {
                self.pause()?;
            }
        }
        // These are read only now, because a pause may have published another manifest.
        let old_segments: Vec<ObjectId> = self.core.objects().collect();
        let old_manifest = self.meta.manifest;
        self.core.install(rewrite.finish(&self.storage)?)?;
        let pages = &self.storage.pages;
        publish(pages, &self.core, &mut self.meta)?;

        if old_manifest.exists() {
            let blocks = pages.read_chain(old_manifest)?.blocks;
            pages.free(blocks, |page| page.owner == old_manifest.owner);
        }
        for id in old_segments {
            let is_in_use = self.core.objects().any(|current| current == id);
            if !is_in_use {
                self.storage.remove(id)?;
            }
        }
        Ok(())
    }

    /// Call this between the steps of long work. It applies VACUUM's cost-based delay. It also
    /// keeps the log short, since no other connection can flush while this one holds the lock.
    pub(super) fn pause(&mut self) -> Result<()> {
        // SAFETY: no buffer is locked.
        unsafe { pg_sys::vacuum_delay_point() };
        let meta = Meta::read(&self.storage.pages)?;
        if meta.unflushed_bytes() >= FLUSH_BYTES {
            self.replay(&meta)?;
            self.flush()?;
            if let Some(job) = self.core.plan_merge_below(NESTED_MERGE_BYTES) {
                self.run_job(job, Pauses::Never)?;
            }
        }
        Ok(())
    }
}
