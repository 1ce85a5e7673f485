//! Replaces the whole index: with an empty index, or with an index of the content.
//!
//! The old index is never read, so this is also how a damaged index is repaired.

use std::rc::Rc;

use tillite::embed::Core;

use super::Index;
use super::loader::{Loader, indexed_texts};
use super::maintain::{flush_shard, run_job};
use crate::error::Result;
use crate::shadow::objects::StoredSegment;
use crate::shadow::{Operation, Shadow, Sql};
use crate::sqlite::Parameter::Blob;

impl Index {
    /// Replaces the index with an empty index.
    ///
    /// A failure leaves the work half done, so call this only under a statement journal.
    pub fn clear(&self) -> Result<()> {
        let core = self.begin_replacement()?;
        self.finish_replacement(&core)
    }

    /// Like [`Self::clear`], but indexes the content again.
    pub fn rebuild(&self) -> Result<()> {
        let mut core = self.begin_replacement()?;
        load_content(&self.shadow, &mut core)?;
        self.finish_replacement(&core)
    }

    /// Drops the cache, and returns an empty core with the table's fields.
    fn begin_replacement(&self) -> Result<Core<StoredSegment>> {
        self.cache.take();
        self.shadow.initialize_config()?;
        let definition = &self.shadow.definition;
        let mut core = Core::create(&definition.settings());
        for name in definition.field_names() {
            core.declare_text_field(name)?;
        }
        Ok(core)
    }

    fn finish_replacement(&self, core: &Core<StoredSegment>) -> Result<()> {
        self.shadow.set_config("manifest", Blob(&core.manifest()))?;
        self.shadow.reset_log()?;
        self.shadow.drop_other_objects(core.objects())
    }
}

/// Indexes every row of the content into segments, and runs the merges that are then due.
fn load_content(shadow: &Rc<Shadow>, core: &mut Core<StoredSegment>) -> Result<()> {
    let max_shard_bytes = shadow.config()?.log_limit_bytes;
    let mut loader = Loader::new(shadow);
    let mut rows = shadow.query(Sql::ScanAll, [])?;
    while rows.advance()? {
        let rowid = rows.id();
        let texts = indexed_texts(&shadow.definition, &rows)?;
        loader.add(core, Operation::Text(rowid, texts))?;
        if core.shard_bytes() >= max_shard_bytes {
            flush_shard(shadow, core)?;
        }
    }
    loader.apply_batch(core)?;
    flush_shard(shadow, core)?;
    while let Some(job) = core.plan_merge() {
        run_job(shadow, core, job)?;
    }
    Ok(())
}
