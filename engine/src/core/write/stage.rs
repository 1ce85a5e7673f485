//! Applies batches in two steps, so that a host can log them in between.
//!
//! *Staging* does everything that can fail, and changes no answer. The *commit* then does
//! everything that changes answers, and cannot fail.

use std::sync::Arc;

use tillite_segment_format::Object;
use tillite_segment_format::memory;

use super::prepare::Prepared;
use super::preparer::Put;
use crate::core::Core;
use crate::core::deletions::Deletion;
use crate::core::shards::Shards;
use crate::document::{Metadata, Schema};
use crate::shard::NewDocument;
use crate::snapshot::Context;
use crate::text::Analyzer;
use crate::{Batch, Result};

/// About what a log adds to each batch.
const RECORD_BYTES: u64 = 32;

/// A document in a segment that a staged batch replaces or deletes.
struct SegmentDeletion {
    segment_index: usize,
    deletion: Deletion,
}

struct StagedBatch {
    prepared: Prepared,
    /// Finding these reads the storage, which can fail. So it is not left to the commit.
    segment_deletions: Vec<SegmentDeletion>,
}

/// Batches that are sure to apply. Dropping it leaves the core's contents as they were.
#[must_use]
pub(crate) struct Staging<'a, O> {
    core: &'a mut Core<O>,
    /// The schema and the metadata as they are after the staged batches.
    context: Context,
    metadata: Metadata,
    batches: Vec<StagedBatch>,
    /// The most blocks that the staged batches can take in the shard.
    worst_blocks: usize,
    /// The memory that logging and applying them may take.
    needed_bytes: usize,
}

impl<O: Object> Core<O> {
    /// Applies `batch`, and gives its number. After an error nothing has changed.
    pub fn apply(&mut self, batch: Batch) -> Result<u64> {
        let prepared = Prepared::new(batch, &self.context)?;
        let mut staging = self.stage();
        let sequence = staging.add(prepared)?;
        staging.commit();
        Ok(sequence)
    }

    /// Like [`apply`](Self::apply), but with `analyzer` in place of the index's own. It is for one
    /// that [restores](crate::text::Tokens::restore) the terms that the index's analyzer gave
    /// earlier.
    pub fn apply_with(&mut self, batch: Batch, analyzer: Arc<dyn Analyzer>) -> Result<u64> {
        let own = std::mem::replace(&mut self.context.analyzers.main, analyzer);
        let outcome = self.apply(batch);
        self.context.analyzers.main = own;
        outcome
    }

    /// Starts applying batches that are to be logged only once they are known to be acceptable.
    pub(crate) fn stage(&mut self) -> Staging<'_, O> {
        Staging {
            context: self.context.clone(),
            metadata: self.shards.active.metadata.clone(),
            core: self,
            batches: Vec::new(),
            worst_blocks: 0,
            needed_bytes: 0,
        }
    }
}

impl<O: Object> Staging<'_, O> {
    /// Checks a batch, and gives the number that it will have. After an error the batches that were
    /// staged before still stand.
    pub fn add(&mut self, mut prepared: Prepared) -> Result<u64> {
        if self.is_stale(&prepared) {
            prepared = Prepared::new(prepared.batch, &self.context)?;
        }
        // The staged batches all go into one shard, which needs numbers for blocks and documents.
        let worst_blocks =
            self.worst_blocks + prepared.inverted.worst_blocks().max(prepared.puts.len());
        self.core.shards.reserve_blocks(worst_blocks)?;
        let metadata = self.metadata.after(&prepared.batch)?;
        let sequence = self.core.sequence() + self.batches.len() as u64 + 1;
        let segment_deletions = self.find_in_segments(&prepared.batch, sequence)?;
        let other_bytes = self.needed_bytes + prepared.commit_bytes();
        let shard = &mut self.core.shards.active.writer;
        self.needed_bytes = shard.require_memory(&prepared.inverted, other_bytes)?;

        if prepared.extends_schema() {
            self.context.schema = Arc::clone(&prepared.schema);
        }
        self.worst_blocks = worst_blocks;
        self.metadata = metadata;
        self.batches.push(StagedBatch {
            prepared,
            segment_deletions,
        });
        Ok(sequence)
    }

    /// Whether the field numbers that a batch was analyzed with may mean other fields by now.
    fn is_stale(&self, prepared: &Prepared) -> bool {
        let is_same_lineage = Arc::ptr_eq(&prepared.base.lineage, &self.context.lineage);
        // Another batch may have given this one's new field numbers to other names.
        let may_clash = prepared.extends_schema() && prepared.base.schema != self.context.schema;
        may_clash || !is_same_lineage
    }

    /// The live documents in segments that have one of the batch's keys.
    fn find_in_segments(&self, batch: &Batch, sequence: u64) -> Result<Vec<SegmentDeletion>> {
        let mut found = Vec::new();
        for operation in batch.operations_on(self.context.schema.key_kind) {
            // A key is live in one segment at most, and the newer ones are likelier to have it.
            for (segment_index, state) in self.core.segments.iter().enumerate().rev() {
                if let Some(doc) = state
                    .segment
                    .find(operation.key, &state.tombstones.all.docs)?
                {
                    let length = state.segment.reader().lengths()?.get(doc.0);
                    let deletion = Deletion {
                        sequence,
                        doc,
                        length,
                    };
                    memory::push(
                        &mut found,
                        SegmentDeletion {
                            segment_index,
                            deletion,
                        },
                    )?;
                    break;
                }
            }
        }
        Ok(found)
    }

    /// The batches that were accepted, in order.
    pub fn batches(&self) -> impl Iterator<Item = &Batch> {
        self.batches.iter().map(|staged| &staged.prepared.batch)
    }

    /// Gives the accepted batches back, in order, without applying them.
    pub fn abort(self) -> impl Iterator<Item = Prepared> + use<O> {
        self.batches.into_iter().map(|staged| staged.prepared)
    }

    /// Applies the accepted batches.
    pub fn commit(self) {
        let core = self.core;
        for StagedBatch {
            prepared,
            segment_deletions,
        } in self.batches
        {
            let active = &mut core.shards.active;
            active.sequence += 1;
            active.logged_bytes += prepared.batch.as_bytes().len() as u64 + RECORD_BYTES;
            active.deletions += segment_deletions.len() as u64;
            for SegmentDeletion {
                segment_index,
                deletion,
            } in segment_deletions
            {
                core.segments[segment_index].tombstones.delete(deletion);
            }
            apply_to_shards(&prepared, &self.context.schema, &mut core.shards);
        }
        core.context = self.context;
        core.shards.active.metadata = self.metadata;
    }
}

/// Every operation first deletes any document that has its key. A put then appends its own.
fn apply_to_shards(prepared: &Prepared, schema: &Schema, shards: &mut Shards) {
    let stores_all_fields = schema.stores_all_fields();
    let mut puts = prepared.puts.iter();
    let mut previous = Put::default();
    for operation in prepared.batch.operations_on(schema.key_kind) {
        shards.delete(operation.key);
        let Some(document) = operation.document else {
            continue;
        };
        let Some(&put) = puts.next() else { continue };
        let new = NewDocument {
            key_kind: operation.key_kind,
            key: operation.key,
            length: put.length,
            row: &prepared.rows[previous.row_end..put.row_end],
            stored: match (schema.has_stored, stores_all_fields) {
                (false, _) => &[],
                (true, true) => document,
                (true, false) => &prepared.stored[previous.stored_end..put.stored_end],
            },
            entries: previous.entries_end..put.entries_end,
        };
        shards.active.writer.append(&new, &prepared.inverted);
        shards.active.total_length += u64::from(put.length);
        previous = put;
    }
}
