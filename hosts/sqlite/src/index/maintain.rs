//! Flushes, merges and rebuilds, all within the user's write transaction.
//!
//! New objects are written first, and are nobody's until the manifest names them. Then the log is
//! emptied, and the objects that are no longer needed go. A statement without a journal may fail
//! between any two of these steps. That does no harm, as replaying a log again changes nothing.
//!
//! Under `secure-delete`, every flush also rewrites the segments that have deleted rows. So only
//! the log can delete a row whose terms are still stored.

use std::rc::Rc;

use tillite::embed::{Core, Job, ObjectId, Rewrite};

use super::loader::{Loader, texts};
use super::{Cache, Index};
use crate::error::Result;
use crate::shadow::config::Version;
use crate::shadow::log::{End, Operation};
use crate::shadow::objects::{Objects, Stored};
use crate::shadow::{Shadow, Sql};
use crate::sqlite::Parameter::{self, Blob};

/// A flush or merge looks for an interruption after so many postings.
const STEP_POSTINGS: u64 = 50_000;
/// A flush pays for this much merging. That is some twenty times its own postings, and so enough
/// for all levels.
const MERGED_POSTINGS_PER_BYTE: u64 = 2;
/// What `merge` takes one of FTS5's pages to be.
const POSTINGS_PER_PAGE: u64 = 2000;
/// With more segments, merges are not paused. A paused one ends with its connection, so connections
/// that are all short would never finish a large one.
const CROWDED_SEGMENTS: usize = 20;

type Planner = fn(&mut Core<Stored>) -> Option<Job<Stored>>;

impl Index {
    fn maintain<T>(&self, work: impl FnOnce(&mut Cache) -> Result<T>) -> Result<T> {
        self.with_cache(|cache| {
            // Half a flush could leave deleted terms in records and chunks that nothing refers to
            // any more.
            if cache.config.is_secure_delete {
                self.shadow.atomically(|| work(cache))
            } else {
                work(cache)
            }
        })
    }

    /// Empties the log into a segment, and merges for a while.
    pub fn flush(&self) -> Result<End> {
        self.maintain(|cache| {
            cache.flush()?;
            cache.merge(
                cache.end.weight.saturating_mul(MERGED_POSTINGS_PER_BYTE),
                Core::plan_merge,
            )?;
            cache.publish().map(|()| cache.end)
        })
    }

    pub fn flush_would_free_space(&self) -> Result<bool> {
        self.with_cache(|cache| Ok(cache.core.flush_would_free_space()))
    }

    /// Flushes, and finishes the merges that drop the deleted rows. No later write may come to pay
    /// for them.
    pub fn free_space(&self) -> Result<()> {
        self.maintain(|cache| {
            cache.flush()?;
            cache.merge(u64::MAX, Core::plan_merge)?;
            cache.publish()
        })
    }

    /// Merges until one segment has everything, and nothing that is deleted.
    pub fn optimize(&self) -> Result<()> {
        self.maintain(|cache| {
            cache.merges.clear();
            let has_changed = cache.flush()? | cache.merge(u64::MAX, Core::plan_compaction)?;
            if has_changed || cache.has_abandoned_merge()? {
                cache.publish()
            } else {
                Ok(())
            }
        })
    }

    /// Does about as much as writing `pages` takes: of the usual merges, or if it is negative, of
    /// optimizing. With nothing to do it writes nothing, which is how the user's loop knows to end.
    pub fn merge(&self, pages: i64) -> Result<()> {
        let toward_one: Planner = |core| core.plan_compaction();
        self.maintain(|cache| {
            // That loop must end even if each turn has its own connection.
            let postings = match cache.has_abandoned_merge()? {
                true => u64::MAX,
                false => pages.unsigned_abs().saturating_mul(POSTINGS_PER_PAGE),
            };
            let plan = if pages < 0 && cache.merges.is_empty() {
                toward_one
            } else {
                Core::plan_merge
            };
            if cache.flush()? | cache.merge(postings, plan)? {
                cache.publish()
            } else {
                Ok(())
            }
        })
    }

    /// Sets a value in `_config`, and makes every connection read it.
    pub fn configure(&self, key: &str, value: Parameter<'_>) -> Result<()> {
        self.maintain(|cache| {
            cache.flush()?;
            // Restarting the log is what tells the others. Setting the value comes last, in case
            // that restart fails.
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

    /// Replaces the index with an empty one, or with that of the content. The old one is not read,
    /// so this mends it. A failure leaves it half done, so call it where there is a statement
    /// journal.
    pub fn start_over(&self, is_from_content: bool) -> Result<()> {
        let shadow = &self.shadow;
        self.cache.take();
        shadow.label()?;
        let mut core = Core::create(&shadow.definition.settings());
        for &column in &shadow.definition.fields {
            core.declare_text_field(&shadow.definition.columns[column].name)?;
        }
        if is_from_content {
            load_content(shadow, &mut core)?;
        }
        shadow.set_config("manifest", Blob(&core.manifest()))?;
        shadow.restart_log(None)?;
        shadow.drop_other_objects(core.objects())
    }
}

fn load_content(shadow: &Rc<Shadow>, core: &mut Core<Stored>) -> Result<()> {
    let (mut loader, shard_bytes) = (Loader::new(shadow), shadow.config()?.tail_bytes);
    let mut rows = shadow.query(Sql::ScanAll, [])?;
    while rows.advance()? {
        loader.add(
            core,
            Operation::Text(rows.get(0).to_integer(), texts(&shadow.definition, &rows)?),
        )?;
        if core.shard_bytes() >= shard_bytes {
            flush(shadow, core)?;
        }
    }
    loader.finish(core)?;
    flush(shadow, core)?;
    while let Some(job) = core.plan_merge() {
        run(shadow, core, job)?;
    }
    Ok(())
}

/// Says whether there was anything to flush.
fn flush(shadow: &Rc<Shadow>, core: &mut Core<Stored>) -> Result<bool> {
    core.freeze();
    core.plan_flush()
        .map_or(Ok(false), |job| run(shadow, core, job).map(|()| true))
}

fn run(shadow: &Rc<Shadow>, core: &mut Core<Stored>, job: Job<Stored>) -> Result<()> {
    let objects = Objects(Rc::clone(shadow));
    let mut rewrite = job.start(&objects)?;
    while !rewrite.step(STEP_POSTINGS)? {
        shadow.progress.check()?;
    }
    Ok(core.install(rewrite.finish(&objects)?)?)
}

impl Cache {
    fn flush(&mut self) -> Result<bool> {
        let must_purge = self.config.is_secure_delete && self.has_deleted_rows();
        let has_flushed = flush(&self.shadow, &mut self.core)?;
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
            run(&self.shadow, &mut self.core, job)?;
        }
        Ok(())
    }

    /// The latest merge goes first, so that small ones do not wait for a large one. Says whether
    /// there was any.
    fn merge(&mut self, mut postings: u64, plan: Planner) -> Result<bool> {
        let (objects, mut has_worked) = (Objects(Rc::clone(&self.shadow)), false);
        while postings > 0 || self.core.objects().count() > CROWDED_SEGMENTS {
            let planned = plan(&mut self.core)
                .map(|job| job.start(&objects))
                .transpose()?;
            let Some(mut merge) = planned.or_else(|| self.merges.pop()) else {
                break;
            };
            let is_crowded = self.core.objects().count() > CROWDED_SEGMENTS;
            let mut is_done = false;
            while !is_done && (postings > 0 || is_crowded) {
                let step = if is_crowded {
                    STEP_POSTINGS
                } else {
                    postings.min(STEP_POSTINGS)
                };
                self.shadow.progress.check()?;
                (is_done, postings) = (merge.step(step)?, postings.saturating_sub(step));
            }
            if is_done {
                self.core.install(merge.finish(&objects)?)?
            } else {
                self.merges.push(merge)
            }
            has_worked = true;
        }
        Ok(has_worked)
    }

    fn needed_objects(&self) -> impl Iterator<Item = ObjectId> {
        self.core
            .objects()
            .chain(self.merges.iter().filter_map(Rewrite::object))
    }

    fn has_abandoned_merge(&self) -> Result<bool> {
        self.shadow.has_other_objects(self.needed_objects())
    }

    /// The shard has been flushed. Whoever else has a merge under way sees the log restart, and
    /// drops it.
    fn publish(&mut self) -> Result<()> {
        self.shadow
            .set_config("manifest", Blob(&self.core.manifest()))?;
        self.end = self.shadow.restart_log(Some(self.end))?;
        self.shadow.drop_other_objects(self.needed_objects())
    }
}
