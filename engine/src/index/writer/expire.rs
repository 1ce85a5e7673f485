//! Retention: deletes old documents without a batch, and publishes that.

use super::shared::Shared;
use crate::core::Core;
use crate::index::stats::Stats;
use crate::snapshot::SharedObject;
use crate::{Query, Result};

/// The shards are flushed when their log and their share of the reserve take more than one in so many bytes of
/// the size that the index is kept to.
const UNFLUSHED_SHARE_DIVISOR: u64 = 4;

impl Shared {
    pub fn expire(&self, query: &Query) -> Result<u64> {
        let find = || {
            let snapshot = self.snapshot.read().clone();
            snapshot.expired(query)
        };
        let expired = find()?;
        let needs_flush = expired.has_unflushed;
        let mut found = (!needs_flush).then_some(expired);
        self.expire_after_flush(needs_flush, || {
            let mut deleted = 0;
            let mut is_done = false;
            // A merge may move some of them after they were found.
            while !is_done {
                let expired = found.take().map_or_else(find, Ok)?;
                deleted += self.change(|core| core.expire(&expired).map(|has_all| is_done = has_all))?;
            }
            Ok(deleted)
        })
    }

    pub fn expire_oldest(&self, size_bytes: u64) -> Result<u64> {
        let most_unflushed_bytes = size_bytes / UNFLUSHED_SHARE_DIVISOR;
        let state = self.state.lock();
        let needs_flush = state.core.logged_bytes() + state.core.most_flushed_bytes() > most_unflushed_bytes;
        drop(state);
        self.expire_after_flush(needs_flush, || {
            let other_bytes = Stats::of_folder(&self.files.folder, 0)?.log_bytes + self.reserve.held_bytes();
            let room_bytes = size_bytes - other_bytes.min(most_unflushed_bytes);
            self.change(|core| core.expire_oldest(room_bytes))
        })
    }

    /// Only documents in segments can expire, so the shards may have to be flushed first. `expire` gives the
    /// number of documents that it has deleted.
    fn expire_after_flush(&self, needs_flush: bool, mut expire: impl FnMut() -> Result<u64>) -> Result<u64> {
        if !needs_flush || self.flush(&mut self.state.lock()).is_ok() {
            return expire();
        }
        // What expires in the segments may give the flush the room that it lacks.
        let deleted = expire()?;
        self.flush(&mut self.state.lock())?;
        Ok(deleted + expire()?)
    }

    /// Gives the number of documents that `delete` has deleted.
    fn change(&self, delete: impl FnOnce(&mut Core<SharedObject>) -> Result<()>) -> Result<u64> {
        let mut state = self.state.lock();
        let is_first = state.core.start_expiring();
        let before = state.core.snapshot();
        let outcome = delete(&mut state.core);
        state.core.drop_empty_segments();
        let deleted = before.documents() - state.core.snapshot().documents();
        let has_dropped = before.segments().len() > state.core.objects().count();
        if is_first || deleted > 0 || has_dropped {
            self.manifest_changed(&mut state);
        }
        drop((state, before));
        self.publish().and(outcome)?;
        self.work_inline();
        Ok(deleted)
    }
}
