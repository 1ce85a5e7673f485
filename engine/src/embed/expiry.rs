//! Deletes old documents from segments by their numbers, and drops the segments that have no others.
//!
//! No batch does this, so it lasts only once the manifest is published. It cannot bring back an older version of a
//! document: that was deleted by a batch that the segments hold, and so its deletion is saved.

use std::sync::Arc;

use tillite_segment_format::DocId;

use super::{Core, Object, ObjectId};
use crate::search::{Compiled, Run};
use crate::{Query, Result, Search, Snapshot};

/// The documents of a snapshot that are to go.
pub(crate) struct Expired {
    segments: Vec<(ObjectId, Vec<u32>)>,
    /// Whether there are more in the shards.
    pub has_unflushed: bool,
}

impl<O: Object> Snapshot<O> {
    pub(crate) fn expired(&self, query: &Query) -> Result<Expired> {
        let (corpus, segments) = (self.corpus(), &self.0.segments);
        let compiled = Compiled::new(&corpus, Search::new(query))?;
        let run = Run::unscored(&corpus, &compiled)?;
        let mut expired = Expired { segments: Vec::new(), has_unflushed: false };
        for part in 0..corpus.parts.len() {
            let mut docs = Vec::new();
            run.for_each_window(part, |window| {
                docs.extend_from_slice(window);
                Ok(())
            })?;
            match segments.get(part) {
                _ if docs.is_empty() => {}
                Some(part) => expired.segments.push((part.segment.id, docs)),
                None => expired.has_unflushed = true,
            }
        }
        Ok(expired)
    }
}

impl<O: Object> Core<O> {
    /// Makes merges keep old and new documents apart, and says whether that is a change.
    pub(crate) fn start_expiring(&mut self) -> bool {
        let is_new = !std::mem::replace(&mut self.policy.expires, true);
        if is_new {
            Arc::make_mut(&mut self.context.schema).expires = true;
        }
        is_new
    }

    /// Says whether all the segments were still there.
    pub(crate) fn expire(&mut self, expired: &Expired) -> Result<bool> {
        let mut has_all = true;
        for (id, docs) in &expired.segments {
            match self.segments.iter().position(|state| state.segment.id == *id) {
                Some(index) => self.expire_in(index, docs.iter().copied(), docs.len() as u32)?,
                None => has_all = false,
            }
        }
        Ok(has_all)
    }

    /// Deletes the oldest documents, so that the segments come to fit into `room_bytes`.
    pub(crate) fn expire_oldest(&mut self, room_bytes: u64) -> Result<()> {
        let plan = self.policy.plan_expiry(&self.summaries(), room_bytes);
        for (index, &docs) in plan.iter().enumerate().rev() {
            let (state, saved) = (&self.segments[index], self.segments[index].tombstones.saved.docs.clone());
            let unsaved = (0..state.segment.reader().doc_count()).filter(|&doc| !saved.contains(DocId(doc)));
            self.expire_in(index, unsaved.take(docs as usize), docs)?;
        }
        Ok(())
    }

    /// `docs` are `len` documents whose deletion is not saved yet.
    fn expire_in(&mut self, index: usize, docs: impl Iterator<Item = u32> + Clone, len: u32) -> Result<()> {
        let state = &mut self.segments[index];
        let (reader, saved) = (state.segment.reader(), &state.tombstones.saved.docs);
        let is_all =
            len + saved.len() == reader.doc_count() && !docs.clone().any(|doc| saved.contains(DocId(doc)));
        if is_all && state.claim.strong_count() == 0 {
            self.segments.remove(index);
            return Ok(());
        }
        let lengths = reader.lengths()?;
        docs.for_each(|doc| state.tombstones.expire(DocId(doc), lengths.get(doc)));
        Ok(())
    }
}
