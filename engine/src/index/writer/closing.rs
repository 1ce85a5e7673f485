//! What an index does before it closes.
//!
//! Closing cancels background work, and the next run starts that work from its beginning. A program that runs
//! only briefly would never get any of it done. So a close finishes the work that cannot be put off for ever.

use super::shared::{Locked, Role, Shared};
use crate::Result;

impl Shared {
    /// Finishes the flush that is due, and any merges that are overdue. The log holds every write, so a failure
    /// loses nothing, and is only logged.
    pub fn finish_urgent_work(&self) {
        let mut state = self.state.lock();
        let core = &state.core;
        let flushed = if state.failure(Role::Flush).is_some() {
            return;
        } else if core.is_full() || core.flush_would_free_space() {
            self.flush(&mut state)
        } else {
            self.wait_until(&mut state, Role::Flush, |state| !state.core.has_frozen())
        };
        match flushed {
            Ok(()) => self.finish_overdue_merges(&mut state),
            Err(error) => log::warn!("the next opening has to flush: {error}"),
        }
    }

    /// A merge that fails here keeps nobody from writing or closing, so it is only logged.
    pub fn finish_overdue_merges(&self, state: &mut Locked<'_>) {
        if state.failure(Role::Merge).is_some() {
            return;
        }
        let waited = self.wait_until(state, Role::Merge, |state| {
            let has_merges = state.running_merges > 0 || state.core.wants_merge();
            !has_merges || !state.core.has_overdue_merges()
        });
        if let Err(error) = waited {
            log::warn!("overdue merges are left undone: {error}");
        }
    }

    /// Records how far the log reaches, so that damage to its last record is not taken for a torn write. The
    /// log is synced, and the workers have stopped.
    pub fn record_log_end(&self) -> Result<()> {
        let mut state = self.state.lock();
        state.log.trim()?;
        if state.core.sequence() > state.vouched.max(state.published_sequence) {
            state.vouched = state.core.sequence();
            state.installed += 1;
        }
        drop(state);
        self.publish()
    }
}
