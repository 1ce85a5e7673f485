//! Applies batches in two steps, so that a host can log them in between: first all that can fail, and
//! then all that changes anything.

use std::sync::Arc;

use tillite_segment_format::{DocId, memory};

use super::prepare::{Prepared, Put};
use crate::core::Core;
use crate::core::deletions::Deletion;
use crate::core::shards::Shards;
use crate::document::Metadata;
use crate::shard::NewDocument;
use crate::snapshot::Context;
use crate::text::Analyzer;
use crate::{Batch, Result};
use tillite_segment_format::Object;

/// Batches that are sure to apply. Dropping it leaves the core as it was.
#[must_use]
pub(crate) struct Staging<'a, O> {
    core: &'a mut Core<O>,
    context: Context,
    metadata: Metadata,
    /// Each batch, with the documents in segments that it replaces or deletes.
    batches: Vec<(Prepared, Vec<(usize, Deletion)>)>,
    worst_size: usize,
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

    /// Like [`apply`](Self::apply), but with `analyzer` in place of the index's own. It is for one that
    /// [restores](crate::text::Tokens::restore) the terms that the index's analyzer gave earlier.
    pub fn apply_with(&mut self, batch: Batch, analyzer: Arc<dyn Analyzer>) -> Result<u64> {
        let own = std::mem::replace(&mut self.context.analyzer, analyzer);
        let outcome = self.apply(batch);
        self.context.analyzer = own;
        outcome
    }

    /// Starts applying batches that are to be logged only once they are known to be acceptable.
    pub(crate) fn stage(&mut self) -> Staging<'_, O> {
        let (context, metadata) = (self.context.clone(), self.shards.active.metadata.clone());
        Staging {
            context,
            metadata,
            core: self,
            batches: Vec::new(),
            worst_size: 0,
            needed_bytes: 0,
        }
    }
}

impl<O: Object> Staging<'_, O> {
    /// Checks a batch, and gives the number that it will have. After an error the others still stand.
    pub fn add(&mut self, mut prepared: Prepared) -> Result<u64> {
        let extends_schema =
            |prepared: &Prepared| !Arc::ptr_eq(&prepared.schema, &prepared.base.schema);
        // Another batch may have given this one's new field numbers to other names.
        let is_stale = extends_schema(&prepared) && prepared.base.schema != self.context.schema;
        if is_stale || !Arc::ptr_eq(&prepared.base.lineage, &self.context.lineage) {
            prepared = Prepared::new(prepared.batch, &self.context)?;
        }
        let worst_size =
            self.worst_size + prepared.inverted.worst_blocks().max(prepared.puts.len());
        // The staged batches all go into one shard.
        self.core.shards.make_room(worst_size)?;
        let metadata = self.metadata.after(&prepared.batch)?;

        let sequence = self.core.sequence() + self.batches.len() as u64 + 1;
        let mut deletions = Vec::new();
        let key_kind = self.context.schema.key_kind;
        for operation in prepared
            .batch
            .operations()
            .filter(|operation| Some(operation.key_kind) == key_kind)
        {
            for (index, state) in self.core.segments.iter().enumerate().rev() {
                if let Some((_, doc)) = state
                    .segment
                    .find(operation.key, &state.tombstones.all.docs)?
                {
                    let length = state.segment.reader().lengths()?.get(doc.0);
                    memory::push(
                        &mut deletions,
                        (
                            index,
                            Deletion {
                                sequence,
                                doc,
                                length,
                            },
                        ),
                    )?;
                    break;
                }
            }
        }
        let other_bytes = self.needed_bytes + prepared.commit_bytes();
        self.needed_bytes = self
            .core
            .shards
            .active
            .writer
            .require_memory(&prepared.inverted, other_bytes)?;
        if extends_schema(&prepared) {
            self.context.schema = Arc::clone(&prepared.schema);
        }
        (self.worst_size, self.metadata) = (worst_size, metadata);
        self.batches.push((prepared, deletions));
        Ok(sequence)
    }

    /// The batches that were accepted, in order.
    pub fn batches(&self) -> impl Iterator<Item = &Batch> {
        self.batches.iter().map(|(prepared, _)| &prepared.batch)
    }

    /// Gives the accepted batches back, in order, without applying them.
    pub fn abort(self) -> impl Iterator<Item = Prepared> + use<O> {
        self.batches.into_iter().map(|(prepared, _)| prepared)
    }

    /// Applies them.
    pub fn commit(self) {
        let Self {
            core,
            context,
            metadata,
            batches,
            ..
        } = self;
        for (prepared, deletions) in batches {
            core.shards.active.sequence += 1;
            core.shards.active.logged_bytes +=
                prepared.batch.as_bytes().len() as u64 + RECORD_BYTES;
            core.shards.active.deletions += deletions.len() as u64;
            deletions
                .into_iter()
                .for_each(|(index, deletion)| core.segments[index].tombstones.delete(deletion));
            write_to_shard(&prepared, &context, &mut core.shards);
        }
        (core.context, core.shards.active.metadata) = (context, metadata);
    }
}

/// About what a log adds to each batch.
const RECORD_BYTES: u64 = 32;

fn write_to_shard(prepared: &Prepared, context: &Context, shards: &mut Shards) {
    let (mut puts, mut before, sequence) =
        (prepared.puts.iter(), Put::default(), shards.active.sequence);
    for operation in prepared
        .batch
        .operations()
        .filter(|operation| Some(operation.key_kind) == context.schema.key_kind)
    {
        let mut deletions = 0;
        for state in shards.iter_mut() {
            let documents = &state.writer.shard.documents;
            if let Some(DocId(doc)) = documents.find(operation.key, state.writer.doc_count()) {
                state.tombstones.delete(Deletion {
                    sequence,
                    doc: DocId(doc),
                    length: documents.length(doc),
                });
                deletions += 1;
            }
        }
        let active = &mut shards.active;
        active.deletions += deletions;
        let Some((document, &put)) = operation
            .document
            .and_then(|document| Some((document, puts.next()?)))
        else {
            continue;
        };
        let new = NewDocument {
            key_kind: operation.key_kind,
            key: operation.key,
            length: put.length,
            row: &prepared.rows[before.row_end..put.row_end],
            stored: if context.schema.has_stored {
                document
            } else {
                &[]
            },
            entries: before.entries_end..put.entries_end,
        };
        active.writer.append(&new, &prepared.inverted);
        active.total_length += u64::from(put.length);
        before = put;
    }
}
