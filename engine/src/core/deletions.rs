//! The deletions of one shard or segment.
//!
//! A manifest must describe one moment: the last flushed batch. If it took in a later replacement's deletion,
//! a crash that lost that batch would lose the old version too. So later deletions are kept apart until a
//! flush covers them, and only saved ones are written to a manifest or dropped by a merge.

use crate::snapshot::Deleted;
use std::sync::Arc;

use tillite_segment_format::DocId;

#[derive(Clone, Copy)]
pub(crate) struct Deletion {
    pub sequence: u64,
    pub doc: DocId,
    pub length: u32,
}

#[derive(Default)]
pub(crate) struct Tombstones {
    /// What searches see.
    pub all: Arc<Deleted>,
    pub saved: Deleted,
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

    /// Deletes a live document for good, whichever batches last.
    pub fn expire(&mut self, doc: DocId, length: u32) {
        if !self.all.docs.contains(doc) {
            Arc::make_mut(&mut self.all).insert(doc, length);
            self.saved.insert(doc, length);
        }
    }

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
