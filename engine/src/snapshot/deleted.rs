//! The deleted documents of one shard or segment.

use tillite_segment_format::{Deletes, DocId};

#[derive(Clone, Debug, Default)]
pub(crate) struct Deleted {
    pub docs: Deletes,
    /// The sum of their lengths.
    pub length: u64,
}

impl Deleted {
    pub fn insert(&mut self, doc: DocId, length: u32) {
        if self.docs.insert(doc) {
            self.length += u64::from(length);
        }
    }
}
