//! Puts a finished flush or merge in the place of its inputs.
//!
//! Writes went on while the job ran, and may have deleted documents that the job has copied. Those
//! deletions are carried over to the new segment.

use std::ops::Range;
use std::sync::{Arc, Weak};

use tillite_segment_format::{Deletes, DocId, Object};

use super::planning::{MergeInput, Sources};
use super::rewrite::Rewritten;
use crate::core::deletions::{Deletion, Tombstones};
use crate::core::{Core, SegmentState};
use crate::snapshot::OpenSegment;
use crate::{Error, Result};

/// A deletion that is already saved counts as one of this batch, which is always flushed.
const ALWAYS_FLUSHED: u64 = 0;

/// The deletions of a new segment. Documents are found by key, since the job may have numbered them
/// in any order.
struct CarriedDeletions<'a, O> {
    /// `None` if the job had no document to write.
    segment: Option<&'a OpenSegment<O>>,
    tombstones: Tombstones,
}

impl<O: Object> CarriedDeletions<'_, O> {
    /// Carries over the deletions of one input, but for those that the job has `dropped`.
    /// `read_key` gives the key of one of the input's documents.
    fn add(
        &mut self,
        input: &Tombstones,
        dropped: &Deletes,
        read_key: impl Fn(DocId, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let Some(segment) = self.segment else {
            return Ok(());
        };
        let mut key = Vec::new();
        let mut carry = |sequence: u64, old_doc: DocId| -> Result<()> {
            read_key(old_doc, &mut key)?;
            let Some(doc) = segment.find(&key, &Deletes::default())? else {
                return Err(segment
                    .reader()
                    .damaged("a key that was written is missing")
                    .into());
            };
            let length = segment.reader().lengths()?.get(doc.0);
            self.tombstones.delete(Deletion {
                sequence,
                doc,
                length,
            });
            Ok(())
        };
        for doc in input.saved.docs.since(dropped) {
            carry(ALWAYS_FLUSHED, doc)?;
        }
        for deletion in &input.pending {
            carry(deletion.sequence, deletion.doc)?;
        }
        Ok(())
    }
}

fn foreign_job() -> Error {
    Error::invalid("the job was planned by another core")
}

impl<O: Object> Core<O> {
    /// Switches to the result of a job. Snapshots give the same answers before and after. Publish
    /// the [manifest](Self::manifest) next. After an error nothing has changed.
    pub fn install(&mut self, rewritten: Rewritten<O>) -> Result<()> {
        let Rewritten { job, segment } = rewritten;
        let claim = Arc::downgrade(&job.claim);
        let mut carried = CarriedDeletions {
            segment: segment.as_ref(),
            tombstones: Tombstones::default(),
        };
        let replaced = match &job.sources {
            Sources::Shards(_) => {
                self.carry_from_shards(&claim, &mut carried)?;
                self.shards.frozen.clear();
                self.flushed = job.sequence;
                self.flushed_metadata = job.metadata.clone();
                // A flush replaces no segment, and its own is the newest.
                self.segments.len()..self.segments.len()
            }
            Sources::Segments(inputs) => self.carry_from_segments(&claim, inputs, &mut carried)?,
        };
        let tombstones = carried.tombstones;
        let new_segment = segment.map(|segment| SegmentState::new(segment, tombstones));
        self.segments.splice(replaced, new_segment);
        for state in &mut self.segments {
            state.tombstones.save_through(self.flushed);
        }
        Ok(())
    }

    fn carry_from_shards(
        &self,
        claim: &Weak<()>,
        carried: &mut CarriedDeletions<'_, O>,
    ) -> Result<()> {
        if !self.shards.flush_claim.ptr_eq(claim) {
            return Err(foreign_job());
        }
        for shard in &self.shards.frozen {
            let documents = &shard.writer.shard.documents;
            carried.add(
                &shard.tombstones,
                &shard.tombstones.saved.docs,
                |doc, key| {
                    documents.with_key(doc.0, |bytes| bytes.clone_into(key));
                    Ok(())
                },
            )?;
        }
        Ok(())
    }

    /// Gives the place of the inputs, which other jobs may have shifted since this one was planned.
    fn carry_from_segments(
        &self,
        claim: &Weak<()>,
        inputs: &[MergeInput<O>],
        carried: &mut CarriedDeletions<'_, O>,
    ) -> Result<Range<usize>> {
        let first = self
            .segments
            .iter()
            .position(|state| state.claim.ptr_eq(claim));
        let first = first.ok_or_else(foreign_job)?;
        for (state, input) in self.segments[first..].iter().zip(inputs) {
            carried.add(&state.tombstones, &input.dropped, |doc, key| {
                input.segment.key(doc, key)
            })?;
        }
        Ok(first..first + inputs.len())
    }
}
