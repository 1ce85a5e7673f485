//! New numbers for the live documents of one input.

use tillite_segment_format::{Block, Deletes, DocId};

/// Keeps the documents in order and closes the gaps, at a bit and a half per document.
pub(crate) struct DocMap {
    /// The new number of the first live document.
    base: u32,
    deletes: Deletes,
    /// How many documents are deleted before each run of 64. Empty if none is.
    deleted_before: Vec<u32>,
    /// The share of documents that are live.
    pub live_share: f64,
}

impl DocMap {
    pub fn new(base: u32, docs: u32, deletes: &Deletes) -> Self {
        let words = if deletes.is_empty() { 0 } else { docs.div_ceil(64) as usize };
        let deleted_before = (0..words)
            .scan(0, |sum, index| Some(std::mem::replace(sum, *sum + deletes.word(index).count_ones())))
            .collect();
        let live_share = f64::from(docs - deletes.len()) / f64::from(docs.max(1));
        Self { base, deletes: deletes.clone(), deleted_before, live_share }
    }

    /// The new number of `doc`, unless it is deleted.
    #[inline]
    pub fn get(&self, DocId(doc): DocId) -> Option<DocId> {
        let Some(before) = self.deleted_before.get(doc as usize / 64) else {
            return Some(DocId(self.base + doc));
        };
        let through = self.deletes.word(doc as usize / 64) << (63 - doc % 64);
        (through >> 63 == 0).then(|| DocId(self.base + doc - before - through.count_ones()))
    }

    /// Renumbers the postings of `block`, and drops those of deleted documents.
    pub fn apply(&self, block: &mut Block) {
        if self.deletes.is_empty() {
            block.docs.iter_mut().for_each(|doc| *doc += self.base);
            return;
        }
        let has_positions = !block.gaps.is_empty();
        let (mut kept, mut gaps_read, mut gaps_kept) = (0, 0, 0);
        for index in 0..block.docs.len() {
            let count = block.counts[index];
            let gaps = gaps_read..gaps_read + if has_positions { count as usize } else { 0 };
            gaps_read = gaps.end;
            if let Some(DocId(doc)) = self.get(DocId(block.docs[index])) {
                (block.docs[kept], block.counts[kept]) = (doc, count);
                kept += 1;
                block.gaps.copy_within(gaps.clone(), gaps_kept);
                gaps_kept += gaps.len();
            }
        }
        block.docs.truncate(kept);
        block.counts.truncate(kept);
        block.gaps.truncate(gaps_kept);
    }
}
