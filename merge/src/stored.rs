//! Carries the stored fields into the new segment, in the order of its documents.
//!
//! The blocks of an input are copied as they are if its documents keep their order and none is
//! dropped. Otherwise they are compressed again. That also replaces their dictionary, which may
//! hold pieces of the dropped documents.

use std::io::Write;

use tillite_segment_format::{DocId, Result, SegmentWriter, StoredCache, Threads};

use crate::Input;
use crate::budget::{Budget, ITEM_COST};
use crate::numbering::DocSequence;

/// Compressing this many bytes takes about as long as rewriting one posting.
const COMPRESSED_BYTES_PER_POSTING: u64 = 4;
const COPIED_BYTES_PER_POSTING: u64 = 64;

pub(crate) struct StoredMerge {
    docs: DocSequence,
    caches: Vec<StoredCache>,
    /// The next block of the input whose blocks are being copied.
    next_block: u32,
}

impl StoredMerge {
    pub fn new(input_count: usize, docs: DocSequence) -> Self {
        Self {
            docs,
            caches: (0..input_count).map(|_| StoredCache::default()).collect(),
            next_block: 0,
        }
    }

    /// Says whether all documents are done.
    pub fn step(
        &mut self,
        inputs: &[&dyn Input],
        writer: &mut SegmentWriter<impl Write>,
        budget: &mut Budget,
        threads: &dyn Threads,
    ) -> Result<bool> {
        while !budget.is_spent() {
            let Some(next) = self.docs.peek(inputs) else {
                writer.end_stored(threads)?;
                return Ok(true);
            };
            let input = inputs[next.input];
            if next.doc == DocId(0) {
                let may_copy = self.docs.keeps_order() && input.deletes().is_empty();
                if may_copy && let Some(block) = input.stored_block(self.next_block)? {
                    writer.copy_stored(&block)?;
                    budget.spend(ITEM_COST + block.size_bytes() / COPIED_BYTES_PER_POSTING);
                    self.next_block += 1;
                    continue;
                }
                if self.next_block > 0 {
                    self.next_block = 0;
                    self.docs.advance(input.doc_count());
                    continue;
                }
            }
            let record = input.stored(next.doc, &mut self.caches[next.input])?;
            writer.push_stored(record, threads)?;
            budget.spend(ITEM_COST + record.len() as u64 / COMPRESSED_BYTES_PER_POSTING);
            self.docs.advance(1);
        }
        Ok(false)
    }
}
