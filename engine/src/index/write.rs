//! The write path: make room, check, log, apply, show. And the calls that wait for it to settle.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use tillite_wal::{LogWriter, Sequence};

use super::Durability;
use super::shared::{Locked, Role, Shared, State};
use crate::{Batch, Error, Prepared, Result};

impl Shared {
    pub fn write(&self, batch: Prepared) -> Result<u64> {
        let outcome =
            self.group.submit(batch, |batches| self.commit(batches)).unwrap_or(Err(Error::Panicked));
        self.work_inline();
        outcome
    }

    fn commit(&self, batches: Vec<Prepared>) -> Vec<Result<u64>> {
        let mut state = self.state.lock();
        if let Err(error) = self.make_room(&mut state) {
            return vec![Err(error); batches.len()];
        }
        let State { core, log, last_sync, .. } = &mut *state;
        let mut staging = core.stage();
        let outcomes: Vec<_> = batches.into_iter().map(|batch| staging.add(batch)).collect();
        let payloads: Vec<_> = staging.batches().map(Batch::as_bytes).collect();
        if payloads.is_empty() {
            return outcomes;
        }
        let syncs = match self.durability {
            Durability::Sync => true,
            Durability::Interval(interval) => self.inline.is_some() && last_sync.elapsed() >= interval,
            Durability::Os => false,
        };
        if let Err(error) = log.append(&payloads, syncs).map_err(Error::from) {
            return outcomes.into_iter().map(|outcome| outcome.and(Err(error.clone()))).collect();
        }
        if syncs {
            *last_sync = Instant::now();
            self.counters.syncs.fetch_add(1, Relaxed);
        }
        staging.commit();
        self.show(&state);
        outcomes
    }

    /// Waits until the log and the shard can take a batch. This is where writers slow down.
    fn make_room(&self, state: &mut Locked<'_>) -> Result<()> {
        loop {
            self.mend_log(state)?;
            let is_full = state.core.is_full();
            let (role, is_ready): (_, fn(&State) -> bool) = match () {
                () if state.failure(Role::Flush).is_some() => {
                    (Role::Flush, |state| state.is_flushed() && state.is_published())
                }
                () if is_full && state.core.has_frozen() => (Role::Flush, |state| !state.core.has_frozen()),
                () if is_full && state.core.is_behind() => (Role::Merge, |state| !state.core.is_behind()),
                () if is_full => return self.freeze(state),
                () => return Ok(()),
            };
            let start = Instant::now();
            let waited = self.wait_until(state, role, is_ready);
            self.counters.stalled_micros.fetch_add(start.elapsed().as_micros() as u64, Relaxed);
            waited?;
        }
    }

    /// A flush ends where a log file does, so that the file can go once it is published.
    pub fn freeze(&self, state: &mut State) -> Result<()> {
        state.log.rotate()?;
        state.core.freeze();
        self.changed.notify_all();
        Ok(())
    }

    /// A failed sync may have lost batches that were acknowledged without one. They are still in memory, so
    /// they are flushed, and the log starts anew after them. Nothing is written until that is durable.
    fn mend_log(&self, state: &mut Locked<'_>) -> Result<()> {
        while state.log.has_hole() || state.published_sequence < state.log_joins_at {
            if state.log.has_hole() && !state.core.has_frozen() {
                let (folder, sequence) = (&self.files.folder, state.core.sequence());
                state.log = LogWriter::create(folder.fs.clone(), &folder.path, Sequence(sequence))?;
                state.log_joins_at = sequence;
                state.core.freeze();
            }
            self.wait_until(state, Role::Flush, State::is_flushed)?;
        }
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        let mut state = self.state.lock();
        self.mend_log(&mut state)?;
        self.counters.syncs.fetch_add((state.log.synced() < state.log.last()).into(), Relaxed);
        Ok(state.log.sync()?)
    }

    pub fn flush(&self, state: &mut Locked<'_>) -> Result<()> {
        let sequence = state.core.sequence();
        while state.published_sequence < sequence {
            self.mend_log(state)?;
            if state.is_flushed() && state.published_sequence < sequence {
                self.freeze(state)?;
            }
            self.wait_until(state, Role::Flush, |state| {
                state.is_flushed() || state.published_sequence >= sequence
            })?;
        }
        Ok(())
    }

    pub fn wait_for_merges(&self) -> Result<()> {
        let mut state = self.state.lock();
        self.wait_until(&mut state, Role::Flush, State::is_flushed)?;
        self.wait_until(&mut state, Role::Merge, |state| {
            state.running_merges == 0 && !state.core.wants_merge()
        })?;
        self.wait_until(&mut state, Role::Flush, State::is_published)
    }
}
