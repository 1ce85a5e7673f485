//! Retention: deletes old documents without a batch, and publishes that.

use super::Stats;
use super::shared::{Locked, Shared};
use crate::embed::{Core, SharedObject};
use crate::{Query, Result};

/// The log is flushed when it takes more than one in so many bytes of the size that the index is kept to.
const SIZES_PER_LOG: u64 = 4;

impl Shared {
    pub fn expire(&self, query: &Query) -> Result<u64> {
        let find = || {
            let snapshot = self.snapshot.read().clone();
            snapshot.expired(query)
        };
        let (mut expired, mut deleted, mut is_done) = (find()?, 0, false);
        if expired.has_unflushed {
            self.flush(&mut self.state.lock())?;
            expired = find()?;
        }
        loop {
            deleted +=
                self.change(self.state.lock(), |core| core.expire(&expired).map(|done| is_done = done))?;
            if is_done {
                return Ok(deleted);
            }
            // A merge has moved some of them.
            expired = find()?;
        }
    }

    pub fn expire_oldest(&self, size_bytes: u64) -> Result<u64> {
        let log_bytes = || Stats::of_folder(&self.files.folder, 0).map(|stats| stats.log_bytes);
        let most_log_bytes = size_bytes / SIZES_PER_LOG;
        if self.state.lock().core.logged_bytes() > most_log_bytes {
            self.flush(&mut self.state.lock())?;
        }
        let room_bytes = size_bytes - log_bytes()?.min(most_log_bytes);
        self.change(self.state.lock(), |core| core.expire_oldest(room_bytes))
    }

    /// Gives the number of documents that `delete` has deleted.
    fn change(
        &self,
        mut state: Locked<'_>,
        delete: impl FnOnce(&mut Core<SharedObject>) -> Result<()>,
    ) -> Result<u64> {
        let (is_first, before) = (state.core.start_expiring(), state.core.snapshot());
        let outcome = delete(&mut state.core);
        let deleted = before.documents() - state.core.snapshot().documents();
        if is_first || deleted > 0 || before.segments().len() > state.core.objects().count() {
            state.installed += 1;
            self.show(&state);
            self.changed.notify_all();
        }
        drop((state, before));
        self.publish().and(outcome)?;
        self.work_inline();
        Ok(deleted)
    }
}
