//! Puts a finished flush or merge in the place of its inputs, with the deletions that arrived meanwhile.

use std::sync::{Arc, Weak};

use tillite_segment_format::{Deletes, DocId};

use super::planning::Sources;
use super::rewrite::Rewritten;
use crate::core::deletions::{Deletion, Tombstones};
use crate::core::{Core, SegmentState};
use crate::snapshot::OpenSegment;
use crate::{Error, Result};
use tillite_segment_format::Object;

/// Finds documents again in a new segment, by key, since it may number them in any way.
struct Carrier<'a, O> {
    segment: Option<&'a OpenSegment<O>>,
    tombstones: Tombstones,
    key: Vec<u8>,
}

impl<O: Object> Carrier<'_, O> {
    /// Carries over what `old` has beyond `dropped`. `key_of` writes the key of an old document.
    fn carry(
        &mut self,
        old: &Tombstones,
        dropped: &Deletes,
        key_of: impl Fn(DocId, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let Some(segment) = self.segment else {
            return Ok(());
        };
        let saved = old.saved.docs.since(dropped).map(|doc| (0, doc));
        for (sequence, doc) in saved.chain(
            old.pending
                .iter()
                .map(|deletion| (deletion.sequence, deletion.doc)),
        ) {
            key_of(doc, &mut self.key)?;
            let found = segment.find(&self.key, &Deletes::default())?;
            let (_, doc) = found.ok_or_else(|| {
                segment
                    .reader()
                    .damaged("a key that was written is missing")
            })?;
            self.tombstones.delete(Deletion {
                sequence,
                doc,
                length: segment.reader().lengths()?.get(doc.0),
            });
        }
        Ok(())
    }
}

impl<O: Object> Core<O> {
    /// Switches to the result of a job. Snapshots give the same answers before and after. Publish the
    /// [manifest](Self::manifest) next. After an error nothing has changed.
    pub fn install(&mut self, rewritten: Rewritten<O>) -> Result<()> {
        let Rewritten { job, segment } = rewritten;
        let is_claimed = |claim: &Weak<()>| claim.ptr_eq(&Arc::downgrade(&job.claim));
        let foreign = || Error::invalid("the job was planned by another core");
        let mut carrier = Carrier {
            segment: segment.as_ref(),
            tombstones: Tombstones::default(),
            key: Vec::new(),
        };
        let replaced = match &job.sources {
            Sources::Shards(_) => {
                if !is_claimed(&self.shards.flush_claim) {
                    return Err(foreign());
                }
                for shard in &self.shards.frozen {
                    carrier.carry(
                        &shard.tombstones,
                        &shard.tombstones.saved.docs,
                        |doc, key| {
                            shard
                                .writer
                                .shard
                                .documents
                                .with_key(doc.0, |bytes| bytes.clone_into(key));
                            Ok(())
                        },
                    )?;
                }
                self.shards.frozen.clear();
                self.flushed = job.sequence;
                self.flushed_metadata = job.metadata.clone();
                self.segments.len()..self.segments.len()
            }
            Sources::Segments(inputs) => {
                let start = self
                    .segments
                    .iter()
                    .position(|state| is_claimed(&state.claim))
                    .ok_or_else(foreign)?;
                for (state, (input, dropped)) in self.segments[start..].iter().zip(inputs) {
                    carrier.carry(&state.tombstones, dropped, |doc, key| input.key(doc, key))?;
                }
                start..start + inputs.len()
            }
        };
        let tombstones = carrier.tombstones;
        let state = segment.map(|segment| SegmentState {
            segment: Arc::new(segment),
            tombstones,
            claim: Weak::new(),
        });
        self.segments.splice(replaced, state);
        self.segments
            .iter_mut()
            .for_each(|state| state.tombstones.save_through(self.flushed));
        Ok(())
    }
}
