//! Builds an index within a memory budget: shards go to temporary files, and are merged into its
//! pages.

use std::rc::Rc;

use tillite::embed::{Core, Job, Storage};
use tillite::{Batch, Layout, Reorder};

use super::maintain::{STEP_POSTINGS, publish};
use super::{BATCH_BYTES, settings};
use crate::engine::{new_core, put};
use crate::error::Result;
use crate::pg::buffers::Relation;
use crate::pg::check_for_interrupts;
use crate::stored::meta::Meta;
use crate::stored::objects::{Objects, Stored};
use crate::stored::page::Pages;
use crate::stored::spill::Spill;

/// The rest is for a shard's hash array and its flush, and for a batch.
const BUDGETS_PER_SHARD: u64 = 3;
/// What a merge holds for each row, with room to spare.
const MERGE_BYTES_PER_ROW: u64 = 48;
const MERGED_FILES: usize = 200;
/// A segment has room for twice as many.
const MERGED_ROWS: u64 = 1 << 28;

pub struct Builder {
    objects: Objects,
    core: Core<Stored>,
    batch: Batch,
    most_merged_rows: u64,
    /// The rows and files that are not yet in pages.
    rows: u64,
    files: usize,
    /// These are never run. They keep the segments that are in pages out of later merges.
    claims: Vec<Job<Stored>>,
}

fn run(
    core: &mut Core<Stored>,
    job: Job<Stored>,
    storage: &impl Storage<Object = Stored>,
) -> Result<()> {
    let mut rewrite = job.start(storage)?;
    while !rewrite.step(STEP_POSTINGS)? {
        check_for_interrupts();
    }
    Ok(core.install(rewrite.finish(storage)?)?)
}

impl Builder {
    pub fn new(relation: Relation, analyzer: &str, budget_bytes: u64) -> Result<Self> {
        for contents in Meta::first_blocks(analyzer)? {
            relation.write(&[(&relation.allocate(|_| false), &contents)], true);
        }
        Ok(Self {
            objects: Objects {
                pages: Rc::new(Pages::new(relation)),
                preloaded_bytes: 0,
            },
            core: new_core(
                analyzer,
                settings().shard_bytes(budget_bytes / BUDGETS_PER_SHARD),
            )?,
            batch: Batch::new(),
            most_merged_rows: (budget_bytes / MERGE_BYTES_PER_ROW).min(MERGED_ROWS),
            rows: 0,
            files: 0,
            claims: Vec::new(),
        })
    }

    pub fn add(&mut self, key: i64, text: &str) -> Result<()> {
        put(&mut self.batch, key, text)?;
        self.rows += 1;
        if self.batch.as_bytes().len() >= BATCH_BYTES {
            self.core.apply(std::mem::take(&mut self.batch))?;
            if self.rows >= self.most_merged_rows || self.files >= MERGED_FILES {
                self.write_pages()?;
            } else if self.core.is_full() {
                self.flush(true)?;
            }
        }
        Ok(())
    }

    fn flush(&mut self, spills: bool) -> Result<()> {
        self.core.freeze();
        self.files += usize::from(spills);
        match self.core.plan_flush() {
            Some(job) if spills => run(&mut self.core, job, &Spill::default()),
            Some(job) => run(&mut self.core, job, &self.objects),
            None => Ok(()),
        }
    }

    fn write_pages(&mut self) -> Result<()> {
        let layout = Layout::new().reorder(Reorder::Key);
        self.flush(self.files > 0)?;
        if self.files > 0
            && let Some(job) = self.core.plan_compaction_with(&layout)
        {
            run(&mut self.core, job, &self.objects)?;
        }
        self.claims.extend(self.core.plan_compaction_with(&layout));
        (self.rows, self.files) = (0, 0);
        Ok(())
    }

    /// Gives the number of rows.
    pub fn finish(mut self) -> Result<u64> {
        self.core.apply(std::mem::take(&mut self.batch))?;
        self.write_pages()?;
        publish(
            &self.objects.pages,
            &self.core,
            &mut Meta::read(&self.objects.pages)?,
        )?;
        Ok(self.core.snapshot().documents())
    }
}
