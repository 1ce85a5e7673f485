//! The calls that wait until writes are durable, flushed or merged.

use std::sync::atomic::Ordering::Relaxed;

use super::scheduler::Writer;
use super::shared::{Role, State, StateGuard};
use crate::Result;

impl Writer {
    pub fn sync(&self) -> Result<()> {
        let mut state = self.shared.state.lock();
        self.ensure_log_is_sound(&mut state)?;
        self.sync_sound_log(&mut state)
    }

    /// A log that has a hole needs a flush. This does not wait for it, because other indexes are
    /// waiting for the pool's one sync thread.
    pub(super) fn sync_or_start_flush(&self) -> Result<()> {
        let mut state = self.shared.state.lock();
        state.log.check_file()?;
        if state.is_log_sound() {
            self.shared.ownership.require_lock()?;
            return self.sync_sound_log(&mut state);
        }
        if state.log.has_hole() && !state.core.has_frozen() {
            self.shared.freeze_and_restart_log(&mut state)?;
        }
        self.shared.notify();
        Ok(())
    }

    fn sync_sound_log(&self, state: &mut State) -> Result<()> {
        if state.log.synced() < state.log.last() {
            self.shared.counters.syncs.fetch_add(1, Relaxed);
        }
        Ok(state.log.sync()?)
    }

    pub fn flush(&self) -> Result<()> {
        self.flush_locked(&mut self.shared.state.lock())
    }

    /// Returns once the durable manifest's segments hold every batch that was written before the
    /// call.
    pub(super) fn flush_locked(&self, state: &mut StateGuard<'_>) -> Result<()> {
        let sequence = state.core.sequence();
        let is_done = |state: &State| state.published.sequence >= sequence;
        // An earlier flush may be under way. It has to finish before the active shard can be
        // frozen.
        while !is_done(state) {
            self.ensure_log_is_sound(state)?;
            if state.is_flushed() && !is_done(state) {
                self.shared.freeze(state)?;
            }
            self.wait_until(state, Role::Flush, |state| {
                state.is_flushed() || is_done(state)
            })?;
        }
        Ok(())
    }

    /// Makes sure that a recovery would find whatever is logged next.
    ///
    /// The log has a hole if its file was removed, or if a failed sync may have lost batches that
    /// were acknowledged without a sync. Those batches are still in the shards. So the shards are
    /// flushed, and the log starts anew after them.
    pub(super) fn ensure_log_is_sound(&self, state: &mut StateGuard<'_>) -> Result<()> {
        state.log.check_file()?;
        while !state.is_log_sound() {
            if state.log.has_hole() && !state.core.has_frozen() {
                self.shared.freeze_and_restart_log(state)?;
            }
            self.wait_until(state, Role::Flush, State::is_flushed)?;
        }
        self.shared.ownership.require_lock()
    }

    pub fn wait_for_merges(&self) -> Result<()> {
        let mut state = self.shared.state.lock();
        self.wait_until(&mut state, Role::Flush, State::is_flushed)?;
        self.wait_until(&mut state, Role::Merge, has_no_merges)?;
        self.wait_until(&mut state, Role::Flush, State::is_published)
    }

    /// Waits while merges are overdue. A merge that fails here keeps nobody from writing or
    /// closing, so its error is only logged.
    pub(super) fn finish_overdue_merges(&self, state: &mut StateGuard<'_>) {
        if state.failure(Role::Merge).is_some() {
            return;
        }
        let is_done = |state: &State| has_no_merges(state) || !state.core.has_overdue_merges();
        if let Err(error) = self.wait_until(state, Role::Merge, is_done) {
            log::warn!("overdue merges are left undone: {error}");
        }
    }

    /// Does nothing while a batch is unflushed.
    pub(super) fn retire_unused_fields(&self, state: &mut State) -> Result<()> {
        let has_retired = state.core.retire_unused_fields()?;
        if has_retired {
            self.shared.note_manifest_change(state);
            state.fields_retired_version = state.version;
        }
        Ok(())
    }
}

/// Whether no merge is running or due.
fn has_no_merges(state: &State) -> bool {
    state.running_merges == 0 && !state.core.wants_merge()
}
