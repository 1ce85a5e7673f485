//! The shards of a core, which hold the batches that no segment has yet.
//!
//! There is one active shard, and usually at most one frozen shard. But a shard can address only so
//! many blocks, and a host that replays a long log flushes nothing in between. So a shard that has
//! no room for the next batch is *sealed*: it takes no more documents, and is frozen and flushed
//! together with its successor.

use std::sync::{Arc, Weak};

use super::deletions::{Deletion, Tombstones};
use crate::document::Metadata;
use crate::shard::ShardWriter;
use crate::snapshot::{DeletedCounts, ShardCaches, ShardPart};
use crate::{Growth, Result, limits};

pub(crate) struct ShardState {
    pub writer: ShardWriter,
    pub tombstones: Tombstones,
    deleted_counts: Arc<DeletedCounts>,
    caches: Arc<ShardCaches>,
    pub total_length: u64,
    /// The last batch that it has.
    pub sequence: u64,
    /// About what its batches take in a log.
    pub logged_bytes: u64,
    /// How many documents its batches have deleted, in any shard or segment.
    pub deletions: u64,
    /// As of its last batch.
    pub metadata: Metadata,
}

impl ShardState {
    fn new(writer: ShardWriter, sequence: u64, metadata: Metadata) -> Self {
        Self {
            writer,
            tombstones: Tombstones::default(),
            deleted_counts: Arc::default(),
            caches: Arc::default(),
            total_length: 0,
            sequence,
            logged_bytes: 0,
            deletions: 0,
            metadata,
        }
    }

    pub fn part(&self) -> ShardPart {
        ShardPart {
            shard: Arc::clone(&self.writer.shard),
            docs: self.writer.doc_count(),
            terms: self.writer.term_count(),
            size_bytes: self.writer.nominal_bytes(),
            total_length: self.total_length,
            deleted: Arc::clone(&self.tombstones.all),
            deleted_counts: Arc::clone(&self.deleted_counts),
            caches: Arc::clone(&self.caches),
            views: Default::default(),
            flush_cost_units: self.writer.flush_cost_units(),
        }
    }
}

/// The lists are oldest first.
pub(crate) struct Shards {
    /// The inputs of the next flush.
    pub frozen: Vec<ShardState>,
    /// Alive while a job has the frozen shards.
    pub flush_claim: Weak<()>,
    pub sealed: Vec<ShardState>,
    pub active: ShardState,
    has_positions: bool,
    growth: Growth,
}

impl Shards {
    /// `sequence` and `metadata` are those of the last flushed batch.
    pub fn new(has_positions: bool, growth: Growth, sequence: u64, metadata: Metadata) -> Self {
        Self {
            frozen: Vec::new(),
            flush_claim: Weak::new(),
            sealed: Vec::new(),
            active: ShardState::new(ShardWriter::new(has_positions, growth), sequence, metadata),
            has_positions,
            growth,
        }
    }

    /// All of them, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &ShardState> {
        self.frozen.iter().chain(&self.sealed).chain([&self.active])
    }

    /// Deletes the document that has `key`, if a shard has one, as part of the last batch.
    pub fn delete(&mut self, key: &[u8]) {
        let sequence = self.active.sequence;
        let mut deletions = 0;
        let older = self.frozen.iter_mut().chain(&mut self.sealed);
        for state in older.chain([&mut self.active]) {
            let documents = &state.writer.shard.documents;
            if let Some(doc) = documents.find(key, state.writer.doc_count()) {
                let length = documents.length(doc.0);
                state.tombstones.delete(Deletion {
                    sequence,
                    doc,
                    length,
                });
                deletions += 1;
            }
        }
        self.active.deletions += deletions;
    }

    /// Makes sure that the active shard can take `blocks` more blocks. Whether that is possible
    /// does not depend on what the shards hold, nor on their settings. So a replay takes whatever
    /// was once accepted.
    pub fn reserve_blocks(&mut self, blocks: usize) -> Result<()> {
        if blocks > self.active.writer.room() {
            // Blocks of constant size go furthest.
            let writer = ShardWriter::new(self.has_positions, Growth::Const);
            limits::check("the number of terms in a batch", blocks, writer.room())?;
            self.seal(writer);
        }
        Ok(())
    }

    /// Sets every shard aside for a flush. There are no frozen ones yet.
    pub fn freeze(&mut self) {
        self.seal(ShardWriter::new(self.has_positions, self.growth));
        self.frozen = std::mem::take(&mut self.sealed);
        for shard in &mut self.frozen {
            shard.tombstones.save_through(self.active.sequence);
        }
    }

    fn seal(&mut self, next_writer: ShardWriter) {
        let next = ShardState::new(
            next_writer,
            self.active.sequence,
            self.active.metadata.clone(),
        );
        self.sealed.push(std::mem::replace(&mut self.active, next));
    }
}
