//! Flushes and merges, which run within the user's write transaction.
//!
//! New segments are written first, and are unreferenced until the manifest lists them. Then the log
//! is emptied, and the segments that are no longer needed are deleted. A statement without a
//! journal may fail between any two of these steps. That does no harm, because replaying a log a
//! second time changes nothing.
//!
//! Under `secure-delete`, every flush also rewrites the segments that have deleted rows. So the
//! terms of a deleted row can remain stored only while the deletion is still in the log.

use std::rc::Rc;

use tillite::embed::{Core, Job, ObjectId, Rewrite};

use super::{Cache, Index};
use crate::error::Result;
use crate::shadow::config::Version;
use crate::shadow::objects::{SegmentStorage, StoredSegment};
use crate::shadow::{LogEnd, Shadow};
use crate::sqlite::Parameter::{self, Blob};

/// A flush or merge checks for cancellation after this many postings.
const STEP_POSTINGS: u64 = 50_000;
/// The merge budget that a flush earns for each byte of its log's replay cost. That is about twenty
/// times the flush's own postings, which is enough for all merge levels.
const MERGED_POSTINGS_PER_BYTE: u64 = 2;
/// The `merge` command counts in FTS5's pages. This converts pages to a budget of postings.
const POSTINGS_PER_PAGE: u64 = 2000;
/// The budget that lets every merge finish.
const UNLIMITED_POSTINGS: u64 = u64::MAX;
/// With more segments than this, merges ignore their budget. A paused merge is lost when its
/// connection closes, so short-lived connections would otherwise never finish a large merge.
const CROWDED_SEGMENTS: usize = 20;

/// Chooses the next merge, if any is due.
type Planner = fn(&mut Core<StoredSegment>) -> Option<Job<StoredSegment>>;

impl Index {
    fn maintain<T>(&self, work: impl FnOnce(&mut Cache) -> Result<T>) -> Result<T> {
        self.with_cache(|cache| {
            // A flush that fails halfway could leave deleted terms in unreferenced records and
            // chunks.
            if cache.config.is_secure_delete {
                self.shadow.atomically(|| work(cache))
            } else {
                work(cache)
            }
        })
    }

    /// Moves the log's rows into a segment, and merges in proportion. Returns the log's new end.
    pub fn flush(&self) -> Result<LogEnd> {
        self.maintain(|cache| {
            cache.flush()?;
            let budget_postings = cache
                .end
                .replay_cost
                .saturating_mul(MERGED_POSTINGS_PER_BYTE);
            cache.merge(budget_postings, Core::plan_merge)?;
            cache.publish()?;
            Ok(cache.end)
        })
    }

    pub fn flush_would_free_space(&self) -> Result<bool> {
        self.with_cache(|cache| Ok(cache.core.flush_would_free_space()))
    }

    /// Flushes, and finishes the merges that drop the deleted rows. The merges have no budget,
    /// because there may be no later write to continue them.
    pub fn free_space(&self) -> Result<()> {
        self.maintain(|cache| {
            cache.flush()?;
            cache.merge(UNLIMITED_POSTINGS, Core::plan_merge)?;
            cache.publish()
        })
    }

    /// Compacts the index into one segment without deleted rows.
    pub fn optimize(&self) -> Result<()> {
        self.maintain(|cache| {
            cache.merges.clear();
            let has_flushed = cache.flush()?;
            let has_merged = cache.merge(UNLIMITED_POSTINGS, Core::plan_compaction)?;
            if has_flushed || has_merged || cache.has_abandoned_merge()? {
                cache.publish()?;
            }
            Ok(())
        })
    }

    /// The `merge` command. It does about as much work as writing `pages` takes: on the usual
    /// merges, or on a compaction if `pages` is negative.
    ///
    /// With nothing to do it writes nothing, which is how a user's loop of `merge` knows to end.
    pub fn merge(&self, pages: i64) -> Result<()> {
        self.maintain(|cache| {
            // The user's loop must end even if each iteration has a new connection, which loses the
            // previous iteration's paused merge.
            let budget_postings = if cache.has_abandoned_merge()? {
                UNLIMITED_POSTINGS
            } else {
                pages.unsigned_abs().saturating_mul(POSTINGS_PER_PAGE)
            };
            let plan: Planner = if pages < 0 && cache.merges.is_empty() {
                Core::plan_compaction
            } else {
                Core::plan_merge
            };
            let has_flushed = cache.flush()?;
            let has_merged = cache.merge(budget_postings, plan)?;
            if has_flushed || has_merged {
                cache.publish()?;
            }
            Ok(())
        })
    }

    /// Sets a value in `_config`, and makes every connection read it.
    pub fn configure(&self, key: &str, value: Parameter<'_>) -> Result<()> {
        self.maintain(|cache| {
            cache.flush()?;
            // Other connections reread the settings when they see the log restart. The value is set
            // last, so that it stays unchanged if the restart fails.
            cache.publish()?;
            cache.shadow.set_config(key, value)?;
            cache.config = cache.shadow.config()?;
            Ok(())
        })
    }

    pub fn raise_version(&self, version: Version) -> Result<()> {
        self.configure("version", Parameter::Integer(version as i64))
    }

    /// Turns `secure-delete` on, and removes what is left of the rows that were deleted before.
    pub fn start_secure_delete(&self) -> Result<()> {
        self.shadow.atomically(|| {
            self.raise_version(Version::Two)?;
            self.configure("secure-delete", Parameter::Integer(1))?;
            self.with_cache(|cache| {
                cache.purge()?;
                cache.publish()
            })
        })
    }
}

/// Returns whether there was anything to flush.
pub(super) fn flush_shard(shadow: &Rc<Shadow>, core: &mut Core<StoredSegment>) -> Result<bool> {
    core.freeze();
    let Some(job) = core.plan_flush() else {
        return Ok(false);
    };
    run_job(shadow, core, job)?;
    Ok(true)
}

/// Runs a flush or merge to its end, and installs the new segment in the core.
pub(super) fn run_job(
    shadow: &Rc<Shadow>,
    core: &mut Core<StoredSegment>,
    job: Job<StoredSegment>,
) -> Result<()> {
    let storage = SegmentStorage::new(shadow);
    let mut rewrite = job.start(&storage)?;
    while !rewrite.step(STEP_POSTINGS)? {
        shadow.progress.check_cancelled()?;
    }
    Ok(core.install(rewrite.finish(&storage)?)?)
}

impl Cache {
    /// Returns whether there was anything to flush.
    fn flush(&mut self) -> Result<bool> {
        let must_purge = self.config.is_secure_delete && self.has_deleted_rows();
        let has_flushed = flush_shard(&self.shadow, &mut self.core)?;
        self.rows_without_deletions = self.core.snapshot().documents();
        if must_purge {
            self.purge()?;
        }
        Ok(has_flushed)
    }

    /// Rewrites each segment that has deleted rows.
    fn purge(&mut self) -> Result<()> {
        // A paused merge may have written terms of the deleted rows already.
        self.merges.clear();
        while let Some(job) = self.core.plan_purge() {
            run_job(&self.shadow, &mut self.core, job)?;
        }
        Ok(())
    }

    fn is_crowded(&self) -> bool {
        self.core.objects().count() > CROWDED_SEGMENTS
    }

    /// Merges until the budget is spent, and pauses the merge that is then unfinished. Returns
    /// whether there was any merge to work on.
    fn merge(&mut self, mut budget_postings: u64, plan: Planner) -> Result<bool> {
        let storage = SegmentStorage::new(&self.shadow);
        let mut has_worked = false;
        while budget_postings > 0 || self.is_crowded() {
            // The newest merge goes first, so that small merges do not wait for a large merge.
            let next_merge = match plan(&mut self.core) {
                Some(job) => Some(job.start(&storage)?),
                None => self.merges.pop(),
            };
            let Some(mut merge) = next_merge else {
                break;
            };
            let is_crowded = self.is_crowded();
            let mut is_done = false;
            while !is_done && (budget_postings > 0 || is_crowded) {
                let step_postings = if is_crowded {
                    STEP_POSTINGS
                } else {
                    budget_postings.min(STEP_POSTINGS)
                };
                self.shadow.progress.check_cancelled()?;
                is_done = merge.step(step_postings)?;
                budget_postings = budget_postings.saturating_sub(step_postings);
            }
            if is_done {
                self.core.install(merge.finish(&storage)?)?;
            } else {
                self.merges.push(merge);
            }
            has_worked = true;
        }
        Ok(has_worked)
    }

    /// The core's segments, and the partial output of the paused merges.
    fn needed_objects(&self) -> impl Iterator<Item = ObjectId> {
        self.core
            .objects()
            .chain(self.merges.iter().filter_map(Rewrite::object))
    }

    /// Whether `_data` holds the partial output of a merge that this cache cannot resume.
    fn has_abandoned_merge(&self) -> Result<bool> {
        self.shadow.has_other_objects(self.needed_objects())
    }

    /// Saves the manifest, empties the log, and deletes unneeded segments. The shard must have been
    /// flushed. Any other connection with a paused merge sees the log restart, and drops its merge.
    fn publish(&mut self) -> Result<()> {
        self.shadow
            .set_config("manifest", Blob(&self.core.manifest()))?;
        self.end = self.shadow.restart_log(self.end)?;
        self.shadow.drop_other_objects(self.needed_objects())
    }
}
