//! Retention: deletes old documents without a batch, and publishes that in a manifest.

use super::scheduler::Writer;
use crate::core::Core;
use crate::index::disk::MANIFEST;
use crate::index::stats::Stats;
use crate::snapshot::SharedObject;
use crate::{Query, Result};

/// The shards are flushed when their log and their share of the reserve together exceed the index's
/// size limit divided by this.
const UNFLUSHED_SHARE_DIVISOR: u64 = 4;
/// The log, the manifest and the reserve count for at most the size limit divided by this.
/// Otherwise a limit smaller than the reserve would leave no room for any document.
const MAX_OVERHEAD_DIVISOR: u64 = 2;

impl Writer {
    pub fn expire(&self, query: &Query) -> Result<u64> {
        let find = || self.shared.snapshot().find_expired(query);
        let expired = find()?;
        let needs_flush = expired.has_unflushed;
        // After a flush, the documents have to be found again in their new segment.
        let mut already_found = (!needs_flush).then_some(expired);
        self.expire_after_flush(needs_flush, || {
            let mut deleted = 0;
            let mut is_done = false;
            // A merge may move some of the documents between the search and the deletion.
            while !is_done {
                let expired = already_found.take().map_or_else(find, Ok)?;
                deleted += self.delete_and_publish(|core| {
                    is_done = core.expire(&expired)?;
                    Ok(())
                })?;
            }
            Ok(deleted)
        })
    }

    pub fn expire_oldest(&self, size_bytes: u64) -> Result<u64> {
        let shared = &self.shared;
        let max_unflushed_bytes = size_bytes / UNFLUSHED_SHARE_DIVISOR;
        let state = shared.state.lock();
        let unflushed_bytes = state.core.logged_bytes() + state.core.most_flushed_bytes();
        drop(state);
        self.expire_after_flush(unflushed_bytes > max_unflushed_bytes, || {
            let folder = &shared.files.folder;
            let other_bytes = Stats::of_folder(folder, 0)?.log_bytes
                + folder.size_bytes(MANIFEST)?
                + shared.reserve.held_bytes();
            let segment_room_bytes =
                size_bytes - other_bytes.min(size_bytes / MAX_OVERHEAD_DIVISOR);
            self.delete_and_publish(|core| core.expire_oldest(segment_room_bytes))
        })
    }

    /// Only documents in segments can expire, so the shards may have to be flushed first. `expire`
    /// gives the number of documents that it has deleted.
    fn expire_after_flush(
        &self,
        needs_flush: bool,
        mut expire: impl FnMut() -> Result<u64>,
    ) -> Result<u64> {
        let flushed = if needs_flush { self.flush() } else { Ok(()) };
        if flushed.is_ok() {
            return expire();
        }
        // What expires in the segments may give the flush the room that it lacks.
        let deleted = expire()?;
        self.flush()?;
        Ok(deleted + expire()?)
    }

    /// Gives the number of documents that `delete` has deleted. They are published even if it fails
    /// half way.
    fn delete_and_publish(
        &self,
        delete: impl FnOnce(&mut Core<SharedObject>) -> Result<()>,
    ) -> Result<u64> {
        let mut state = self.shared.state.lock();
        let is_first_expiry = state.core.start_expiring();
        let before = state.core.snapshot();
        let outcome = delete(&mut state.core);
        state.core.drop_empty_segments();

        let deleted = before.documents() - state.core.snapshot().documents();
        let has_dropped = before.segments().len() > state.core.objects().count();
        if is_first_expiry || deleted > 0 || has_dropped {
            self.shared.note_manifest_change(&mut state);
        }
        drop(state);
        // A dropped segment's disk space is free only once no snapshot maps it.
        drop(before);

        self.shared.publish_manifest()?;
        outcome?;
        self.work_inline();
        Ok(deleted)
    }
}
