//! The deletions of one shard or segment.
//!
//! A manifest must describe one moment: the last flushed batch. Suppose that it recorded the
//! deletion by which a later batch replaces a document. A crash that lost that batch would then
//! lose both versions. So deletions are *pending* until a flush covers their batch, and are *saved*
//! from then on. Only saved deletions are written to a manifest, or dropped by a merge.

use std::sync::Arc;

use tillite_segment_format::DocId;

use crate::snapshot::Deleted;

#[derive(Clone, Copy)]
pub(crate) struct Deletion {
    /// The batch that deletes the document.
    pub sequence: u64,
    pub doc: DocId,
    pub length: u32,
}

#[derive(Default)]
pub(crate) struct Tombstones {
    /// What searches see.
    pub all: Arc<Deleted>,
    /// The deletions of flushed batches, and those of expiry.
    pub saved: Deleted,
    /// The deletions of later batches.
    pub pending: Vec<Deletion>,
}

impl Tombstones {
    pub fn new(saved: Deleted) -> Self {
        Self {
            all: Arc::new(saved.clone()),
            saved,
            pending: Vec::new(),
        }
    }

    pub fn delete(&mut self, deletion: Deletion) {
        if !self.all.docs.contains(deletion.doc) {
            Arc::make_mut(&mut self.all).insert(deletion.doc, deletion.length);
            self.pending.push(deletion);
        }
    }

    /// Deletes a live document for good. This does not depend on any batch surviving a crash.
    pub fn expire(&mut self, doc: DocId, length: u32) {
        if !self.all.docs.contains(doc) {
            Arc::make_mut(&mut self.all).insert(doc, length);
            self.saved.insert(doc, length);
        }
    }

    /// Saves the deletions of the batches up to `sequence`, which have been flushed.
    pub fn save_through(&mut self, sequence: u64) {
        for deletion in self
            .pending
            .extract_if(.., |deletion| deletion.sequence <= sequence)
        {
            self.saved.insert(deletion.doc, deletion.length);
        }
        self.pending.shrink_to_fit();
    }
}
