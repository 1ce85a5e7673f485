//! Builds an index within a memory budget.
//!
//! A full shard is flushed to a temporary file. When enough rows or files have gathered, they are
//! merged into one segment in the index's pages. Pages are written only once: a segment that is in
//! pages is not merged again during the build.

use std::rc::Rc;

use tillite::embed::{Core, Job, Storage};
use tillite::{Batch, Layout, Reorder};

use super::cache::{BATCH_BYTES, settings};
use super::maintain::{STEP_POSTINGS, publish};
use crate::engine::{new_core, put};
use crate::error::Result;
use crate::pg::buffers::{Relation, WalRecord};
use crate::pg::check_for_interrupts;
use crate::stored::meta::Meta;
use crate::stored::objects::{SegmentStorage, StoredSegment};
use crate::stored::pages::Pages;
use crate::stored::spill::Spill;

/// A shard gets a third of the budget. The rest is for its hash array, its flush, and a batch.
const BUDGET_TO_SHARD_RATIO: u64 = 3;
/// The memory that a merge needs for each row, with room to spare.
const MERGE_BYTES_PER_ROW: u64 = 48;
const MAX_MERGED_FILES: usize = 200;
/// This is half of what a segment can hold.
const MAX_MERGED_ROWS: u64 = 1 << 28;

pub struct Builder {
    storage: SegmentStorage,
    core: Core<StoredSegment>,
    batch: Batch,
    max_merged_rows: u64,
    /// The rows that are not in pages yet.
    pending_rows: u64,
    /// The temporary files that are not in pages yet.
    pending_files: usize,
    /// Jobs that are never run. A planned job claims its segments, which keeps the segments that
    /// are in pages out of later merges.
    claiming_jobs: Vec<Job<StoredSegment>>,
}

/// Runs a flush or merge to its end, and installs the new segment in the core.
fn run_job(
    core: &mut Core<StoredSegment>,
    job: Job<StoredSegment>,
    storage: &impl Storage<Object = StoredSegment>,
) -> Result<()> {
    let mut rewrite = job.start(storage)?;
    while !rewrite.step(STEP_POSTINGS)? {
        check_for_interrupts();
    }
    Ok(core.install(rewrite.finish(storage)?)?)
}

fn flush_to(
    core: &mut Core<StoredSegment>,
    storage: &impl Storage<Object = StoredSegment>,
) -> Result<()> {
    core.freeze();
    match core.plan_flush() {
        Some(job) => run_job(core, job, storage),
        None => Ok(()),
    }
}

impl Builder {
    pub fn new(relation: Relation, analyzer: &str, budget_bytes: u64) -> Result<Self> {
        // The relation is empty and no block is reused, so these become blocks 0 and 1.
        for contents in Meta::first_blocks(analyzer)? {
            let buffer = relation.allocate(|_| false);
            relation.write(&[(&buffer, &contents)], WalRecord::FullImage);
        }
        let settings = settings().shard_bytes(budget_bytes / BUDGET_TO_SHARD_RATIO);
        Ok(Self {
            storage: SegmentStorage {
                pages: Rc::new(Pages::new(relation)),
                preloaded_bytes: 0,
            },
            core: new_core(analyzer, settings)?,
            batch: Batch::new(),
            max_merged_rows: (budget_bytes / MERGE_BYTES_PER_ROW).min(MAX_MERGED_ROWS),
            pending_rows: 0,
            pending_files: 0,
            claiming_jobs: Vec::new(),
        })
    }

    pub fn add(&mut self, key: i64, text: &str) -> Result<()> {
        put(&mut self.batch, key, text)?;
        self.pending_rows += 1;
        if self.batch.as_bytes().len() < BATCH_BYTES {
            return Ok(());
        }
        self.core.apply(std::mem::take(&mut self.batch))?;
        if self.pending_rows >= self.max_merged_rows || self.pending_files >= MAX_MERGED_FILES {
            self.write_pages()?;
        } else if self.core.is_full() {
            self.spill()?;
        }
        Ok(())
    }

    /// Flushes the shard to a temporary file.
    fn spill(&mut self) -> Result<()> {
        self.pending_files += 1;
        flush_to(&mut self.core, &Spill::default())
    }

    /// Writes all pending rows to the index's pages, as one segment.
    fn write_pages(&mut self) -> Result<()> {
        let layout = Layout::new().reorder(Reorder::Key);
        if self.pending_files == 0 {
            flush_to(&mut self.core, &self.storage)?;
        } else {
            self.spill()?;
            if let Some(job) = self.core.plan_compaction_with(&layout) {
                run_job(&mut self.core, job, &self.storage)?;
            }
        }
        if let Some(job) = self.core.plan_compaction_with(&layout) {
            self.claiming_jobs.push(job);
        }
        self.pending_rows = 0;
        self.pending_files = 0;
        Ok(())
    }

    /// Writes the remaining rows and the manifest. Returns the number of rows in the index.
    pub fn finish(mut self) -> Result<u64> {
        self.core.apply(std::mem::take(&mut self.batch))?;
        self.write_pages()?;
        let pages = &self.storage.pages;
        publish(pages, &self.core, &mut Meta::read(pages)?)?;
        Ok(self.core.snapshot().documents())
    }
}
